"""Guessing which columns of a table say what its events are, where, and when."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, permutations

from sleeplake.errors import SleeplakeError, warn
from sleeplake.model.spellings import fold, stage_of_word
from sleeplake.readers.hypnograms.labels import is_blank, is_scored_event, lights_of
from sleeplake.readers.hypnograms.layout import Layout
from sleeplake.readers.hypnograms.roles import (
    flag_of,
    names_a_measure,
    names_channels,
    names_remarks,
)
from sleeplake.readers.hypnograms.time_columns import is_time, number_in
from sleeplake.readers.tables import Row

ARTEFACT_EPOCH = "Artefact epoch"
"""The label of an epoch that has a stage, and that the scorer has flagged."""

_MOST_NUMBERS = 8
_LABEL_NAMES = ("label", "event", "name", "description", "trialtype", "class", "annotation")
_YES = {"1", "1.0", "true", "yes", "y", "x", "ja"}
_NO = {"0", "0.0", "false", "no", "n", "nein", "none", "normal"}
_POOR = {"poor", "bad", "artefact", "artifact"}
_GOOD = {"good", "ok", "clean"}
_FLAGS = _YES | _NO | _POOR | _GOOD


def channel_column(layout: Layout) -> int | None:
    if layout.known.columns is not None:
        return layout.known.columns.get("channel")
    named = [index for index in layout.columns if names_channels(layout.name(index))]
    return min(named, key=lambda index: not has_words(layout.values(index)), default=None)


def label_column(layout: Layout) -> int | None:
    """The column that says what each event is. The stage in which it lies does not."""
    if layout.known.columns is not None:
        return layout.known.columns.get("label")
    if layout.has_fixed_columns:
        return layout.names.index("event" if "event" in layout.names else "stage")
    if (named := named_label(layout)) is not None:
        return named
    words = _of_words(layout)
    return max(words, key=lambda i: _has_scored_events(layout, i), default=None)


def named_label(layout: Layout) -> int | None:
    """The column whose name says that it holds the labels."""
    filled = _filled(layout)
    by_name = [i for name in _LABEL_NAMES for i in filled if fold(layout.name(i)) == name]
    by_role = [index for index in filled if layout.role(index) == "event"]
    by_role.sort(key=lambda index: not has_words(layout.values(index)))  # not "Event ID"
    if by_name and fold(layout.name(by_name[0])) == "name":  # which may be a person's
        telling = [index for index in by_name + by_role if _has_scored_events(layout, index)]
        by_name = telling or by_name
    return next(iter(by_name + by_role), None)


def is_doubtful_label(layout: Layout, index: int) -> bool:
    """Whether neither its name nor its words show that a column holds the labels."""
    if layout.known.basis != "guessed" or layout.has_fixed_columns:
        return False
    if index == named_label(layout) or _has_scored_events(layout, index):
        return False
    return bool(layout.name(index)) or len(_of_words(layout)) > 1


def _filled(layout: Layout) -> list[int]:
    return [
        index
        for index in layout.columns
        if index != layout.type_column and not names_channels(layout.name(index))
        if not all(map(is_blank, layout.values(index)))
    ]


def _of_words(layout: Layout) -> list[int]:
    return [
        index
        for index in _filled(layout)
        if layout.role(index) in (None, "stage")
        if has_words(layout.values(index)) and not is_mostly_stages(layout.values(index))
    ]


def _has_scored_events(layout: Layout, index: int) -> bool:
    return any(map(is_scored_event, set(layout.values(index))))


def has_words(cells: Iterable[str]) -> bool:
    texts = (cell for cell in set(cells) if not is_blank(cell))
    return any(re.search(r"[^\W\d]", text) and not is_time(text) for text in texts)


def is_mostly_stages(cells: Sequence[str]) -> bool:
    """Several stages, or one that is no event's name. REM alone may be eye movements."""
    filled = [cell for cell in cells if not is_blank(cell)]
    stages = [cell for cell in filled if stage_of_word(cell) is not None]
    is_events = {fold(cell) for cell in stages} <= {"rem", "sw", "artefact", "artifact", "movement"}
    return 2 * len(stages) > len(filled) and not is_events


@dataclass(frozen=True)
class Marks:
    """A column that notes events, or flags artefacts, beside each epoch's stage."""

    index: int
    meaning: str
    """``events`` or ``artefact``."""
    name: str

    def labels(self, row: Row) -> list[str]:
        cell = row.cell(self.index)
        word = cell.lower()
        if is_blank(cell) or word in _GOOD:
            return []
        if self.meaning == "artefact":
            is_clean = word in (_YES if flag_of(self.name) == "clean" else _NO)
            return [] if is_clean else [ARTEFACT_EPOCH]
        if word in _YES or word in _NO:
            return [self.name] if word in _YES else []
        return [label for part in re.split("[,;]", cell) if re.search(r"\w", label := part.strip())]


def marks_columns(layout: Layout, stage: int, epochs: Sequence[Row]) -> list[Marks]:
    """Find them among the rows that are `epochs`. `stage` is the column of the stages."""
    known = layout.known.columns
    if known is not None:
        found = {known.get(name): "events" for name in ("label", "events")}
        found[known.get("artefact")] = "artefact"
    elif layout.has_fixed_columns:
        return []
    else:
        others = [
            i for i in layout.columns if i not in (layout.type_column, channel_column(layout))
        ]
        found = {i: meaning for i in others if (meaning := _marks_in(layout, i, stage, epochs))}
    return [
        Marks(index, meaning, layout.name(index))
        for index, meaning in found.items()
        if index is not None and index != stage
    ]


def _marks_in(layout: Layout, index: int, stage: int, epochs: Sequence[Row]) -> str | None:
    name = layout.name(index)
    cells = [cell for row in epochs if not is_blank(cell := row.cell(index))]
    words = {cell.lower() for cell in cells}
    if flag := flag_of(name):
        return "artefact" if words <= (_POOR | _GOOD if flag == "quality" else _FLAGS) else None
    if words and words <= _YES | _NO:
        return "events" if is_scored_event(name) else None
    if layout.role(index) not in (None, "event") or not has_words(layout.values(index)):
        return None
    if _follows(epochs, index, stage) or (layout.role(index) is None and is_mostly_stages(cells)):
        return None
    if any(is_scored_event(word) or lights_of(word) for word in words):
        return "events"
    is_for_events = not name or layout.role(index) == "event" or names_remarks(name)
    is_sparse = 2 * sum(cell.lower() not in _NO for cell in cells) <= len(epochs)
    return "events" if is_for_events and is_sparse else None


def _follows(epochs: Sequence[Row], index: int, stage: int) -> bool:
    """Whether a column only says the stage in other words, or the same in every row."""
    by_stage = defaultdict(set)
    for row in epochs:
        by_stage[row.cell(stage)].add(row.cell(index))
    return all(len(cells) == 1 and not is_blank(min(cells)) for cells in by_stage.values())


def counts_up(cells: list[str]) -> bool:
    """Whether a column only numbers the rows."""
    numbers = [number_in(cell) for cell in cells]
    steps = (a is not None and b == a + 1 for a, b in pairwise(numbers))
    return len(numbers) > 1 and numbers[0] in (0, 1) and all(steps)


def with_bare_times(layout: Layout) -> Layout:
    """Name the times among columns of numbers that no header explains. Refuses if in doubt."""
    roles = {layout.role(index) for index in layout.columns}
    if layout.known.columns is not None or not roles <= {None, "event", "stage"}:
        return layout
    numbers = {
        index: values
        for index in layout.columns
        if layout.role(index) is None and not names_a_measure(layout.name(index))
        if 2 * (values := [number_in(v) for v in layout.values(index)]).count(None) <= len(values)
    }
    # In a short list, the durations after the starts may well count up.
    second = list(numbers)[1:2] if len(layout.body) <= 3 and not layout.names else []
    numbers = {i: v for i, v in numbers.items() if i in second or not counts_up(layout.values(i))}
    has_clock = any(is_time(v) and ":" in v for row in layout.body[:3] for v in row.cells)
    if len(numbers) < 2 or has_clock:
        return layout
    whole = [row for row in zip(*numbers.values(), strict=True) if None not in row]
    if not whole:
        return layout
    columns = {
        i: [n or 0.0 for n in v] for i, v in zip(numbers, zip(*whole, strict=True), strict=True)
    }
    chosen = _only_reading(columns, layout)
    names = {index: "onset" if meaning == "start" else meaning for meaning, index in chosen.items()}
    return replace(layout, roles=names)


def _only_reading(columns: dict[int, list[float]], layout: Layout) -> dict[str, int]:
    indices = list(columns)[:_MOST_NUMBERS]
    for start, end, length in permutations(indices, 3):
        rows = list(zip(columns[start], columns[end], columns[length], strict=True))
        adds_up = all(n > 0 and abs(a + n - b) <= 0.02 * n + 0.01 for a, b, n in rows)
        if adds_up and sum(columns[start]) > sum(columns[length]):
            return {"start": start, "end": end, "duration": length}
    readings = {
        (a, b): {"start": a, "end" if _are_ends(columns[a], columns[b]) else "duration": b}
        for a, b in permutations(indices, 2)
    }
    adjacent = [readings[pair] for pair in pairwise(indices)]
    plain, starts = adjacent[0], columns[indices[0]]
    sensible = [one for one in adjacent if _makes_sense(columns, one)]
    # Almost any column would do for durations, so elsewhere only ends count while those make sense.
    rivals = [
        one
        for one in readings.values()
        if one not in adjacent and ("end" in one or not sensible) and len(layout.body) > 1
        if _makes_sense(_sorted_by(columns, one["start"]), one)
    ]
    # A list without a header usually begins with its starts, and only ends speak against that.
    is_outdone = len(starts) > 4 and any("end" in one for one in sensible + rivals)
    is_plain = not layout.names and len(set(starts)) >= 0.9 * len(starts)
    is_plain &= plain in sensible or "end" in plain or not is_outdone
    choices = sensible or adjacent
    if is_plain and plain not in choices:
        choices = [plain, *choices]
    if len(choices + rivals) == 1:
        return choices[0]
    choice = _choice(columns, choices + rivals, layout)
    if not is_plain:
        raise SleeplakeError(f"{choice} Give the one that is right.")
    warn(f"{choice} The first was taken. Give the one that is right.")
    return plain


def _sorted_by(columns: dict[int, list[float]], by: int) -> dict[int, list[float]]:
    order = sorted(range(len(columns[by])), key=columns[by].__getitem__)
    return {index: [values[at] for at in order] for index, values in columns.items()}


def _choice(columns: dict[int, list[float]], readings: list[dict[str, int]], layout: Layout) -> str:
    label = label_column(layout)
    labelled = {} if label is None else {"label": label}
    shown = [
        f"{layout.call(one | labelled)} reads the first event as {_first_event(columns, one)}"
        for one in readings[:4]
    ]
    return (
        f"{len(columns)} columns hold numbers, and no header says which are the times. "
        f"{', and '.join(shown)}."
    )


def _are_ends(starts: list[float], values: list[float]) -> bool:
    """One slip among ends must be refused as such, and not turn them all into durations."""
    if len(starts) == 1:
        return values[0] > starts[0]
    n_later = sum(b >= a for a, b in zip(starts, values, strict=True))  # a marker ends at once
    return n_later == len(starts) or (len(starts) > 4 and n_later >= 0.8 * len(starts))


def _ends(columns: dict[int, list[float]], reading: dict[str, int]) -> list[float]:
    if "end" in reading:
        return columns[reading["end"]]
    pairs = zip(columns[reading["start"]], columns[reading["duration"]], strict=True)
    return [start + length for start, length in pairs]


def _makes_sense(columns: dict[int, list[float]], reading: dict[str, int]) -> bool:
    """Whether the events come one after the other, and last."""
    starts, ends = columns[reading["start"]], _ends(columns, reading)
    in_turn = [
        start < end <= later for start, end, later in zip(starts, ends, starts[1:], strict=False)
    ]
    return sum(in_turn) >= 0.8 * len(in_turn)


def _first_event(columns: dict[int, list[float]], reading: dict[str, int]) -> str:
    return f"{columns[reading['start']][0]:.10g} to {_ends(columns, reading)[0]:.10g} s"
