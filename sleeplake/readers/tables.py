"""Rows of text from CSV, TSV, aligned text and Excel workbooks."""

import csv
import io
import math
import re
import unicodedata
import warnings
import zipfile
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from datetime import datetime, time, timedelta
from itertools import dropwhile, islice, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from sleeplake.errors import SleeplakeError
from sleeplake.readers.size_limits import Tally, TooLargeError, check_table, check_workbook
from sleeplake.readers.text import read_bytes, read_text

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?\d{1,3}(?P<mark>[,. '])\d{3}((?P=mark)\d{3})*(?!(?P=mark))[.,]\d+")
_SPACED_DECIMALS = re.compile(r"\d+(,\d+)?( +(\d+(,\d+)?|[^\d\s,][^\s,]*))+")
_SPACED_CELL = re.compile(r"\S+(?: \S+)*")
_SAMPLE_LINES = 2000
_LONGEST_SPAN = 100


class Row(NamedTuple):
    line: int
    """Counted from 1, as an editor or a spreadsheet shows it."""
    cells: tuple[str, ...]
    """Trimmed, and without the empty cells at the end."""

    def cell(self, index: int | None) -> str:
        return self.cells[index] if index is not None and index < len(self.cells) else ""


Table = list[Row]


def parse_number(text: str) -> float | None:
    """A finite number with a decimal point or comma, or None."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped["mark"], "")
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    return number if math.isfinite(number) else None


def is_workbook(path: Path, *, what: str) -> bool:
    magic = read_bytes(path, what=what, first=4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise SleeplakeError(
            f"The {what} {path} is an old or password-protected Excel file. Save it as xlsx or CSV."
        )
    return magic == b"PK\x03\x04"


def read_tables(path: Path, *, what: str) -> Iterable[Table]:
    """Each way to see a file as a table, the likeliest first. Blank rows are left out.

    Only the caller knows which columns to expect, so it takes the first table that has them.
    """
    if is_workbook(path, what=what):
        return workbook_tables(path, what=what).values()
    return text_tables(read_text(path, what=what))


def text_tables(text: str) -> Iterator[Table]:
    """The text split at each separator that most of its lines have, or not at all."""
    check_table(text.count("\n"), sum(map(text.count, "\t;,| ")))
    lines = text.split("\n")
    filled = (line for line in lines if line.strip() and not line.startswith("#"))
    sample = list(islice(filled, _SAMPLE_LINES))
    numeric = [line.strip() for line in sample if re.match(r"\s*-?\d", line)]
    separators = "\t;|" if _has_decimal_commas(sample, numeric) else "\t;|,"
    for separator in separators:
        if _mostly(re.escape(separator), sample, numeric):
            yield _split(lines, separator)
    # One column from a spreadsheet may still be quoted, or padded with separators.
    if not _are_spans(numeric):
        yield _table((n, [line.strip(" \t;,").strip('"')]) for n, line in enumerate(lines, 1))
    if _mostly(r"\S {2,}\S", sample, numeric) and (aligned := _aligned(lines)):
        yield aligned
    for gap in (r"\s{2,}|\t", r"\s+"):
        if _mostly(rf"\S({gap})\S", sample, numeric):
            yield _table((n, re.split(gap, line.strip())) for n, line in enumerate(lines, 1))


def _are_spans(numeric: list[str]) -> bool:
    """Whether lines such as ``100 101.5`` are starts and ends, and not grouped thousands."""
    rows = [[parse_number(cell) for cell in line.split(" ")] for line in numeric]
    return any(map(_GROUPED.fullmatch, numeric)) and all(
        len(row) == 2 and row[0] is not None and 0 <= (row[1] or 0) - row[0] < _LONGEST_SPAN
        for row in rows
    )


def _has_decimal_commas(sample: list[str], numeric: list[str]) -> bool:
    """Whether the commas are within numbers, in one column or in columns that spaces set apart."""
    if numeric and all(re.fullmatch(r"-?\d(,0+)?", line) for line in numeric):
        return True
    if numeric and all(map(_SPACED_DECIMALS.fullmatch, numeric)):
        return True
    with_commas = [line.strip() for line in sample if "," in line]
    return all("  " in line and not re.search(r"(?<!\d),|,(?!\d)", line) for line in with_commas)


def _mostly(pattern: str, sample: list[str], numeric: list[str]) -> bool:
    """A title can be longer than a short table, whose rows then begin with a number."""
    search = re.compile(pattern).search
    if 2 * sum(map(bool, map(search, sample))) >= len(sample):
        return True
    return bool(numeric) and search(sample[-1]) is not None and all(map(search, numeric))


def _aligned(lines: list[str]) -> Table:
    """Split by position, where blank cells would let the others move left. Otherwise nothing."""
    cells = [list(_SPACED_CELL.finditer(line)) for line in lines]
    rows = [row for row in cells if len(row) > 1]
    if not rows or any("\t" in line for line in lines) or len(set(map(len, rows))) == 1:
        return []
    # A title or a footer need not keep to the columns, so those come from the block between.
    widest = max(map(len, rows))
    block = dropwhile(lambda row: len(row) < widest and not _begins_with_digit(row), cells)
    spans = sorted({cell.span() for row in takewhile(bool, block) if len(row) > 1 for cell in row})
    starts, reach = [], -1
    for start, end in spans:
        if start >= reach:
            starts.append(start)
        reach = max(reach, end)
    if len(starts) != widest:
        return []

    def placed(row: list[re.Match[str]]) -> list[str]:
        at = {bisect_right(starts, cell.start()) - 1: cell[0] for cell in row}
        is_placed = len(at) == len(row) > 1
        return [at.get(i, "") for i in range(widest)] if is_placed else [c[0] for c in row]

    return _table((n, placed(row)) for n, row in enumerate(cells, 1))


def _begins_with_digit(row: list[re.Match[str]]) -> bool:
    return len(row) > 1 and row[0][0][0].isdigit()


def _split(lines: list[str], separator: str) -> Table:
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True
    )
    try:
        rows = [(reader.line_num, cells) for cells in reader]
        # Two ditto or inch marks would join the rows between them into one cell.
        if not any(_holds_rows(cell, separator, len(row)) for _, row in rows for cell in row):
            return _table(rows)
    except csv.Error:
        pass
    return _table((n, _split_line(line, separator)) for n, line in enumerate(lines, 1))


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    return "\n" in cell and cell.count(separator) >= max(width - 1, 1)


def _split_line(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return line.split(separator)


def _table(rows: Iterable[tuple[int, Iterable[str]]]) -> Table:
    table = []
    for line, raw in rows:
        cells = [cell.replace("\u200b", "").replace("\xa0", " ").strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            table.append(Row(line, tuple(cells)))
    return table


def workbook_tables(path: Path, *, what: str) -> dict[str, Table]:
    """The visible sheets of an xlsx file by name, with formulas as their saved values."""
    import openpyxl

    content = io.BytesIO(read_bytes(path, what=what))
    try:
        with zipfile.ZipFile(content) as archive:
            check_workbook(archive)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
            tally = Tally()
            return {sheet.title: _table(_sheet_rows(sheet, tally)) for sheet in visible}
    except TooLargeError as error:
        raise TooLargeError(f"The {what} {path} is too large. {error}") from None
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise SleeplakeError(
            f"The {what} {path} is not a readable xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from error


def _sheet_rows(sheet: Any, tally: Tally) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # the size that a file claims can be wrong either way
    for line, cells in enumerate(sheet.iter_rows(), 1):
        yield line, tally.add_row(line, [_cell_text(c.value, c.number_format) for c in cells])


def _cell_text(value: object, number_format: str | None) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime):
        if value.year <= 1900:  # a bare time that has run past midnight
            return str(value.time())
        if value.time() == time() and "h" not in (number_format or "").lower():
            return str(value.date())
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, int) and re.fullmatch("0+", number_format or ""):
        return str(value).zfill(len(number_format or ""))  # 007 as the sheet shows it
    return "" if value is None else str(value)
