"""Staging and hypnogram statistics in a lake."""

import subprocess
import sys
import warnings
from dataclasses import replace

import mne
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.simulate import SimulatedNight

pytestmark = pytest.mark.slow

DESCRIBE = {"sleep_stats": {}, "transitions": {}, "cycles": {}}
AS_DEFAULT = {"staging": {"only_unscored": True}, **DESCRIBE}


@pytest.fixture(scope="module")
def edf(nap, tmp_path_factory):
    return nap.write(tmp_path_factory.mktemp("nap") / "nap.edf")[0]


@pytest.fixture
def lake(edf, tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(edf, id="a")
    return lake


def ran(lake, recipe):
    runs = lake.run(recipe)
    return set(runs["step"][runs["status"] == "ran"])


def raw_of(nap, kind="eeg", seconds=900):
    info = mne.create_info(["C4"], nap.sfreq, kind)
    return mne.io.RawArray(1e-6 * nap.read()[1:2, : seconds * nap.sfreq], info, verbose="error")


def test_a_bare_recording_is_staged_once(lake, tmp_path):
    assert ran(lake, AS_DEFAULT) == {"staging", "hypnograms", *DESCRIBE}
    assert ran(lake, AS_DEFAULT) == set()
    staged = sl.auto_stage(lake.open("a", types="all"))
    assert lake.hypnogram("a") == staged
    row = lake.table("staging").iloc[0]
    assert row[["scorer", "eeg", "eog", "emg"]].tolist() == ["yasa", "C4-M1", "LOC", "Chin"]
    assert lake.table("uncertain_epochs")["onset_s"].tolist() == list(
        staged.onsets[staged.uncertain]
    )
    stats = sl.sleep_stats(staged)
    stored = lake.table("sleep_stats").iloc[0][stats.index].astype(float)
    pd.testing.assert_series_equal(stored, stats, check_names=False)
    copy = pd.read_parquet(tmp_path / "lake/results/default/hypnograms")
    pd.testing.assert_frame_equal(copy, lake.table("hypnograms"))


def test_a_persons_scoring_comes_first(lake, nap):
    lake.run(AS_DEFAULT)
    lake.add_hypnogram("a", nap.hypnogram)
    assert "staging" not in ran(lake, AS_DEFAULT)
    assert ran(lake, AS_DEFAULT) == set()
    assert "staging" in ran(lake, {"name": "beside", "staging": {}, **DESCRIBE})
    for analysis in ("default", "beside"):
        assert lake.table("sleep_stats", analysis=analysis)["scorer"].tolist() == ["manual"]
    pair = sl.agreement(nap.hypnogram, lake.hypnogram("a", scorer="yasa"))
    assert lake.agreement("manual", "yasa").by_recording["kappa"].tolist() == [pair.kappa]
    with pytest.raises(sl.SleeplakeError, match="Did you mean 'manual'"):
        lake.agreement("manuel", "yasa")


def test_a_persons_scoring_keeps_a_methods_name(lake, nap):
    lake.add_hypnogram("a", nap.hypnogram, scorer="yasa")
    with pytest.warns(sl.SleeplakeWarning, match="this one is 'yasa-2'"):
        lake.run({"staging": {}})
    assert lake.hypnogram("a", scorer="yasa").probabilities is None


def test_analyses_with_other_channels_keep_their_own_hypnograms(lake):
    left = {"name": "left", "staging": {"eeg": "C3", "eog": False, "emg": False}, **DESCRIBE}
    lake.run(AS_DEFAULT)
    first = lake.hypnogram("a")
    with pytest.warns(sl.SleeplakeWarning, match="this one is 'yasa-2'"):
        lake.run(left)
    assert ran(lake, AS_DEFAULT) == ran(lake, left) == set()
    assert lake.hypnogram("a") == first != lake.hypnogram("a", scorer="yasa-2")
    assert lake.table("sleep_stats", analysis="left")["scorer"].tolist() == ["yasa-2"]


def test_marks_and_another_signal_stage_again(lake, nap, edf):
    recipe = {"staging": {"eog": False, "emg": False}}
    lake.run(recipe)
    lake.mark("a", channels="C4")
    lake.run(recipe)
    assert lake.table("staging")["eeg"].tolist() == ["C3-M2"]
    lake.ingest(raw_of(nap), id="b")
    lake.run(recipe)
    for source in (edf, raw_of(nap)):  # there and back, which drops the hypnogram
        lake.ingest(source, id="b", replace=True)
    assert "staging" in ran(lake, recipe)
    assert len(lake.hypnogram("b")) == 30


def test_a_flagged_channel_that_a_person_gives_back_is_staged(nap, tmp_path):
    lake, raw = sl.Lake(tmp_path), raw_of(nap)
    raw.info["bads"] = ["C4"]
    lake.ingest(raw, id="a")
    recipe = {"staging": {"eog": False, "emg": False}}
    with pytest.warns(sl.SleeplakeWarning, match="no good EEG"):
        lake.run(recipe)
    lake.mark("a", channels="C4", good=True)
    with warnings.catch_warnings(action="ignore", category=sl.SleeplakeWarning):  # no mastoid
        lake.run(recipe)
    assert lake.table("staging")["eeg"].tolist() == ["C4"]


@pytest.mark.parametrize(
    ("kind", "seconds", "reason"), [("eeg", 60, "at least 300 s"), ("ecg", 900, "no good EEG")]
)
def test_what_cannot_be_staged_is_skipped(nap, tmp_path, kind, seconds, reason):
    lake = sl.Lake(tmp_path)
    lake.ingest(raw_of(nap, kind, seconds), id="a")
    with pytest.warns(sl.SleeplakeWarning) as caught:
        runs = lake.run(AS_DEFAULT).set_index("step")
    assert reason in str([str(one.message) for one in caught])
    assert runs.loc[["staging", "sleep_stats"], "status"].tolist() == ["skipped"] * 2
    assert ran(lake, AS_DEFAULT) == set()


def test_lights_come_from_the_recordings_notes(nap, tmp_path):
    lake, raw = sl.Lake(tmp_path), raw_of(nap)
    raw.set_annotations(mne.Annotations([60, 900 - 1], 0, ["Lights Off", "Lights On"]))
    lake.ingest(raw, id="a", hypnogram=nap.hypnogram)
    lake.run(DESCRIBE)
    assert lake.table("sleep_stats")[["lights_off_s", "sol_min"]].iloc[0].tolist() == [60, 2]


def test_a_shifted_hypnogram_is_reported_without_loading_a_model(tmp_path):
    night = SimulatedNight(seed=2, channels=["Cz"], hours=1, sfreq=100, eog=False, emg=False)
    edf, lake = night.write(tmp_path / "n.edf")[0], sl.Lake(tmp_path / "lake")
    lake.ingest(edf, id="right", hypnogram=night.hypnogram)
    with pytest.warns(sl.SleeplakeWarning):
        lake.ingest(edf, id="late", hypnogram=replace(night.hypnogram, offset=180))
    code = (
        f"import sys, sleeplake as sl; sl.Lake(sys.argv[1]).run({AS_DEFAULT});"
        "assert not {'yasa', 'torch', 'antropy'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code, lake.path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "shifted by -180 s" in done.stderr
    fits = lake.table("hypnogram_fit").set_index("recording")["verdict"].to_dict()
    assert fits == {"late": "shifted", "right": "ok"}


def test_the_result_of_auto_stage_is_no_persons_scoring_and_no_recipe_replaces_it(lake):
    staged = sl.auto_stage(lake.open("a", types="all"), eog=False, emg=False)
    lake.add_hypnogram("a", staged, scorer="yasa")
    assert lake.table("recordings").automatic_stages.tolist() == [True]
    with pytest.warns(sl.SleeplakeWarning, match="this one is 'yasa-2'"):
        lake.run({"staging": {}})
    assert lake.hypnogram("a").stages.tolist() == staged.stages.tolist()
