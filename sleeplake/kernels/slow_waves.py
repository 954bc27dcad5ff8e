"""Slow waves by YASA's criteria or by zero crossings, and their coupling to the spindle band."""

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


def find_slow_waves(
    rows: NDArray[np.float32], mask: NDArray[np.bool_], criteria: Criteria
) -> NDArray[np.int64]:
    """A line for each slow wave in the filtered rows: its row, then its `LANDMARKS`."""
    waves = zero_crossings(rows)
    halves = np.diff(waves[:, 1::2], axis=1) / criteria.sfreq
    low, high = np.transpose([criteria.dur_neg, criteria.dur_pos])
    waves = waves[((halves > low) & (halves < high)).all(axis=1)]
    _find_peaks(rows, mask, criteria, waves)
    return waves[waves[:, 2] >= 0]


def zero_crossings(rows: NDArray[np.float32]) -> NDArray[np.int64]:
    """A line for each negative half wave and the positive one after it, with -1 for their peaks."""
    is_positive = rows > 0
    row, crossing = np.divmod(
        np.flatnonzero(is_positive[:, :-1] != is_positive[:, 1:]), rows.shape[1] - 1
    )
    start, middle, end = crossing[:-2], crossing[1:-1], crossing[2:]
    fits = (row[:-2] == row[2:]) & is_positive[row[:-2], start]
    unknown = np.full(len(start), -1)
    return np.column_stack([row[:-2], start, unknown, middle, unknown, end])[fits]


@compiled
def _find_peaks(
    rows: NDArray[np.float32], mask: NDArray[np.bool_], criteria: Criteria, waves: NDArray[np.int64]
) -> None:
    """Enter the trough and the first positive peak of each wave that has them and holds no NaN."""
    for wave in waves:
        row, start, middle, end = rows[wave[0]], wave[1], wave[3], wave[5]
        trough = _next_peak(row, mask, start + 1, middle, -1, criteria.amp_neg)
        if trough == middle or not np.isfinite(row[start : end + 2].sum()):
            continue
        peak = wave[4] = _next_peak(row, mask, middle + 1, end, 1, criteria.amp_pos)
        count = 0
        while trough < middle and peak < end:
            if criteria.amp_ptp[0] < row[peak] - row[trough] < criteria.amp_ptp[1]:
                count += 1
                wave[2] = trough if count == 1 else -1  # as in YASA, two troughs spoil a wave
            trough = _next_peak(row, mask, trough + 1, middle, -1, criteria.amp_neg)


@compiled
def _next_peak(
    row: Row, mask: NDArray[np.bool_], start: int, stop: int, sign: int, height: Range
) -> int:
    """The first maximum (sign 1) or minimum (sign -1) of this height in the mask, or `stop`."""
    values, low, high = row[start - 1 : stop + 1], height[0], height[1]
    for j in range(1, len(values) - 1):
        value = sign * values[j]
        if not (low <= value <= high and sign * values[j - 1] <= value >= sign * values[j + 1]):
            continue
        if mask[start + j - 1] and is_peak(row, start + j - 1, sign):
            return start + j - 1
    return stop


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


def find_candidates(
    rows: NDArray[np.float32], mask: NDArray[np.bool_], shortest: float, longest: float
) -> NDArray[np.int64]:
    """A line for each wave of this many samples in the mask: its row, then its landmarks."""
    waves = zero_crossings(rows)
    lengths = waves[:, 5] - waves[:, 1]
    waves = waves[(lengths >= shortest) & (lengths <= longest)]
    _find_extremes(rows, mask, waves)
    return waves[waves[:, 2] >= 0]


@compiled
def _find_extremes(
    rows: NDArray[np.float32], mask: NDArray[np.bool_], waves: NDArray[np.int64]
) -> None:
    """Enter the lowest and the highest sample of each wave that is in the mask and holds no NaN."""
    for wave in waves:
        row, start, middle, end = rows[wave[0]], wave[1], wave[3], wave[5]
        # A filter leaves only rounding in the sample beside an end or a gap, so it cannot cross.
        if start == 0 or end + 2 >= len(row):
            continue
        total, searched = row[start - 1] + row[end + 2], True
        for j in range(start, end + 2):
            total += row[np.uintp(j)]
            searched &= mask[np.uintp(j)]
        if searched and np.isfinite(total):
            # The sample at the crossing may be the lowest, but a slope needs time to rise.
            wave[2] = _extreme(row, start + 1, middle, -1) if middle > start + 1 else -1
            wave[4] = _extreme(row, middle + 1, end + 1, 1)


@compiled
def _extreme(row: NDArray[np.float32], start: int, stop: int, sign: int) -> int:
    best, height = start, np.float32(sign) * row[start]
    for j in range(start + 1, stop):
        value = np.float32(sign) * row[np.uintp(j)]
        if value > height:
            best, height = j, value
    return best
