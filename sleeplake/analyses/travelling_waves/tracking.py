"""One wave's course: which electrodes take part, when, and whether it clearly travels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sleeplake.analyses.travelling_waves.scalp import Scalp
from sleeplake.analyses.travelling_waves.tilt import tilt_against
from sleeplake.kernels.wave_delays import Rows, apparent_lags, best_matches, largest_group

_MOST_LAG_S = 0.25
_LEAST_SHARE_OF_TROUGH = 0.2
_BACKGROUND_S = 15
_QUIET_SHARE = 0.5
_LEAST_BACKGROUND_S = 2

FIT_SIZE = 5


class Course(NamedTuple):
    delays_s: NDArray[np.float32]
    """After the origin; NaN where the electrode takes no part."""
    levels_uv: NDArray[np.float32]
    """NaN where the electrode has no signal."""
    fit: tuple[float, ...]
    """The plane's slowness to the right and to the front, its error, R² and p."""


@dataclass(frozen=True)
class Tracker:
    """It works on the electrodes' filtered signal, with a sample every `step_s`."""

    scalp: Scalp
    step_s: float
    correlation: float

    def steps(self, seconds: float) -> int:
        return max(round(seconds / self.step_s), 1)

    @property
    def most_lag(self) -> int:
        return self.steps(_MOST_LAG_S)

    @property
    def background(self) -> int:
        return self.steps(_BACKGROUND_S)

    def course(self, rows: Rows, at: int, shape: NDArray[np.float32]) -> Course | None:
        """Of the wave whose trough is `at`. None if no electrode shows it."""
        lags, fits, levels = best_matches(rows, at, shape, self.most_lag)
        sizes = levels / shape[len(shape) // 2]
        shows = (fits > self.correlation) & (sizes > _LEAST_SHARE_OF_TROUGH)
        if not shows.any():
            return None
        members = largest_group(self.scalp.neighbours, shows, levels)
        delays = np.where(members, (lags - lags[members].min()) * self.step_s, np.nan)
        if (plane := self.scalp.plane(members, delays)) is None:
            return Course(delays, levels, (np.nan,) * FIT_SIZE)
        around = rows[members, max(at - self.background, 0) : at + self.background]
        mixes = np.vstack([plane.patterns, np.ones(members.sum())]) / sizes[members]
        mixed = mixes.astype(np.float32) @ around
        lags, power = apparent_lags(mixed[:-1], mixed[-1], shape)
        # The travel of other waves is no noise, so only the moments between them count.
        quiet = np.argsort(power)[: int(_QUIET_SHARE * len(power))]
        background = lags.take(quiet, axis=1) * self.step_s
        wave, seconds = plane.patterns @ delays[members], background.shape[1] * self.step_s
        if seconds < _LEAST_BACKGROUND_S:
            return Course(delays, levels, (*wave[:2], np.nan, plane.r2, 1.0))
        tilt = tilt_against(background, seconds, wave)
        return Course(delays, levels, (*tilt.slowness, tilt.error, plane.r2, max(plane.p, tilt.p)))
