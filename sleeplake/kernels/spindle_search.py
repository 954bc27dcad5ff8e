"""Where spindles start and end, by YASA's three thresholds.

The costly measures are computed only where the cheap ones leave a spindle possible: RMS
everywhere, correlation near high RMS, and relative power in the stretches that remain.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sleeplake.kernels.compiled import compiled
from sleeplake.kernels.moving import Grid, correlation, interpolate, moving_rms
from sleeplake.kernels.relative_power import Frames, relative_power
from sleeplake.kernels.spindle_features import FEATURES, describe

Row = NDArray[np.float32]
Values = NDArray[np.float64]


class Criteria(NamedTuple):
    """A threshold of minus infinity is switched off. Lengths are in samples."""

    sfreq: float
    corr: float
    rel_pow: float
    smoothing: int
    merge_below: float
    shortest_s: float
    longest_s: float


def find_spindles(
    broad: NDArray[np.float32],
    sigma: NDArray[np.float32],
    rms_thresholds: Values,
    mask: NDArray[np.bool_],
    first: int,
    grid: Grid,
    frames: Frames,
    criteria: Criteria,
) -> Values:
    """A line for each spindle: its row, then `FEATURES`, with places counted from `first`."""
    needed = np.zeros((len(broad), len(frames.places)), np.bool_)
    screened = [
        _screen(broad[i], sigma[i], rms_thresholds[i], mask, grid, frames, criteria, needed[i])
        for i in range(len(broad))
    ]
    shares = relative_power(broad, frames, needed)
    found = [np.empty((0, 1 + len(FEATURES)))]
    for i, (rms, corr, stretches) in enumerate(screened):
        if len(stretches):
            measures = (rms, corr, shares[i])
            spans = _decide(
                stretches, measures, rms_thresholds[i], mask, first, grid, frames, criteria
            )
            lines = describe(spans, broad[i], sigma[i], shares[i], frames, first, criteria.sfreq)
            found.append(np.column_stack([np.full(len(lines), i), lines]))
    return np.concatenate(found)


@compiled
def _screen(
    broad: Row,
    sigma: Row,
    rms_threshold: float,
    mask: NDArray[np.bool_],
    grid: Grid,
    frames: Frames,
    criteria: Criteria,
    needed: NDArray[np.bool_],
) -> tuple[Values, Values, NDArray[np.int64]]:
    """RMS, correlation and the stretches that may hold a spindle. Marks their frames as needed."""
    rms = moving_rms(sigma, grid)
    corr = np.full(len(rms), np.nan)
    done = 0
    for k in range(len(rms)):
        if rms[k] >= rms_threshold:
            # Smoothing and interpolation reach up to three windows away.
            for near in range(max(k - 3, done), min(k + 4, len(rms))):
                window = slice(grid.starts[near], grid.stops[near])
                corr[near] = correlation(sigma[window], broad[window])
            done = k + 4
    stretches = _possible(rms, corr, rms_threshold, mask, grid, criteria)
    for stretch in stretches:
        low = np.searchsorted(frames.places, stretch[0] - criteria.smoothing)
        high = np.searchsorted(frames.places, stretch[1] + criteria.smoothing)
        needed[max(low - 1, 0) : high + 1] = True
    return rms, corr, stretches


@compiled
def _possible(
    rms: Values,
    corr: Values,
    rms_threshold: float,
    mask: NDArray[np.bool_],
    grid: Grid,
    criteria: Criteria,
) -> NDArray[np.int64]:
    """The first and last sample of stretches that contain every spindle.

    A spindle's samples lie within half the smoothing of a sample that passes every threshold.
    """
    stretches = np.empty((len(rms) + 1, 2), np.int64)
    count = 0
    reach = criteria.smoothing // 2 + 1
    for k in range(len(rms) - 1):
        rms_from, rms_to = _passing_part(rms[k], rms[k + 1], rms_threshold)
        corr_from, corr_to = _passing_part(corr[k], corr[k + 1], criteria.corr)
        begin, end = max(rms_from, corr_from), min(rms_to, corr_to)
        if begin > end:
            continue
        width = grid.centres[k + 1] - grid.centres[k]
        # Relative power, if it is the only threshold, can pass beyond the outer windows too.
        low = 0 if k == 0 else max(int(grid.centres[k] + begin * width) - reach, 0)
        high = len(mask) - 1
        if k < len(rms) - 2:
            high = min(int(grid.centres[k] + end * width) + 1 + reach, high)
        if mask[low : high + 1].any():
            count = _join(stretches, count, low, high, criteria.merge_below)
    found = stretches[:count]
    return found[(found[:, 1] - found[:, 0]) / criteria.sfreq >= criteria.shortest_s]


@compiled
def _passing_part(left: float, right: float, threshold: float) -> tuple[float, float]:
    """The part of the way from left to right on which a straight line reaches the threshold."""
    if threshold == -np.inf or (left >= threshold and right >= threshold):
        return 0.0, 1.0
    if left >= threshold > right:
        return 0.0, (threshold - left) / (right - left)
    if right >= threshold > left:
        return (threshold - left) / (right - left), 1.0
    return 1.0, -1.0


@compiled
def _join(spans: NDArray[np.int64], count: int, low: int, high: int, merge_below: float) -> int:
    """Append a span, or extend the last one if it is near. Returns the new count."""
    if count and low - spans[count - 1, 1] < max(merge_below, 2):
        spans[count - 1, 1] = high
        return count
    spans[count, 0], spans[count, 1] = low, high
    return count + 1


@compiled
def _decide(
    stretches: NDArray[np.int64],
    measures: tuple[Values, Values, Values],
    rms_threshold: float,
    mask: NDArray[np.bool_],
    first: int,
    grid: Grid,
    frames: Frames,
    criteria: Criteria,
) -> NDArray[np.int64]:
    """The first and last sample of each spindle."""
    thresholds = (rms_threshold, criteria.corr, criteria.rel_pow)
    places = (grid.centres, grid.centres, frames.places)
    width = criteria.smoothing
    spans = np.empty(((stretches[:, 1] - stretches[:, 0] + 2).sum() // 2, 2), np.int64)
    count = 0
    for stretch in stretches:
        start, stop = max(stretch[0] - width, 0), min(stretch[1] + width, len(mask))
        votes = np.zeros(stop - start + 1, np.int64)
        n_thresholds = 0
        for m in range(3):
            if thresholds[m] != -np.inf:
                n_thresholds += 1
                values = interpolate(places[m], measures[m], start, stop)
                for j in range(stop - start):
                    votes[j + 1] += values[j] >= thresholds[m] and mask[start + j]
        running = np.cumsum(votes)
        for j in range(stretch[0], stretch[1] + 1):
            low, high = max(j - width // 2, start), min(j + (width + 1) // 2, stop)
            if running[high - start] - running[low - start] > (n_thresholds - 1) * width:
                count = _join(spans, count, j, j, criteria.merge_below)
    return spans[:count][_lasts_right(spans[:count], first, criteria)]


@compiled
def _lasts_right(spans: NDArray[np.int64], first: int, criteria: Criteria) -> NDArray[np.bool_]:
    # From the two times, as in YASA: rounding decides for a spindle of exactly the limit.
    ends = (first + spans) / criteria.sfreq
    seconds = ends[:, 1] - ends[:, 0]
    return (seconds > criteria.shortest_s) & (seconds < criteria.longest_s)
