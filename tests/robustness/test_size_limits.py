"""Small files that would take gigabytes are refused, and large honest ones are read."""

import tracemalloc

import numpy as np
import pytest
from scipy.io import savemat

import sleeplake as sl
from sleeplake.readers import size_limits
from sleeplake.readers.recordings import read_recording
from tests.examples import write_edf
from tests.robustness.oversized import RECORDINGS, SCORINGS

FILES = SCORINGS | RECORDINGS


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_an_oversized_file_is_refused_before_it_is_built(name, tmp_path):
    FILES[name](tmp_path / name)
    read = read_recording if name in RECORDINGS else sl.read_hypnogram
    with pytest.raises(sl.SleeplakeError, match="limit") as refusal:
        read(tmp_path / name)
    assert name in str(refusal.value)


def test_an_oversized_file_beside_a_recording_is_not_loaded(tmp_path):
    write_edf(tmp_path / "s01.edf", {"Cz": (np.sin(np.arange(6000)), 100)})
    SCORINGS["empty.mat"](tmp_path / "s01.mat")
    lake = sl.Lake(tmp_path / "lake")
    tracemalloc.start()
    try:
        lake.ingest(tmp_path / "s01.edf")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert lake.open("s01").sizes["time"] == 6000
    assert peak < 200 * 2**20


@pytest.mark.parametrize("is_compressed", [False, True])
def test_samples_inside_a_set_may_pass_the_limit(is_compressed, tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_UNPACKED_BYTES", 2**20)
    samples = np.random.default_rng(0).integers(-50, 50, (4, 300_000)).astype("f4")
    eeg = {"data": samples, "nbchan": 4, "pnts": 300_000, "trials": 1, "srate": 100}
    savemat(tmp_path / "night.set", {"EEG": eeg}, do_compression=is_compressed)
    with sl.errors.collected_notes():
        (group,) = read_recording(tmp_path / "night.set").groups
    np.testing.assert_array_equal(group.read(0, 300_000), samples)
    # The variable after a large one is measured too.
    savemat(tmp_path / "n.mat", {"a": samples[0, :99], "b": eeg}, do_compression=is_compressed)
    with pytest.raises(sl.SleeplakeError, match="unpacks to 9 MB"):
        sl.read_hypnogram(tmp_path / "n.mat")


def test_many_events_and_large_masks_are_within_the_limit(tmp_path, monkeypatch):
    """A hundredth of a night with 60,000 events, against a hundredth of the limit."""
    monkeypatch.setattr(size_limits, "MAX_UNPACKED_BYTES", size_limits.MAX_UNPACKED_BYTES // 100)
    monkeypatch.setattr(size_limits, "MAX_EXPANSION", 1)
    events = np.ones(600, [(name, object) for name in ("type", "latency", *"abcdefgh")])
    eeg = {"data": np.eye(2, 100, dtype="f4"), "nbchan": 2, "pnts": 100, "trials": 1, "srate": 100}
    savemat(tmp_path / "n.set", {"EEG": eeg | {"event": events, "urevent": events}})
    with sl.errors.collected_notes():
        assert len(read_recording(tmp_path / "n.set").annotations) == 600
        savemat(tmp_path / "n.mat", {"stages": [0, 2, 5], "mask": np.zeros((6, 40_000), bool)})
        assert len(sl.read_hypnogram(tmp_path / "n.mat", codes="rk")) == 3
