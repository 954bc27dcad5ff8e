import mne
import numpy as np
import pytest

import sleeplake as sl
from tests.examples import in_blocks, noise


def as_raw(samples):
    info = mne.create_info([f"E{i}" for i in range(len(samples))], 100, "eeg")
    return mne.io.RawArray(samples, info, copy="both", verbose="error")


@pytest.mark.parametrize("reference", ["average", ["E1"], ["E1", "E3"]])
def test_equals_mne(reference):
    samples, signal = noise(5)
    theirs = as_raw(samples).set_eeg_reference(reference, verbose="error").get_data()
    np.testing.assert_allclose(
        sl.rereference(in_blocks(signal, 3001), reference), theirs, atol=2e-5
    )


def test_bipolar_equals_mne():
    samples, signal = noise(4)
    theirs = mne.set_bipolar_reference(as_raw(samples), ["E0", "E2"], ["E1", "E3"], verbose="error")
    ours = sl.rereference(signal, [("E0", "E1"), ("e2", "E3")])
    assert ours.channel.values.tolist() == theirs.ch_names
    np.testing.assert_allclose(ours, theirs.get_data(), atol=2e-5)
    assert sl.rereference(signal, {"left": ("E0", "E1")}).channel.values.tolist() == ["left"]


def test_the_average_leaves_out_bad_channels_other_types_and_nan():
    samples, signal = noise(5)
    signal = signal.assign_coords(
        bad=("channel", [True, False, False, False, False]), type=("channel", ["eeg"] * 4 + ["eog"])
    )
    samples[1, 100:200] = signal[1, 100:200] = np.nan
    ours = sl.rereference(signal)
    np.testing.assert_allclose(ours[:4], samples[:4] - np.nanmean(samples[1:4], axis=0), atol=2e-5)
    np.testing.assert_array_equal(ours[4], samples[4])


@pytest.mark.parametrize("n_channels", [3, 4, 7, 13])
def test_the_average_leaves_out_what_is_not_finite_in_any_channel(n_channels):
    samples, signal = noise(n_channels)
    for row in range(n_channels):
        samples[row, 10 * row : 10 * row + 5] = np.nan
        signal[row, 10 * row : 10 * row + 5] = [np.nan, np.inf, np.nan, -np.inf, np.nan]
    ours = sl.rereference(signal).to_numpy()
    ours[np.isinf(ours)] = np.nan
    np.testing.assert_allclose(ours, samples - np.nanmean(samples, axis=0), atol=2e-5)


def test_linked_references_never_shrink_to_one():
    _, signal = noise(3)
    signal[1, 100:200] = np.nan
    assert sl.rereference(signal, ["E1", "E2"])[:, 100:200].isnull().all()


@pytest.mark.parametrize(
    ("channels", "reference", "message"),
    [
        (1, "average", "at least two good EEG channels"),
        (3, "E22", "Unknown channel 'E22'. Did you mean 'E2'"),
        (3, [("E0", "E1", "E2")], "two channel names"),
        (3, [("E0", "E0")], "repeat"),
        (3, [], "Give 'average'"),
    ],
)
def test_bad_input_names_its_cause(channels, reference, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        sl.rereference(noise(channels)[1], reference)
