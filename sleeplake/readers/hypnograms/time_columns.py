"""Finding the columns of a table that are about time: by name, and else by content."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import compress, pairwise
from statistics import median

from sleeplake.readers.hypnograms.clock import DAY, Clock, parse_clock
from sleeplake.readers.hypnograms.grid import LONGEST_EPOCH
from sleeplake.readers.hypnograms.labels import is_blank
from sleeplake.readers.hypnograms.layout import Layout
from sleeplake.readers.hypnograms.roles import names_a_measure, unit_of
from sleeplake.readers.tables import Table, parse_number

_DATE = re.compile(r"\d{1,4}[./ -]\w{1,9}[./ -]\d{1,4}")
_MINUTES = re.compile(r"(\d{1,3}):([0-5]\d([.,]\d+)?)", re.ASCII)
_IN_SAMPLES = re.compile("sample|position|latency|points?\\b", re.IGNORECASE)
_ROWS_SAMPLED = 200
_LONGEST_USUAL_S = 3000
"""Less than the hour by which two columns in different time zones would differ."""
_LEAST_AGREEMENT = 0.5


@dataclass(frozen=True)
class TimeColumns:
    """Each column's index, or None where the table has no such column."""

    onset: int | None = None
    clock: int | None = None
    date: int | None = None
    epoch: int | None = None
    """The epoch's number."""
    sample: int | None = None
    """The onset in samples."""
    end: int | None = None
    duration: int | None = None
    clocks: tuple[int, ...] = ()
    """Every column that is written as a clock time."""

    @property
    def has_start(self) -> bool:
        return (self.onset, self.clock, self.epoch, self.sample) != (None, None, None, None)

    def meanings(self) -> dict[str, int | None]:
        """The columns by their names in ``columns=``."""
        start, clock = (self.clock, None) if self.onset is None else (self.onset, self.clock)
        others = ("date", "epoch", "sample", "end", "duration")
        return {"start": start, "clock": clock} | {name: getattr(self, name) for name in others}


class _Sample:
    """The first rows that must have a time, and what each of their columns looks like."""

    def __init__(self, layout: Layout, label: int | None, rows: Table) -> None:
        self.layout, self.rows = layout, rows[:_ROWS_SAMPLED]
        self.others = [index for index in layout.columns if index != label]
        timed = [index for index in self.others if self._mostly(index, parse_clock)]
        self.clocks = [index for index in timed if not self.is_date(index)]
        self.numbers = [index for index in self.others if self._mostly(index, number_in)]

    def cells(self, index: int) -> list[str]:
        return [row.cell(index) for row in self.rows]

    def values(self, index: int) -> list[float]:
        name, unit = self.layout.name(index), self.layout.stated.unit
        parse = seconds_parser(name, is_clock=index in self.clocks, unit=unit)
        return [parse(cell) or 0.0 for cell in self.cells(index)]

    def steps(self, index: int) -> list[float]:
        return [b - a for a, b in pairwise(self.values(index))]

    def varies(self, index: int) -> bool:
        return len(set(self.cells(index))) > 1

    def rises(self, index: int) -> bool:
        steps = self.steps(index)
        return sum(step > 0 for step in steps) >= 0.9 * len(steps)

    def counts_up(self, index: int) -> bool:
        steps = self.steps(index)
        is_whole = all(value.is_integer() for value in self.values(index))
        return is_whole and bool(steps) and steps.count(1) >= 0.7 * len(steps)

    def is_luna_epoch(self, index: int) -> bool:
        return all(cell.startswith("e:") for cell in self.cells(index))

    def is_date(self, index: int) -> bool:
        """13.03.24 could be a time, but a time changes from row to row."""
        cells = self.cells(index)
        return all(map(_DATE.fullmatch, cells)) and len(set(cells)) <= min(2, len(cells) - 1)

    def named(self, role: str, among: list[int]) -> int | None:
        found = [index for index in among if self.layout.role(index) == role]
        if role == "end" and len(self.rows) > 1:  # a column named offset is often something else
            found = [i for i in found if len(set(self.layout.values(i))) > 1]
        preferred = [i for i in found if re.search("(?i)onset|start", self.layout.name(i))]
        if role == "duration":  # the one without a unit may count samples
            preferred = [i for i in found if unit_of(self.layout.name(i))]
        return next(iter(preferred + found), None)

    def lengths(self) -> list[int]:
        """The columns that may be ends or durations, which many rows can leave blank."""
        named = [i for i in self.others if self.layout.role(i) in ("end", "duration")]
        filled = {i: [c for c in self.layout.values(i) if not is_blank(c)] for i in named}
        return [
            index
            for index, cells in filled.items()
            if 2 * sum(is_time(c) or length_in(c) is not None for c in cells[:_ROWS_SAMPLED])
            > len(cells[:_ROWS_SAMPLED])
        ]

    def _mostly(self, index: int, parse: Callable[[str], object]) -> bool:
        cells = self.cells(index)
        n_parsed = sum(parse(cell) is not None for cell in cells)
        return 2 * n_parsed > len(cells) or 2 * n_parsed == len(cells) == 2 * cells.count("")


def find_time_columns(
    layout: Layout, label: int | None, rows: Table, *, are_events: bool = False
) -> TimeColumns:
    """Judged by `rows`, which are those that must have a time. `label` is the labels' column."""
    sample = _Sample(layout, label, rows)
    if layout.known.columns is not None:
        return _as_known(sample, layout.known.columns)
    found = _by_name(sample)
    if not any(map(layout.role, layout.columns)):
        found = _without_header(sample, found)
    if are_events:
        found = _with_minutes(sample, found)
    found = _with_samples(sample, _with_second_clock(sample, found))
    used = (found.onset, found.epoch, found.sample, found.end)
    # Only stages keep to epochs. Their ends would do as well as their starts, but come later.
    for index in () if are_events else sorted(sample.numbers, key=lambda i: sample.values(i)[0]):
        if index not in used and layout.role(index) is None:
            found = _confirmed_by_content(sample, found, index)
    return found if found.has_start else _with_start_that_fits(sample, found)


def _with_start_that_fits(sample: _Sample, found: TimeColumns) -> TimeColumns:
    """Beside a named end or duration, the one column with which the rows follow each other."""
    length = found.end if found.duration is None else found.duration
    if length is None or length not in sample.numbers or len(sample.rows) < 2:
        return found

    def fits(index: int) -> bool:
        starts, given = sample.values(index), sample.values(length)
        ends = given if length == found.end else [a + n for a, n in zip(starts, given, strict=True)]
        if found.end is not None and found.duration is not None:
            return _agreement(ends, sample.values(found.end)) == 1
        rows = sorted(zip(starts, ends, strict=True))
        in_turn = [a < b <= c for (a, b), (c, _) in pairwise(rows)]
        # Rows that are evenly far apart count samples or the like.
        return all(in_turn) and (length == found.end or len(set(sample.steps(index))) > 1)

    unknown = [i for i in sample.numbers if sample.layout.role(i) is None]
    fitting = [i for i in unknown if not names_a_measure(sample.layout.name(i)) and fits(i)]
    return replace(found, onset=fitting[0]) if len(fitting) == 1 else found


def rows_with_times(layout: Layout, label: int | None) -> list[bool]:
    """Every row must have a usable time, but for those that leave it blank, as a remark does."""
    timed = [any(is_time(c) for i, c in enumerate(row.cells) if i != label) for row in layout.body]
    starts = [i for i in layout.columns if layout.role(i) == "onset" and any(layout.values(i))]
    if not starts and any(timed):
        found = find_time_columns(
            layout, label, list(compress(layout.body, timed)), are_events=True
        )
        starts = [i for i in (found.onset, found.clock) if i is not None]
    return [not is_blank(row.cell(starts[0])) for row in layout.body] if starts else timed


def _as_known(sample: _Sample, columns: Mapping[str, int]) -> TimeColumns:
    get = columns.get
    start, epoch, clock = get("start"), get("epoch"), get("clock")
    clocks = _with_clock_ends(sample, get("end"))
    if start is not None and (start in clocks or parse_clock(sample.cells(start)[0])):
        start, clock = None, start
    elif start is not None and sample.is_luna_epoch(start):
        start, epoch = None, start
    return TimeColumns(
        start, clock, get("date"), epoch, get("sample"), get("end"), get("duration"), clocks
    )


def _with_clock_ends(sample: _Sample, end: int | None) -> tuple[int, ...]:
    ends = [] if end is None else sample.layout.values(end)
    is_clock = end is not None and end not in sample.clocks and any(map(parse_clock, ends))
    return (*sample.clocks, end) if end is not None and is_clock else tuple(sample.clocks)


def _by_name(sample: _Sample) -> TimeColumns:
    numbers, clocks = sample.numbers, sample.clocks
    end, duration = (sample.named(role, sample.lengths()) for role in ("end", "duration"))
    onset, epoch = sample.named("onset", numbers), sample.named("epoch", numbers)
    if onset is not None and sample.is_luna_epoch(onset):
        onset, epoch = None, onset
    clock = sample.named("onset", clocks)
    if clock is None:
        clock = next(
            (
                i
                for i in clocks
                if i not in (end, duration) and (len(sample.rows) == 1 or sample.varies(i))
            ),
            None,
        )
    date = sample.named("date", sample.others)
    return TimeColumns(
        onset, clock, date, epoch, None, end, duration, _with_clock_ends(sample, end)
    )


def _without_header(sample: _Sample, found: TimeColumns) -> TimeColumns:
    for index in sample.others:
        if index == found.clock:
            continue
        if index in sample.clocks or (found.epoch is not None and sample.is_luna_epoch(index)):
            found = found if found.end is not None else replace(found, end=index)
        elif sample.is_date(index):
            found = replace(found, date=index)
        elif index in sample.numbers and found.onset is not None:
            if _agreement(
                sample.values(found.onset), sample.values(index)[1:]
            ) > 0.9 and sample.varies(index):
                found = replace(found, onset=index, end=found.onset)  # those were the ends
        elif index in sample.numbers:
            if sample.is_luna_epoch(index) or (
                sample.counts_up(index) and (found.clock is None or len(sample.rows) > 3)
            ):
                found = replace(found, epoch=index)
            elif found.clock is None and sample.rises(index):
                found = replace(found, onset=index)
    return found


def _with_minutes(sample: _Sample, found: TimeColumns) -> TimeColumns:
    """Beside clock times with seconds, an unnamed 0:15 is a duration, and no end after midnight."""
    if found.clock is None or found.duration is not None:
        return found
    if sample.cells(found.clock)[0].count(":") < 2:
        return found
    for index in sample.others:
        cells = sample.cells(index)
        if sample.layout.role(index) is None and all(length_in(c) is not None for c in cells):
            return replace(found, duration=index, end=None if found.end == index else found.end)
    return found


def _with_second_clock(sample: _Sample, found: TimeColumns) -> TimeColumns:
    """Of two columns of clock times that no name explains, the later is the end."""
    role, start, end = sample.layout.role, found.clock, found.end
    if end is None and found.onset is None:
        end = next(
            (i for i in sample.clocks if i not in (start, found.duration) and role(i) is None), None
        )
    if start is None or end is None or end not in sample.clocks or role(end):
        return found
    pairs = zip(sample.cells(start), sample.cells(end), strict=True)
    clocks = [(seconds_of_clock(a), seconds_of_clock(b)) for a, b in pairs]
    lengths = [(b - a) % DAY for a, b in clocks if a is not None and b is not None]
    if lengths and median(lengths) > DAY - _LONGEST_USUAL_S and role(start) is None:
        return replace(found, clock=end, end=start)
    is_end = bool(lengths) and median(lengths) < _LONGEST_USUAL_S
    return replace(found, end=end if is_end else None)


def _with_samples(sample: _Sample, found: TimeColumns) -> TimeColumns:
    """Onsets in samples, where nothing else says when a row is."""
    if found.onset is not None and _counts_samples(sample, found.onset):
        return replace(found, onset=None, sample=found.onset)
    if found.has_start:
        return found
    named = [i for i in sample.numbers if _IN_SAMPLES.search(sample.layout.name(i))]

    def called(words: str) -> int | None:
        return next((i for i in named if re.search(words, sample.layout.name(i).lower())), None)

    end, duration = called("end|stop"), called("dur|len")
    starts = [i for i in named if i not in (end, duration) and _counts_samples(sample, i)]
    if not starts:
        return found
    end = found.end if end is None else end
    duration = found.duration if duration is None else duration
    return replace(found, sample=starts[0], end=end, duration=duration)


def _counts_samples(sample: _Sample, index: int) -> bool:
    name, sfreq, steps = sample.layout.name(index), sample.layout.stated.sfreq, sample.steps(index)
    if unit_of(name) is not None:
        return False
    if sfreq and re.search("(?i)sample|position", name):
        return sample.rises(index) or not steps or max(steps) > LONGEST_EPOCH
    if not steps or median(steps) <= LONGEST_EPOCH:
        return False
    if sfreq and all(step % (10 * sfreq) == 0 for step in steps):
        return True
    is_regular = len(set(steps)) == 1
    return is_regular if "latency" in name.lower() else _IN_SAMPLES.search(name) is not None


def _confirmed_by_content(sample: _Sample, found: TimeColumns, index: int) -> TimeColumns:
    """Take a column whose name we do not know where the other times bear it out."""
    start = found.onset if found.clock is None else found.clock
    if start is None and found.sample is None:
        lengths = [[epoch] * len(sample.rows) for epoch in (20.0, 30.0)]
        lengths += [] if found.duration is None else [sample.values(found.duration)]
        best = max(_agreement(sample.steps(index), length) for length in lengths)
        return replace(found, onset=index) if best >= _LEAST_AGREEMENT else found
    if start is None or found.end is not None or found.duration is not None:
        return found
    values, starts = sample.values(index), sample.values(start)
    as_end = _agreement(values, starts[1:]) if values[-1] > starts[-1] else 0.0
    as_duration = _agreement(values, [step % DAY for step in sample.steps(start)])
    if max(as_end, as_duration) < _LEAST_AGREEMENT:
        return found
    return replace(found, end=index) if as_end >= as_duration else replace(found, duration=index)


def _agreement(ours: list[float], theirs: list[float]) -> float:
    close = [abs(a - b) < 1 and b > 0 for a, b in zip(ours, theirs, strict=False)]
    return sum(close) / max(len(close), 1)


def seconds_parser(
    name: str, *, is_clock: bool, unit: float = 1.0
) -> Callable[[str], float | None]:
    """Reads a cell of the column with this name as seconds. `unit` serves if it names none."""
    unit = unit_of(name) or unit

    def parse(text: str) -> float | None:
        if (number := number_in(text)) is not None:
            return number * unit
        return seconds_of_clock(text) if is_clock else None

    return parse


def number_in(text: str) -> float | None:
    if text.startswith("0+") and (clock := parse_clock(text[2:])):  # Luna's elapsed time
        return clock.seconds
    return parse_number(text.removeprefix("e:").removesuffix("sec").removesuffix("s").rstrip())


def length_in(text: str) -> float | None:
    """The seconds in a duration that is written as minutes and seconds, such as ``1:02.5``."""
    found = _MINUTES.fullmatch(text)
    return None if found is None else 60 * int(found[1]) + (parse_number(found[2]) or 0.0)


def is_time(text: str) -> bool:
    return number_in(text) is not None or parse_clock(text) is not None


def clock_in(text: str) -> Clock | None:
    # Many programs write the stroke of midnight as the date alone.
    return parse_clock(text) or (Clock(0.0, text) if _DATE.fullmatch(text) else None)


def seconds_of_clock(text: str) -> float | None:
    clock = clock_in(text)
    return None if clock is None else clock.seconds
