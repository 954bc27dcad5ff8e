"""Programs that read a table's folder take its columns from the first file."""

from pathlib import Path

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest

import sleeplake as sl
from sleeplake.recipes.registry import own_steps

TRAINS = {"name": "study", "spindles": {"stages": ["N2", "N3"], "trains": True}}
pytestmark = pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")


def assert_all_see_the_same(lake, name):
    folder, ours = Path(lake.path, "results/study", name), lake.table(name)
    assert len({pq.read_schema(file) for file in folder.iterdir()}) == 1
    pd.testing.assert_frame_equal(pd.read_parquet(folder), ours)
    assert duckdb.read_parquet(f"{folder}/*.parquet").columns == list(ours.columns)
    return list(ours.columns)


@pytest.fixture
def first_is_skipped(fresh, nights):
    fresh.ingest(nights / "raw/s01.edf", types={"Fz": "misc", "Cz": "misc"}, replace=True)
    return fresh


@pytest.mark.parametrize("order", [[None], ["s01", "s02"], ["s02", "s01"]])
def test_a_skipped_recording_has_the_optional_columns(first_is_skipped, order):
    lake = first_is_skipped
    for chosen in order:
        lake.run(TRAINS, recordings=chosen)
    assert lake.provenance("spindles").skipped.notna().tolist() == [True, False]
    assert "train_size" in assert_all_see_the_same(lake, "spindles")
    assert "trains_per_min" in assert_all_see_the_same(lake, "spindle_summary")
    assert set(lake.run(TRAINS).reason) == {"up to date"}
    assert lake.verify().empty


def test_columns_go_again_with_their_option(fresh):
    fresh.run(TRAINS)
    plain = {"name": "study", "spindles": {"stages": ["N2", "N3"]}}
    fresh.run(plain, recordings="s01")
    assert "train_size" in assert_all_see_the_same(fresh, "spindles")
    fresh.run(plain, recordings="s02")
    assert "train_size" not in assert_all_see_the_same(fresh, "spindles")


@pytest.mark.parametrize("first", [{}, {"n": [1], "word": [None]}])
def test_a_users_table_has_one_form(fresh, first):
    @sl.step
    def counted(night):
        return pd.DataFrame(first if night.id == "s01" else {"n": [2.5], "word": ["a"]})

    recipe = {"name": "study", "counted": {}}
    fresh.run(recipe, workers=1)
    assert assert_all_see_the_same(fresh, "counted") == ["recording", "n", "word"]
    assert set(fresh.run(recipe).reason) == {"up to date"}
    own_steps.clear()


def test_verify_mends_a_table_that_was_left_uneven(first_is_skipped, monkeypatch):
    lake = first_is_skipped
    monkeypatch.setattr("sleeplake.recipes.run.align_columns", lambda *_: None)
    lake.run(TRAINS)
    assert set(lake.verify().status) == {"uneven"}
    lake.verify(clean=True)
    assert "train_size" in assert_all_see_the_same(lake, "spindles")
    assert lake.verify().empty
