"""Sums of periodograms with the FFT of `mixed_radix`, for windows whose size suits it.

Two windows are one complex signal. Its power at a frequency and at the negative of that adds up to
twice the power of both windows, so their spectra never have to be taken apart.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sleeplake.kernels.buffers import as_input
from sleeplake.kernels.compiled import compiled
from sleeplake.kernels.fft import BIN, Row, aligned, mixed_lanes
from sleeplake.kernels.lanes import WIDTH, load, repeated, store
from sleeplake.kernels.mixed_radix import Stages, stages_for, transform

_SIZES = range(2**8, 2**14 + 1, WIDTH)

Sums = NDArray[np.float64]
Places = NDArray[np.int64]


class _Plan(NamedTuple):
    stages: Stages
    matrices: Row
    """For each bin and lane, what it adds to the bin's eight frequencies."""
    places: NDArray[np.uint32]
    """(frequency, 2): where it and its negative lie among the squares."""


def suits(size: int) -> bool:
    return size in _SIZES and stages_for(size // WIDTH) is not None


def add_periodograms(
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
