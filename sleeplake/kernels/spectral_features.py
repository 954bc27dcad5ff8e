"""Twelve numbers that describe a power spectrum."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]

BANDS = {
    "low_delta": (0.5, 1.5),
    "high_delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 12.0),
    "low_sigma": (10.0, 13.0),
    "high_sigma": (12.0, 16.0),
    "beta": (15.0, 25.0),
    "gamma": (25.0, 40.0),
}
EEG_FEATURES = (*BANDS, "slope", "intercept", "entropy", "total_power")

_FLAT_UV2 = 1e-4  # below any amplifier's noise, and above what a filter leaves of a constant
_SLACK_HZ = 1e-9


def describe_spectra(power: Floats, step_hz: float, low: float, high: float) -> Floats:
    """`EEG_FEATURES` along the last axis, from spectra that begin at 0 Hz.

    Only `low` to `high` Hz count. A flat signal, and a band outside that range, give NaN.
    """
    hz = step_hz * np.arange(power.shape[-1])
    inside = (hz >= low - _SLACK_HZ) & (hz <= high + _SLACK_HZ)
    widths = [_widths(hz, max(a, low), min(b, high)) for a, b in BANDS.values()]
    log_total = log_band_power(power, step_hz, low, high)
    relative = power @ np.transpose(widths) / 10 ** log_total[..., None]
    relative[..., ~np.any(widths, axis=1)] = np.nan
    kept = np.maximum(power[..., inside], np.finfo(np.float32).tiny)
    logs, sums = np.log10(kept), kept.sum(axis=-1)
    line = logs @ np.linalg.pinv(np.vander(np.log10(hz[inside]), 2)).T
    digits = np.log10(sums) - np.einsum("...f,...f", kept, logs) / sums
    entropy = digits / np.log10(inside.sum())
    features = np.concatenate([relative, line, entropy[..., None], log_total[..., None]], axis=-1)
    features[np.isnan(log_total)] = np.nan
    return features


def log_band_power(power: Floats, step_hz: float, low: float, high: float) -> Floats:
    """The base-10 logarithm of the power from `low` to `high` Hz. NaN for a flat signal."""
    total = power @ _widths(step_hz * np.arange(power.shape[-1]), low, high)
    return np.log10(np.where(total > _FLAT_UV2, total, np.nan))


def _widths(hz: Floats, low: float, high: float) -> Floats:
    """How much of each bin lies in the band: the trapezoid rule, where its edges are on bins."""
    half = hz[1] / 2
    return np.maximum(np.minimum(hz + half, high) - np.maximum(hz - half, low), 0)
