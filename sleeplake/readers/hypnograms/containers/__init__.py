"""Each kind of scoring file, recognised by its content and turned into rows."""

import re
from collections.abc import Iterable, Iterator
from itertools import tee
from pathlib import Path

from sleeplake.errors import SleeplakeError, listed, warn
from sleeplake.readers.hypnograms.containers.bids import with_bids_meanings
from sleeplake.readers.hypnograms.containers.from_json import json_layouts
from sleeplake.readers.hypnograms.containers.from_markers import is_marker_file, marker_layout
from sleeplake.readers.hypnograms.containers.from_matlab import matlab_layouts, numpy_layouts
from sleeplake.readers.hypnograms.containers.from_xml import xml_layouts
from sleeplake.readers.hypnograms.containers.from_zurich import is_zurich, zurich_layout
from sleeplake.readers.hypnograms.described import layout_of, recognised_lines
from sleeplake.readers.hypnograms.layout import Layout, Options
from sleeplake.readers.hypnograms.legend import find_legend
from sleeplake.readers.size_limits import check_table
from sleeplake.readers.tables import Table, is_workbook, text_tables, workbook_tables
from sleeplake.readers.text import read_bytes, read_text

_EDF = re.compile(rb"(0 {7}|\xffBIOSEMI)[^\r\n]{176}", re.DOTALL)
_JSON = re.compile(r'\s*(\{\s*"|\[\s*([-\d"{\[\]]|null|NaN))')


def is_edf(path: Path, *, what: str) -> bool:
    return _EDF.match(read_bytes(path, what=what, first=256)) is not None


class Contents:
    """The tables in a file: ways to split all of it, and its `parts`, such as sheets or raters."""

    def __init__(self, splits: Iterable[Layout], parts: list[Layout], kind: str = "list") -> None:
        self._splits = iter(splits)
        self.parts = parts
        self.kind = kind
        """What a part is called."""

    @classmethod
    def of(cls, layouts: list[Layout], kind: str = "list") -> "Contents":
        return cls([x for x in layouts if not x.part], [x for x in layouts if x.part], kind)

    @property
    def splits(self) -> Iterator[Layout]:
        """The likeliest first. Each is made only when it is asked for."""
        self._splits, again = tee(self._splits)
        return again

    @property
    def every(self) -> list[Layout]:
        return [*self.splits, *self.parts]


def contents_of(path: Path, options: Options, *, what: str) -> Contents:
    """The tables in a file other than EDF. With ``columns=``, only those that have them."""
    contents = _contents(path, options, what)
    if not options.columns:
        return contents
    layouts = contents.every
    if layouts and all(layout.has_fixed_columns for layout in layouts):
        warn(f"{path.name} is not a table, so columns had no effect.")
        return contents
    if given := [layout for layout in layouts if layout.known.basis == "given"]:
        return Contents.of(given, contents.kind)
    widest = max(layouts, key=lambda layout: (bool(layout.names), layout.width), default=None)
    found = [] if widest is None or not widest.body else enumerate(widest.body[0].cells)
    shown = (f"{widest.heading(i)} ({cell[:30]!r})" for i, cell in found if widest)
    raise SleeplakeError(
        f"No table fits columns={dict(options.columns)}: a column is missing, or has no times or "
        f"stages. The columns, with their first values, are: {listed(shown)}."
    )


def _contents(path: Path, options: Options, what: str) -> Contents:
    magic = read_bytes(path, what=what, first=6)
    if magic == b"MATLAB":
        return Contents.of(matlab_layouts(path, options))
    if magic == b"\x93NUMPY":
        return Contents.of(numpy_layouts(path, options))
    if is_workbook(path, what=what):
        sheets = workbook_tables(path, what=what).items()
        return Contents.of(
            [_sheet(name, table, options) for name, table in sheets if table], "sheet"
        )
    # A wrong code page shows up as an unknown label, and elsewhere does no harm.
    text, suffix = read_text(path, what=what, warn_code_page=False), path.suffix.lower()
    if re.match(r"\s*<", text):
        return Contents.of(xml_layouts(text, options))
    if _JSON.match(text) or (suffix == ".json" and text.strip()):
        return Contents.of(json_layouts(text, options, path.name))
    if is_marker_file(text):
        return Contents.of([marker_layout(text, path)])
    if is_zurich(text, suffix):
        return Contents.of([zurich_layout(text, options, path.name)])
    return Contents(_text_layouts(text, path, options), [])


def _sheet(name: str, table: Table, options: Options) -> Layout:
    legend = find_legend([(row.line, "\t".join(row.cells)) for row in table])
    rows = [row for row in table if row.line not in legend.lines]
    return legend.applied(layout_of(rows, options, part=name))


def _text_layouts(text: str, path: Path, options: Options) -> Iterator[Layout]:
    check_table(text.count("\n"), sum(map(text.count, "\t;,| ")))
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not options.columns and (found := recognised_lines(lines, path.suffix.lower(), options)):
        yield found
        return
    legend = find_legend(lines)
    if legend.lines:
        numbered = enumerate(text.split("\n"), 1)
        text = "\n".join("" if n in legend.lines else line for n, line in numbered)
    for table in text_tables(text):
        layout = legend.applied(with_bids_meanings(layout_of(table, options), path, options.codes))
        is_known = layout.known.basis != "guessed"
        yield layout
        if is_known or (_is_plainly_split(layout) and not options.columns):
            return


def _is_plainly_split(layout: Layout) -> bool:
    """With a header that fits its rows, any other way to split the text gives only nonsense."""
    roles = {layout.role(index) for index in layout.columns} - {None}
    return len(roles) > 1 and len(layout.names) >= layout.width
