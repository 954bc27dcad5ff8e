"""Sums of periodograms, the block step of Welch's method.

Windows whose size suits it go through the FFT of `mixed_radix`, and others through SciPy's. In the
former, two windows are one complex signal. Its power at a frequency and at the negative of that
adds up to twice the power of both windows, so their spectra never have to be taken apart.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from sleeplake.kernels.buffers import as_input
from sleeplake.kernels.compiled import compiled
from sleeplake.kernels.fft import BIN, Row, aligned, mixed_lanes
from sleeplake.kernels.fir import own_fft_works
from sleeplake.kernels.lanes import WIDTH, load, repeated, store
from sleeplake.kernels.mixed_radix import Stages, stages_for, transform

_BATCH_SAMPLES = 2**16

_SIZES = range(2**8, 2**14 + 1, WIDTH)

Sums = NDArray[np.float64]
Places = NDArray[np.int64]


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
        _add_periodograms(rows, starts, weights, groups, taper, power, used)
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


class _Plan(NamedTuple):
    stages: Stages
    matrices: Row
    """For each bin and lane, what it adds to the bin's eight frequencies."""
    places: NDArray[np.uint32]
    """(frequency, 2): where it and its negative lie among the squares."""


def suits(size: int) -> bool:
    return size in _SIZES and stages_for(size // WIDTH) is not None


def _add_periodograms(
    rows: NDArray[np.float32],
    starts: Places,
    weights: Sums,
    groups: Places,
    taper: Row,
    power: Sums,
    used: Sums,
) -> None:
    """Add to the results of `welch.sum_periodograms`."""
    plan, bins = _plan(len(taper)), aligned(2 * len(taper))
    starts, groups = (np.array(values, np.int64) for values in (starts, groups))
    windows = starts, np.array(weights, np.float64), groups
    for i, row in enumerate(rows):
        _add_row(as_input(row), *windows, as_input(taper), plan, bins, i, power, used)


@lru_cache(maxsize=8)
def _plan(size: int) -> _Plan:
    n_bins = size // WIDTH
    stages = stages_for(n_bins)
    assert stages is not None
    frequencies = stages.frequencies[:, None] + n_bins * np.arange(WIDTH)
    angles = -2 * np.pi / size * np.arange(WIDTH)[:, None] * frequencies[:, None]
    matrices = aligned(2 * angles.size)
    matrices[:] = np.stack([np.cos(angles), np.sin(angles)], axis=2).ravel()
    places = np.argsort(frequencies.ravel())[np.outer(np.arange(size // 2 + 1), [1, -1])]
    return _Plan(stages, matrices, places.astype(np.uint32))


@compiled
def _add_row(
    row: Row,
    starts: Places,
    weights: Sums,
    groups: Places,
    taper: Row,
    plan: _Plan,
    bins: Row,
    index: int,
    power: Sums,
    used: Sums,
) -> None:
    size = len(taper)
    squares, sums = np.empty(size, np.float32), np.zeros(size)
    filled = 0
    for i in range(len(starts)):
        if weights[i] > 0 and _enter(row[starts[i] : starts[i] + size], taper, bins, filled):
            used[groups[i], index] += weights[i]
            filled += 1
        ends_group = i + 1 == len(starts) or groups[i + 1] != groups[i]
        if filled == 2 or (filled and (ends_group or weights[i + 1] != weights[i])):
            for j in range(WIDTH, len(bins) if filled == 1 else 0, BIN):
                store(bins, j, repeated(np.float32(0)))
            transform(bins, plan.stages)
            _square(bins, plan.matrices, squares)
            weight, filled = weights[i] / 2, 0
            for j in range(size):
                sums[j] += weight * squares[j]
        if ends_group:
            target, places = power[groups[i], index], plan.places
            for j in range(len(target)):
                target[j] += sums[places[j, 0]] + sums[places[j, 1]]
            for j in range(size):
                sums[j] = 0


@compiled
def _enter(window: Row, taper: Row, bins: Row, part: int) -> bool:
    """Make the window, less its mean and tapered, one part of the bins. False if it holds NaN."""
    total = 0.0
    for j in range(len(window)):
        total += window[j]
    if len(window) < len(taper) or not np.isfinite(total):
        return False
    mean = repeated(np.float32(total / len(window)))
    for j in range(0, len(window), WIDTH):
        store(bins, 2 * j + part * WIDTH, (load(window, j) - mean) * load(taper, j))
    return True


@compiled
def _square(bins: Row, matrices: Row, squares: Row) -> None:
    """Finish the transform across each bin's lanes, and take the power."""
    for j in range(0, len(bins), BIN):
        real, imaginary = mixed_lanes(bins, j, matrices, WIDTH * j, BIN, WIDTH)
        store(squares, j // 2, real * real + imaginary * imaginary)
