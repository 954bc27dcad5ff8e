"""Small files that stand for huge ones."""

import json
import struct
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl

_MATLAB = b"MATLAB 5.0 MAT-file".ljust(124)


def _version_73(fill):
    def write(path):
        with h5py.File(path, "w", userblock_size=512) as file:
            fill(file)
        with path.open("r+b") as file:
            file.write(_MATLAB + b"\x00\x02IM")

    return write


def _empty(name):
    return _version_73(lambda file: file.create_dataset(name, (18_000, 18_000), "f8", chunks=True))


def _repeated_references(file):
    inner = file.create_dataset("#refs#/0", data=np.zeros(10))
    for level in range(1, 6):
        inner = file.create_dataset(f"#refs#/{level}", data=[inner.ref] * 100, dtype=h5py.ref_dtype)
    file.create_dataset("stages", data=[inner.ref] * 2, dtype=h5py.ref_dtype)


def _cycle(file):
    cell = file.create_dataset("stages", (2,), h5py.ref_dtype)
    cell[:] = [cell.ref] * 2


def _element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def _array(array_class, shape, body, name=b"", more=0):
    """`more` bytes of the body are still to come."""
    head = _element(6, struct.pack("<II", array_class, 0)) + _element(5, struct.pack("<ii", *shape))
    content = head + _element(1, name) + body
    return struct.pack("<II", 14, len(content) + more) + content


def _version_5(start, zeros=0):
    def write(path):
        packer = zlib.compressobj(1)
        packed = packer.compress(start)
        packed += b"".join(packer.compress(bytes(2**20)) for _ in range(zeros // 2**20))
        packed += packer.flush()
        path.write_bytes(_MATLAB + b"\x00\x01IM" + struct.pack("<II", 15, len(packed)) + packed)

    return write


def _zeros(holder=None, name=b"stages", size=160 * 2**20):
    own_name = b"" if holder else name
    start = _array(6, (size // 8, 1), struct.pack("<II", 9, size), own_name, size)
    if holder == "struct":
        fields = struct.pack("<HHi", 5, 4, 8) + _element(1, b"data".ljust(8, b"\0"))
        start = _array(2, (1, 1), fields + start, name, size)
    if holder == "cell":
        start = _array(1, (1, 1), _array(1, (1, 1), start, b"", size), name, size)
    return _version_5(start, size)


def _nested_cells(depth):
    array = struct.pack("<II", 14, 0)
    for _ in range(depth):
        array = _array(1, (1, 1), array, b"stages")
    return _version_5(array)


def _text(make):
    return lambda path: path.write_text(make())


def _json(make):
    return _text(lambda: json.dumps(make()))


def _workbook(rows, strings=None):
    def write(path):
        book = openpyxl.Workbook()
        book.active["A1"] = "W"
        book.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        space = b'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
        sheet = b"<worksheet %b><sheetData>%b</sheetData></worksheet>" % (space, rows())
        parts["xl/worksheets/sheet1.xml"] = sheet
        if strings:
            parts["xl/sharedStrings.xml"] = b"<sst %b>%b</sst>" % (space, strings())
            listed = b'<Override PartName="/xl/sharedStrings.xml" ContentType="%b"/></Types>'
            listed %= openpyxl.xml.constants.SHARED_STRINGS.encode()
            parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace(b"</Types>", listed)
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, content in parts.items():
                archive.writestr(name, content)

    return write


def _ragged(long, short):
    return {"stage": [2] * long, **{f"k{i}": [1] for i in range(short)}}


def _attributes(count):
    return "".join(f'<e a{i}="1"/>' for i in range(count))


def _empty_texts(path):
    with path.open("wb") as file:
        header = {"descr": "|S0", "fortran_order": False, "shape": (3 * 10**8,)}
        np.lib.format.write_array_header_1_0(file, header)


SCORINGS = {
    "texts.npy": _empty_texts,
    "empty.mat": _empty("stages"),
    "empty_in_struct.mat": _empty("night/stages"),
    "references.mat": _version_73(_repeated_references),
    "cycle.mat": _version_73(_cycle),
    "zeros.mat": _zeros(),
    "zeros_in_cells.mat": _zeros("cell"),
    "zeros_in_struct.mat": _zeros("struct"),
    "stated_cells.mat": _version_5(_array(1, (20_000, 20_000), b"", b"stages")),
    "stated_text.mat": _version_5(_array(4, (1, 2**30), _element(16, b""), b"stages")),
    "deep.mat": _nested_cells(500),
    "ragged.json": _json(lambda: _ragged(30_000, 10_000)),
    "ragged_parts.json": _json(lambda: {f"n{i}": _ragged(3000, 1000) for i in range(50)}),
    "settings.json": _json(lambda: {f"k{i}": i % 2 or {"a": [1]} for i in range(40_000)}),
    "records.json": _json(lambda: [{f"k{i}": 1} for i in range(100_000)]),
    "lists.json": _text(lambda: "[" + "[]," * 2_100_000 + "[]]"),
    "attributes.xml": _text(lambda: f"<r>{_attributes(20_000)}</r>"),
    "attributes_in_parts.xml": _text(lambda: f"<r>{f'<p>{_attributes(2000)}</p>' * 50}</r>"),
    "elements.xml": _text(lambda: f"<r>{'<e/>' * 2_100_000}</r>"),
    "deep.xml": _text(lambda: "<rater>" * 50_000 + "</rater>" * 50_000),
    "defaults.xml": _text(
        lambda: f'<!DOCTYPE r [<!ATTLIST e a CDATA "{"x" * 10**5}">]><r>{"<e/>" * 10**5}</r>'
    ),
    "row.xlsx": _workbook(lambda: b"<row>" + b"<c/>" * 25_000_000 + b"</row>"),
    "rows.xlsx": _workbook(lambda: (b"<row>" + b"<c/>" * 10_000 + b"</row>") * 1100),
    "far_column.xlsx": _workbook(lambda: b'<row><c r="XFD1"><v>1</v></c></row>' * 10_000),
    "far_row.xlsx": _workbook(lambda: b'<row r="900000000"><c><v>1</v></c></row>'),
    "strings.xlsx": _workbook(lambda: b"<row/>", lambda: b"<si/>" * 3_000_000),
    "long_string.xlsx": _workbook(
        lambda: b'<row><c t="s"><v>0</v></c></row>' * 10_000,
        lambda: b"<si><t> " + b"x" * 10**6 + b"</t></si>",
    ),
}
RECORDINGS = {
    "empty_samples.set": _empty("EEG/data"),
    "empty_events.set": _empty("EEG/event"),
    "zeros.set": _zeros("struct", b"EEG"),
}
