"""Squared spectra of a window, summed over several tapers.

Eight tapers are the lanes of one transform, whose real and imaginary parts are the window's even
and odd samples.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sleeplake.kernels.buffers import as_input
from sleeplake.kernels.compiled import compiled
from sleeplake.kernels.fft import BIN, Row, aligned, get_bin, times
from sleeplake.kernels.fir import own_fft_works
from sleeplake.kernels.lanes import WIDTH, load, repeated, store
from sleeplake.kernels.mixed_radix import Stages, stages_for, transform
from sleeplake.kernels.welch import window_spectra

Rows = NDArray[np.float32]
Places = NDArray[np.int64]


@dataclass(frozen=True)
class Multitaper:
    tapers: Rows
    """(taper, sample), each times the root of its weight."""

    def power(self, rows: Rows, starts: Places, bins: Places) -> Rows:
        """(row, window, bin), for windows that lose their mean. One that holds NaN is NaN."""
        half, is_odd = divmod(self.tapers.shape[1], 2)
        power = np.zeros((len(rows), len(starts), len(bins)), np.float32)
        stages = None if is_odd else stages_for(half)
        if stages is None or not own_fft_works():
            for taper in self.tapers:
                spectra = window_spectra(list(rows), starts, taper, bins)
                power += np.moveaxis(spectra.real**2 + spectra.imag**2, 0, -1)
            return power
        places = BIN * stages.places[np.outer(bins, [1, -1]) % half]
        turns = np.exp(-1j * np.pi * (bins / half + 0.5)).astype(np.complex64)
        scratch = aligned(BIN * half)
        for first in range(0, len(self.tapers), WIDTH):
            eight = self.tapers[first : first + WIDTH]
            lanes = np.zeros((2 * half, WIDTH), np.float32)
            lanes[:, : len(eight)] = eight.T
            for row, out in zip(rows, power, strict=True):
                _add_power(
                    as_input(row), starts, lanes.ravel(), stages, places, turns, scratch, out
                )
        return power


@compiled
def _add_power(
    row: Row,
    starts: Places,
    tapers: Row,
    stages: Stages,
    places: Places,
    turns: NDArray[np.complex64],
    bins: Row,
    power: Rows,
) -> None:
    size, squares = len(bins) // WIDTH, np.empty(WIDTH * len(places), np.float32)
    for i in range(len(starts)):
        window, total = row[starts[i] : starts[i] + size], 0.0
        for j in range(len(window)):
            total += window[j]
        mean = np.float32(total / size if len(window) == size else np.nan)
        for j in range(len(window)):
            store(bins, WIDTH * j, repeated(window[j] - mean) * load(tapers, WIDTH * j))
        transform(bins, stages)
        for k in range(len(places)):
            # The bins of a frequency and of its negative give those of the even and odd samples.
            a, b = get_bin(bins, places[k, 0]), get_bin(bins, places[k, 1])
            turn = repeated(turns[k].real), repeated(turns[k].imag)
            odd = times((a[0] - b[0], a[1] + b[1]), turn)
            real, imaginary = a[0] + b[0] + odd[0], a[1] - b[1] + odd[1]
            store(squares, WIDTH * k, real * real + imaginary * imaginary)
        for k in range(len(places)):
            summed = np.float32(0)
            for lane in range(WIDTH):
                summed += squares[np.uintp(WIDTH * k + lane)]
            power[i, k] += summed / 4 if np.isfinite(mean) else np.nan
