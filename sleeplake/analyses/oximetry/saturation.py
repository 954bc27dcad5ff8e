"""From an oximeter's channel to one valid value a second, in percent."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from dask.delayed import Delayed
from numpy.typing import NDArray

from sleeplake.engine.blocks import Block, reduce_blocks
from sleeplake.engine.signal import Signal
from sleeplake.engine.time_axis import TimeAxis
from sleeplake.kernels.stretches import true_spans

Floats = NDArray[np.float64]

LOWEST_PCT, HIGHEST_PCT = 50, 100
JUMP_PCT = 10

_OVERSHOOT_PCT = 0.5  # an analogue output can give 100% as a little more
VALID_PCT = LOWEST_PCT, HIGHEST_PCT + _OVERSHOOT_PCT
_STEEP_PCT = 3  # a second
_MARGIN_S = 2
_LONGEST_FALL_S = 300
_RECENT_S = 120
_NOISY_SHARE = 0.2
_SMOOTHING_S = {0.45: 5, 0.15: 3}
"""By the points by which that share of the seconds lies above or below both neighbours."""
_LONGEST_BRIDGED_S = 10
_SCALES = (1, 100, 0.1, 1e-3, 1e-4, 1e-6)
"""To percent from percent, a fraction, tenths, and what a file called mV or V and became µV."""
_SLACK = 1e-6


def by_second(view: Signal) -> Delayed:
    """The lowest, middle and highest sample of each second of one channel, as three rows.

    No filter is used, since it would turn a code such as 0 or 127 into plausible values.
    """
    width = max(math.floor(view.sfreq + _SLACK), 1)
    work = partial(_seconds_of_block, view.axis, width)
    return reduce_blocks(work, np.hstack, view.data, margin=width)


def whole_seconds(axis: TimeAxis) -> NDArray[np.int64]:
    """The sample with which each second begins. A slow channel's sample serves several."""
    count = math.floor(axis.size / axis.sfreq + _SLACK)
    return np.floor(np.arange(count) * axis.sfreq + _SLACK).astype(np.int64)


def _seconds_of_block(axis: TimeAxis, width: int, block: Block) -> Floats:
    firsts = whole_seconds(axis)
    firsts = firsts[(firsts >= block.start) & (firsts < block.stop)]
    samples = block.data[0].take(firsts[:, None] - block.first + np.arange(width), mode="clip")
    samples = np.sort(np.where(np.isfinite(samples), samples, np.nan), axis=1)
    known = np.isfinite(samples).sum(axis=1)
    places = np.column_stack([0 * known, known // 2, known - 1])
    values = np.take_along_axis(samples, places, axis=1).T.astype(np.float64)
    return np.where(2 * known >= width, values, np.nan)


def without_artefacts(seconds: Floats, sfreq: float) -> Floats:
    """Turn the rows of `by_second` into percent, with NaN in each artefact."""
    from scipy.ndimage import binary_dilation, binary_propagation

    percent = seconds * percent_factor(seconds[1])
    low, values, high = percent.round(1)
    is_code = (low < VALID_PCT[0]) | (high > VALID_PCT[1])
    steep = _STEEP_PCT * max(1 / sfreq, 1)  # more can change between samples that lie far apart
    jump = max(JUMP_PCT, steep)
    change = np.abs(np.diff(values, prepend=np.nan, append=np.nan))
    change = np.fmax(np.fmax(change[:-1], change[1:]), high - low)
    is_recovery = (change < 2 * jump) & _rises_back(low, np.where(is_code, np.nan, values), high)
    is_bad = is_code | ((change >= jump) & ~is_recovery)
    if is_bad.any():
        # A probe that slips, or an earlier resampling, leaves a slope on each side.
        is_bad = binary_propagation(is_bad, mask=is_bad | (change >= steep))
        is_bad |= _after_falls(np.where(is_bad, np.nan, values), is_bad, jump)
        is_bad = binary_dilation(is_bad, iterations=_MARGIN_S)
    return np.where(is_bad, np.nan, np.minimum(percent[1], HIGHEST_PCT))


def _rises_back(low: Floats, values: Floats, high: Floats) -> NDArray[np.bool_]:
    """Find the seconds on a way up that leads no higher than SpO2 has lately been.

    An oximeter that renews its value every few seconds gives the end of a deep fall in one step.
    """
    before, after = np.r_[np.nan, values[:-1]], np.r_[values[1:], np.nan]
    recent = pd.Series(values).rolling(_RECENT_S, 1).max().shift(2).to_numpy()
    is_rising = (low > before - JUMP_PCT / 2) & (high < after + JUMP_PCT / 2)
    return np.asarray(is_rising & (after <= recent + _STEEP_PCT))


def denoised(values: Floats) -> tuple[Floats, int]:
    """Smooth a trace that zigzags, as no oximeter's does. Also gives the window's seconds, or 0."""

    def running_median(width: int) -> Floats:
        return pd.Series(values).rolling(width, 1, center=True).median().to_numpy()

    zigzag, is_valid = np.abs(values - running_median(3)), np.isfinite(values)
    for points, width in _SMOOTHING_S.items():
        if np.sum(zigzag > points) > _NOISY_SHARE * is_valid.sum():
            return np.where(is_valid, running_median(width), np.nan), width
    return values, 0


def percent_factor(values: Floats) -> float:
    """The first factor that puts many values in range. A flag of 0 and 1 is no fraction."""
    scaled = (np.round(values * scale, 1) for scale in _SCALES)
    counts = np.array([np.sum((one > LOWEST_PCT) & (one < HIGHEST_PCT)) for one in scaled])
    return _SCALES[int(np.argmax(10 * counts >= counts.max()))]


def first_usable(valid_s: Sequence[int]) -> int:
    """Choose the first of some channels that has half as much valid time as the best."""
    return next(place for place, seconds in enumerate(valid_s) if 2 * seconds >= max(valid_s))


def _after_falls(values: Floats, is_bad: NDArray[np.bool_], jump: float) -> NDArray[np.bool_]:
    """Find where the signal comes out of an artefact a jump lower, until it is nearly back."""
    is_low = np.zeros(len(values), bool)
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return is_low
    before = np.r_[np.median(values[known]), values[known[:-1]]]
    has_fallen = (before - values[known] >= jump) & np.r_[False, is_bad][known]
    for start, level in zip(known[has_fallen], before[has_fallen], strict=True):
        is_back = values[start : start + _LONGEST_FALL_S] > level - jump / 2
        is_low[start : start + (is_back.argmax() if is_back.any() else len(is_back))] = True
    return is_low


def bridged(values: Floats) -> Floats:
    """Draw a line across each short gap, so that it neither hides a desaturation nor splits one."""
    filled = values.copy()
    for start, stop in true_spans(np.isnan(values)).tolist():
        if start > 0 and stop < len(values) and stop - start <= _LONGEST_BRIDGED_S:
            line = np.linspace(values[start - 1], values[stop], stop - start + 2)
            filled[start:stop] = line[1:-1]
    return filled
