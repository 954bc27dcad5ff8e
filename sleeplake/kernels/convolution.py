"""Overlap-save convolution by an FFT that does nothing but convolve.

A general FFT has to put its values in order. Here none moves:

- Two segments of one row are the real and the imaginary part of one transform.
- Eight samples in a row are the lanes of one value, so each lane is a polyphase component. In each
  bin the filter then mixes the lanes by a Toeplitz matrix.
- The spectrum stays in bit-reversed order, which the inverse transform undoes.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from sleeplake.kernels.compiled import compiled, inlined
from sleeplake.kernels.lanes import WIDTH, load, repeated, store

Row = NDArray[np.float32]
Complex = tuple[Any, Any]
"""The real and the imaginary lanes."""

_BIN = 2 * WIDTH  # a bin's values: the real lanes, then the imaginary ones
_LINE_BYTES = 64
_FFT_LENGTHS = [2**power for power in range(8, 28)]


class Plan(NamedTuple):
    """Filters made ready for one length of FFT."""

    matrices: NDArray[np.float32]
    """(filter, bin × part × lag): the diagonals of each bin's matrix."""
    gains: Row
    """Each filter's gain at 0 Hz."""
    twiddles: NDArray[np.float32]
    hop: int


@lru_cache(maxsize=1024)
def cheapest_length(size: int, n_taps: int) -> int:
    """The length of FFT that gives `size` samples soonest."""

    def cost(n_fft: int) -> float:
        # Long transforms have more stages, and miss the cache.
        return -(-size // (2 * _hop(n_fft, n_taps))) * n_fft**1.16

    return min((n_fft for n_fft in _FFT_LENGTHS if _hop(n_fft, n_taps) > 0), key=cost)


def make_plan(taps: NDArray[np.float64], n_fft: int) -> Plan:
    """For (filter, tap)."""
    n_bins, n_taps = n_fft // WIDTH, taps.shape[1]
    # The taps end at lag 0, so that a segment's first samples are the valid ones.
    circular = np.roll(np.pad(taps, ((0, 0), (0, n_fft - n_taps))), 1 - n_taps, axis=1)
    lags = WIDTH * np.arange(n_bins)[:, None] + np.arange(-WIDTH, WIDTH)
    spectra = scipy.fft.fft(circular[:, lags], axis=1, norm="forward")[:, _bit_reversed(n_bins)]
    matrices = _aligned(2 * spectra.size).reshape(len(taps), -1)
    matrices[:] = np.stack([spectra.real, spectra.imag], axis=2).reshape(matrices.shape)
    angles = -2 * np.pi / n_bins * np.outer(_bit_reversed(n_bins // 4), [1, 2, 3])
    twiddles = np.stack([np.cos(angles), np.sin(angles)], axis=2).astype(np.float32)
    return Plan(matrices, taps.sum(axis=1).astype(np.float32), twiddles, _hop(n_fft, n_taps))


def convolve(plan: Plan, rows: NDArray[np.float32], out: NDArray[np.float32]) -> None:
    """Fill (filter, row, time) as ``np.convolve`` would in its mode "valid"."""
    spectrum, work = _aligned(plan.matrices.shape[1]).reshape(2, -1)
    for i, row in enumerate(rows):
        targets = tuple(out[:, i])
        # One type for every input, since each is compiled anew.
        row = np.ascontiguousarray(row, np.float32).view()
        row.flags.writeable = False
        _convolve_row(plan, row, targets, spectrum, work)


def _hop(n_fft: int, n_taps: int) -> int:
    return (n_fft - n_taps + 1) // WIDTH * WIDTH


def _bit_reversed(size: int) -> NDArray[np.intp]:
    return np.arange(size).reshape([2] * (size.bit_length() - 1)).T.ravel()


def _aligned(size: int) -> Row:
    """Memory that begins on a cache line, so that no bin lies across two."""
    spare = np.empty(size + _LINE_BYTES // 4, np.float32)
    return spare[-spare.ctypes.data % _LINE_BYTES // 4 :][:size]


@compiled
def _convolve_row(plan: Plan, row: Row, targets: tuple[Row, ...], spectrum: Row, work: Row) -> None:
    hop = plan.hop
    # Without its offset, which can be huge, the signal keeps its float32 precision.
    total = 0.0
    for j in range(0, len(row), 97):
        total += row[j]
    level = np.float32(total / ((len(row) + 96) // 97))
    for start in range(0, len(targets[0]), 2 * hop):
        for part in range(2):
            _gather(row[start + part * hop :], level, spectrum, part * WIDTH)
        _forward(spectrum, plan.twiddles)
        for i in range(len(targets)):
            _mix(spectrum, plan.matrices[i], work)
            _inverse(work, plan.twiddles)
            for part in range(2):
                target = targets[i][start + part * hop :][:hop]
                _scatter(work, part * WIDTH, level * plan.gains[i], target)


@compiled
def _gather(source: Row, level: np.float32, bins: Row, part: int) -> None:
    size, levels = len(bins) // 2, repeated(level)
    whole = min(len(source), size) // WIDTH
    for k in range(whole):
        store(bins, _BIN * k + part, load(source, WIDTH * k) - levels)
    for k in range(whole, size // WIDTH):
        store(bins, _BIN * k + part, repeated(np.float32(0)))
    for j in range(WIDTH * whole, min(len(source), size)):
        bins[WIDTH * whole + part + j] = source[j] - level


@compiled
def _scatter(bins: Row, part: int, level: np.float32, target: Row) -> None:
    whole, levels = len(target) // WIDTH, repeated(level)
    for k in range(whole):
        store(target, WIDTH * k, load(bins, _BIN * k + part) + levels)
    for j in range(WIDTH * whole, len(target)):
        target[j] = bins[WIDTH * whole + part + j] + level


@compiled
def _forward(bins: Row, twiddles: NDArray[np.float32]) -> None:
    """Radix 4, from natural to bit-reversed order. A group of butterflies shares twiddles."""
    size = _largest_group(bins)
    if size < len(bins):
        _add_halves(bins)
    while size > _BIN:
        step = size // 4
        for group in range(len(bins) // size):
            w1, w2, w3 = _twiddles(twiddles, group, np.float32(1))
            for j in range(group * size, group * size + step, _BIN):
                a, b = _get(bins, j), _times(_get(bins, j + step), w1)
                c, d = _times(_get(bins, j + 2 * step), w2), _times(_get(bins, j + 3 * step), w3)
                (even, even_rest), (odd, odd_rest) = _butterfly(a, c), _butterfly(b, d)
                a, b = _butterfly(even, odd)
                _put(bins, j, a)
                _put(bins, j + step, b)
                _put(bins, j + 2 * step, (even_rest[0] + odd_rest[1], even_rest[1] - odd_rest[0]))
                _put(bins, j + 3 * step, (even_rest[0] - odd_rest[1], even_rest[1] + odd_rest[0]))
        size = step


@compiled
def _inverse(bins: Row, twiddles: NDArray[np.float32]) -> None:
    """The steps of `_forward` backwards, without the division by the length."""
    step, largest = _BIN, _largest_group(bins)
    while step < largest:
        size = 4 * step
        for group in range(len(bins) // size):
            w1, w2, w3 = _twiddles(twiddles, group, np.float32(-1))
            for j in range(group * size, group * size + step, _BIN):
                even, odd = _butterfly(_get(bins, j), _get(bins, j + step))
                c, d = _get(bins, j + 2 * step), _get(bins, j + 3 * step)
                a, c_turned = _butterfly(even, (c[0] + d[0], c[1] + d[1]))
                b, d_turned = _butterfly(odd, (d[1] - c[1], c[0] - d[0]))
                _put(bins, j, a)
                _put(bins, j + step, _times(b, w1))
                _put(bins, j + 2 * step, _times(c_turned, w2))
                _put(bins, j + 3 * step, _times(d_turned, w3))
        step = size
    if largest < len(bins):
        _add_halves(bins)


@compiled
def _mix(bins: Row, matrices: Row, out: Row) -> None:
    zero = repeated(np.float32(0))
    for j in range(0, len(bins), _BIN):
        real = imaginary = minus = plus = zero
        for lane in range(WIDTH):
            x, y = repeated(bins[np.uintp(j + lane)]), repeated(bins[np.uintp(j + WIDTH + lane)])
            column = 2 * j + WIDTH - lane
            u, v = load(matrices, column), load(matrices, column + _BIN)
            real, minus = real + x * u, minus + y * v
            imaginary, plus = imaginary + x * v, plus + y * u
        _put(out, j, (real - minus, imaginary + plus))


@compiled
def _largest_group(bins: Row) -> int:
    size = _BIN
    while 4 * size <= len(bins):
        size *= 4
    return size


@compiled
def _add_halves(bins: Row) -> None:
    """The one stage of radix 2 that an odd power of two needs."""
    half = len(bins) // 2
    for j in range(0, half, WIDTH):
        a, b = load(bins, j), load(bins, half + j)
        store(bins, j, a + b)
        store(bins, half + j, a - b)


@inlined
def _twiddles(table: NDArray[np.float32], group: int, sign: np.float32) -> tuple[Complex, ...]:
    return (
        (repeated(table[group, 0, 0]), repeated(sign * table[group, 0, 1])),
        (repeated(table[group, 1, 0]), repeated(sign * table[group, 1, 1])),
        (repeated(table[group, 2, 0]), repeated(sign * table[group, 2, 1])),
    )


@inlined
def _get(bins: Row, j: int) -> Complex:
    return load(bins, j), load(bins, j + WIDTH)


@inlined
def _put(bins: Row, j: int, value: Complex) -> None:
    store(bins, j, value[0])
    store(bins, j + WIDTH, value[1])


@inlined
def _times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def _butterfly(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])
