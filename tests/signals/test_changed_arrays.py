"""Signals that the user has changed with xarray, and options that would have no effect."""

import numpy as np
import pytest
import xarray as xr

import sleeplake as sl
from sleeplake.engine.signal import Signal
from sleeplake.engine.time_axis import LAZY_FROM
from tests.examples import noise, small_lake


def test_a_short_piece_joins_a_long_one():
    _, signal = noise(1, LAZY_FROM + 200, hypnogram=sl.Hypnogram(["W", "N2"]))
    joined = xr.concat([signal[:, :100], signal[:, 100:]], "time")
    assert Signal.of(joined).axis == Signal.of(signal).axis
    np.testing.assert_array_equal(joined.stage, signal.stage)


def test_channels_reindexed_to_a_common_list():
    samples, signal = noise(2)
    result = sl.rereference(signal.reindex(channel=["E1", "absent", "E0"]))
    np.testing.assert_allclose(result[0], (samples[1] - samples[0]) / 2, atol=2e-5)
    assert np.isnan(result[1]).all()


def test_a_coordinate_names_the_reference():
    samples, signal = noise(3)
    result = sl.rereference(signal, signal.channel[:2])
    np.testing.assert_allclose(result[2], samples[2] - samples[:2].mean(axis=0), atol=2e-5)


def test_a_pair_recorded_against_different_references_is_reported():
    signal = noise(3)[1].assign_coords(reference=("channel", ["A2", "A1", "A2"]))
    sl.rereference(signal, [("E0", "E2")])
    with pytest.warns(sl.SleeplakeWarning, match=r"different references \(A1, A2\)"):
        sl.rereference(signal, [("E0", "E1")])


def test_a_signal_joined_from_two_recordings_has_no_id():
    first, second = (noise(1, recording=id)[1] for id in "ab")
    joined = xr.concat([first, second], "channel", coords=["recording"], compat="override")
    assert (Signal.of(first).recording, Signal.of(joined).recording) == ("a", "")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: sl.psd(x.astype(complex)), "real numbers"),
        (lambda x: sl.psd(x, taper=5), "Unknown taper"),
        (lambda x: sl.bandpass(x, 1, high_transition=2), "needs a high edge"),
        (lambda x: sl.notch(x, 20, harmonics=np.arange(2)), "true or false"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        call(noise(hypnogram=sl.Hypnogram(["W"]))[1])


def test_a_marked_channel_stays_out_of_the_average(tmp_path):
    lake = small_lake(tmp_path, ["s01"])
    lake.mark("s01", channels="Cz")
    eeg = lake.open("s01")[:, :500]
    assert eeg.bad.values.tolist() == [False, True, False]
    np.testing.assert_allclose(sl.rereference(eeg)[0], (eeg.data[0] - eeg.data[2]) / 2, atol=2e-5)
    assert lake.open("s01", channels=eeg.channel[1:]).channel.values.tolist() == ["Cz", "Pz"]
