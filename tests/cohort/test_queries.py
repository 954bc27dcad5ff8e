import runpy
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import sleeplake as sl
from benchmarks import cohort
from sleeplake import catalog
from tests.cohort.lakes import MadeUpLake

DOCS = Path(__file__).parents[2] / "docs"


def filled(path, **meta):
    lake = MadeUpLake(path)
    for i, id in enumerate(["s1", "it's (2)"]):
        lake.add(id, ["F3", "Fz", "Pz"], **meta)
        rows = pd.DataFrame({"channel": ["F3", "Fz", "Pz"], "stage": "N2"})
        lake.write("spindles", id, rows.assign(rms_uv=[1.5, 2.5, 3.5 + i]))
        lake.write("spindle_summary", id, rows.assign(band="sigma", density_per_min=[1, 2 + i, 5]))
    return lake


@pytest.fixture
def lake(tmp_path):
    return filled(tmp_path)


@pytest.mark.parametrize("name", ['it\'s a "lake"', "a[1] {x,y}*?", "recording=x/stage=W", "µ%20"])
def test_any_folder_name_works(tmp_path, name):
    lake = filled(tmp_path / name)
    filled(tmp_path / "a1 {x,y}zz")
    answer = lake.sql("select recording, stage, sum(rms_uv) from spindles group by all order by 3")
    assert answer.values.tolist() == [["s1", "N2", 7.5], ["it's (2)", "N2", 8.5]]


def test_a_lake_at_a_url_works():
    lake = filled(f"memory://{uuid.uuid4().hex}/lake")
    assert lake.sql("select sum(rms_uv) from spindles").iloc[0, 0] == 16
    assert lake.measure("spindles", "rms_uv").sum() == lake.table("spindles").rms_uv.sum() == 16
    lake._layout.root.remove()


def test_filters_and_columns_reach_parquet(lake):
    plan = lake.sql("explain (format json) select channel from spindles where rms_uv > 2")
    scan = plan.iloc[0, 1].upper().partition("PARQUET")[2]
    assert "FILTERS" in scan
    assert "RMS_UV" in scan
    assert "SYMMETRY" not in scan


def test_the_wide_view_holds_what_the_analysis_has_and_meta_stays_text(tmp_path):
    odd = 'x"; drop view spindles; --'
    lake = filled(tmp_path, **{odd: "a'b", "value": 1, "name": "n"})
    wide = lake.table("wide").set_index("recording")
    assert wide[odd].tolist() == ["a'b"] * 2
    frontal = wide.spindle_sigma_density_per_min_n2_frontal
    assert frontal.to_dict() == {"s1": 1.5, "it's (2)": 2}
    assert "tst_min" not in wide
    with pytest.raises(sl.SleeplakeError, match="has no 'bandpower'"):
        lake.sql("from wide, bandpower")
    lake.write("sleep_stats", "s1", pd.DataFrame({"scorer": ["manual"], "tst_min": 400.0}))
    with pytest.warns(sl.SleeplakeWarning, match="'sleep_stats' .* covers only 1 of 2"):
        assert lake.sql("select sum(tst_min), count(*) from wide").values.tolist() == [[400, 2]]
    with pytest.raises(sl.SleeplakeError, match="Unknown analysis"):
        lake.table("wide", analysis="other")


@pytest.mark.parametrize("view", catalog.names_in("views"))
def test_every_view_works_before_any_run(tmp_path, view):
    lake = MadeUpLake(tmp_path)
    lake.add("s1")
    lake.results.folder.remove()
    assert lake.table(view).recording.tolist() == (["s1"] if view == "wide" else [])


@pytest.mark.parametrize(
    "ask",
    [
        lambda lake: lake.table("spindle_summary"),
        lambda lake: lake.sql("from SPINDLE_SUMMARY"),
        lambda lake: lake.sql("pivot spindle_summary on stage using count(*)"),
        lambda lake: lake.table("wide"),
        lambda lake: lake.topography("spindle_summary", "count"),
    ],
)
@pytest.mark.parametrize(
    ("change", "message"),
    [({"inputs": {"signal": "old"}}, "stale for s1"), ({"skipped": "no EEG"}, "nothing for s1")],
)
def test_stale_and_skipped_results_warn_everywhere(lake, ask, change, message):
    lake.write("spindle_summary", "s1", None, **change)
    with pytest.warns(sl.SleeplakeWarning, match=message):
        ask(lake)


def test_a_recording_in_no_region_is_named(lake):
    lake.add("numbered", ["1", "2"])
    with pytest.warns(sl.SleeplakeWarning, match="numbered: no channel lies in any region"):
        assert set(lake.table("regions").region) == {"frontal", "parietal"}


def test_a_table_that_is_not_used_does_not_warn(lake):
    lake.results.file("spindles", "s1").remove()
    assert lake.sql("select count(*) as spindles from spindle_summary").spindles[0] == 6


def test_files_with_other_columns_are_joined_by_name(lake):
    row = pd.DataFrame({"channel": ["Fz"], "stage": "N3"})
    lake.write("slow_waves", "it's (2)", row)
    lake.write("slow_waves", "s1", row.assign(ndpac=0.5))
    for answer in (lake.sql("from slow_waves"), lake.table("slow_waves", columns="ndpac")):
        np.testing.assert_array_equal(answer.ndpac, [np.nan, 0.5])


READERS = [
    lambda lake: lake.table("spindles").rms_uv.sum(),
    lambda lake: lake.sql("select sum(rms_uv) from spindles").iloc[0, 0],
    lambda lake: lake.sql("select count(*) from spindles where rms_uv > ?", parameters=[2]),
    lambda lake: lake.sql("select 1; from spindles"),
    lambda lake: lake.topography("spindles", "rms_uv"),
]


@pytest.mark.parametrize("damage", ["empty", "cut", "page header", "value", "footer", "length"])
def test_a_damaged_file_is_named(lake, damage):
    path = Path(lake.results.file("spindles", "s1").path)
    content, metadata = bytearray(path.read_bytes()), pq.read_metadata(path)
    column = metadata.row_group(0).column(metadata.schema.names.index("rms_uv"))
    flipped = {
        "page header": column.data_page_offset + 14,
        "value": column.data_page_offset + column.total_compressed_size - 2,
        "footer": content.rfind(np.float32(3.5).tobytes()) + 3,
        "length": len(content) - 5,
    }
    if damage in flipped:
        content[flipped[damage]] ^= 16
    path.write_bytes(content[: {"empty": 0, "cut": 500}.get(damage)])
    for read in READERS:
        with pytest.raises(sl.SleeplakeError, match=r"s1\.parquet is missing or damaged"):
            read(lake)


@pytest.mark.parametrize(
    ("query", "message"),
    [("from spindels", "Did you mean 'spindles'"), ("select a from spindles", "query failed")],
)
def test_a_wrong_query_is_explained(lake, query, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        lake.sql(query)


def test_the_benchmarks_lake_answers_its_questions(tmp_path):
    cohort.build(tmp_path, recordings=2, events=1000, channels=32)
    answers = [ask(sl.Lake(tmp_path)) for ask in cohort.QUESTIONS.values()]
    assert answers[0].n.sum() == 1000
    assert all(answer.size for answer in answers)


def test_the_data_dictionary_is_current():
    page = runpy.run_path(str(DOCS / "make_tables.py"))["page"]()
    assert (DOCS / "tables.md").read_text("utf-8") == page, "Run python docs/make_tables.py"
