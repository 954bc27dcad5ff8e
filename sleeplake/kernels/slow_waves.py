"""Slow waves by YASA's criteria, and their coupling to the spindle band."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sleeplake.kernels.compiled import compiled
from sleeplake.kernels.spindle_features import is_peak

Row = NDArray[np.float32]
Range = tuple[float, float]

LANDMARKS = ("start", "neg_peak", "mid_crossing", "pos_peak", "end")


class Criteria(NamedTuple):
    sfreq: float
    dur_neg: Range
    dur_pos: Range
    amp_neg: Range
    amp_pos: Range
    amp_ptp: Range


@compiled
def find_slow_waves(
    rows: NDArray[np.float32], mask: NDArray[np.bool_], criteria: Criteria
) -> NDArray[np.int64]:
    """A line for each slow wave in the filtered rows: its row, then its `LANDMARKS`."""
    found = []
    for i in range(len(rows)):
        row = rows[i]
        crossings = _zero_crossings(row)
        for k in range(len(crossings) - 2):
            start, middle, end = crossings[k], crossings[k + 1], crossings[k + 2]
            if (
                row[start] > 0
                and _between((middle - start) / criteria.sfreq, criteria.dur_neg)
                and _between((end - middle) / criteria.sfreq, criteria.dur_pos)
            ):
                trough, peak = _peaks(row, mask, start, middle, end, criteria)
                if trough >= 0 and np.isfinite(row[start : end + 2].sum()):
                    found.append((i, start, trough, middle, peak, end))
    out = np.empty((len(found), 6), np.int64)
    for k, line in enumerate(found):
        for j in range(6):
            out[k, j] = line[j]
    return out


@compiled
def _between(value: float, limits: Range) -> bool:
    return limits[0] < value < limits[1]


@compiled
def _zero_crossings(row: Row) -> list[int]:
    """The samples after which the sign changes."""
    crossings = []
    was_positive = row[0] > 0
    for j in range(1, len(row)):
        if (row[j] > 0) != was_positive:
            crossings.append(j - 1)
            was_positive = not was_positive
    return crossings


@compiled
def _peaks(
    row: Row, mask: NDArray[np.bool_], start: int, middle: int, end: int, criteria: Criteria
) -> tuple[int, int]:
    """The trough and the first positive peak that qualify. As in YASA, two troughs spoil a wave."""
    trough, peak = -1, -1
    for j in range(start + 1, middle):
        if _qualifies(row, mask, j, -1, criteria.amp_neg):
            if peak < 0:
                peak = middle + 1
                while peak < end and not _qualifies(row, mask, peak, 1, criteria.amp_pos):
                    peak += 1
            if peak < end and _between(row[peak] - row[j], criteria.amp_ptp):
                if trough >= 0:
                    return -1, -1
                trough = j
    return trough, peak


@compiled
def _qualifies(row: Row, mask: NDArray[np.bool_], j: int, sign: int, limits: Range) -> bool:
    return limits[0] <= sign * row[j] <= limits[1] and mask[j] and is_peak(row, j, sign)


def couple(
    bands: NDArray[np.float32],
    rows: NDArray[np.int64],
    troughs: NDArray[np.int64],
    reach: int,
    least_pac: float,
) -> NDArray[np.float64]:
    """For each trough: the sigma peak's sample, the slow phase there, and ndPAC (Özkurt, 2012).

    `bands` holds the slow band, its quadrature, the sigma band and its quadrature. A wave within
    `reach` of an end or a gap gets NaN.
    """
    out = np.full((len(troughs), 3), np.nan)
    fits = np.flatnonzero((troughs >= reach) & (troughs + reach < bands.shape[2]))
    around = troughs[fits, None] + np.arange(-reach, reach + 1)
    slow, slow_shifted, sigma, sigma_shifted = bands[:, rows[fits, None], around]
    amplitude = np.sqrt(sigma**2 + sigma_shifted**2)
    peak = np.arange(len(fits)), amplitude.argmax(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        amplitude -= amplitude.mean(axis=1, keepdims=True)
        amplitude /= amplitude.std(axis=1, ddof=1, keepdims=True)
        weights = amplitude / np.sqrt(slow**2 + slow_shifted**2)
    pac = np.hypot((weights * slow).mean(axis=1), (weights * slow_shifted).mean(axis=1))
    phase = np.arctan2(slow_shifted[peak], slow[peak])
    lines = np.column_stack([around[peak], phase, np.where(pac <= least_pac, 0, pac)])
    out[fits] = np.where(np.isnan(pac)[:, None], np.nan, lines)
    return out
