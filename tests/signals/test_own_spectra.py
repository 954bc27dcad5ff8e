"""Spectra by our FFT, against NumPy's in float64."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sleeplake.kernels import wavelets
from sleeplake.kernels.multitaper import Multitaper
from sleeplake.kernels.welch import suits, sum_periodograms

ROWS = np.random.default_rng(0).normal(100, 20, (2, 30_000)).astype(np.float32)
ROWS[1, 20_001] = np.nan
STARTS = np.array([0, 7, 9000, 20_000, 22_000])


def squared_spectra(tapers):
    """(row, window, taper, frequency)"""
    windows = ROWS[:, STARTS[:, None] + np.arange(tapers.shape[1])].astype(float)
    windows -= windows.mean(axis=2, keepdims=True)
    return np.abs(np.fft.rfft(windows[:, :, None] * tapers)) ** 2


@pytest.mark.parametrize("size", [400, 512, 720, 1000, 1024, 2000])
def test_sums_of_periodograms(size):
    assert suits(size)
    taper, weights = np.hamming(size).astype(np.float32), np.array([1.0, 1, 2, 2, 2])
    power, used = sum_periodograms(ROWS, STARTS, weights, np.zeros(5, np.int64), 1, taper)
    expected = np.nansum(squared_spectra(taper[None])[:, :, 0] * weights[:, None], axis=1)
    assert_allclose(power[0], expected, rtol=2e-5)
    assert used.tolist() == [[8, 6]]


@pytest.mark.parametrize("size", [2, 4, 6, 10, 14, 75, 360, 3840, 7500])
@pytest.mark.parametrize("n_tapers", [7, 11])
def test_sums_over_tapers(size, n_tapers):
    tapers = np.random.default_rng(size).standard_normal((n_tapers, size), np.float32)
    found = Multitaper(tapers).power(ROWS, STARTS, np.arange(size // 2 + 1))
    assert_allclose(found, squared_spectra(tapers).sum(axis=2), rtol=1e-4)


@pytest.mark.parametrize("is_own", [True, False])
@pytest.mark.parametrize(("hop", "n_outputs"), [(1, 30), (5, 21), (64, 1), (64, 3)])
def test_summed_wavelet_power(monkeypatch, is_own, hop, n_outputs):
    monkeypatch.setattr(wavelets, "own_fft_works", lambda: is_own)
    responses = np.random.default_rng(0).standard_normal((2, 3, 82)).view(complex)
    epochs = ROWS[0, : 11 * (41 + hop * (n_outputs - 1))].reshape(11, -1)
    found = wavelets.WaveletBank.of(responses, hop, n_outputs).summed_power(epochs)
    windows = np.lib.stride_tricks.sliding_window_view(epochs, 41, axis=1)[:, ::hop]
    outputs = np.einsum("eos,tfs->etfo", windows, responses[..., ::-1])
    assert_allclose(found, (np.abs(outputs) ** 2).sum(axis=(0, 1)), rtol=2e-5)
