"""Tables as CSV, TSV, xlsx or Parquet, in which no text can become a formula."""

import io
import math
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from sleeplake.errors import SleeplakeError, unknown
from sleeplake.export.staging import staged

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_XLSX_ROWS, _XLSX_COLUMNS, _XLSX_CHARACTERS = 1_048_575, 16_384, 32_767
_ROWS_AT_ONCE = 50_000


def write_table(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write a table, without its index, in the format that the file's suffix names."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise unknown("suffix for a table,", path.suffix, _SUFFIXES)
    with staged(path) as draft:
        if suffix == ".xlsx":
            _write_xlsx(table, draft)
        elif suffix == ".parquet":
            _write_parquet(table, draft)
        else:
            with draft.open("w", encoding="utf-8", newline="") as file:
                table_csv(table, file, separator="\t" if suffix == ".tsv" else ",")


def table_csv(table: pd.DataFrame, stream: TextIO, *, separator: str = ",") -> None:
    """Write CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    header = [inert(str(name)) for name in table.columns]
    for first in range(0, max(len(table), 1), _ROWS_AT_ONCE):
        rows = table.iloc[first : first + _ROWS_AT_ONCE].copy()
        for index, dtype in enumerate(rows.dtypes):
            if dtype.kind not in "biufcmM":
                cells = [inert(value) for value in rows.iloc[:, index]]
                rows.isetitem(index, pd.Series(cells, rows.index, dtype=object))
        names = header if first == 0 else False
        rows.to_csv(stream, sep=separator, index=False, header=names, lineterminator="\n")


def inert(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str):
        return value
    # Some versions of Python leave a lone carriage return unquoted, and it would start a row.
    text = re.sub(r"\r\n?", "\n", value)
    return f"'{text}" if _FORMULA.match(value) and not _NUMBER.fullmatch(value) else text


def _write_parquet(table: pd.DataFrame, path: Path) -> None:
    try:
        table.to_parquet(path, index=False)
    except (ValueError, TypeError) as error:
        raise SleeplakeError(
            f"Parquet cannot hold this table: {error}. Give each column its own name and one type."
        ) from error


def _write_xlsx(table: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    _check_fits_a_sheet(table)
    book = Workbook(write_only=True)
    sheet = book.create_sheet("table")

    def cell(value: Any) -> Any:
        value = _spreadsheet_value(value)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, value)
        text.data_type = "s"  # openpyxl takes text that starts with = for a formula
        text.quotePrefix = bool(_FORMULA.match(value))
        return text

    # Zipped in memory, since openpyxl leaves a file open if it cannot be written.
    zipped = io.BytesIO()
    with _spooling(sheet):
        sheet.append([cell(str(name)) for name in table.columns])
        for row in table.itertuples(index=False, name=None):
            sheet.append([cell(value) for value in row])
        book.save(zipped)
    path.write_bytes(zipped.getbuffer())


@contextmanager
def _spooling(sheet: Any) -> Iterator[None]:
    """Clear up after a failure in the temporary file that openpyxl keeps a sheet's rows in."""
    try:
        yield
    except BaseException as error:
        # Its generators would write once more as Python exits, each with a traceback.
        for part, method in (("_rows", "close"), ("_writer", "close"), ("_writer", "cleanup")):
            with suppress(Exception):
                getattr(getattr(sheet, part), method)()
        if isinstance(error, OSError) or type(error).__name__ == "SerialisationError":  # lxml's
            raise SleeplakeError(
                f"Cannot write the rows of an xlsx file to the temporary folder "
                f"{tempfile.gettempdir()} ({getattr(error, 'strerror', None) or error}). Free some "
                "space there, set TMPDIR to another folder, or write the table as .csv."
            ) from error
        raise


def _check_fits_a_sheet(table: pd.DataFrame) -> None:
    texts = (column for _, column in table.items() if column.dtype.kind not in "biufcmM")
    longest = max((len(str(value)) for column in texts for value in column), default=0)
    for count, limit, what in (
        (len(table), _XLSX_ROWS, "rows"),
        (table.shape[1], _XLSX_COLUMNS, "columns"),
        (longest, _XLSX_CHARACTERS, "characters in one cell"),
    ):
        if count > limit:
            raise SleeplakeError(
                f"The table has {count:,} {what}, and an xlsx sheet holds {limit:,}. "
                "Write it as .csv or .parquet, or select less."
            )


def _spreadsheet_value(value: Any) -> Any:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    is_plain = isinstance(value, int | Decimal | date | time | timedelta)
    has_zone = isinstance(value, datetime | time) and value.tzinfo is not None
    if (is_plain and not has_zone) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return _NOT_IN_XML.sub("\ufffd", str(value))
