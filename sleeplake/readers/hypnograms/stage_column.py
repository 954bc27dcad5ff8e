"""Finding the column of a table that holds the stages."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import compress

from sleeplake.errors import SleeplakeError, collected_notes, listed, unknown
from sleeplake.model.hypnogram import USUAL_EPOCH
from sleeplake.model.spellings import announces_stage
from sleeplake.model.stage import SCORED, Stage
from sleeplake.readers.hypnograms.described import column_index
from sleeplake.readers.hypnograms.grid import (
    Event,
    are_timed_as_stages,
    keeps_to_epochs,
    row_length,
    steps,
)
from sleeplake.readers.hypnograms.labels import (
    Codes,
    code_of,
    given_or_spelled,
    is_blank,
    is_marker_like,
    is_scored_event,
)
from sleeplake.readers.hypnograms.layout import Known, Layout, Options
from sleeplake.readers.hypnograms.time_columns import rows_with_times
from sleeplake.readers.hypnograms.timing import RowTimes
from sleeplake.readers.tables import parse_number

_MOST_CODES = 15
_FEWEST_AMONG_EVENTS = 5
_FEWEST_IN_A_NIGHT = 20


class _Column:
    """How much a column looks like stages, in the rows that may be stages."""

    def __init__(self, layout: Layout, index: int, codes: Codes) -> None:
        self.index, self.role = index, layout.role(index)
        self.is_typed = layout.type_column is not None
        values = layout.values(index)
        self.values = list(compress(values, layout.is_typed_stage)) if self.is_typed else values
        counts = Counter(value for value in self.values if value)
        total = max(counts.total(), 1)
        self.numbers = {value: n for value in counts if (n := code_of(value)) is not None}
        words = {v: given_or_spelled(v, codes) for v in counts if v not in self.numbers}
        self.stages = {value: stage for value, stage in words.items() if stage is not None}
        self.scored = {stage for stage in self.stages.values() if stage in SCORED}
        self.spelled_share = sum(counts[value] for value in self.stages) / total
        self.known_share = self.spelled_share + sum(counts[v] for v in self.numbers) / total

    @property
    def has_few_numbers(self) -> bool:
        return 0 < len(set(self.numbers.values())) <= _MOST_CODES

    @property
    def has_wake(self) -> bool:
        return Stage.W in self.scored

    @property
    def is_coded(self) -> bool:
        return self.has_few_numbers and self.known_share >= 0.5

    @property
    def is_named_for_stages(self) -> bool:
        known = bool(self.scored) or self.has_few_numbers or self.spelled_share == 1
        return self.role == "stage" and known and not self.has_fractions

    @property
    def has_fractions(self) -> bool:
        """As a confidence has, and a column of stages has only by a slip."""
        rest = set(self.values) - set(self.numbers)
        return not self.scored and self.known_share < 0.5 and any(map(parse_number, rest))

    @property
    def is_one_stage(self) -> bool:
        """As in a nap without sleep. R and L alone are more likely the body's position."""
        is_side = all(s not in SCORED or v.upper() == "R" for v, s in self.stages.items())
        return bool(self.scored and (self.role or (self.spelled_share >= 0.5 and not is_side)))

    @property
    def could_be_codes(self) -> bool:
        """Whether its numbers are few and small, and do not merely count the rows."""
        rest = set(self.values) - set(self.numbers)
        if not self.has_few_numbers or any(parse_number(value) is not None for value in rest):
            return False
        numbers = [self.numbers[value] for value in self.values if value in self.numbers]
        counts_up = len(numbers) > 2 and numbers == [*range(numbers[0], numbers[0] + len(numbers))]
        is_small = min(numbers) >= Stage.UNSCORED and sorted(numbers)[len(numbers) // 2] < 10
        return is_small and not counts_up

    @property
    def is_telling(self) -> bool:
        """Whether its name or its labels mark it as stages. 1, S2 and R alone are markers."""
        labels = [label for label, stage in self.stages.items() if stage in SCORED]
        if self.is_typed or any(map(announces_stage, labels)):
            return True
        if self.role == "stage" and (self.is_coded or len(self.scored) > 2):
            return True
        is_plain = not all(map(is_marker_like, labels))
        return is_plain and (len(self.scored) > 1 or self.spelled_share == 1)


def stage_columns(layout: Layout, options: Options, *, among_events: bool = False) -> list[int]:
    """The columns that could hold the stages, without those that repeat another.

    `among_events` says that the file is known to be a list of events, which may hold no stages.
    """
    if layout.known.columns is not None:
        return _known_column(layout, options, among_events) or _beside_known(
            layout, options, among_events
        )
    if layout.has_fixed_columns:
        index = layout.names.index("event" if "event" in layout.names else "stage")
        has_stages = any(layout.is_typed_stage) or layout.role(index) == "stage"
        column = _Column(layout, index, options.codes)
        has_stages = has_stages or (
            bool(column.scored) and not _lists_events(layout, column, options)
        )
        return [index] if has_stages else []
    indices = [index for index in layout.columns if index != layout.type_column]
    columns = [_Column(layout, index, options.codes) for index in indices]
    if layout.width == 1:
        found = [c for c in columns if c.is_coded or (c.stages and c.known_share >= 0.2)]
        return [c.index for c in found if not among_events or c.is_telling or c.has_wake]
    found = _likeliest([c for c in columns if c.role in (None, "stage", "event")])
    found = [c for c in found if not _are_markers(layout, c, options, among_events)]
    found = [c for c in found if not _lists_events(layout, c, options)]
    timed = any(layout.role(index) in ("duration", "end") for index in layout.columns)
    return [c.index for c in found if not any(_repeats(c, other, timed) for other in found)]


def _known_column(layout: Layout, options: Options, among_events: bool) -> list[int]:
    known, columns = layout.known, layout.known.columns or {}
    index = columns.get("stage", columns.get("label"))
    if index is None or known.holds == "events":
        return []
    has_marks = "stage" in columns and not {"events", "artefact"}.isdisjoint(columns)
    if known.holds == "stages" or (known.basis == "given" and (has_marks or not among_events)):
        return [index]
    column = _Column(layout, index, layout.stated.codes | options.codes)
    if not _likeliest([column]) or _are_markers(layout, column, options, among_events):
        return []
    return [] if _lists_events(layout, column, options) else [index]


def _beside_known(layout: Layout, options: Options, among_events: bool) -> list[int]:
    """A table may have a program's header of events, and yet a row and a stage for each epoch."""
    known = layout.known
    if known.basis != "recognised" or known.holds != "both":
        return []
    guessed = stage_columns(replace(layout, known=Known()), options, among_events=among_events)
    return [index for index in guessed if index not in (known.columns or {}).values()]


def _lists_events(layout: Layout, column: _Column, options: Options) -> bool:
    """A detector or a scorer often notes beside each event the stage in which it lies."""
    if column.is_typed:
        return False
    rows = _timed_candidates(layout, column, options) or []
    rows = [row for row in rows if column.stages.get(row.label, Stage.W) in SCORED]
    if rows and not are_timed_as_stages(rows, options.epoch or layout.stated.epoch):
        return True
    is_night = len(rows) >= _FEWEST_IN_A_NIGHT and row_length(rows, steps(rows)) in (20, 30)
    if column.role == "event" or is_night:
        return False
    # Events keep to a grid too if they are listed by their epochs, or if their times were missed.
    others = [index for index in layout.columns if index != column.index]
    labels = [set(layout.values(index)) for index in others]
    is_each_named = any(
        all(map(_is_label, one)) and any(map(is_scored_event, one)) for one in labels
    )
    is_off = len(rows) > 1 and 2 * sum(0.05 < row.duration % 1 < 0.95 for row in rows) >= len(rows)
    return is_each_named or (is_off and any(layout.role(index) == "event" for index in others))


def _is_label(cell: str) -> bool:
    return not is_blank(cell) and not cell.lower().startswith(("no ", "none", "normal"))


def _likeliest(columns: list[_Column]) -> list[_Column]:
    """The columns of the first kind that the table has, from the surest kind to the least."""
    codes = [column for column in columns if column.could_be_codes]
    if any(len(column.numbers) > 2 for column in codes):  # 0 and 1 beside them flag artefacts
        codes = [column for column in codes if not set(column.numbers.values()) <= {0, 1}]
    varied = [column for column in codes if len(column.numbers) > 1]
    return (
        [column for column in columns if len(column.scored) > 1 or column.is_named_for_stages]
        or [column for column in columns if column.is_one_stage and column not in varied]
        or [column for column in varied if column.is_typed or column.role == "event"]
        or [column for column in codes if column.known_share >= 0.98]
        or varied
    )


def _are_markers(layout: Layout, column: _Column, options: Options, among_events: bool) -> bool:
    """Stimuli have the labels 1, S2 and R too, but only stages keep to epochs."""
    if column.is_telling or column.role == "stage":
        return among_events and not column.is_telling
    is_mixed = column.known_share < 0.98
    has_events = any(layout.role(index) in ("event", "duration") for index in layout.columns)
    is_plain = not all(map(is_marker_like, column.stages))
    if not among_events and (is_plain or not (is_mixed or has_events)):
        return False
    events = _timed_candidates(layout, column, options)
    if events is None:
        return not column.has_wake if among_events else is_mixed and not column.scored
    is_scanty = len(events) < _FEWEST_AMONG_EVENTS or len({event.label for event in events}) < 2
    if among_events and is_scanty and not column.has_wake:
        return True
    return not keeps_to_epochs(events, options.epoch or layout.stated.epoch)


def _timed_candidates(layout: Layout, column: _Column, options: Options) -> list[Event] | None:
    """The rows whose label could be a stage, if the table says when they are."""
    known = [value in column.numbers or value in column.stages for value in column.values]
    if len(known) != len(layout.body):  # a column of types has told the stages apart
        return None
    known = [all(both) for both in zip(known, rows_with_times(layout, column.index), strict=True)]
    timing = None
    for are_events in (False, True) if any(known) else ():  # those may be in any order
        # Reading it as stages will report any fault.
        with collected_notes(), suppress(SleeplakeError):
            times = RowTimes(layout, column.index, known, are_events=are_events)
            timing = times.read(options.epoch or USUAL_EPOCH)
            break
    if timing is None:
        return None
    rows = compress(zip(timing.onsets, timing.durations, column.values, strict=True), known)
    return sorted(Event(onset or 0.0, length, label, None, "") for onset, length, label in rows)


def _repeats(column: _Column, other: _Column, timed: bool) -> bool:
    """Whether `other` says what `column` says, and is the better one to read."""
    pairs = list(zip(column.values, other.values, strict=True))
    if column is other or not other.scored:
        return False
    if not column.scored:  # codes beside their labels
        return len(set(pairs)) == len(set(column.values))
    both = [(column.stages.get(a), other.stages[b]) for a, b in pairs if b in other.stages]
    agreeing = sum(a == b for a, b in both)
    if timed and (column.role, other.role) == ("stage", "event"):
        # RemLogic lists events, and notes beside each one the stage in which it fell.
        return agreeing >= 0.9 * len(both) and len({b for _, b in both}) >= len(column.scored)
    is_same = agreeing == sum(bool(value) for value in column.values)
    return is_same and other.index < column.index and not (timed and column.role == "event")


def choose_column(layout: Layout, options: Options) -> int | None:
    """The stage column's index, or None if this view of the file has none."""
    found = stage_columns(layout, options)
    if options.column is not None and not layout.has_fixed_columns:
        return named_column(layout, options.column, required=bool(found))
    if len(found) > 1:
        names = [layout.name(index) or index + 1 for index in found]
        raise SleeplakeError(
            f"{len(found)} columns could hold the stages: {listed(map(repr, names))}. "
            f"Choose one, as in column={names[0]!r}."
        )
    return found[0] if found else None


def named_column(layout: Layout, column: str | int, *, required: bool) -> int | None:
    index = column_index(column, layout.names, layout.width)
    if index is not None:
        return index
    if required:
        raise unknown("column", column, [layout.name(i) or i + 1 for i in range(layout.width)])
    return None
