"""Finding the frequency of mains hum."""

from functools import partial

import dask
import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from sleeplake.engine.blocks import Block
from sleeplake.engine.signal import Signal
from sleeplake.engine.windows import map_windows

_MAINS_HZ = (50.0, 60.0)
_PEAK_HZ, _BESIDE_HZ = 0.5, (1.5, 3.5)
_LEAST_RATIO = 3.0


def find_mains(view: Signal, windows: NDArray[np.int64]) -> Delayed:
    """50 or 60, whichever stands out more from the spectrum beside it, or None if neither does."""
    ratios = map_windows(partial(_ratios, view.sfreq), view.data, windows)
    return dask.delayed(_strongest)(ratios)  # type: ignore[no-any-return]


def _ratios(sfreq: float, window: Block) -> NDArray[np.float64]:
    """(channel, mains frequency): the power there over the power beside it."""
    samples = np.where(np.isinf(window.data), np.nan, window.data)  # or the FFT would warn
    size = round(2 * sfreq)
    count = samples.shape[1] // size
    ratios = np.full((len(samples), len(_MAINS_HZ)), np.nan)
    if not count:
        return ratios
    pieces = samples[:, : count * size].reshape(len(samples), count, size)
    pieces = (pieces - pieces.mean(axis=2, keepdims=True)) * np.hanning(size)
    power = (np.abs(np.fft.rfft(pieces)) ** 2).mean(axis=1)
    for i, mains in enumerate(_MAINS_HZ):
        if mains + _BESIDE_HZ[0] < sfreq / 2:
            offset = np.fft.rfftfreq(size, 1 / sfreq) - mains
            # The higher side, so that the slope of an amplifier's filter is not taken for a peak.
            sides = [
                power[:, (side >= _BESIDE_HZ[0]) & (side <= _BESIDE_HZ[1])].mean(axis=1)
                for side in (offset, -offset)
                if side.max() >= _BESIDE_HZ[0]
            ]
            beside, peak = np.max(sides, axis=0), power[:, np.abs(offset) <= _PEAK_HZ].mean(axis=1)
            np.divide(peak, beside, out=ratios[:, i], where=beside > 0)
    return ratios


def _strongest(parts: list[NDArray[np.float64]]) -> float | None:
    ratios = np.concatenate(parts).T if parts else np.empty((len(_MAINS_HZ), 0))
    # Hum on a quarter of the channels, or for a quarter of the night, is worth removing.
    known = [row[np.isfinite(row)] for row in ratios]
    sizes = [np.quantile(row, 0.75) if len(row) else 0 for row in known]
    return _MAINS_HZ[np.argmax(sizes)] if max(sizes) > _LEAST_RATIO else None
