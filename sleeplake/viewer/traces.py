"""The rows of a page: referenced, filtered, and reduced to what a screen can show."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sleeplake.errors import unknown
from sleeplake.kernels.fir import FilterBank
from sleeplake.operations.filters import bandpass_taps, notch_taps
from sleeplake.viewer.messages import Question
from sleeplake.viewer.rows import Row
from sleeplake.viewer.sources import Recorded, Samples

Band = tuple[float | None, float | None]

_OPEN: Band = (None, None)
_AASM_BANDS: dict[str, Band] = {
    "eeg": (0.3, 35),
    "eog": (0.3, 35),
    "emg": (10, 100),
    "ecg": (0.3, 70),
}
_BANDS = {
    "usual": _AASM_BANDS,
    "none": {},
    "slow": _AASM_BANDS | {"eeg": (0.3, 4)},
    "sigma": _AASM_BANDS | {"eeg": (11, 16)},
}
_HIGHEST_EDGE = 0.45
"""As a share of the sampling rate."""
_SLOW_HZ = 20
_SAMPLES_AT_ONCE = 2**22
_GAP, _STEPS = -(2**15), 2**16 - 4


class Filter(NamedTuple):
    low: float | None
    high: float | None
    notch: float | None


@dataclass(frozen=True)
class Filters:
    bands: dict[str, Band]
    """By type of channel."""
    notch: float

    @classmethod
    def asked(cls, question: Question) -> "Filters":
        if (name := question.text("band", "usual")) not in _BANDS:
            raise unknown("band", name, _BANDS)
        return cls(_BANDS[name], question.number("notch", 0, 60, default=0))

    def of(self, source: Recorded, name: str) -> Filter:
        """Without the edges that the channel's rate cannot hold."""
        kind, top = source.types[name], _HIGHEST_EDGE * source.rates[name]
        edges = *self.bands.get(kind, _OPEN), self.notch if kind in _AASM_BANDS else None
        return Filter(*(edge if edge and edge < top else None for edge in edges))


@lru_cache(maxsize=32)
def filter_bank(sfreq: float, wanted: Filter) -> FilterBank | None:
    """The filters of `sleeplake.bandpass` and `sleeplake.notch`, as one."""
    taps = np.ones(1)
    if wanted.low or wanted.high:
        taps = bandpass_taps(sfreq, wanted.low, wanted.high)
    if wanted.notch:
        taps = np.convolve(taps, notch_taps(sfreq, wanted.notch))
    return FilterBank([taps]) if len(taps) > 1 else None


class Traces(NamedTuple):
    """Neighbouring rows that share a rate and a filter."""

    rows: Sequence[Row]
    values: Samples
    first_s: float
    sfreq: float
    filter: Filter


def stretches(
    source: Recorded, rows: Sequence[Row], start_s: float, end_s: float, filters: Filters
) -> Iterator[Traces]:
    """The rows' samples, in the rows' order and a few at a time."""

    def likeness(row: Row) -> tuple[float, Filter, bool]:
        sfreq, is_cleaned = source.kind(row.channel)
        return sfreq, filters.of(source, row.channel), is_cleaned

    for (sfreq, wanted, _), alike in groupby(rows, likeness):
        bank = filter_bank(sfreq, wanted)
        first = max(math.floor(start_s * sfreq + 1e-6), 0)
        last = max(math.ceil(end_s * sfreq - 1e-6), first + 1)
        if sfreq < _SLOW_HZ:  # or its line would visibly stop short of the page's edge
            last += 1
        margin = bank.reach if bank else 0
        start, stop = max(first - margin, 0), last + margin
        for batch, values in _referenced(source, list(alike), start, stop):
            shown = bank.apply(values, first - start, last - start)[0] if bank else values
            yield Traces(batch, shown, first / sfreq, sfreq, wanted)


def _batches(count: int, length: int) -> list[slice]:
    size = max(_SAMPLES_AT_ONCE // length, 1)
    return [slice(first, first + size) for first in range(0, count, size)]


def _referenced(
    source: Recorded, rows: list[Row], start: int, stop: int
) -> Iterator[tuple[list[Row], Samples]]:
    references = {
        (minus, weights): np.dot(weights, source.read(minus, start, stop))
        if weights
        else _mean(source, minus, start, stop)
        for minus, weights in {(row.minus, row.weights) for row in rows if row.minus}
    }
    for part in _batches(len(rows), stop - start):
        values = source.read([row.channel for row in rows[part]], start, stop)
        for row, samples in zip(rows[part], values, strict=True):
            if row.minus:
                samples -= references[row.minus, row.weights]
        yield rows[part], values


def _mean(source: Recorded, names: Sequence[str], start: int, stop: int) -> Samples:
    """A channel that is NaN is left out of a larger mean, but never one of a pair."""
    total, count = np.zeros(stop - start), np.zeros(stop - start)
    for part in _batches(len(names), stop - start):
        values = source.read(names[part], start, stop)
        is_known = ~np.isnan(values)
        total += values.sum(axis=0, where=is_known, dtype=float)
        count += is_known.sum(axis=0)
    count[count < min(len(names), 2)] = np.nan
    return (total / count).astype(np.float32)


def for_screen(stretch: Traces, per_pixel: float) -> tuple[list[dict[str, Any]], bytes]:
    """Each row as evenly spaced points in 16 bits, whose value is ``point * gain + offset``."""
    points, first_s, step_s = stretch.values, stretch.first_s, 1 / stretch.sfreq
    if (size := int(per_pixel * stretch.sfreq)) > 2:
        points = _extremes(points, size)
        first_s, step_s = first_s + (size / 4 - 0.5) * step_s, step_s * size / 2
    low, high = (np.nan_to_num(edge.reduce(points, axis=1)) for edge in (np.fmin, np.fmax))
    offsets, gains = (high + low) / 2, np.maximum((high - low) / _STEPS, np.spacing(abs(high)))
    whole = np.rint((points - offsets[:, None]) / gains[:, None]).clip(_GAP + 1, -_GAP - 1)
    is_gap = np.isnan(whole)
    whole[is_gap] = _GAP
    means = np.zeros(len(points))
    if not stretch.filter.low:
        means = points.sum(axis=1, where=~is_gap, dtype=float) / np.maximum(
            (~is_gap).sum(axis=1), 1
        )
    timing = {"first_s": first_s, "step_s": step_s, "count": points.shape[1]}
    described = [
        timing
        | {"gain": float(gain), "offset": float(offset)}
        | {"baseline": float(mean), "filter": stretch.filter._asdict()}
        for gain, offset, mean in zip(gains, offsets, means, strict=True)
    ]
    return described, whole.astype("<i2").tobytes()


def _extremes(values: Samples, size: int) -> NDArray[np.float32]:
    """The least and greatest of each `size` samples, the greatest first where the signal falls."""
    padded = np.pad(values, ((0, 0), (0, -values.shape[1] % size)), mode="edge")
    # NumPy reduces the middle axis of a copy much faster than a short last axis.
    parts = np.ascontiguousarray(padded.reshape(len(values), -1, size).swapaxes(1, 2))
    low, high, falls = parts.min(axis=1), parts.max(axis=1), parts[:, 0] > parts[:, -1]
    pairs = np.stack([np.where(falls, high, low), np.where(falls, low, high)], axis=2)
    return pairs.reshape(len(values), -1)
