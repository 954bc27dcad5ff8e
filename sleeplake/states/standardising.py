"""Putting one night's features on a common scale."""

import numpy as np
from numpy.typing import NDArray

_LIMIT = 5
_RESOLUTION = 1e-6  # of float32, below which a feature's variation is rounding


def standardise(values: NDArray[np.float32], good: NDArray[np.bool_]) -> None:
    """Z-score each column in place, interpolate what is missing, and clip to ±5.

    Only the good epochs count, and the others are treated as missing. A column that does not vary
    becomes zero.
    """
    for column in values.T:
        known = np.flatnonzero(good & np.isfinite(column))
        sample = column[known].astype(np.float64)
        mean, deviation = (sample.mean(), sample.std()) if len(known) else (0.0, 0.0)
        if deviation <= _RESOLUTION * abs(mean):
            column[:] = 0
            continue
        scores = (sample - mean) / deviation
        if len(known) < len(column):
            scores = np.interp(np.arange(len(column)), known, scores)
        column[:] = np.clip(scores, -_LIMIT, _LIMIT)
