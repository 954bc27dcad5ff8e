"""Each channel's typical spectrum, fine enough to show the edge of a filter or a narrow line."""

from functools import partial
from typing import NamedTuple

import numpy as np
from dask.delayed import Delayed
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from sleeplake.analyses.checks.windows import Samples, Values, later, measured, median_of_windows
from sleeplake.engine.signal import Signal

MOST_WINDOWS = 24
STEP_HZ = 0.1
_HIGHEST_HZ = 128
_FEWEST_WINDOWS = 4


class Spectrum(NamedTuple):
    name: str
    power: Values
    """From 0 Hz, in steps of `STEP_HZ`. Its scale is arbitrary."""
    n_windows: int
    of_windows: list[Values]
    """The spectra that `power` is the median of, with NaN for a window that has no data."""

    @property
    def hertz(self) -> Values:
        return np.arange(len(self.power)) * STEP_HZ


def typical_spectra(view: Signal) -> Delayed:
    """A list of `Spectrum`, of the channels that have enough data. Stages play no part."""
    parts = measured(partial(_welch, round(view.sfreq / STEP_HZ)), view, MOST_WINDOWS)
    return later(_medians, view.names)(parts)  # type: ignore[no-any-return]


def _welch(size: int, samples: Samples) -> Values:
    pieces = sliding_window_view(samples, size, axis=1)[:, :: max(size // 2, 1)]
    pieces = (pieces - pieces.mean(axis=2, keepdims=True)) * np.hanning(size).astype(np.float32)
    power = (np.abs(fft.rfft(pieces)[..., : round(_HIGHEST_HZ / STEP_HZ)]) ** 2).mean(axis=1)
    is_live = np.ptp(samples, axis=1, keepdims=True) > 0
    return np.where(is_live, np.maximum(power, np.finfo(np.float32).tiny), np.nan)


def _medians(names: list[str], parts: list[Values]) -> list[Spectrum]:
    if not parts:
        return []
    power, counts = median_of_windows(parts)
    return [
        Spectrum(name, power[row].astype(float), n_windows, [part[row] for part in parts])
        for row, (name, n_windows) in enumerate(
            zip(names, counts.min(axis=1).tolist(), strict=True)
        )
        if n_windows >= _FEWEST_WINDOWS
    ]
