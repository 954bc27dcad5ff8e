"""Zero-phase FIR filtering by overlap-save FFTs, in float32."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from sleeplake.kernels.buffers import empty_block
from sleeplake.kernels.convolution import Plan, cheapest_parts, convolve, make_plan
from sleeplake.kernels.finite import is_finite
from sleeplake.kernels.stretches import rows_by_stretches

Rows = NDArray[np.float32]

_BATCH_SAMPLES = 2**20  # so few stay in the cache until they are used
_FEWEST_IN_A_BATCH = 4


class FilterBank:
    """Filters of odd length, centred on their middle tap, that share one forward FFT."""

    def __init__(self, taps: Sequence[NDArray[np.float64]]) -> None:
        self.reach = max(len(one) for one in taps) // 2
        """How many samples to either side an output sample depends on."""
        self.taps = np.stack([np.pad(one, self.reach - len(one) // 2) for one in taps])
        self._plans: dict[int, Plan] = {}

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return FilterBank, (list(self.taps),)

    def apply(self, rows: Rows, start: int, stop: int) -> Rows:
        """(filter, row, time) for the columns ``start:stop``.

        Each stretch between NaN is filtered by itself, with its ends mirrored as in MNE.
        """
        out = empty_block(len(self.taps), len(rows), stop - start)
        for batch in _batches(rows):
            self._fill(rows[batch], start, stop, out[:, batch])
        return out

    def batches(self, rows: Rows, start: int, stop: int) -> Iterator[tuple[int, Rows]]:
        """The result of `apply` a few rows at a time, each with the number of its first row."""
        for batch in _batches(rows):
            yield batch.start, self.apply(rows[batch], start, stop)

    def _fill(self, rows: Rows, start: int, stop: int, out: Rows) -> None:
        if is_finite(rows):
            self._convolve(rows, start, stop, out)
            return
        for members, stretches in rows_by_stretches(rows):
            out[:, members] = np.nan
            for low, high in stretches:
                first, last = max(low, start), min(high, stop)
                if first < last:
                    part = np.empty((len(self.taps), len(members), last - first), np.float32)
                    self._convolve(rows[members, low:high], first - low, last - low, part)
                    out[:, members, first - start : last - start] = part

    def _convolve(self, rows: Rows, start: int, stop: int, out: Rows) -> None:
        extended = _extended(rows, start - self.reach, stop + self.reach)
        if not own_fft_works():
            _convolve_with_scipy(self.taps, extended, out)
            return
        n_taps = self.taps.shape[1]
        for low, high, n_fft in cheapest_parts(stop - start, n_taps):
            if n_fft not in self._plans:
                self._plans[n_fft] = make_plan(self.taps, n_fft)
            convolve(self._plans[n_fft], extended[:, low : high + n_taps - 1], out[..., low:high])


def _batches(rows: Rows) -> list[slice]:
    """Short rows go many at a time, since each batch costs time in Python."""
    count = max(_BATCH_SAMPLES // max(rows.shape[1], 1), _FEWEST_IN_A_BATCH)
    return [slice(first, first + count) for first in range(0, len(rows), count)]


@cache
def own_fft_works() -> bool:
    """Our FFT is built from LLVM's vector types, and so is tried once on each machine."""
    if os.environ.get("SLEEPLAKE_FFT", "").casefold() == "scipy":
        return False
    rng = np.random.default_rng(0)
    taps, rows = rng.standard_normal((1, 33)), rng.standard_normal((1, 1000), np.float32)
    ours, theirs = np.zeros((2, 1, 1, 968), np.float32)
    with suppress(Exception):  # a compiler can fail in any way
        convolve(make_plan(taps, 256), rows, ours)
    theirs[0, 0] = np.convolve(rows[0], taps[0], "valid")
    if not (works := bool(np.allclose(ours, theirs, atol=1e-3))):
        logging.getLogger("sleeplake").warning("Filters use SciPy's slower FFT on this machine.")
    return works


def _convolve_with_scipy(taps: NDArray[np.float64], rows: Rows, out: Rows) -> None:
    from scipy.signal import oaconvolve

    # In float64 and one row at a time, for the sake of huge offsets and of memory.
    for index, row in enumerate(rows):
        for one, target in zip(taps, out[:, index], strict=True):
            target[:] = (
                oaconvolve(row.astype(np.float64) - row[0], one, "valid") + row[0] * one.sum()
            )


def _extended(rows: Rows, start: int, stop: int) -> Rows:
    """The columns ``start:stop``. Past an end: the odd mirror image once, and then zeros."""
    size = rows.shape[1]
    before, after = max(-start, 0), max(stop - size, 0)
    inside = rows[:, max(start, 0) : stop]
    if not before and not after:
        return inside
    # Filled in place, since a night with many short bad spans comes here for each of them.
    out, end = np.zeros((len(rows), stop - start), rows.dtype), stop - start - after
    left, right = rows[:, 1 : before + 1][:, ::-1], rows[:, ::-1][:, 1 : after + 1]
    out[:, before - left.shape[1] : before] = 2 * rows[:, :1] - left
    out[:, before:end] = inside
    out[:, end : end + right.shape[1]] = 2 * rows[:, -1:] - right
    return out


def quadrature(taps: NDArray[np.float64], reach: int) -> NDArray[np.float64]:
    """The filter whose output is the Hilbert transform of this band-pass filter's output."""
    n_fft = scipy.fft.next_fast_len(32 * reach, real=True)
    shifted = scipy.fft.irfft(-1j * scipy.fft.rfft(taps, n_fft), n_fft)
    return np.roll(shifted, reach - len(taps) // 2)[: 2 * reach + 1]
