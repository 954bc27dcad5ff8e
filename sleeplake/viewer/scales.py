"""The scale of each row that has no usual size. It comes from the night, and not from the page."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sleeplake.analyses.oximetry import saturation
from sleeplake.viewer.rows import Row
from sleeplake.viewer.sources import Recorded
from sleeplake.viewer.traces import Filters, stretches

_IN_MICROVOLTS = ("eeg", "eog", "emg")
_WAVES = (*_IN_MICROVOLTS, "ecg", "resp")
_WINDOWS, _WINDOW_S = 40, 20
_CLEANED_WINDOWS = 6
_SLOW_HZ = 32
_OUTLYING_PCT = 0.5
_LARGE_PCT = 85
"""The breaths that end an apnoea are far larger than the median, and must fit too."""
_HIGHEST_FLOOR_PCT, _FLOOR_STEP_PCT = 80, 10


class Scale(NamedTuple):
    size: float | None = None
    """Of a wave, from trough to peak where it is large."""
    axis: tuple[float, float] | None = None
    """Of a level, the values at the bottom and the top of its row."""
    valid: tuple[float, float] | None = None
    """Other values are an oximeter's codes for none."""


class Oxygen(NamedTuple):
    factor: float
    """From the channel's unit to percent."""
    seconds: saturation.Floats
    """The percent that oximetry takes as valid, and else NaN."""

    @property
    def axis(self) -> tuple[float, float]:
        lowest = np.nanmin(self.seconds, initial=_HIGHEST_FLOOR_PCT)
        return _FLOOR_STEP_PCT * (round(lowest) // _FLOOR_STEP_PCT), saturation.HIGHEST_PCT


@lru_cache(maxsize=8)
def oxygen_of(source: Recorded, name: str) -> Oxygen:
    view = source.whole(name)
    seconds = saturation.by_second(view).compute(scheduler="sync")
    valid = saturation.without_artefacts(seconds, view.sfreq)
    return Oxygen(saturation.percent_factor(seconds[1]), valid)


def unit_of(source: Recorded, name: str) -> tuple[float, str]:
    """The factor by which a channel's values are shown, and their unit then."""
    if source.types[name] == "spo2":
        return oxygen_of(source, name).factor, "%"
    return 1, source.channels[name].unit


def scales_of(source: Recorded, rows: list[Row], filters: Filters) -> list[Scale]:
    """Voltages of the EEG, eyes and muscles need none: a person sets their gain."""
    keys = {row: (row, filters.of(source, row.channel)) for row in rows if _needs_one(source, row)}
    known = _known(source)
    for row in [row for row in keys if source.types[row.channel] == "spo2"]:
        if keys[row] not in known:
            axis = oxygen_of(source, row.channel).axis
            known[keys[row]] = Scale(axis=axis, valid=saturation.VALID_PCT)
    for row in [row for row in keys if keys[row] not in known and _is_slow_level(source, row)]:
        values = next(stretches(source, [row], 0, source.duration, filters)).values
        values = values[np.isfinite(values)]
        known[keys[row]] = _scale(
            [(values.min(), values.max())] if len(values) else [], is_wave=False
        )
    for is_cleaned in (False, True):
        new = [row for row in keys if keys[row] not in known]
        new = [row for row in new if (row.channel in source.cleaned_names) == is_cleaned]
        for row, ranges in _sampled_ranges(source, new, filters, is_cleaned=is_cleaned).items():
            known[keys[row]] = _scale(ranges, is_wave=source.types[row.channel] in _WAVES)
    return [known[keys[row]] if row in keys else Scale() for row in rows]


def _needs_one(source: Recorded, row: Row) -> bool:
    name = row.channel
    return source.types[name] not in _IN_MICROVOLTS or source.channels[name].unit != "uV"


def _is_slow_level(source: Recorded, row: Row) -> bool:
    """All of a pulse or a position is quick to read, and samples of it would miss a rare value."""
    return source.types[row.channel] not in _WAVES and source.rates[row.channel] <= _SLOW_HZ


@lru_cache(maxsize=4)
def _known(_: Recorded) -> dict[object, Scale]:
    """The scales of a source that have been measured, by row and filter."""
    return {}


def _sampled_ranges(
    source: Recorded, rows: list[Row], filters: Filters, *, is_cleaned: bool
) -> dict[Row, list[tuple[float, float]]]:
    """The low and high end of each row in windows that are spread over the night."""
    ranges: dict[Row, list[tuple[float, float]]] = {row: [] for row in rows}
    last = max(source.duration - _WINDOW_S, 0)
    count = min(_WINDOWS, math.ceil(source.duration / _WINDOW_S))
    starts = np.linspace(0, last, count).tolist()
    if is_cleaned:  # each window apart from the others would clean minutes of the night
        starts = [min(last / 2 + _WINDOW_S * n, last) for n in range(_CLEANED_WINDOWS)]
    by_kind = sorted(rows, key=lambda row: source.kind(row.channel))
    for start in starts:
        for stretch in stretches(source, by_kind, start, start + _WINDOW_S, filters):
            for row, values in zip(stretch.rows, stretch.values, strict=True):
                if len(known := values[np.isfinite(values)]):
                    low, high = np.percentile(known, [_OUTLYING_PCT, 100 - _OUTLYING_PCT])
                    ranges[row].append((float(low), float(high)))
    return ranges


def _scale(ranges: list[tuple[float, float]], *, is_wave: bool) -> Scale:
    lows, highs = np.array(ranges or [(0, 0)], float).T
    if is_wave:
        sizes = (highs - lows)[highs > lows]  # a sensor may be off for most of the night
        return Scale(size=float(np.percentile(sizes, _LARGE_PCT)) if len(sizes) else 1)
    low, high = float(lows.min()), float(highs.max())
    step = 10.0 ** math.floor(math.log10((high - low) or abs(high) or 1))
    bottom = math.floor(low / step)
    return Scale(axis=(step * bottom, step * max(math.ceil(high / step), bottom + 1)))
