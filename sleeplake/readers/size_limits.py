"""How large a table or a structured file may become when it is read.

A small file can stand for a huge one: it is compressed, states a size that it does not fill, or has
ragged rows that a table pads. So each is measured before it is built.
"""

import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from sleeplake.errors import SleeplakeError

MAX_ROWS = 1_000_000
MAX_CELLS = 10_000_000
MAX_ELEMENTS = 2_000_000
MAX_DEPTH = 100
MAX_PARTS = 10_000
MAX_UNPACKED_BYTES = 128 * 2**20
MAX_EXPANSION = 50
"""A recording may unpack to this many times its size on disk, since noise hardly compresses."""

_EXCEL_ROWS, _EXCEL_COLUMNS = 2**20, 2**14
_ROW = re.compile(rb"<(?:\w+:)?row(?=[\s>/])")
_ROW_NUMBER = re.compile(rb"""[^>]{0,200}?\sr=["'](\d{1,18})""")
_LAST_COLUMN = re.compile(rb""".*\sr=["']([A-Za-z]{1,3})\d""", re.DOTALL)


class TooLargeError(SleeplakeError):
    """A file is beyond a limit, and so nothing is known of what it holds."""


def check_count(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise TooLargeError(
            f"The file comes to {count:,} {things} or more, and the limit is {limit:,}. "
            "Check that it is the right file, and save only what is needed."
        )


def check_depth(depth: int) -> None:
    check_count(depth, MAX_DEPTH, "levels of nesting")


def check_unpacked(size: int, limit: int | None = None) -> None:
    limit = limit or MAX_UNPACKED_BYTES
    if size > limit:
        raise TooLargeError(
            f"The file unpacks to {size // 2**20:,} MB or more, and the limit is "
            f"{limit // 2**20:,} MB. Save only what is needed, without compression."
        )


def check_table(rows: int, cells: int) -> None:
    if rows > MAX_ROWS + 1 or cells > MAX_CELLS:
        raise TooLargeError(
            f"The table is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. "
            "Check that it is the right file."
        )


@dataclass
class Tally:
    """The size so far of all the tables of one file."""

    tables: int = 0
    cells: int = 0
    characters: int = 0

    def add_table(self, rows: int, columns: int) -> None:
        self.tables += 1
        self.cells += rows * columns
        check_table(rows, self.cells)
        check_count(self.tables, MAX_PARTS, "tables")

    def add_row(self, line: int, cells: list[str]) -> list[str]:
        """Count a row and pass it on. A workbook stores a text once, however many cells show it."""
        self.cells += len(cells) + 1
        self.characters += sum(map(len, cells))
        check_table(line if cells else 0, self.cells)
        check_unpacked(self.characters)
        return cells


def check_json_text(text: str) -> None:
    check_count(sum(map(text.count, "[{")) + text.count('":'), MAX_ELEMENTS, "lists and fields")
    check_table(0, text.count(","))


def check_fields(fields: dict[str, Any]) -> None:
    """Measure JSON's or MATLAB's lists as tables, each below the single values around it."""
    tally, pending = Tally(), [(fields, 0)]
    while pending:
        record, settings = pending.pop()
        inner = [value for value in record.values() if isinstance(value, dict)]
        lists = [value for value in record.values() if isinstance(value, list)]
        settings += len(record) - len(inner) - len(lists)
        columns = []
        for values in filter(None, lists):
            check_table(len(values), 0)
            if isinstance(values[0], list | dict):
                tally.add_table(len(values) + settings, _width(values))
            else:
                columns.append(len(values))
        if columns:
            tally.add_table(max(columns) + settings, len(columns))
        tally.cells += settings * len(inner)
        check_table(0, tally.cells)
        pending += [(value, settings) for value in inner]


def _width(rows: list[Any]) -> int:
    names = {name for row in rows if isinstance(row, dict) for name in row}
    return max(1, len(names), *{len(row) for row in rows if isinstance(row, list)})


@dataclass(slots=True)
class _OpenElement:
    names: set[str]
    """Of its attributes and children, which are its columns if it is a row."""
    rows: int = 0
    columns: set[str] = field(default_factory=set)
    tags: set[str] = field(default_factory=set)


def check_xml(source: str | bytes) -> None:
    """Measure XML without keeping it. Damage and entities are left for its parser to name."""
    raw = source.encode(errors="replace") if isinstance(source, str) else source
    check_count(_count_elements(raw) + raw.count(b'="'), MAX_ELEMENTS, "elements and attributes")
    tally, stack, count = Tally(), [_OpenElement(set())], 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        # A DOCTYPE's default attributes and a namespace are stated once and repeated everywhere.
        count += 1 + len(attributes)
        tally.characters += len(tag) + sum(len(k) + len(v) for k, v in attributes.items())
        check_count(count, MAX_ELEMENTS, "elements and attributes")
        check_unpacked(tally.characters)
        check_depth(len(stack))
        stack.append(_OpenElement(set(attributes)))

    def end(tag: str) -> None:
        closed, holder = stack.pop(), stack[-1]
        if closed.rows > 1 and len(closed.tags) == 1:
            tally.cells += closed.rows * len(closed.columns)
            check_table(closed.rows, tally.cells)
        holder.rows += 1
        holder.tags.add(tag.rpartition("}")[2])
        holder.columns |= closed.names | closed.tags

    def stop(*_: object) -> None:
        raise expat.ExpatError

    parser = expat.ParserCreate(namespace_separator="}")
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = stop
    with suppress(expat.ExpatError):
        parser.Parse(source, True)


def _count_elements(xml: bytes, start: int = 0, stop: int | None = None) -> int:
    return xml.count(b"<", start, stop) - xml.count(b"</", start, stop)


def check_workbook(archive: zipfile.ZipFile) -> None:
    """Measure an xlsx file. Its reader holds one row of a sheet at a time, and all else whole."""
    members = archive.infolist()
    check_count(len(members), MAX_PARTS, "parts")
    check_unpacked(sum(member.file_size for member in members))
    held = cells = 0
    for member in members:
        if member.filename.startswith(("xl/media/", "xl/calcChain")):  # never parsed
            continue
        with archive.open(member) as stream:
            xml = stream.read(member.file_size)
        first = _ROW.search(xml)
        start, stop = (first.start(), xml.rfind(b"sheetData>")) if first else (0, 0)
        stop = max(start, stop)
        held += _count_elements(xml, 0, start) + _count_elements(xml, stop)
        check_count(held, MAX_ELEMENTS, "elements")
        cells += _sheet_cells(xml, start, stop)
        check_table(0, cells)


def _sheet_cells(xml: bytes, start: int, stop: int) -> int:
    """With the empty cells and rows that come before a filled one."""
    starts = []
    for row in _ROW.finditer(xml, start, stop):
        starts.append(row.start())
        check_count(len(starts), _EXCEL_ROWS, "rows in a sheet")
    cells = line = 0
    for first, last in zip(starts, [*starts[1:], stop], strict=False):
        elements = _count_elements(xml, first, last) - 1
        # A cell is up to three elements: itself, a formula and a value.
        check_count(elements // 3, _EXCEL_COLUMNS, "cells in a row")
        if number := _ROW_NUMBER.match(xml, first, last):
            line = max(line, int(number[1]))
        column = _LAST_COLUMN.match(xml, first, last)
        letters = reversed(column[1].upper()) if column else ()
        width = sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters))
        cells += max(width, xml.count(b"<c", first, last), elements // 2)
        check_table(0, cells)
    check_count(line, _EXCEL_ROWS, "rows in a sheet")
    return cells + line
