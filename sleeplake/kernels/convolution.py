"""Overlap-save convolution with the FFT of `fft`.

In each bin a filter mixes the lanes, which are polyphase components, by a Toeplitz matrix.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from sleeplake.kernels.buffers import as_input
from sleeplake.kernels.compiled import compiled
from sleeplake.kernels.fft import (
    BIN,
    Row,
    aligned,
    bit_reversed,
    forward,
    get_bin,
    inverse,
    mixed_lanes,
    put_bin,
    twiddle_table,
)
from sleeplake.kernels.lanes import WIDTH, load, repeated, store

_FFT_LENGTHS = [2**power for power in range(8, 28)]
_LEVEL_FROM = 256  # samples
_COST_OF_A_PART = 6000  # as `_cost` counts it


class Plan(NamedTuple):
    """Filters made ready for one length of FFT."""

    matrices: NDArray[np.float32]
    """(filter, bin × part × lag): the diagonals of each bin's matrix."""
    gains: Row
    """Each filter's gain at 0 Hz."""
    twiddles: NDArray[np.float32]
    hop: int


def cheapest_length(size: int, n_taps: int) -> int:
    """The length of FFT that gives `size` samples soonest."""
    return min(_lengths(n_taps), key=lambda n_fft: _cost(size, n_fft, n_taps))


@lru_cache(maxsize=1024)
def cheapest_parts(size: int, n_taps: int) -> list[tuple[int, int, int]]:
    """The start, stop and length of FFT of one or two parts. A short FFT may finish the job."""
    best = [(0, size, cheapest_length(size, n_taps))]
    least = _cost(size, best[0][2], n_taps)
    for n_fft in _lengths(n_taps):
        rest = size % (2 * _hop(n_fft, n_taps))
        if rest == size:
            break
        short = cheapest_length(rest, n_taps)
        cost = _cost(size - rest, n_fft, n_taps) + _cost(rest, short, n_taps) + _COST_OF_A_PART
        if cost < least:
            best, least = [(0, size - rest, n_fft), (size - rest, size, short)], cost
    return best


def make_plan(taps: NDArray[np.float64], n_fft: int) -> Plan:
    """For (filter, tap)."""
    n_bins, n_taps = n_fft // WIDTH, taps.shape[1]
    # The taps end at lag 0, so that a segment's first samples are the valid ones.
    circular = np.roll(np.pad(taps, ((0, 0), (0, n_fft - n_taps))), 1 - n_taps, axis=1)
    lags = WIDTH * np.arange(n_bins)[:, None] + np.arange(-WIDTH, WIDTH)
    spectra = scipy.fft.fft(circular[:, lags], axis=1, norm="forward")[:, bit_reversed(n_bins)]
    matrices = aligned(2 * spectra.size).reshape(len(taps), -1)
    matrices[:] = np.stack([spectra.real, spectra.imag], axis=2).reshape(matrices.shape)
    twiddles = twiddle_table(n_bins)
    return Plan(matrices, taps.sum(axis=1).astype(np.float32), twiddles, _hop(n_fft, n_taps))


def convolve(plan: Plan, rows: NDArray[np.float32], out: NDArray[np.float32]) -> None:
    """Fill (filter, row, time) as ``np.convolve`` would in its mode "valid"."""
    spectrum, work = aligned(plan.matrices.shape[1]).reshape(2, -1)
    for i, row in enumerate(rows):
        _convolve_row(plan, as_input(row), tuple(out[:, i]), spectrum, work)


def _hop(n_fft: int, n_taps: int) -> int:
    return (n_fft - n_taps + 1) // WIDTH * WIDTH


def _lengths(n_taps: int) -> list[int]:
    return [n_fft for n_fft in _FFT_LENGTHS if _hop(n_fft, n_taps) > 0]


def _cost(size: int, n_fft: int, n_taps: int) -> float:
    # Long transforms have more stages, and miss the cache.
    return float(-(-size // (2 * _hop(n_fft, n_taps))) * n_fft**1.12)


@compiled
def _convolve_row(plan: Plan, row: Row, targets: tuple[Row, ...], spectrum: Row, work: Row) -> None:
    hop = plan.hop
    # Without its offset, which can be huge, the signal keeps its float32 precision.
    total, stride = 0.0, len(row) // _LEVEL_FROM | 1
    for j in range(0, len(row), stride):
        total += row[j]
    level = np.float32(total / ((len(row) + stride - 1) // stride))
    for start in range(0, len(targets[0]), 2 * hop):
        _gather(row[start:], hop, level, spectrum)
        forward(spectrum, plan.twiddles)
        for i in range(len(targets)):
            mixed = work if i < len(targets) - 1 else spectrum  # the less memory, the faster
            _mix(spectrum, plan.matrices[i], mixed)
            inverse(mixed, plan.twiddles)
            _scatter(mixed, hop, level * plan.gains[i], targets[i][start:])


@compiled
def _gather(source: Row, hop: int, level: np.float32, bins: Row) -> None:
    """Two segments, `hop` apart, with zeros past the end of the source."""
    size, levels = len(bins) // 2, repeated(level)
    both = min(max(len(source) - hop, 0), size) // WIDTH * WIDTH
    for j in range(0, both, WIDTH):
        put_bin(bins, 2 * j, (load(source, j) - levels, load(source, hop + j) - levels))
    for part in range(2):
        end = min(max(len(source) - part * hop, 0), size)
        whole = end // WIDTH * WIDTH
        for j in range(both, whole, WIDTH):
            store(bins, 2 * j + part * WIDTH, load(source, part * hop + j) - levels)
        for j in range(whole, size, WIDTH):
            store(bins, 2 * j + part * WIDTH, repeated(np.float32(0)))
        for j in range(whole, end):
            bins[whole + part * WIDTH + j] = source[part * hop + j] - level


@compiled
def _scatter(bins: Row, hop: int, level: np.float32, target: Row) -> None:
    """The first `hop` samples of both segments, as far as the target goes."""
    levels = repeated(level)
    both = min(max(len(target) - hop, 0), hop) // WIDTH * WIDTH
    for j in range(0, both, WIDTH):
        first, second = get_bin(bins, 2 * j)
        store(target, j, first + levels)
        store(target, hop + j, second + levels)
    for part in range(2):
        end = min(max(len(target) - part * hop, 0), hop)
        whole = end // WIDTH * WIDTH
        for j in range(both, whole, WIDTH):
            store(target, part * hop + j, load(bins, 2 * j + part * WIDTH) + levels)
        for j in range(whole, end):
            target[part * hop + j] = bins[whole + part * WIDTH + j] + level


@compiled
def _mix(bins: Row, matrices: Row, out: Row) -> None:
    for j in range(0, len(bins), BIN):
        put_bin(out, j, mixed_lanes(bins, j, matrices, 2 * j + WIDTH, -1, BIN))
