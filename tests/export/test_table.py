import csv
import gc
import io
import sys
import tempfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sleeplake.errors import SleeplakeError
from sleeplake.export.table import table_csv, write_table

FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1"]
PLAIN = ["007", "-5", 'Zoë, "N2"', "#N/A"]
TABLE = pd.DataFrame({"=note": FORMULAS + PLAIN, "uv": [-1.5] * 9 + [np.nan], "n": range(-5, 5)})


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize(("name", "separator"), [("a.csv", ","), ("a.TSV", "\t")])
def test_text_in_csv_is_never_a_formula(tmp_path, name, separator, dtype):
    table = TABLE.astype({"=note": dtype})
    write_table(table, tmp_path / name)
    with (tmp_path / name).open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file, delimiter=separator)
    assert header == ["'=note", "uv", "n"]
    assert [row[0] for row in rows] == [f"'{text}" for text in FORMULAS] + PLAIN
    assert (rows[0][1:], rows[-1][1:]) == (["-1.5", "-5"], ["", "4"])
    assert table["=note"].tolist() == FORMULAS + PLAIN


def test_text_in_xlsx_is_kept_as_text(tmp_path):
    write_table(TABLE, tmp_path / "a.xlsx")
    texts, values, counts = openpyxl.load_workbook(tmp_path / "a.xlsx").active.columns
    assert [cell.value for cell in texts] == ["=note", *FORMULAS, *PLAIN]
    assert {cell.data_type for cell in texts} == {"s"}
    assert (values[1].value, values[-1].value, counts[1].value) == (-1.5, None, -5)


def test_awkward_values_in_xlsx(tmp_path):
    when = pd.Timestamp("2024-01-01 23:00")
    row = ["a\x01b", np.inf, when, when.tz_localize("UTC"), pd.NA, [1, 2], True]
    write_table(pd.DataFrame([row]), tmp_path / "a.xlsx")
    _, cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active.values
    assert cells == ("a\ufffdb", "inf", when, "2024-01-01 23:00:00+00:00", None, "[1, 2]", True)


def test_parquet_is_exact(tmp_path):
    write_table(TABLE, tmp_path / "new" / "a.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "new" / "a.parquet"), TABLE)


@pytest.mark.parametrize("n_rows", [0, 50_001])
def test_a_stream_has_one_header(n_rows):
    table_csv(pd.DataFrame({"n": range(n_rows)}), stream := io.StringIO())
    assert stream.getvalue().split() == ["n", *map(str, range(n_rows))]


@pytest.mark.parametrize(
    ("table", "name", "message"),
    [
        (pd.DataFrame({"n": range(2**20)}), "a.xlsx", "1,048,576 rows"),
        (pd.DataFrame({"mixed": [1, "a"]}), "a.parquet", "one type"),
        (TABLE, "a.xls", "Did you mean '.xlsx'"),
    ],
)
def test_a_refusal_leaves_nothing(tmp_path, table, name, message):
    with pytest.raises(SleeplakeError, match=message):
        write_table(table, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("rows", "said"), [(3, "Cannot write .*a.xlsx"), (2000, "temporary folder")]
)
def test_a_full_disk_leaves_the_earlier_workbook_and_no_traceback(
    tmp_path, monkeypatch, rows, said
):
    resource, late = pytest.importorskip("resource"), []
    write_table(TABLE, path := tmp_path / "a.xlsx")
    earlier, usual = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(sys, "unraisablehook", late.append)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, usual[1]))  # no file can grow beyond that
    try:
        with pytest.raises(SleeplakeError, match=said):
            write_table(pd.DataFrame({"n": range(rows)}), path)
        gc.collect()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert (late, list(tmp_path.iterdir()), path.read_bytes()) == ([], [path], earlier)
