"""The models get the samples that MNE would give them."""

import numpy as np
import pytest
from mne.filter import filter_data, resample

from sleeplake.analyses.staging.preparation import band_passed, resampled


def drifting(size):
    return np.random.default_rng(size).normal(0, 10, size) + np.linspace(-100, 100, size)


@pytest.mark.parametrize("sfreq", [50, 64, 128, 199.9, 200, 250, 256, 500, 1000])
@pytest.mark.parametrize("epochs", [1, 3, 7, 20])
@pytest.mark.parametrize("epoch_samples", [2560, 3000])
def test_resampling_is_mnes(sfreq, epochs, epoch_samples):
    samples, length = drifting(round(30 * sfreq * epochs)), epochs * epoch_samples
    theirs = resample(samples, length, len(samples), npad="auto", verbose="error")
    np.testing.assert_allclose(resampled(samples, length), theirs, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("sfreq", "low", "high"), [(100, 0.4, 30), (256, 0.3, 30), (50, 0.3, None)]
)
def test_the_filter_is_mnes_even_on_one_epoch(sfreq, low, high):
    samples = drifting(30 * sfreq)
    theirs = filter_data(samples, sfreq, low, high, verbose="error")
    np.testing.assert_allclose(band_passed(samples, sfreq, low, high), theirs, rtol=0, atol=1e-10)
