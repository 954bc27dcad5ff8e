"""The forward FFT of `fft` for lengths with the factors 2, 3 and 5, as usual rates give them.

Each stage splits every group of bins into 2 to 5 smaller ones. A group stands for the frequencies
that leave one remainder, and all its butterflies have the same twiddles.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sleeplake.kernels.compiled import compiled, inlined
from sleeplake.kernels.fft import BIN, Complex, Row, butterfly, get_bin, put_bin, times
from sleeplake.kernels.lanes import repeated

_RADICES = (4, 2, 3, 5)
_SIN_THIRD = np.float32(math.sin(2 * math.pi / 3))
_COS_FIFTH, _COS_TWO_FIFTHS = (np.float32(math.cos(k * 2 * math.pi / 5)) for k in (1, 2))
_SIN_FIFTH, _SIN_TWO_FIFTHS = (np.float32(math.sin(k * 2 * math.pi / 5)) for k in (1, 2))


class Stages(NamedTuple):
    radices: NDArray[np.int64]
    twiddles: Row
    """Real and imaginary parts, in the order in which they are used."""
    frequencies: NDArray[np.int64]
    """The frequency that each bin holds in the end."""
    places: NDArray[np.int64]
    """The bin of each frequency."""


@lru_cache(maxsize=16)
def stages_for(n_bins: int) -> Stages | None:
    """None if the length has another factor."""
    radices, twiddles = [], []
    remainders, size = np.zeros(1, np.int64), n_bins
    for radix in _RADICES:
        while size > 1 and size % radix == 0:
            size //= radix
            turns = np.outer(remainders * size / n_bins, np.arange(1, radix)).ravel()
            twiddles.append(np.exp(-2j * np.pi * turns))
            remainders = (remainders[:, None] + len(remainders) * np.arange(radix)).ravel()
            radices.append(radix)
    if size != 1 or not radices:
        return None
    table = np.concatenate(twiddles).astype(np.complex64).view(np.float32)
    return Stages(np.array(radices, np.int64), table, remainders, np.argsort(remainders))


@compiled
def transform(bins: Row, stages: Stages) -> None:
    """In place, each lane by itself, from natural order to that of `stages.frequencies`."""
    size, at = len(bins), 0
    for radix in stages.radices:
        step = size // radix
        for first in range(0, len(bins), size):
            if radix == 4:
                _split_in_four(bins, first, step, stages.twiddles, at)
            elif radix == 5:
                _split_in_five(bins, first, step, stages.twiddles, at)
            elif radix == 3:
                _split_in_three(bins, first, step, stages.twiddles, at)
            else:
                _split_in_two(bins, first, step, stages.twiddles, at)
            at += radix - 1
        size = step


@inlined
def _split_in_two(bins: Row, first: int, step: int, table: Row, at: int) -> None:
    w = _twiddle(table, at)
    for j in range(first, first + step, BIN):
        a, b = butterfly(get_bin(bins, j), times(get_bin(bins, j + step), w))
        put_bin(bins, j, a)
        put_bin(bins, j + step, b)


@inlined
def _split_in_three(bins: Row, first: int, step: int, table: Row, at: int) -> None:
    w1, w2 = _twiddle(table, at), _twiddle(table, at + 1)
    for j in range(first, first + step, BIN):
        a = get_bin(bins, j)
        b, c = times(get_bin(bins, j + step), w1), times(get_bin(bins, j + 2 * step), w2)
        both, apart = butterfly(b, c)
        put_bin(bins, j, _plus(a, both))
        even = _plus(a, _scaled(both, np.float32(-0.5)))
        _put_mirrored(bins, j + step, j + 2 * step, even, _scaled(apart, _SIN_THIRD))


@inlined
def _split_in_four(bins: Row, first: int, step: int, table: Row, at: int) -> None:
    w1, w2, w3 = _twiddle(table, at), _twiddle(table, at + 1), _twiddle(table, at + 2)
    for j in range(first, first + step, BIN):
        a, b = get_bin(bins, j), times(get_bin(bins, j + step), w1)
        c, d = times(get_bin(bins, j + 2 * step), w2), times(get_bin(bins, j + 3 * step), w3)
        (even, even_rest), (odd, odd_rest) = butterfly(a, c), butterfly(b, d)
        a, c = butterfly(even, odd)
        put_bin(bins, j, a)
        put_bin(bins, j + 2 * step, c)
        _put_mirrored(bins, j + step, j + 3 * step, even_rest, odd_rest)


@inlined
def _split_in_five(bins: Row, first: int, step: int, table: Row, at: int) -> None:
    w1, w2 = _twiddle(table, at), _twiddle(table, at + 1)
    w3, w4 = _twiddle(table, at + 2), _twiddle(table, at + 3)
    for j in range(first, first + step, BIN):
        a = get_bin(bins, j)
        b, e = times(get_bin(bins, j + step), w1), times(get_bin(bins, j + 4 * step), w4)
        c, d = times(get_bin(bins, j + 2 * step), w2), times(get_bin(bins, j + 3 * step), w3)
        (outer, outer_rest), (inner, inner_rest) = butterfly(b, e), butterfly(c, d)
        put_bin(bins, j, _plus(a, _plus(outer, inner)))
        even = _plus(_plus(a, _scaled(outer, _COS_FIFTH)), _scaled(inner, _COS_TWO_FIFTHS))
        odd = _plus(_scaled(outer_rest, _SIN_FIFTH), _scaled(inner_rest, _SIN_TWO_FIFTHS))
        _put_mirrored(bins, j + step, j + 4 * step, even, odd)
        even = _plus(_plus(a, _scaled(outer, _COS_TWO_FIFTHS)), _scaled(inner, _COS_FIFTH))
        odd = _plus(_scaled(outer_rest, _SIN_TWO_FIFTHS), _scaled(inner_rest, -_SIN_FIFTH))
        _put_mirrored(bins, j + 2 * step, j + 3 * step, even, odd)


@inlined
def _put_mirrored(bins: Row, low: int, high: int, even: Complex, odd: Complex) -> None:
    """``even - i odd`` and ``even + i odd``."""
    put_bin(bins, low, (even[0] + odd[1], even[1] - odd[0]))
    put_bin(bins, high, (even[0] - odd[1], even[1] + odd[0]))


@inlined
def _twiddle(table: Row, at: int) -> Complex:
    return repeated(table[np.uintp(2 * at)]), repeated(table[np.uintp(2 * at + 1)])


@inlined
def _plus(a: Complex, b: Complex) -> Complex:
    return a[0] + b[0], a[1] + b[1]


@inlined
def _scaled(a: Complex, factor: np.float32) -> Complex:
    return a[0] * repeated(factor), a[1] * repeated(factor)
