import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import sleeplake as sl
from tests.events.recordings import dreams
from tests.examples import in_blocks, noise


@pytest.mark.parametrize(
    ("window", "overlap", "bandwidth", "block"), [(30, 0, None, 4000), (5, 0.5, 1.5, 77_777)]
)
def test_equal_to_mne(data, window, overlap, bandwidth, block, no_compute):
    from mne.time_frequency import psd_array_multitaper

    samples, signal = dreams(data)
    options = {"bandwidth": bandwidth, "fmin": 0, "fmax": 40}
    with no_compute():
        found = sl.spectrogram(in_blocks(signal, block), window=window, overlap=overlap, **options)
    step = round(window * 200 * (1 - overlap))
    epochs = sliding_window_view(samples, window * 200)[::step]
    expected, frequencies = psd_array_multitaper(epochs, 200, normalization="full", **options)
    np.testing.assert_allclose(found.sel(channel="Cz"), expected, rtol=1e-3)
    np.testing.assert_allclose(found["frequency"], frequencies)
    np.testing.assert_allclose(found["time"], window / 2 + np.arange(len(epochs)) * step / 200)
    np.testing.assert_array_equal(found["stage"], signal["stage"].sel(time=found["time"].values))


def test_nan_stays_in_its_window_and_channel():
    _, signal = noise()
    whole = sl.spectrogram(signal).to_numpy()
    signal[1, 6000] = whole[1, 2] = np.nan
    np.testing.assert_array_equal(sl.spectrogram(in_blocks(signal, 2500)), whole)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"window": 3000}, "not samples"), ({"bandwidth": 0.01}, "allows"), ({"fmax": 80}, "Nyquist")],
)
def test_refusals(options, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        sl.spectrogram(noise()[1], **options)
