"""The events of a table, beside its stages or by themselves, with an account of every row."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, time

from sleeplake.errors import SleeplakeError
from sleeplake.model.hypnogram import USUAL_EPOCH, Hypnogram, TimeBase
from sleeplake.model.spellings import fold, stage_of_word
from sleeplake.model.stage import SCORED, Stage
from sleeplake.readers.accounting import Account
from sleeplake.readers.hypnograms.clock import DAY, later, seconds_of_day
from sleeplake.readers.hypnograms.event_columns import (
    Marks,
    channel_column,
    is_doubtful_label,
    label_column,
    marks_columns,
    with_bare_times,
)
from sleeplake.readers.hypnograms.fit import extent_of
from sleeplake.readers.hypnograms.grid import Event
from sleeplake.readers.hypnograms.labels import code_of, is_blank, lights_of
from sleeplake.readers.hypnograms.layout import Layout, Options
from sleeplake.readers.hypnograms.leftovers import settle_columns, settle_lines
from sleeplake.readers.hypnograms.placing import Extent, RecordingTime, place
from sleeplake.readers.hypnograms.roles import unit_of
from sleeplake.readers.hypnograms.stage_column import named_column
from sleeplake.readers.hypnograms.table import Staged
from sleeplake.readers.hypnograms.time_columns import (
    TimeColumns,
    number_in,
    rows_with_times,
)
from sleeplake.readers.hypnograms.timing import RowTimes, Timing, with_stated_start
from sleeplake.readers.tables import Row

OWNERS = ("recording", "subject", "participant", "participantid", "scorer")

_SHORTEST_STAGE_S = 10
_HOUSEKEEPING = re.compile(r"recording start|edge\b|boundary$|new segment", re.IGNORECASE)
_LENGTH_IN_LABEL = re.compile(r"\s*-\s*dur:\s*(\d+(?:\.\d+)?)\s*sec\.?", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_STAGE_IN_LOG = re.compile(r"stage\s+-\s", re.IGNORECASE)


@dataclass(frozen=True)
class TimedRows:
    events: list[Event]
    """In order of onset. The label is empty where the file lists times alone."""
    zero: datetime | time | None = None
    """The clock time of onset 0, where the file gives one."""
    time_base: TimeBase = "header"
    states_unit: bool = True
    """False for bare numbers, which were taken for seconds."""
    units: dict[str, float | None] = field(default_factory=dict)
    """Each column of times that holds numbers, with the seconds in the unit that it names."""
    owners: dict[str, set[str]] = field(default_factory=dict)
    """The values of the columns ``recording``, ``scorer`` and the like."""
    stages: Extent | None = None
    """Where the file's stages lie, if it has any. The events are placed as those are."""
    columns: Mapping[str, int] = field(default_factory=dict)
    """The index of the column of each meaning."""
    label_doubt: str = ""
    """A warning for whoever uses the labels, if their column was a mere guess."""

    def on(self, recording: RecordingTime) -> list[Event]:
        """The events in true time from a recording's first sample. Some may lie outside it."""
        if not self.events:
            return []
        placement = place(self.stages or self.extent(self.events), recording)
        onsets = placement.opened([event.onset + placement.shift for event in self.events])
        return [e._replace(onset=t) for e, t in zip(self.events, onsets.tolist(), strict=True)]

    def extent(self, events: list[Event], epoch: float | None = None) -> Extent:
        first, last = min(event.onset for event in events), max(event.end for event in events)
        clock = None if self.zero is None else later(self.zero, first)
        return Extent(first, last, clock, self.time_base, epoch)


def beside(hypnogram: Hypnogram, events: Iterable[Event]) -> TimedRows:
    """Events on the time axis of a file's hypnogram."""
    zero = None if hypnogram.start is None else later(hypnogram.start, -hypnogram.offset)
    in_order = sorted(events, key=lambda event: event.onset)
    return TimedRows(in_order, zero, hypnogram.time_base, stages=extent_of(hypnogram))


def spelled_stage(label: str, duration: float) -> Stage | None:
    """A short REM or SW is an event, and a movement is a stage only if it lasts whole epochs."""
    stage = stage_of_word(label)
    if stage is Stage.REM or fold(label) == "sw":
        return None if 0.1 < duration < _SHORTEST_STAGE_S else stage
    return stage if stage in SCORED or duration % _SHORTEST_STAGE_S == 0 else None


def is_routine(label: str) -> bool:
    """Whether a label among stages is about the lights, or is a program's own mark."""
    return bool(lights_of(label) or _HOUSEKEEPING.match(label))


def sort_out(events: Iterable[Event], epochs: set[int], account: Account, kind: str) -> list[Event]:
    """Keep the events of a scoring that are not its `epochs`, by `Event.row`, and settle all."""
    kept = []
    for event in events:
        if event.row in epochs:
            account.use(kind, event.row, "a stage")
        elif lights_of(event.label):
            account.use(kind, event.row, "the lights")
        elif is_routine(event.label):
            account.skip(kind, event.row, "it is a mark of the recording program")
        elif event.stage not in (None, Stage.ARTEFACT) and (
            spelled_stage(event.label, event.duration) is not None or event.stage is Stage.UNSCORED
        ):
            account.skip(kind, event.row, "it is a stage that fills no epoch")
        else:
            account.use(kind, event.row, "an event")
            kept.append(event._replace(stage=None))
    return kept


def events_beside(staged: Staged, account: Account) -> TimedRows:
    """The other rows of a table of stages, and what its columns note beside each epoch."""
    layout, timing, kind = staged.layout, staged.timing, staged.layout.row_kind
    account.expect(kind, (row.line for row in layout.body))
    epochs = [layout.body[at] for at in staged.spans]
    marks = marks_columns(layout, staged.index, epochs)
    channel = channel_column(layout)
    others, events = [], []
    for at, row in enumerate(layout.body):
        noted = [label for column in marks for label in column.labels(row)]
        if span := staged.spans.get(at):
            account.use(kind, row.line, "a stage")
            events += [
                span._replace(label=label, stage=None, channel="")
                for label in noted
                if not is_routine(label)
            ]
            continue
        label, stage = _label(layout, at, staged.index), staged.stages[at]
        labels = [label]
        if noted and (is_blank(label) or stage is not None):
            labels, stage = noted, None
        elif is_blank(label) and (timing.onsets[at] is None or not timing.durations[at] % 10):
            account.skip(kind, row.line, "it has neither a stage nor an event")
            continue
        if event := _timed(layout, at, timing, channel, account):
            others += [_with_label(event, one)._replace(stage=stage) for one in labels]
    events += sort_out(others, set(), account, kind)
    lacks_lengths = not any(timing.durations) and any(not is_routine(e.label) for e in others)
    used = _meanings(staged.columns, layout, marks, stage=staged.index, channel=channel)
    settle_columns(
        layout,
        used,
        account,
        staged.spans,
        lacks_lengths=lacks_lengths,
    )
    is_timed = staged.columns.has_start or layout.stated.start is not None
    settle_lines(layout, account, kind, is_timed=is_timed)
    return _with_units(beside(staged.hypnogram, events), layout, staged.columns, used)


def events_alone(
    layout: Layout, options: Options, stages: list[int], account: Account
) -> TimedRows | None:
    """The rows of a table that gave no hypnogram, or None if they have no times.

    `stages` are any columns of stages that could not be read. Their epochs are passed over.
    """
    layout = layout if stages else with_bare_times(layout)
    label = _chosen_label(layout, options, stages)
    needed = rows_with_times(layout, label)
    times = RowTimes(layout, label, needed, are_events=True) if any(needed) else None
    timing = times.read(options.epoch or USUAL_EPOCH) if times and times.columns.has_start else None
    if times is None or timing is None:
        return None
    used = _meanings(times.columns, layout, [], label=label, channel=channel_column(layout))
    if not stages:
        _refuse_thousands(layout, used)
    timing = _on_stated_axis(with_stated_start(timing, layout), layout, times.columns)
    kind, events, epochs = layout.row_kind, [], []
    account.expect(kind, (row.line for row in layout.body))
    for at, row in enumerate(layout.body):
        text = _label(layout, at, label)
        is_stage = layout.is_typed_stage[at] or bool(_STAGE_IN_LOG.match(text))
        if stages and layout.type_column is None:
            is_stage = _is_stage(text, timing.durations[at]) if label in stages else is_blank(text)
        if is_stage or (timing.in_epochs and label is not None and not text):
            account.skip(kind, row.line, "it is a stage")
            epochs.append(Event(timing.onsets[at] or 0.0, timing.durations[at], text, None, ""))
        elif event := _timed(layout, at, timing, used.get("channel"), account):
            account.use(kind, row.line, "an event")
            events.append(_with_label(event, "" if is_blank(text) else text))
    lacks_lengths = bool(events) and not any(event.duration for event in events)
    settle_columns(layout, used, account, (), lacks_lengths=lacks_lengths)
    settle_lines(layout, account, kind, is_timed=True)
    if epochs and stages:
        events = sort_out(events, set(), account, kind)
    found = TimedRows(sorted(events, key=lambda e: e.onset), timing.zero, timing.time_base)
    found = replace(found, stages=found.extent(epochs, USUAL_EPOCH) if epochs else None)
    is_guess = options.column is None and label not in stages
    if is_guess and label is not None and is_doubtful_label(layout, label):
        doubt = (
            f"The labels of {account.source} were taken from {layout.heading(label)}, as in "
            f"{layout.body[0].cell(label)[:40]!r}, but nothing says that it holds them. "
            f"{layout.call(used)} confirms that. If not, name another column there, or give label=."
        )
        found = replace(found, label_doubt=doubt)
    return _with_units(found, layout, times.columns, used)


def _chosen_label(layout: Layout, options: Options, stages: list[int]) -> int | None:
    if options.column is not None and not layout.has_fixed_columns:
        return named_column(layout, options.column, required=layout.width > 1)
    label = label_column(layout)
    return next(iter(stages), None) if label is None else label


def _label(layout: Layout, at: int, index: int | None) -> str:
    row = layout.body[at]
    is_luna = layout.names[:2] == ("class", "instance")  # whose class is the event's name
    if layout.is_typed_stage[at] or layout.has_fixed_columns:
        return row.cell(index)
    if is_luna or is_blank(row.cell(index)):
        return row.cell(layout.type_column) or row.cell(index)
    return row.cell(index)


def _timed(
    layout: Layout, at: int, timing: Timing, channel: int | None, account: Account
) -> Event | None:
    """A row as an event that has no label yet. One without a usable time is accounted for."""
    row, onset = layout.body[at], timing.onsets[at]
    if onset is not None and at not in timing.faulty:
        where = channel_in(row.cell(channel))
        return Event(onset, timing.durations[at], "", None, layout.where(row), where, row.line)
    why = f"there is no usable {'start' if onset is None else 'end or duration'}"
    account.doubt(layout.row_kind, row.line, why, might_be="events", remedy="If so, correct it.")
    return None


def _with_label(event: Event, label: str) -> Event:
    """Twin's logs give an event's duration within its label."""
    stated = None if event.duration else _LENGTH_IN_LABEL.search(label)
    if stated is None:
        return event._replace(label=label)
    return event._replace(label=label.replace(stated[0], ""), duration=float(stated[1]))


def _is_stage(label: str, duration: float) -> bool:
    is_code = code_of(label) is not None and not 1 < duration < _SHORTEST_STAGE_S
    return is_code or spelled_stage(label, duration) is not None


def _refuse_thousands(layout: Layout, used: Mapping[str, int]) -> None:
    """1,020 is no decimal after 960, nor in a column that has 960.5."""
    for index in (used[name] for name in ("start", "end", "duration") if name in used):
        cells = [cell for cell in layout.values(index) if number_in(cell) is not None]
        marks = [(_GROUPED.fullmatch(cell), cell) for cell in cells]
        marked = next((found for found, _ in marks if found), None)
        if marked is None:
            continue
        read = [number_in(cell) or 0.0 for cell in cells]
        whole = [n * 1000 if found else n for n, (found, _) in zip(read, marks, strict=True)]
        only_then_rises = (
            index != used.get("duration") and whole == sorted(whole) and read != sorted(read)
        )
        other = "." if marked[1] == "," else ","
        if only_then_rises or any(other in cell for cell in cells):
            raise SleeplakeError(
                f"The mark in {marked[0]!r} could stand for thousands or for decimals. Save the "
                "times without thousands separators."
            )


def _on_stated_axis(timing: Timing, layout: Layout, columns: TimeColumns) -> Timing:
    """Count clock times from the first epoch or the start that the file states, if it does."""
    if timing.zero is None or columns.onset is not None:
        return timing
    if layout.known.basis == "recognised" and columns.epoch is not None:
        return _from_first_epoch(timing, layout, columns.epoch)
    if layout.stated.start is None:
        return timing
    shift = (seconds_of_day(timing.zero) - seconds_of_day(layout.stated.start) + 60) % DAY - 60
    onsets = [None if onset is None else onset + shift for onset in timing.onsets]
    return replace(timing, onsets=onsets, zero=later(timing.zero, -shift))


def _from_first_epoch(timing: Timing, layout: Layout, index: int) -> Timing:
    """Such a log belongs to stages that have no clock, and it counts the lights in whole epochs."""
    starts = [((number_in(cell) or 1) - 1) * USUAL_EPOCH for cell in layout.values(index)]
    pairs = list(zip(starts, timing.onsets, strict=True))
    shift = max(start - onset for start, onset in pairs if onset is not None)
    onsets = []
    for row, (start, onset) in zip(layout.body, pairs, strict=True):
        of_lights = {"off": start, "on": start + USUAL_EPOCH}.get(_lights_in(row) or "")
        onsets.append(of_lights if of_lights is not None or onset is None else onset + shift)
    return replace(timing, onsets=onsets, zero=None, time_base="elapsed")


def _lights_in(row: Row) -> str | None:
    return next(filter(None, map(lights_of, row.cells)), None)


def _meanings(
    times: TimeColumns, layout: Layout, marks: list[Marks], **others: int | None
) -> dict[str, int]:
    """The columns that were read, as ``columns=`` would name them."""
    found = times.meanings() | {"type": layout.type_column} | others
    for column in marks:
        meaning = column.meaning
        while meaning in found:
            meaning += "+"
        found[meaning] = column.index
    return {meaning: index for meaning, index in found.items() if index is not None}


def _with_units(
    rows: TimedRows, layout: Layout, columns: TimeColumns, used: Mapping[str, int]
) -> TimedRows:
    owners = {
        fold(layout.name(i)): set(layout.values(i)) - {""}
        for i in layout.columns
        if i not in used.values() and fold(layout.name(i)) in OWNERS
    }
    rows = replace(rows, owners=owners, columns=used)
    if layout.has_fixed_columns or columns.onset is None:
        return rows
    length = columns.end if columns.duration is None else columns.duration
    numeric = [i for i in (columns.onset, length) if i is not None and i not in columns.clocks]
    units = {layout.name(i) or f"column {i + 1}": unit_of(layout.name(i)) for i in numeric}
    is_stated = layout.known.basis == "recognised" or unit_of(layout.name(columns.onset))
    return replace(rows, units=units, states_unit=bool(is_stated))


def channel_in(cell: str) -> str:
    """Snooz writes its channels as a Python list."""
    if cell.startswith("["):
        cell = re.sub(r"""[\[\]'"]""", "", cell)
    return "" if is_blank(cell) or cell.lower() == "all" else cell
