"""Sums of periodograms, the block step of Welch's method."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from sleeplake.kernels.compiled import compiled
from sleeplake.kernels.fir import own_fft_works
from sleeplake.kernels.periodograms import add_periodograms, suits

_BATCH_SAMPLES = 2**16


def sum_periodograms(
    rows: NDArray[np.float32],
    starts: NDArray[np.int64],
    weights: NDArray[np.float64],
    groups: NDArray[np.int64],
    n_groups: int,
    taper: NDArray[np.float32],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Weighted sums of squared spectra (group, row, frequency) and of weights (group, row).

    A window begins at each of `starts`, loses its mean and is tapered. One with NaN is left out.
    """
    power = np.zeros((n_groups, len(rows), len(taper) // 2 + 1))
    used = np.zeros((n_groups, len(rows)))
    if suits(len(taper)) and own_fft_works():
        add_periodograms(rows, starts, weights, groups, taper, power, used)
        return power, used
    batch = max(_BATCH_SAMPLES // len(taper) // 4, 1) * 4
    windows = np.empty((batch, len(taper)), np.float32)
    for i, row in enumerate(rows):
        for j in range(0, len(starts), batch):
            chosen = slice(j, j + batch)
            finite = _cut_windows(row, starts[chosen], taper, windows)
            spectra = scipy.fft.rfft(windows[: len(finite)])
            _accumulate(spectra, weights[chosen] * finite, groups[chosen], i, power, used)
    return power, used


def window_spectra(
    rows: Sequence[NDArray[np.float32]],
    starts: NDArray[np.int64],
    taper: NDArray[np.float32],
    bins: NDArray[np.intp],
) -> NDArray[np.complex64]:
    """(bin, row, window): the spectra of the same windows. That of one with NaN is NaN."""
    spectra = np.empty((len(bins), len(rows), len(starts)), np.complex64)
    windows = np.empty((len(starts), len(taper)), np.float32)
    for i, row in enumerate(rows):
        finite = _cut_windows(row, starts, taper, windows)
        windows[~finite] = np.nan
        spectra[:, i] = scipy.fft.rfft(windows)[:, bins].T
    return spectra


def density_scale(taper: NDArray[np.float32], sfreq: float) -> NDArray[np.float64]:
    """The factor from a squared spectrum to one-sided power per hertz, by frequency."""
    scale = np.full(len(taper) // 2 + 1, 2 / (sfreq * np.sum(taper.astype(np.float64) ** 2)))
    scale[0] /= 2
    if len(taper) % 2 == 0:
        scale[-1] /= 2
    return scale


@compiled
def _cut_windows(
    row: NDArray[np.float32],
    starts: NDArray[np.int64],
    taper: NDArray[np.float32],
    out: NDArray[np.float32],
) -> NDArray[np.bool_]:
    size = len(taper)
    finite = np.empty(len(starts), np.bool_)
    for i, start in enumerate(starts):
        window, target = row[start : start + size], out[i]
        total = 0.0
        for j in range(size):
            total += window[j]
        finite[i] = np.isfinite(total)
        mean = np.float32(total / size)
        for j in range(size):
            target[j] = (window[j] - mean) * taper[j]
    return finite


@compiled
def _accumulate(
    spectra: NDArray[np.complex64],
    weights: NDArray[np.float64],
    groups: NDArray[np.int64],
    row: int,
    power: NDArray[np.float64],
    used: NDArray[np.float64],
) -> None:
    for i, weight in enumerate(weights):
        if weight > 0:
            spectrum, target = spectra[i], power[groups[i], row]
            for j in range(len(target)):
                target[j] += weight * (spectrum[j].real ** 2 + spectrum[j].imag ** 2)
            used[groups[i], row] += weight
