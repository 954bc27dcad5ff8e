"""Lay the stretches that a file stores back to back on a grid of true elapsed time."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sleeplake.errors import SleeplakeError, warn
from sleeplake.model.channel import Channel
from sleeplake.readers.recordings import limits
from sleeplake.readers.recordings.draft import reading
from sleeplake.readers.recordings.source import SignalGroup, Source

Read = Callable[[int, int], NDArray[Any]]

SKIP = "BAD_ACQ_SKIP"
"""The annotation with which MNE marks a span in which nothing was recorded."""
MISSING = "BAD_NAN"
"""The annotation with which an export marks other spans of NaN."""
_CLOCK_JITTER_S = 0.1


class Stretch(NamedTuple):
    """Samples that were recorded without a pause."""

    onset_s: float
    n_samples: int


class _Placed(NamedTuple):
    start: int
    stop: int
    stored_start: int


@dataclass(frozen=True)
class _GridReader:
    read_stored: Read
    placed: tuple[_Placed, ...]
    n_channels: int
    dtype: str

    def __call__(self, start: int, stop: int) -> NDArray[Any]:
        stop = min(stop, self.placed[-1].stop)
        fill = np.nan if self.dtype == "float32" else 0
        first = bisect_right(self.placed, start, key=lambda part: part.stop)
        out = None
        for part in map(self.placed.__getitem__, range(first, len(self.placed))):
            low, high = max(start, part.start), min(stop, part.stop)
            if low >= high:
                break
            shift = part.stored_start - part.start
            with reading("the samples"):
                values = self.read_stored(low + shift, high + shift)
            if (low, high) == (start, stop):
                return values
            if out is None:
                out = np.full((self.n_channels, stop - start), fill, self.dtype)
            out[:, low - start : high - start] = values
        if out is None:
            return np.full((self.n_channels, max(stop - start, 0)), fill, self.dtype)
        return out


def signal_group(
    channels: Sequence[Channel], sfreq: float, dtype: str, read: Read, stretches: Sequence[Stretch]
) -> SignalGroup:
    """A group in true time, from a function that reads the samples as they are stored."""
    limits.check_channel_count(len(channels))
    limits.check_rate(sfreq)
    return _group(channels, sfreq, dtype, read, _place(stretches, sfreq))


def clocked_stretches(
    times: Mapping[int, datetime | None], n_samples: int, sfreq: float, what: str, step_s: float = 0
) -> tuple[datetime | None, list[Stretch]]:
    """The start, and the stretches that the clock times of some stored samples imply.

    `what` names the holders of those times, and `step_s` is the step of a coarse clock.
    """
    start, stretches, end, unplaced = None, [], 0.0, 0
    for first, last in pairwise([*sorted({0, *times}), n_samples]):
        time = times.get(first)
        if start is None and time:
            start = time - timedelta(seconds=end)
            unplaced += first > 0
        pause = (time - start).total_seconds() - end if time and start else math.nan
        unplaced += first > 0 and not pause > -max(_CLOCK_JITTER_S, step_s)
        onset = end + (pause if pause > max(1 / sfreq, step_s) else 0)
        stretches.append(Stretch(onset, last - first))
        end = onset + (last - first) / sfreq
    if unplaced:
        warn(
            f"{unplaced} {what} do not show how long the pause before them was, so no pause is "
            "assumed. Later times may be too early."
        )
    return start, stretches


def true_times(stretches: Sequence[Stretch], sfreq: float, stored: ArrayLike) -> list[float]:
    """The elapsed seconds of samples that are counted as stored, with the gaps closed."""
    starts, _, stored_starts = np.array(_place(stretches, sfreq)).T
    samples = np.asarray(stored, dtype=np.float64)
    part = np.maximum(np.searchsorted(stored_starts, samples, side="right") - 1, 0)
    return ((samples + starts[part] - stored_starts[part]) / sfreq).tolist()


def with_pauses(
    joined: Source, times: Mapping[int, datetime | None], what: str, step_s: float = 0
) -> Source:
    """Put back the pauses that MNE has closed, from the clock times of some stored samples."""
    (group,) = joined.groups
    times = {sample: time for sample, time in times.items() if sample < group.n_samples}
    _, stretches = clocked_stretches(times, group.n_samples, group.sfreq, what, step_s)
    if len(stretches) == 1:
        return joined
    stored = [annotation.onset_s * group.sfreq for annotation in joined.annotations]
    onsets = true_times(stretches, group.sfreq, stored)
    return replace(
        joined,
        groups=(signal_group(group.channels, group.sfreq, group.dtype, group.read, stretches),),
        annotations=tuple(
            annotation._replace(onset_s=onset)
            for annotation, onset in zip(joined.annotations, onsets, strict=True)
        ),
    )


def with_skips_as_gaps(source: Source) -> Source:
    """MNE fills a pause with zeros and marks it with an annotation. Those zeros are no signal."""
    skips = [
        (annotation.onset_s, annotation.onset_s + annotation.duration_s)
        for annotation in source.annotations
        if annotation.description.upper() == SKIP and not annotation.channel
    ]
    return replace(source, groups=tuple(with_gaps(group, skips) for group in source.groups))


def with_gaps(group: SignalGroup, skips: list[tuple[float, float]]) -> SignalGroup:
    """Make gaps of these spans of seconds, in which the group holds only filler."""
    if not skips:
        return group
    spans = np.clip(np.round(np.array(skips) * group.sfreq), 0, group.n_samples).astype(int)
    gaps = [(start, stop) for start, stop in spans.tolist() if stop > start]
    placed, end = [], 0
    for start, stop in sorted([*gaps, *group.gaps, (group.n_samples, group.n_samples)]):
        if start > end:
            placed.append(_Placed(end, start, end))
        end = max(end, stop)
    if not placed:
        raise SleeplakeError(f"All of it is marked {SKIP}, so it holds no signal.")
    return _group(group.channels, group.sfreq, group.dtype, group.read, tuple(placed))


def _group(
    channels: Sequence[Channel], sfreq: float, dtype: str, read: Read, placed: tuple[_Placed, ...]
) -> SignalGroup:
    edges = pairwise([_Placed(0, 0, 0), *placed])
    return SignalGroup(
        channels=tuple(channels),
        sfreq=float(sfreq),
        n_samples=placed[-1].stop,
        dtype=dtype,
        read=_GridReader(read, placed, len(channels), dtype),
        gaps=tuple((left.stop, right.start) for left, right in edges if right.start > left.stop),
    )


def _place(stretches: Sequence[Stretch], sfreq: float) -> tuple[_Placed, ...]:
    placed = []
    end = stored = 0
    for onset_s, n_samples in stretches:
        if n_samples <= 0:
            continue
        limits.check_gap(onset_s - end / sfreq)
        start = max(end, round(onset_s * sfreq))
        end = start + int(n_samples)
        limits.check_duration(end / sfreq)
        placed.append(_Placed(start, end, stored))
        stored += int(n_samples)
    if not placed:
        raise SleeplakeError("It holds no samples. Check that it was copied or exported in full.")
    return tuple(placed)
