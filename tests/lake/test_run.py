import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import sleeplake as sl
from tests.examples import SHORT_NIGHT, small_lake, snapshot, write_night

RECIPE = {
    "name": "study",
    "clean": {"bandpass": [0.3, 40], "reference": "Pz"},
    "psd": {"window": 2},
    "spindles": {"stages": ["N2"]},
    "slow_waves": {},
}
STEPS = {"psd", "spindles", "slow_waves"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    lake = small_lake(tmp_path_factory.mktemp("run"))
    lake.run(RECIPE)
    return lake


@pytest.fixture
def lake(finished, tmp_path):
    return sl.Lake(shutil.copytree(finished.path, tmp_path / "lake"))


def ran(report):
    rows = report[(report.status == "ran") & report.step.isin(STEPS)]
    return set(zip(rows.recording, rows.step, strict=True))


def test_stored_results_equal_the_functions(finished):
    clean = sl.rereference(sl.bandpass(finished.open("s02"), 0.3, 40), "Pz")
    for name, events in [
        ("spindles", sl.spindles(clean, stages=["N2"])),
        ("slow_waves", sl.slow_waves(clean)),
    ]:
        stored = finished.table(name, recordings="s02")
        assert len(stored) > 0
        pd.testing.assert_frame_equal(stored, events.compute())
    stored = finished.psd().sel(recording="s02").reset_coords(drop=True)
    xr.testing.assert_allclose(stored, sl.psd(clean, window=2).reset_coords(drop=True))


def test_other_programs_read_a_table_folder(finished):
    plain = pd.read_parquet(Path(finished.path, "results/study/spindles"))
    pd.testing.assert_frame_equal(plain, finished.table("spindles"))
    counted = finished.sql("select recording, count(*) as n from spindles group by 1 order by 1")
    assert counted.n.tolist() == plain.groupby("recording").size().tolist()


def test_a_second_run_computes_nothing(lake, no_compute):
    before = snapshot(Path(lake.path, "results"))
    with no_compute():
        report = lake.run(RECIPE)
    assert set(report.reason) == {"up to date"}
    assert snapshot(Path(lake.path, "results")) == before


def test_a_changed_parameter_reruns_exactly_what_depends_on_it(lake):
    assert ran(lake.run(RECIPE | {"psd": {"window": 2.0, "overlap": 0.5}})) == set()
    report = lake.run(RECIPE | {"psd": {"window": 4}}, recordings="s01")
    assert ran(report) == {("s01", "psd")}
    assert "psd.window changed" in set(report.reason)
    with pytest.warns(sl.SleeplakeWarning) as caught:
        lake.psd()
    assert any("stale for s02: psd.window changed" in str(one.message) for one in caught)
    report = lake.run(RECIPE | {"clean": {"bandpass": [0.5, 40]}}, recordings="s02")
    assert ran(report) == {("s02", step) for step in STEPS}


def test_a_changed_hypnogram_reruns_only_that_recording(lake):
    lake.add_hypnogram("s01", sl.Hypnogram(["W"] * 6 + SHORT_NIGHT[6:]), replace=True)
    with pytest.warns(sl.SleeplakeWarning, match="stale for s01: the hypnogram changed"):
        lake.sql("select count(*) from spindles")
    assert ran(lake.run(RECIPE)) == {("s01", step) for step in STEPS}
    assert lake.table("spindles", recordings="s01").start_s.min() >= 180


def test_analyses_live_side_by_side(lake):
    lake.run({"name": "none", "spindles": {"stages": ["ARTEFACT"]}})
    with pytest.raises(sl.SleeplakeError, match="several analyses: none, study"):
        lake.table("spindles")
    empty, full = (lake.table("spindles", analysis=name) for name in ("none", "study"))
    assert empty.empty
    assert empty.dtypes.equals(full.dtypes)
    with pytest.raises(sl.SleeplakeError, match="has no 'slow_waves'"):
        lake.table("slow_waves", analysis="none")


def test_one_failure_does_not_stop_the_others(lake, tmp_path):
    for name, sfreq in [("a_slow", 64), ("z_good", 100)]:
        edf, hypnogram = write_night(tmp_path, name, sfreq=sfreq)
        lake.ingest(edf, hypnogram=hypnogram)
    with pytest.warns(sl.SleeplakeWarning, match=r"1 of 4 recordings failed:\s+a_slow: .*Nyquist"):
        report = lake.run(RECIPE)
    assert ran(report) == {("z_good", step) for step in STEPS}
    assert set(report[report.status == "failed"].recording) == {"a_slow"}
    with pytest.warns(sl.SleeplakeWarning, match="lacks a_slow"):
        assert set(lake.table("spindles").recording) == {"s01", "s02", "z_good"}


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ({"spindels": {}}, "Unknown recipe key 'spindels'. Did you mean 'spindles'"),
        ({"psd": {"windw": 4}}, r"\[psd\]: 'windw'. Did you mean 'window'"),
        ({"psd": 4}, "must be a section"),
        ({"name": "../x", "psd": {}}, "not safe"),
        ({"name": "x"}, "names no step"),
        (RECIPE | {"clean": {"bandpass": [0.3, 70]}}, "s01, s02: .*70 Hz.*Nyquist"),
        (RECIPE | {"clean": {"reference": "M3"}}, "Unknown channel 'M3'"),
        (RECIPE | {"name": "new", "spindles": {"freq_broad": [1, 70]}}, "Nyquist"),
        (RECIPE | {"clean": {"bandpass": [1, 30]}, "psd": {"fmax": 70}}, "Nyquist"),
        ({"name": "new", "staging": {}, "slow_waves": {"amp_neg": 40}}, "two numbers"),
        (RECIPE | {"name": "new", "parameterize": {"freq_range": [1, 90]}}, "90"),
        (RECIPE | {"name": "new", "event_locked": {"before": -1}}, "before"),
        (RECIPE | {"name": "new", "cooccurrence": {"lookaround": 500}}, "lookaround"),
        ("nowhere.toml", "nowhere.toml"),
    ],
)
def test_a_bad_recipe_leaves_the_lake_as_it_was(lake, recipe, message):
    before = snapshot(Path(lake.path))
    with pytest.raises(sl.SleeplakeError, match=message):
        lake.run(recipe)
    assert snapshot(Path(lake.path)) == before


@pytest.mark.filterwarnings("ignore:.*was read as Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_recipe_file_saved_on_windows(lake, tmp_path, encoding):
    text = '# µV\nName = "study"\n\n[Clean]\nbandpass = [0.3, 40]\nreference = "Pz"\n'
    text += "[PSD]\nWindow = 2.0\n"
    (tmp_path / "recipe.toml").write_text(text, encoding, newline="\r\n")
    assert set(lake.run(tmp_path / "recipe.toml").reason) == {"up to date"}


def test_remove_takes_the_results_too(lake):
    lake.remove("s01")
    assert lake.recordings() == ["s02"]
    assert list(Path(lake.path).rglob("s01*")) == []
    assert set(lake.table("spindles").recording) == {"s02"}


def test_steps_skipped_for_one_cause_share_a_warning(tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(write_night(tmp_path)[0])
    with pytest.warns(
        sl.SleeplakeWarning, match=r"s01: \[sleep_stats\], \[cycles\] were"
    ) as caught:
        lake.run({"sleep_stats": {}, "cycles": {}})
    assert len(caught) == 1
