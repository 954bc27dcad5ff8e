"""The ways to tell which waves are slow waves: by fixed limits, or by each channel's own."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sleeplake.errors import SleeplakeError
from sleeplake.kernels.slow_waves import Criteria, find_candidates, find_slow_waves
from sleeplake.model import options

Rows = NDArray[np.float32]
Waves = NDArray[np.int64]
Sizes = NDArray[np.float64]

_RANGES = ("dur_neg", "dur_pos", "amp_neg", "amp_pos", "amp_ptp")
_NO_RANGES = dict.fromkeys(_RANGES)
_LONGEST_S = 20


class Method(ABC):
    OPTIONS: ClassVar[Mapping[str, Any]] = {}
    """The options whose defaults are not YASA's."""
    CREDIT: ClassVar[str]
    """How a methods paragraph names it."""
    RULE: ClassVar[str]
    """For a methods paragraph, with fields for the options and thresholds."""
    longest_s: float

    @abstractmethod
    def __init__(self, sfreq: float, duration: Any, thresh: Any, **ranges: Any) -> None: ...

    @abstractmethod
    def candidates(self, rows: Rows, mask: NDArray[np.bool_]) -> Waves:
        """A line for each in the filtered rows: its row, then its landmarks."""

    @abstractmethod
    def limits(self, depths: Sizes, heights: Sizes) -> tuple[float, float]:
        """From one channel's candidates: the depth and the height that a slow wave exceeds."""


class Yasa(Method):
    CREDIT = "the algorithm of YASA (Vallat and Walker, 2021)"
    RULE = "{amp_ptp} µV from trough to peak"

    def __init__(self, sfreq: float, duration: Any, thresh: Any, **ranges: Any) -> None:
        _refuse_relative_options(duration, thresh)
        self.criteria = Criteria(sfreq, *(_range(key, ranges[key]) for key in _RANGES))
        self.longest_s = self.criteria.dur_neg[1] + self.criteria.dur_pos[1]

    def candidates(self, rows: Rows, mask: NDArray[np.bool_]) -> Waves:
        return find_slow_waves(rows, mask, self.criteria)

    def limits(self, depths: Sizes, heights: Sizes) -> tuple[float, float]:
        return self.criteria.amp_neg[0], self.criteria.amp_ptp[0]


class Carrier(Method):
    OPTIONS: ClassVar = {
        "freq_sw": (0.3, 4),
        "dur_neg": (0.125, 1.5),
        "dur_pos": (0, 1),
        "amp_neg": (40, None),
        "amp_pos": (0, None),
        "amp_ptp": (75, None),
        "gap_margin": 0.8,  # nearer to a gap, the high-pass makes waves smaller
    }
    CREDIT = "the criteria of Carrier et al. (2011)"
    RULE = (
        "a negative half wave of {dur_neg} s and {amp_neg} µV, a positive one of {dur_pos} s, and "
        "{amp_ptp} µV from trough to peak"
    )

    def __init__(self, sfreq: float, duration: Any, thresh: Any, **ranges: Any) -> None:
        _refuse_relative_options(duration, thresh)
        self.sfreq, self.ranges = sfreq, {key: _range(key, ranges[key]) for key in _RANGES}
        self.longest_s = self.ranges["dur_neg"][1] + self.ranges["dur_pos"][1]

    def candidates(self, rows: Rows, mask: NDArray[np.bool_]) -> Waves:
        # Only the trough has to be searched, or a night with many changes of stage would lose more.
        waves = find_candidates(rows, np.ones_like(mask), 0.0, float(self.longest_s * self.sfreq))
        return _within(self.ranges, rows, waves[mask[waves[:, 2]]], self.sfreq)

    def limits(self, depths: Sizes, heights: Sizes) -> tuple[float, float]:
        return self.ranges["amp_neg"][0], self.ranges["amp_ptp"][0]


class Relative(Method):
    """Its limits are known only when all of a channel's candidates are."""

    THRESHOLDS: ClassVar[Mapping[str, float]]

    def __init__(self, sfreq: float, duration: Any, thresh: Any, **ranges: Any) -> None:
        self.sfreq = sfreq
        self.shortest_s, self.longest_s = options.interval("duration", duration)
        options.number("The longest duration, in seconds,", self.longest_s, most=_LONGEST_S)
        self.ranges = {key: _range(key, v) for key, v in ranges.items() if v is not None}
        self.thresh = {
            key: options.number(f"thresh[{key!r}]", value, least=0, most=100)
            for key, value in options.with_defaults("thresh", thresh, self.THRESHOLDS).items()
        }

    def candidates(self, rows: Rows, mask: NDArray[np.bool_]) -> Waves:
        samples = self.shortest_s * self.sfreq, self.longest_s * self.sfreq
        waves = find_candidates(rows, mask, *np.round(samples, 6))
        return _within(self.ranges, rows, waves, self.sfreq)


class Staresina(Relative):
    OPTIONS: ClassVar = {"freq_sw": (0.16, 1.25), "duration": (0.8, 2), **_NO_RANGES}
    THRESHOLDS: ClassVar = {"percentile": 75}
    CREDIT = "the method of Staresina et al. (2015)"
    RULE = (
        "{duration} s, trough-to-peak amplitude above percentile {percentile} of the channel's "
        "waves"
    )

    def limits(self, depths: Sizes, heights: Sizes) -> tuple[float, float]:
        return 0, float(np.percentile(heights, self.thresh["percentile"]))


class Ngo(Relative):
    # The paper has a low-pass alone. Without a high-pass, an offset would hide the zero crossings.
    OPTIONS: ClassVar = {"freq_sw": (0.16, 3.5), "duration": (0.833, 2), **_NO_RANGES}
    THRESHOLDS: ClassVar = {"neg": 1.25, "ptp": 1.25}
    CREDIT = "the method of Ngo et al. (2015) in the form of Wonambi"
    RULE = (
        "{duration} s, a trough beyond {neg} times the channel's mean, and a trough-to-peak "
        "amplitude above {ptp} times the mean of such waves"
    )

    def limits(self, depths: Sizes, heights: Sizes) -> tuple[float, float]:
        depth = self.thresh["neg"] * depths.mean()
        deep = heights[depths > depth]
        return depth, self.thresh["ptp"] * deep.mean() if len(deep) else math.inf


class NgoSleepTrip(Ngo):
    CREDIT = "the method of Ngo et al. (2015) in the form of SleepTrip"
    RULE = Ngo.RULE.replace("such waves", "all its waves")

    def limits(self, depths: Sizes, heights: Sizes) -> tuple[float, float]:
        return self.thresh["neg"] * depths.mean(), self.thresh["ptp"] * heights.mean()


METHODS: dict[str, type[Method]] = {
    "yasa": Yasa,
    "carrier": Carrier,
    "staresina": Staresina,
    "ngo": Ngo,
    "ngo_sleeptrip": NgoSleepTrip,
}


def _refuse_relative_options(duration: Any, thresh: Any) -> None:
    if duration is not None or thresh is not None:
        raise SleeplakeError(
            "duration and thresh belong to the methods 'staresina', 'ngo' and 'ngo_sleeptrip'. "
            "Name one of them in method, or give dur_neg, dur_pos, amp_neg, amp_pos and amp_ptp."
        )


def _within(
    ranges: Mapping[str, tuple[float, float]], rows: Rows, waves: Waves, sfreq: float
) -> Waves:
    """The waves whose measures lie inside all of the ranges."""
    row, start, trough, middle, peak, end = waves.T
    measures = {
        "dur_neg": (middle - start) / sfreq,
        "dur_pos": (end - middle) / sfreq,
        "amp_neg": -rows[row, trough],
        "amp_pos": rows[row, peak],
        "amp_ptp": rows[row, peak] - rows[row, trough],
    }
    fits = np.ones(len(waves), bool)
    for key, (low, high) in ranges.items():
        fits &= (measures[key] > low) & (measures[key] < high)
    return waves[fits]


def _range(name: str, value: Any) -> tuple[float, float]:
    return options.interval(name, value, open_ended=name.startswith("amp"))
