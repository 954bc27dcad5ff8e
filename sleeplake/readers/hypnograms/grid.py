"""The grid of epochs that a list of stages keeps to: its length and where it starts."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sleeplake.errors import SleeplakeError
from sleeplake.model.stage import Stage

LONGEST_EPOCH = 300

_GRIDS = (30.0, 20.0, 15.0, 10.0, 5.0, 4.0, 2.0, 1.0)
_SHORTEST_GRID = 10
"""Seconds. Stimuli may keep to a grid too, but to a narrower one."""
_FEWEST_NOT_BY_CHANCE = 5
_TOKEN_S = 0.1
"""A duration up to this is a marker's one sample."""
_JITTER = 1 / 29
"""Of an epoch. Clock times that are rounded to a second can be a second out."""


class Event(NamedTuple):
    onset: float
    duration: float
    """0 where the file gives none."""
    label: str
    stage: Stage | None
    where: str
    """For messages: ``on line 12``."""
    channel: str = ""
    row: int = 0
    """The number of the line or entry that it came from."""

    @property
    def end(self) -> float:
        return self.onset + self.duration

    @property
    def code(self) -> Stage:
        return Stage.UNSCORED if self.stage is None else self.stage

    @property
    def is_scored(self) -> bool:
        return self.stage is not None and self.stage >= Stage.W


def infer_epoch(events: Sequence[Event]) -> float | None:
    """The epoch length that the stages' times imply, if they imply one."""
    lengths = steps(events) if are_points(events) else [e.duration for e in events]
    if not are_points(events) and len(lengths) > 1:
        lengths.pop()  # the last stage may end with the recording
    lengths = [length for length in lengths if length > 0]
    if not lengths:
        return None
    if row := row_length(events, lengths):
        return _as_epoch(row)
    # The first stage may have been cropped with the recording.
    after_first = _common_length(lengths[1:]) if len(lengths) > 3 else None
    found = _common_length(lengths)
    return after_first if (after_first or 0) >= 20 > (found or 0) else found


def _as_epoch(row: float) -> float:
    if not 1 <= row <= LONGEST_EPOCH:
        raise SleeplakeError(
            f"The rows are {row:g} apart, which is no epoch length in seconds. Put their unit in "
            "the header, as in 'onset (ms)'. For samples, add a first line such as "
            "'Sampling rate: 256 Hz', with the recording's rate."
        )
    rounded = [grid for grid in _GRIDS if abs(row - grid) in (1, 0) and grid >= 20]
    return rounded[0] if rounded else round(row) if abs(row - round(row)) < 0.02 else row


def _common_length(lengths: Sequence[float]) -> float | None:
    # Weights are capped, so that one long stretch of wake cannot decide alone.
    weights = np.minimum(lengths, 60)
    for grid in _GRIDS:
        whole = [length > grid / 2 and on_grid(length, grid) for length in lengths]
        if weights[whole].sum() >= 0.9 * weights.sum():
            return grid
    return None


def shared_onset(onsets: Sequence[float], weights: Sequence[float], epoch: float) -> float:
    """The first of the onsets whose grid most of the others, by weight, lie on as well."""
    times = np.asarray(onsets)
    first_by_phase: dict[int, float] = {}
    phases = np.round((times - times[0]) % epoch / epoch / _JITTER).astype(int).tolist()
    for phase, onset in zip(phases, onsets, strict=True):
        first_by_phase.setdefault(phase, onset)

    def support(onset: float) -> float:
        epochs = (times - onset) / epoch
        return float(np.dot(weights, np.abs(epochs - np.round(epochs)) <= _JITTER))

    best = max(first_by_phase.values(), key=support)
    # Jitter must not move the grid off the first stage.
    return onsets[0] if on_grid(best - onsets[0], epoch) else best


def on_grid(seconds: float, epoch: float) -> bool:
    return abs(seconds / epoch - round(seconds / epoch)) <= _JITTER


def steps(events: Sequence[Event]) -> list[float]:
    return [b.onset - a.onset for a, b in pairwise(events) if b.onset > a.onset]


def are_points(events: Sequence[Event]) -> bool:
    """Markers have no duration, or a token one such as a sample."""
    longest = max(event.duration for event in events)
    return longest == 0 or (longest <= 1 and min(steps(events), default=30) >= 4 * longest)


def repeats(events: Sequence[Event]) -> bool:
    """Whether a stage often follows itself, as it never does in a list of changes."""
    return sum(a.label == b.label for a, b in pairwise(events)) >= max(1, len(events) / 4)


def row_length(events: Sequence[Event], lengths: Sequence[float]) -> float | None:
    """The usual length where there is a row for each epoch; None for a list of changes."""
    if not lengths or not repeats(events):
        return None
    usual, _ = Counter(round(length, 3) for length in lengths).most_common(1)[0]
    alike = [length for length in lengths if abs(length - usual) <= _JITTER * usual]
    return round(float(np.median(alike)), 3) if len(alike) >= 0.7 * len(lengths) else None


def keeps_to_epochs(events: Sequence[Event], epoch: float | None) -> bool:
    """Whether events, in order, are timed as stages are: back to back, or on a wide grid."""
    if len(events) < 2:
        return all(event.duration >= _SHORTEST_GRID for event in events)
    pairs = list(pairwise(events))
    if epoch is not None:
        return sum(on_grid(b.onset - a.onset, epoch) for a, b in pairs) >= 0.9 * len(pairs)
    if sum(a.duration >= 1 and abs(a.end - b.onset) < 0.5 for a, b in pairs) >= 0.7 * len(pairs):
        return True
    apart = steps(events)
    if not apart or not (are_points(events) or min(e.duration for e in events) >= _SHORTEST_GRID):
        return False
    return (row_length(events, apart) or _common_length(apart) or 0) >= _SHORTEST_GRID


def are_timed_as_stages(rows: Sequence[Event], epoch: float | None) -> bool:
    """Whether rows that name stages are epochs, and not events that say in which stage they lie."""
    lengths = {row.duration for row in rows if row.duration > _TOKEN_S}
    if not lengths and 0 < max(steps(rows), default=0) < 1:
        return True  # the times are in another unit, which is reported later
    n_lasting = sum(row.duration > _TOKEN_S for row in rows)
    if 2 * n_lasting < len(rows) or (len(lengths) == 1 and are_points(rows)):
        on_a_grid = any(keeps_to_epochs(rows, length) for length in {None, epoch})
        is_regular = on_a_grid or row_length(rows, steps(rows)) is not None
        if 2 * n_lasting < len(rows) or lengths == {1}:
            return is_regular or not repeats(rows)
        return is_regular and len(rows) >= _FEWEST_NOT_BY_CHANCE
    odd = [row for row in rows if abs(row.duration - round(row.duration)) > 0.05]
    is_short = all(row.duration < _SHORTEST_GRID for row in rows)
    if is_short and 2 * len(odd) > len(rows) and epoch not in lengths:
        return False  # slow waves come back to back too, but short epochs last whole seconds
    long = [row for row in rows if row.duration >= _SHORTEST_GRID]
    if _are_back_to_back(rows) or (len(rows) == 1 and rows[0].onset == 0):
        return True
    if len(long) < min(_FEWEST_NOT_BY_CHANCE, 0.3 * len(rows)):
        long = list(rows) if epoch and epoch < _SHORTEST_GRID else []
    grids = (epoch,) if epoch else _GRIDS[:2]
    return bool(long) and (_are_back_to_back(long) or any(_fill(long, grid) for grid in grids))


def _are_back_to_back(rows: Sequence[Event]) -> bool:
    meets = [abs(a.end - b.onset) <= min(a.duration / 25, 1.01) for a, b in pairwise(rows)]
    return bool(meets) and sum(meets) >= 0.7 * len(meets)


def _fill(rows: Sequence[Event], epoch: float) -> bool:
    """Whether most rows are whole epochs of one grid."""
    anchor = shared_onset([row.onset for row in rows], [1] * len(rows), epoch)
    whole = [on_grid(row.duration, epoch) and on_grid(row.onset - anchor, epoch) for row in rows]
    return sum(whole) >= 0.6 * len(rows)
