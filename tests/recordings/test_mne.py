import pickle
from datetime import UTC, timedelta

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sleeplake.errors import SleeplakeError
from sleeplake.readers.recordings import is_recording, read_recording
from tests.recordings.reading import channels, matrix, noise, read_noting
from tests.recordings.writers import START, simulated_uv, write_edf

VALUES = simulated_uv(4, 0, 20_000)
EVENT_ID = {"Sleep stage W": 1, "N2": 2, "Sleep stage 3/4": 3, "REM": 4}


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


@pytest.fixture
def raw():
    info = mne.create_info(["C3", "Cz", "eye", "button"], 100, ["eeg", "eeg", "eog", "stim"])
    info.set_montage("biosemi64").set_meas_date(START.replace(tzinfo=UTC))
    info["bads"] = ["Cz"]
    return mne.io.RawArray(VALUES * np.array([[1e-6], [1e-6], [1e-6], [1]]), info)


def stage_epochs(raw, onsets=(10, 40, 100, 130), **options):
    events = np.column_stack([np.multiply(onsets, 100), [0] * 4, [1, 2, 3, 4]]).astype(int)
    return mne.Epochs(raw, events, EVENT_ID, **{"tmin": 0, "tmax": 30, "baseline": None} | options)


def test_a_cropped_raw_keeps_what_mne_knows(raw):
    texts, about = ["BAD_move", "BAD_ACQ_SKIP"], [["C3"], []]
    raw.set_annotations(mne.Annotations([12, 20], [1, 2], texts, ch_names=about))
    source = read_recording(raw.crop(10))
    expected = VALUES[:, 1000:].copy()
    expected[:, 1000:1200] = np.nan
    assert_allclose(matrix(source), expected, rtol=1e-6)
    assert source.start == START + timedelta(seconds=10)
    assert source.annotations[0] == (2, 1, "BAD_move", "C3")
    found = channels(source)
    assert [c.type for c in found.values()] == ["eeg", "eeg", "eog", "stim"]
    assert [c.name for c in found.values() if c.bad] == ["Cz"]
    assert_allclose(found["C3"].position, raw.info["chs"][0]["loc"][:3])


def test_a_raw_that_holds_microvolts_is_caught():
    raw = mne.io.RawArray(VALUES[:2], mne.create_info(["C3", "LOC"], 100, "eeg"))
    assert "'uV' would fit" in read_noting(raw)[1]
    assert_allclose(matrix(read_recording(raw, units="uV")), VALUES[:2], rtol=1e-6)


def test_what_mne_loses_from_an_edf_is_reported(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"C3": noise(2, 100)}, onsets=[0, 9], unit="")
    source, notes = read_noting(mne.io.read_raw_edf(path))
    assert "closes its gaps" in notes
    assert matrix(source).std() == pytest.approx(20, rel=0.1)


def test_a_split_fif_is_one_lazy_recording(tmp_path):
    values = simulated_uv(2, 0, 200_000)
    raw = mne.io.RawArray(values * 1e-6, mne.create_info(["C3", "C4"], 1000, "eeg"))
    parts = raw.save(tmp_path / "a_raw.fif", split_size="2MB")
    assert len(parts) > 1
    assert [path.name for path in tmp_path.iterdir() if is_recording(path)] == ["a_raw.fif"]
    source = read_recording(tmp_path / "a_raw.fif")
    assert (source.format, len(source.files)) == ("FIF", len(parts))
    packed = pickle.dumps(source)
    assert len(packed) < values.nbytes / 10
    assert_allclose(matrix(pickle.loads(packed)), values, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"preload": True, "tmax": 29.99}])
def test_epochs_return_to_their_true_times(raw, options):
    source = read_recording(stage_epochs(raw, **options))
    expected = VALUES[:, :16_000].copy()
    expected[:, :1000] = expected[:, 7000:10_000] = np.nan
    assert_allclose(matrix(source), expected, rtol=1e-6)
    hypnogram = source.hypnogram
    assert (hypnogram.stages.tolist(), hypnogram.epoch, hypnogram.offset) == (
        [0, 2, -2, 3, 4],
        30,
        10,
    )


def test_resampled_and_saved_epochs(raw, tmp_path):
    stage_epochs(raw, tmax=29.99, preload=True).resample(50).save(tmp_path / "a-epo.fif")
    source = read_recording(tmp_path / "a-epo.fif")
    assert source.groups[0].gaps == ((0, 500), (3500, 5000))
    assert source.hypnogram.stages.tolist() == [0, 2, -2, 3, 4]


def test_epochs_off_the_grid_keep_their_stages_in_place(raw):
    source, notes = read_noting(stage_epochs(raw, onsets=(0, 30, 70, 100)))
    assert source.hypnogram.stages.tolist() == [0] * 3 + [2] * 3 + [-2] + [3] * 3 + [4] * 3
    assert "steps of 10 s" in notes


def test_what_cannot_be_a_recording(raw):
    with pytest.raises(SleeplakeError, match="overlap"):
        read_recording(stage_epochs(raw, onsets=(0, 15, 30, 45)))
    with pytest.raises(SleeplakeError, match="not stages"):
        read_recording(mne.make_fixed_length_epochs(raw, 30))
    with pytest.raises(SleeplakeError, match="is a path"):
        read_recording(VALUES)


def test_a_projection_is_either_applied_or_reported(raw):
    raw.info["bads"] = []
    raw.set_eeg_reference(projection=True)
    assert "have not been applied" in read_noting(raw)[1]
    assert_allclose(matrix(read_recording(raw.apply_proj()))[:2].sum(axis=0), 0, atol=1e-4)


def test_a_saturation_that_mne_calls_volts_keeps_its_values():
    values = np.vstack([VALUES[:2] * 1e-6, np.full(20_000, 95)])
    raw = mne.io.RawArray(values, mne.create_info(["C3", "Thor", "SpO2"], 100, "eeg"))
    source, notes = read_noting(raw)
    assert "SpO2 are too large" in notes
    assert [c.unit for c in channels(source).values()] == ["uV", "uV", ""]
    assert_allclose(matrix(source), values * [[1e6], [1e6], [1]], rtol=1e-6)


def test_zeros_in_place_of_nan_are_reported(raw):
    raw.set_annotations(mne.Annotations([1], [2], ["BAD_missing"]))
    assert "hold zeros and no signal" in read_noting(raw)[1]


def test_epochs_tagged_with_two_stages_are_unscored(raw):
    events, names = np.array([[0, 0, 1], [3000, 0, 2]]), {"N2/N3": 1, "night1/REM": 2}
    source, notes = read_noting(mne.Epochs(raw, events, names, 0, 30, baseline=None))
    assert source.hypnogram.stages.tolist() == [-2, 4]
    assert "N2/N3 have no stage" in notes


def test_a_stand_in_date_is_no_clock(raw):
    assert read_recording(raw.set_meas_date(0)).start is None
