"""The filter and the resampling that both models were trained with."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sleeplake.analyses.staging.epochs import Samples
from sleeplake.operations.filters import bandpass_taps

_LEAST_PADDING = 200
_SLOW_FACTOR = 100
_PARTS = 64


def band_passed(samples: Samples, sfreq: float, low: float, high: float | None) -> Samples:
    """As by MNE's ``filter_data``, in float64, for samples that are longer than the filter.

    That function prints its design whenever another thread resets MNE's one level of logging.
    """
    from scipy.signal import oaconvolve

    taps = bandpass_taps(sfreq, low, high)
    padded = np.pad(samples, len(taps) // 2, "reflect", reflect_type="odd")
    return np.asarray(oaconvolve(padded, taps, "valid"))


def resampled(samples: Samples, length: int) -> Samples:
    """The same time in `length` samples, as by MNE's ``resample`` with ``npad="auto"``.

    Float32 would be faster, but a classifier of thresholds turns its rounding into other answers.
    """
    if length == len(samples):
        return samples
    old = 2 ** math.ceil(math.log2(len(samples) + _LEAST_PADDING))
    ratio, before = length / len(samples), (old - len(samples)) // 2
    new, sides = round(ratio * old), (before, old - len(samples) - before)
    padded = np.pad(samples, sides, "reflect", reflect_type="odd")
    spectrum = _forward(padded, min(old, new) // 2 + 1)
    if min(old, new) % 2 == 0:  # the shorter signal has one bin for Nyquist, and the longer two
        spectrum[-1] *= 2 if new < old else 0.5
    if new > old:
        spectrum = np.pad(spectrum, (0, new // 2 + 1 - len(spectrum)))
    start = round(ratio * before)
    return new / old * _inverse(spectrum, new, slice(start, start + length))


def _forward(samples: Samples, count: int) -> NDArray[np.complex128]:
    """``rfft(samples)[:count]``, by Cooley and Tukey's split into FFTs that fit in the cache."""
    coarse = fft.rfft(samples.reshape(_PARTS, -1), axis=0)
    step = np.exp(-2j * np.pi / len(samples) * np.arange(coarse.shape[1]))
    twiddles, depth = np.ones_like(step), math.ceil(count / _PARTS)
    bins = np.empty((_PARTS, depth), complex)
    for part, row in enumerate(coarse):
        fine = fft.fft(row * twiddles, overwrite_x=True)
        bins[-part] = fine[::-1][:depth].conj()
        bins[part] = fine[:depth]
        twiddles *= step
    return bins.T.ravel()[:count]


def _inverse(spectrum: NDArray[np.complex128], size: int, kept: slice) -> Samples:
    """``irfft(spectrum, size)[kept]``.

    From 250 or 500 Hz, `size` has a large prime factor, which makes a long FFT slow. Good's
    mapping turns it into many short ones along two axes, whose lengths share no factor.
    """
    columns = _largest_prime_factor(size)
    rows = size // columns
    if columns < _SLOW_FACTOR or rows % columns == 0:
        return np.asarray(fft.irfft(spectrum, size)[kept])
    bins, places = _mapping(rows, columns)
    whole = np.concatenate([spectrum, spectrum[(size - 1) // 2 : 0 : -1].conj()])
    grid = fft.ifft(whole.take(bins), axis=0, overwrite_x=True)
    return np.asarray(fft.irfft(grid, columns).take(places[kept]))


@lru_cache(maxsize=1)
def _mapping(rows: int, columns: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """The bin for each cell of the grid's left half, and the cell that gives each sample."""
    row, column = np.arange(rows, dtype=np.int32), np.arange(columns, dtype=np.int32)
    bins = np.add.outer(columns * row, rows * column[: columns // 2 + 1]) % (rows * columns)
    return bins, np.tile(columns * row, columns) + np.tile(column, rows)


def _largest_prime_factor(number: int) -> int:
    factor = 2
    while factor * factor <= number:
        if number % factor:
            factor += 1
        else:
            number //= factor
    return number
