"""When each row of a table starts and how long it lasts."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, time
from itertools import accumulate, pairwise

from sleeplake.errors import SleeplakeError
from sleeplake.readers.hypnograms.clock import DAY, Clock, elapsed, later, parse_clock
from sleeplake.readers.hypnograms.header import Layout, unit_of
from sleeplake.readers.tables import Row, parse_number

_DATE = re.compile(r"\d{1,4}[./ -]\w{1,9}[./ -]\d{1,4}")


@dataclass(frozen=True)
class Timing:
    onsets: list[float | None]
    """None for a row that is no stage and has no time, such as a total."""
    durations: list[float]
    """0 where the table gives none."""
    zero: datetime | time | None = None
    """The clock time of onset 0."""
    in_epochs: bool = False
    """The times are epoch numbers times the epoch length, which the table does not give."""


class TimeColumns:
    """The columns about time: by their names, and by their content where they have none."""

    def __init__(self, layout: Layout, stage: int, is_stage: list[bool]) -> None:
        self._layout, self._is_stage = layout, is_stage
        self._rows = [row for row, keep in zip(layout.body, is_stage, strict=True) if keep]
        others = [index for index in range(min(layout.width, 200)) if index != stage]
        self._clocks = [i for i in others if self._mostly(i, parse_clock) and not self._is_date(i)]
        self._numbers = [i for i in others if self._mostly(i, _seconds)]
        self.onset = self._first("onset", self._numbers)
        self.epoch = self._first("epoch", self._numbers)
        self.end = self._first("end", self._numbers + self._clocks)
        self.duration = self._first("duration", self._numbers + self._clocks)
        self.date = self._first("date", others)
        self.clock = self._first("onset", self._clocks)
        if self.clock is None:
            free = [i for i in self._clocks if i not in (self.end, self.duration)]
            self.clock = next((i for i in free if len(set(self._column(i))) > 1), None)
        if not any(map(layout.role, range(layout.width))):
            self._guess_without_header([i for i in others if i != self.clock])
        unused = set(self._numbers) - {self.onset, self.epoch, self.end}
        self._confirm_by_content([i for i in sorted(unused) if layout.role(i) is None])
        self._refuse_unread(others)
        for index in {self.onset, self.epoch, self.end, self.duration} & set(self._numbers):
            _refuse_thousands(self._rows, index)

    def read(self, epoch: float) -> Timing | None:
        """None if nothing in the table says when a row is."""
        if self.onset is not None and self.onset != self.end:
            onsets = self._each(self.onset, self._number(self.onset))
            return Timing(onsets, self._durations(onsets), self._zero(onsets))
        if self.clock is not None:
            return self._by_clock()
        if self.epoch is not None and not self._runs_by_duration():
            return self._by_epoch_number(self.epoch, epoch)
        if self.duration is not None:
            lengths = [n or 0.0 for n in self._each(self.duration, self._number(self.duration))]
            return Timing([0.0, *accumulate(lengths[:-1])], lengths)
        if self.end is not None:
            ends = [n or 0.0 for n in self._each(self.end, self._number(self.end))]
            return Timing([0.0, *ends[:-1]], [b - a for a, b in pairwise([0.0, *ends])])
        return None

    def _column(self, index: int) -> list[str]:
        return [row.cell(index) for row in self._rows[:200]]

    def _mostly(self, index: int, parse: Callable[[str], object]) -> bool:
        cells = self._column(index)
        return 2 * sum(parse(cell) is not None for cell in cells) > len(cells)

    def _is_date(self, index: int) -> bool:
        """13.03.24 could be a time, but a time changes from row to row."""
        cells = self._column(index)
        return all(map(_DATE.fullmatch, cells)) and len(set(cells)) <= min(2, len(cells) - 1)

    def _first(self, role: str, among: list[int]) -> int | None:
        named = [index for index in among if self._layout.role(index) == role]
        if role == "end":  # a column named offset is often something else
            named = [index for index in named if len(set(self._column(index))) > 1]
        preferred = [i for i in named if re.search("(?i)onset|start", self._layout.name(i))]
        return next(iter(preferred + named), None)

    def _guess_without_header(self, others: list[int]) -> None:
        for index in others:
            cells = self._column(index)
            counts_epochs = all(cell.startswith("e:") for cell in cells)  # as Luna writes them
            if index in self._clocks or (counts_epochs and self.epoch is not None):
                self.end = index if self.end is None else self.end
            elif self._is_date(index):
                self.date = index
            elif index in self._numbers and self.onset is None:
                steps = self._steps(index)
                if counts_epochs or (steps and steps.count(1) >= 0.7 * len(steps)):
                    self.epoch = index
                elif self.clock is None and sum(step > 0 for step in steps) >= 0.9 * len(steps):
                    self.onset = index

    def _confirm_by_content(self, unnamed: list[int]) -> None:
        """Take a column whose name we do not know where the other times bear it out."""
        for index in unnamed:
            start = self.onset if self.clock is None else self.clock
            if start is None:
                lengths = [[20.0] * len(self._rows), [30.0] * len(self._rows)]
                lengths += [] if self.duration is None else [self._values(self.duration)]
                if any(_agree(self._steps(index), length) for length in lengths):
                    self.onset = index
            elif self.end is None and self.duration is None:
                values, starts = self._values(index), self._values(start)
                if _agree(values, starts[1:]) and values[-1] > starts[-1]:
                    self.end = index
                elif _agree(values, [step % DAY for step in self._steps(start)]):
                    self.duration = index

    def _values(self, index: int) -> list[float]:
        return [self._number(index)(cell) or 0.0 for cell in self._column(index)]

    def _steps(self, index: int) -> list[float]:
        return [b - a for a, b in pairwise(self._values(index))]

    def _refuse_unread(self, others: list[int]) -> None:
        """Counting rows instead would hide gaps and a late start."""
        if (self.onset, self.clock, self.epoch) != (None, None, None):
            return
        for index in others:
            if self._layout.role(index) == "onset" and any(self._column(index)):
                raise _bad_time(self._rows[0], index)

    def _number(self, index: int) -> Callable[[str], float | None]:
        unit = unit_of(self._layout.name(index))
        if index in self._clocks:
            return lambda text: _clock_seconds(text) if (n := _seconds(text)) is None else n * unit
        return lambda text: None if (n := _seconds(text)) is None else n * unit

    def _each(self, index: int, parse: Callable[[str], float | None]) -> list[float | None]:
        values = [parse(row.cell(index)) for row in self._layout.body]
        for row, value, needed in zip(self._layout.body, values, self._is_stage, strict=True):
            if needed and value is None:
                raise _bad_time(row, index)
        return values

    def _clock_of(self, row: Row) -> Clock | None:
        clock = _clock(row.cell(self.clock))
        return clock and clock._replace(date=clock.date or row.cell(self.date))

    def _by_clock(self) -> Timing:
        assert self.clock is not None
        of_day = self._each(self.clock, _clock_seconds)
        clocks = [clock for row in self._rows if (clock := self._clock_of(row))]
        seconds, zero = elapsed(clocks, [row.line for row in self._rows])
        of_stages, middle = iter(seconds), (min(seconds) + max(seconds)) / 2
        onsets: list[float | None] = []
        for value, is_stage in zip(of_day, self._is_stage, strict=True):
            if is_stage or value is None:
                onsets.append(next(of_stages) if is_stage else None)
            else:  # other events need not be in order: take the day that is nearest
                onsets.append(
                    (value - clocks[0].seconds - middle + DAY / 2) % DAY + middle - DAY / 2
                )
        named = re.search("(?i)elapsed|relative", self._layout.name(self.clock))
        if named or clocks[0] == Clock(0, ""):
            onsets = [None if onset is None else onset + clocks[0].seconds for onset in onsets]
            return Timing(onsets, self._durations(of_day))
        return Timing(onsets, self._durations(of_day), zero)

    def _runs_by_duration(self) -> bool:
        """Whether durations place the rows, as when the epoch column only numbers them."""
        assert self.epoch is not None
        return self.duration is not None and set(self._steps(self.epoch)) <= {1}

    def _by_epoch_number(self, index: int, epoch: float) -> Timing:
        numbers = self._each(index, _seconds)
        base = min(1.0, *(n for n in numbers if n is not None))
        if self.end in self._numbers and self.end is not None:  # the last epoch of each run
            pairs = zip(numbers, self._each(self.end, _seconds), strict=True)
            lengths = [0.0 if a is None or b is None else (b - a + 1) * epoch for a, b in pairs]
        else:
            lengths = (
                self._durations(numbers) if self.duration is not None else [0.0] * len(numbers)
            )
        onsets = [None if n is None else (n - base) * epoch for n in numbers]
        return Timing(onsets, lengths, in_epochs=True)

    def _zero(self, onsets: list[float | None]) -> datetime | time | None:
        clock, onset = self._clock_of(self._rows[0]), onsets[self._is_stage.index(True)] or 0.0
        if clock is None or clock == Clock(onset, ""):  # the same elapsed time, written twice
            return None
        return later(elapsed([clock], [0])[1], -onset)

    def _durations(self, onsets: list[float | None]) -> list[float]:
        index = self.end if self.duration is None else self.duration
        if index is None:
            return [0.0] * len(onsets)
        parse, durations = self._number(index), []
        for row, onset, needed in zip(self._layout.body, onsets, self._is_stage, strict=True):
            text = row.cell(index)
            length = parse(text)
            if length is not None and index == self.end and not text.startswith("+"):
                clock = self._clock_of(row) if index in self._clocks else None
                length = (length - clock.seconds) % DAY if clock else length - (onset or 0.0)
            absent = text.lower() in ("", "n/a", "na", "nan", ".", "...", "-")
            if needed and not absent and (length is None or length < 0):
                raise _bad_time(row, index)
            durations.append(max(length or 0.0, 0.0))
        return durations


def _refuse_thousands(rows: list[Row], index: int | None) -> None:
    """Among 960 and 990, 1,020 is hardly a decimal, but it would be read as one."""
    grouped = [row for row in rows if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", row.cell(index))]
    small = [row for row in rows if re.fullmatch(r"\d{1,3}([.,]\d)?", row.cell(index))]
    if len(small) + len(grouped) < len(rows):
        return
    sizes = [_seconds(row.cell(index)) or 0.0 for row in small]
    for row in grouped:
        cell = row.cell(index)
        if any(sizes) and (cell.endswith("0") or (_seconds(cell) or 0.0) < 10):
            raise SleeplakeError(
                f"The mark in {cell!r} on line {row.line} could stand for thousands or for "
                "decimals. Save the times without thousands separators."
            )


def _agree(ours: list[float], theirs: list[float]) -> bool:
    close = [abs(a - b) < 1 and b > 0 for a, b in zip(ours, theirs, strict=False)]
    return any(close) and 2 * sum(close) >= len(close)


def _seconds(text: str) -> float | None:
    return parse_number(text.removeprefix("e:").removesuffix("s").rstrip())


def _clock(text: str) -> Clock | None:
    # Many programs write the stroke of midnight as the date alone.
    return parse_clock(text) or (Clock(0.0, text) if _DATE.fullmatch(text) else None)


def _clock_seconds(text: str) -> float | None:
    clock = _clock(text)
    return None if clock is None else clock.seconds


def _bad_time(row: Row, index: int) -> SleeplakeError:
    return SleeplakeError(
        f"{row.cell(index)[:60]!r} on line {row.line}, column {index + 1}, is not a usable time. "
        "Give seconds, such as 1230, or a clock time, such as 23:10:30."
    )
