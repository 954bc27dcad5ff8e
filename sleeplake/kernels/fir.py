"""Zero-phase FIR filtering by overlap-save FFTs, in float32."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sleeplake.kernels.buffers import empty_block
from sleeplake.kernels.stretches import rows_by_stretches

Rows = NDArray[np.float32]

# The FFT library works on four transforms at a time, and this few rows stay in the cache.
_BATCH = 4
_FFT_LENGTHS = sorted(factor * 2**power for factor in (4, 5, 6) for power in range(6, 26))


class FilterBank:
    """Filters of odd length, centred on their middle tap, that share one forward FFT."""

    def __init__(self, taps: Sequence[NDArray[np.float64]]) -> None:
        self.reach = max(len(one) for one in taps) // 2
        """How many samples to either side an output sample depends on."""
        self.taps = np.stack([np.pad(one, self.reach - len(one) // 2) for one in taps])
        self._responses: dict[int, NDArray[np.complex64]] = {}

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return FilterBank, (list(self.taps),)

    def apply(self, rows: Rows, start: int, stop: int) -> Rows:
        """(filter, row, time) for the columns ``start:stop``.

        Each stretch between NaN is filtered by itself, with its ends mirrored as in MNE.
        """
        out = empty_block(len(self.taps), len(rows), stop - start)
        for i in range(0, len(rows), _BATCH):
            self._fill(rows[i : i + _BATCH], start, stop, out[:, i : i + _BATCH])
        return out

    def batches(self, rows: Rows, start: int, stop: int) -> Iterator[tuple[int, Rows]]:
        """The result of `apply` a few rows at a time, each with the number of its first row."""
        for i in range(0, len(rows), _BATCH):
            yield i, self.apply(rows[i : i + _BATCH], start, stop)

    def _fill(self, rows: Rows, start: int, stop: int, out: Rows) -> None:
        for members, stretches in rows_by_stretches(rows):
            if len(members) == len(rows) and stretches.tolist() == [[0, rows.shape[1]]]:
                self._convolve(rows, start, stop, out)
                return
            out[:, members] = np.nan
            for low, high in stretches:
                first, last = max(low, start), min(high, stop)
                if first < last:
                    part = np.empty((len(self.taps), len(members), last - first), np.float32)
                    self._convolve(rows[members, low:high], first - low, last - low, part)
                    out[:, members, first - start : last - start] = part

    def _convolve(self, rows: Rows, start: int, stop: int, out: Rows) -> None:
        size, overlap = stop - start, 2 * self.reach
        n_fft = _cheapest_fft(size, overlap, len(rows))
        hop = n_fft - overlap
        n_segments = -(-size // hop)
        # Without its offset, which can be huge, the signal keeps its float32 precision.
        level = rows[:, start:stop:97].mean(axis=1, keepdims=True, dtype=np.float64)
        level = level.astype(np.float32)
        padded = np.empty((len(rows), n_segments * hop + overlap), np.float32)
        extended = _extended(rows, start - self.reach, stop + self.reach)
        np.subtract(extended, level, out=padded[:, : size + overlap])
        padded[:, size + overlap :] = 0
        spectra = scipy.fft.rfft(sliding_window_view(padded, n_fft, axis=1)[:, ::hop])
        for i, response in enumerate(self._response(n_fft)):
            spare = spectra if i == len(self.taps) - 1 else None
            segments = scipy.fft.irfft(np.multiply(spectra, response, out=spare), n_fft)
            passed = level * np.float32(self.taps[i].sum())
            for j in range(n_segments):
                target = out[i, :, j * hop : (j + 1) * hop]
                np.add(segments[:, j, overlap : overlap + target.shape[1]], passed, out=target)

    def _response(self, n_fft: int) -> NDArray[np.complex64]:
        if n_fft not in self._responses:
            self._responses[n_fft] = scipy.fft.rfft(self.taps, n_fft).astype(np.complex64)
        return self._responses[n_fft]


@lru_cache(maxsize=1024)
def _cheapest_fft(size: int, overlap: int, n_rows: int) -> int:
    def cost(n_fft: int) -> float:
        transforms = n_rows * -(-size // (n_fft - overlap))
        # A transform left over from the fours costs double, and long ones miss the cache.
        return (transforms + transforms % _BATCH) * (n_fft + 200) * n_fft**0.16

    return min((n_fft for n_fft in _FFT_LENGTHS if n_fft > overlap), key=cost)


def _extended(rows: Rows, start: int, stop: int) -> Rows:
    """The columns ``start:stop``. Past an end: the odd mirror image once, and then zeros."""
    size = rows.shape[1]
    before, after = max(-start, 0), max(stop - size, 0)
    inside = rows[:, max(start, 0) : stop]
    if not before and not after:
        return inside
    left = 2 * rows[:, :1] - rows[:, 1 : before + 1][:, ::-1]
    right = 2 * rows[:, -1:] - rows[:, ::-1][:, 1 : after + 1]
    zeros = (before - left.shape[1], after - right.shape[1])
    return np.pad(np.concatenate([left, inside, right], axis=1), ((0, 0), zeros))


def quadrature(taps: NDArray[np.float64], reach: int) -> NDArray[np.float64]:
    """The filter whose output is the Hilbert transform of this band-pass filter's output."""
    n_fft = scipy.fft.next_fast_len(32 * reach, real=True)
    shifted = scipy.fft.irfft(-1j * scipy.fft.rfft(taps, n_fft), n_fft)
    return np.roll(shifted, reach - len(taps) // 2)[: 2 * reach + 1]
