"""A wave's tilt, freed of what the EEG around it adds, and the error that remains.

That EEG is smooth over the scalp, so it both tilts and bends the delays, and the two go together.
The bends of a wave's delays therefore tell a part of its false tilt. This is generalised least
squares within a few smooth patterns, since some seconds cannot give every channel's covariance.
"""

from typing import NamedTuple

import numpy as np

from sleeplake.analyses.travelling_waves.scalp import Floats

_RIDGE = 0.01
"""As a share of the tilts' variance. Fainter bends cannot be learnt from so short a background."""
_TRUE_BEND_S_PER_M = 0.025
"""No front is quite flat, so a wave in a quiet background is hardly corrected."""
_MEDIAN_OF_NORMAL = 0.6745
_FREEDOM_A_SECOND = 1.0
"""Of a spread that is estimated from the median of slow activity."""
_DRAWS_A_SECOND = 4.0
"""Independent values of slow activity."""
_LEAST_SPREAD = 1e-9


class Tilt(NamedTuple):
    slowness: Floats
    """Seconds a metre, to the right and to the front."""
    error: float
    """The root mean square of the slowness that a simultaneous wave would get."""
    p: float
    """The chance that a simultaneous wave would be tilted so far."""


def tilt_against(background: Floats, seconds: float, wave: Floats) -> Tilt:
    """`wave` has two tilts and then the bends. `background` has the same for each moment."""
    tilts, bends = background[:2], background[2:]
    moments = bends @ bends.T
    ridge = _RIDGE * (tilts**2).sum() / 2 + _TRUE_BEND_S_PER_M**2 * tilts.shape[1]
    inverse = np.linalg.inv(moments + ridge * np.eye(len(bends)))
    shares = tilts @ bends.T @ inverse
    slowness = wave[:2] - shares @ wave[2:]
    # The shares were fitted to this very background, so they leave too little of it.
    fitted = min(np.trace(inverse @ moments) / (_DRAWS_A_SECOND * seconds), 0.9)
    rest = (tilts - shares @ bends) / (1 - fitted)
    size, heading = np.hypot(*slowness), np.arctan2(slowness[1], slowness[0])
    axes = np.array([[1, 0], [0, 1], [np.cos(heading), np.sin(heading)]])
    ordered, count = np.sort(np.abs(axes @ rest)), rest.shape[1]  # far faster than np.median
    medians = (ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2
    right, front, along = medians / _MEDIAN_OF_NORMAL
    freedom = _FREEDOM_A_SECOND * seconds
    p = (1 + (size / max(along, _LEAST_SPREAD)) ** 2 / freedom) ** (-freedom / 2)
    return Tilt(slowness, np.hypot(right, front), p)
