"""An FFT that leaves out what a general one spends on putting its values in order.

- Two real stretches of signal are the real and the imaginary part of one transform.
- Eight samples in a row are the lanes of one value, so each lane is a polyphase component, and is
  transformed by itself. Whoever uses the spectrum mixes the lanes of each bin.
- The bins stay in bit-reversed order, which the inverse transform undoes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sleeplake.kernels.compiled import compiled, inlined
from sleeplake.kernels.lanes import WIDTH, load, repeated, store

Row = NDArray[np.float32]
Complex = tuple[Any, Any]
"""The real and the imaginary lanes."""

BIN = 2 * WIDTH
"""A bin's values: the real lanes, then the imaginary ones."""
_LINE_BYTES = 64


def twiddle_table(n_bins: int) -> NDArray[np.float32]:
    angles = -2 * np.pi / n_bins * np.outer(bit_reversed(n_bins // 4), [1, 2, 3])
    return np.stack([np.cos(angles), np.sin(angles)], axis=2).astype(np.float32)


def bit_reversed(size: int) -> NDArray[np.intp]:
    return np.arange(size).reshape([2] * (size.bit_length() - 1)).T.ravel()


def aligned(size: int) -> Row:
    """Memory that begins on a cache line, so that no bin lies across two."""
    spare = np.empty(size + _LINE_BYTES // 4, np.float32)
    return spare[-spare.ctypes.data % _LINE_BYTES // 4 :][:size]


@compiled
def forward(bins: Row, twiddles: NDArray[np.float32]) -> None:
    """Radix 4, from natural to bit-reversed order. A group of butterflies shares twiddles."""
    size = _largest_group(bins)
    if size < len(bins):
        _add_halves(bins)
    while size > BIN:
        step = size // 4
        for group in range(len(bins) // size):
            w1, w2, w3 = _twiddles(twiddles, group, np.float32(1))
            for j in range(group * size, group * size + step, BIN):
                a, b = get_bin(bins, j), times(get_bin(bins, j + step), w1)
                c, d = (
                    times(get_bin(bins, j + 2 * step), w2),
                    times(get_bin(bins, j + 3 * step), w3),
                )
                (even, even_rest), (odd, odd_rest) = butterfly(a, c), butterfly(b, d)
                a, b = butterfly(even, odd)
                put_bin(bins, j, a)
                put_bin(bins, j + step, b)
                put_bin(
                    bins, j + 2 * step, (even_rest[0] + odd_rest[1], even_rest[1] - odd_rest[0])
                )
                put_bin(
                    bins, j + 3 * step, (even_rest[0] - odd_rest[1], even_rest[1] + odd_rest[0])
                )
        size = step


@compiled
def inverse(bins: Row, twiddles: NDArray[np.float32]) -> None:
    """The steps of `forward` backwards, without the division by the length."""
    step, largest = BIN, _largest_group(bins)
    while step < largest:
        size = 4 * step
        for group in range(len(bins) // size):
            w1, w2, w3 = _twiddles(twiddles, group, np.float32(-1))
            for j in range(group * size, group * size + step, BIN):
                even, odd = butterfly(get_bin(bins, j), get_bin(bins, j + step))
                c, d = get_bin(bins, j + 2 * step), get_bin(bins, j + 3 * step)
                a, c_turned = butterfly(even, (c[0] + d[0], c[1] + d[1]))
                b, d_turned = butterfly(odd, (d[1] - c[1], c[0] - d[0]))
                put_bin(bins, j, a)
                put_bin(bins, j + step, times(b, w1))
                put_bin(bins, j + 2 * step, times(c_turned, w2))
                put_bin(bins, j + 3 * step, times(d_turned, w3))
        step = size
    if largest < len(bins):
        _add_halves(bins)


@compiled
def _largest_group(bins: Row) -> int:
    size = BIN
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
def mixed_lanes(bins: Row, j: int, matrix: Row, first: int, step: int, apart: int) -> Complex:
    """A bin times a matrix, with a column every `step` and its imaginary part `apart` from it."""
    real = imaginary = minus = plus = repeated(np.float32(0))
    for lane in range(WIDTH):
        x, y = repeated(bins[np.uintp(j + lane)]), repeated(bins[np.uintp(j + WIDTH + lane)])
        u, v = load(matrix, first + step * lane), load(matrix, first + step * lane + apart)
        real, minus = real + x * u, minus + y * v
        imaginary, plus = imaginary + x * v, plus + y * u
    return real - minus, imaginary + plus


@inlined
def _twiddles(table: NDArray[np.float32], group: int, sign: np.float32) -> tuple[Complex, ...]:
    return (
        (repeated(table[group, 0, 0]), repeated(sign * table[group, 0, 1])),
        (repeated(table[group, 1, 0]), repeated(sign * table[group, 1, 1])),
        (repeated(table[group, 2, 0]), repeated(sign * table[group, 2, 1])),
    )


@inlined
def get_bin(bins: Row, j: int) -> Complex:
    return load(bins, j), load(bins, j + WIDTH)


@inlined
def put_bin(bins: Row, j: int, value: Complex) -> None:
    store(bins, j, value[0])
    store(bins, j + WIDTH, value[1])


@inlined
def times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def butterfly(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])
