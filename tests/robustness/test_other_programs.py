"""Programs that read a table's folder take its columns from the first file."""

import shutil
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest

import sleeplake as sl
from sleeplake.recipes.registry import own_steps
from sleeplake.simulate import SimulatedNight

TRAINS = {"name": "study", "spindles": {"stages": ["N2", "N3"], "trains": True}}
RHYTHM = {"name": "study", "spindles": {}, "infraslow": {}}
pytestmark = pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")


def assert_all_see_the_same(lake, name):
    folder, ours = Path(lake.path, "results/study", name), lake.table(name)
    assert len({pq.read_schema(file) for file in folder.iterdir()}) == 1
    pd.testing.assert_frame_equal(pd.read_parquet(folder), ours)
    assert duckdb.read_parquet(f"{folder}/*.parquet").columns == list(ours.columns)
    return list(ours.columns)


@pytest.fixture
def first_is_skipped(tmp_path):
    """s01 is too short for the infraslow rhythm."""
    lake, extras = sl.Lake(tmp_path / "lake"), dict.fromkeys(["eog", "emg", "ecg"], False)
    for id, epochs in {"s01": 2, "s02": 30}.items():
        stages = ["N2"] * epochs
        night = SimulatedNight(seed=1, channels=["Cz"], sfreq=100, hypnogram=stages, **extras)
        night.write(tmp_path / f"raw/{id}.edf")
    lake.ingest(tmp_path / "raw")
    return lake


@pytest.mark.parametrize("order", [[None], ["s01", "s02"], ["s02", "s01"]])
def test_a_skipped_recording_has_the_optional_columns(first_is_skipped, order):
    lake = first_is_skipped
    for chosen in order:
        lake.run(RHYTHM, recordings=chosen)
    assert lake.provenance("infraslow").skipped.notna().tolist() == [True, False]
    assert "phase_strength" in assert_all_see_the_same(lake, "infraslow")
    assert set(lake.run(RHYTHM).reason) == {"up to date"}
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
    lake.run(RHYTHM)
    assert set(lake.verify().status) == {"uneven"}
    lake.verify(clean=True)
    assert "phase_strength" in assert_all_see_the_same(lake, "infraslow")
    assert lake.verify().empty


@pytest.mark.parametrize("absent", ["s01", "s01/manifest.json"])
def test_evening_out_leaves_alone_what_belongs_to_no_recording(first_is_skipped, absent):
    lake = first_is_skipped
    lake.run(RHYTHM, recordings="s01")
    table = Path(lake.path, "results/study/infraslow")
    shutil.copy(table / "s01.parquet", table / "s01 (conflicted copy).parquet")
    Path(lake.path, "recordings/s01/.committed").unlink()  # which a sync may skip
    Path(lake.path, "recordings", absent).rename(Path(lake.path).parent / "on its way")
    before = {file: file.read_bytes() for file in table.parent.glob("*/s01*.parquet")}
    lake.run(RHYTHM, recordings="s02")
    lake.verify(clean=True)
    assert {file: file.read_bytes() for file in table.parent.glob("*/s01*.parquet")} == before
