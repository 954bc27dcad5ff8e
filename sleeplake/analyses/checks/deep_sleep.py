"""Scored N3 that has almost none of the slow waves that define it."""

from functools import lru_cache, partial

import numpy as np
from dask.delayed import Delayed
from scipy import fft

from sleeplake.analyses.checks.findings import FEW_SLOW_WAVES, Finding
from sleeplake.analyses.checks.polarity import gain
from sleeplake.analyses.checks.sites import Site, derived
from sleeplake.analyses.checks.windows import WINDOW_S, Samples, Values, later, measured
from sleeplake.engine.signal import Signal
from sleeplake.model.stage import Stage

# The AASM scores N3 where waves of 0.5 to 2 Hz and over 75 µV fill a fifth of the epoch.
_WAVE_S, _LEAST_UV = (0.5, 2.0), 75.0
_BAND_HZ = (0.2, 4.0)  # wide, so that the filter takes nothing from such waves
_ALMOST_NONE = 0.02
_RATE_HZ = 40
_FEWEST_WINDOWS, _MOST_WINDOWS = 4, 40


def missing_slow_waves(view: Signal, sites: list[Site]) -> Delayed:
    parts: Delayed | list[Values] = (
        measured(partial(shares, sites), view, _MOST_WINDOWS, (Stage.N3,)) if sites else []
    )
    return later(_findings, sites)(parts)  # type: ignore[no-any-return]


def shares(sites: list[Site], samples: Samples) -> Values:
    """The share of the window that large slow waves fill, at each site."""
    rows = derived(sites, samples)
    size = round(WINDOW_S * _RATE_HZ)
    spectrum = fft.rfft(rows, norm="forward")[:, : size // 2]
    spectrum = spectrum * _gains(spectrum.shape[1])
    return np.array([_share(row) for row in fft.irfft(spectrum, size, norm="forward")])


@lru_cache(maxsize=4)
def _gains(n_frequencies: int) -> Values:
    return gain(np.arange(n_frequencies) / WINDOW_S, _BAND_HZ)


def _share(slow: Values) -> float:
    if not np.ptp(slow) > 0:
        return np.nan
    starts = np.flatnonzero((slow[:-1] >= 0) & (slow[1:] < 0)) + 1
    heights = (np.maximum.reduceat(slow, starts) - np.minimum.reduceat(slow, starts))[:-1]
    seconds = np.diff(starts) / _RATE_HZ
    is_large = (heights > _LEAST_UV) & (seconds >= _WAVE_S[0]) & (seconds <= _WAVE_S[1])
    return float(seconds[is_large].sum() / WINDOW_S)


def _findings(sites: list[Site], parts: list[Values]) -> list[Finding]:
    by_site = zip(sites, np.reshape(parts, (len(parts), len(sites))).T, strict=True)
    known = {site.name: row[np.isfinite(row)] for site, row in by_site}
    means = {name: float(row.mean()) for name, row in known.items() if len(row) >= _FEWEST_WINDOWS}
    if not means or max(means.values()) >= _ALMOST_NONE:
        return []
    text = (
        f"Slow waves over {_LEAST_UV:g} µV fill under {_ALMOST_NONE:.0%} of the scored N3, where "
        "scoring rules ask for 20%. Counts of slow waves and delta power will be low. Check the "
        "unit, earlier filters and the reference, and that the hypnogram belongs to this night. "
        "If the waves are truly small, use a detector with a relative threshold."
    )
    return [Finding(name, FEW_SLOW_WAVES, share, text) for name, share in means.items()]
