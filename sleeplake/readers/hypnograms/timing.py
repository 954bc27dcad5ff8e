"""When each row of a table starts and how long it lasts."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time
from itertools import accumulate, compress, pairwise

from sleeplake.errors import SleeplakeError, warn
from sleeplake.model.hypnogram import TimeBase
from sleeplake.readers.hypnograms.clock import (
    DAY,
    Clock,
    elapsed,
    elapsed_in_any_order,
    later,
    parse_clock,
    range_length,
)
from sleeplake.readers.hypnograms.layout import Layout
from sleeplake.readers.hypnograms.roles import unit_of, words_of
from sleeplake.readers.hypnograms.time_columns import (
    clock_in,
    find_time_columns,
    length_in,
    number_in,
    seconds_of_clock,
    seconds_parser,
)
from sleeplake.readers.tables import Row

_NO_LENGTH = ("", "n/a", "na", "nan", ".", "...", "-")
_UNIX_TIMES = (6e8, 4e9)
"""Seconds since 1970 from 1989 to 2096. No recording is that long."""
_LOWEST_SFREQ = 10
_HOUR = 3600

Seconds = list[float | None]


@dataclass(frozen=True)
class Timing:
    onsets: Seconds
    """None for a row that need not have a time and has none, such as a remark."""
    durations: list[float]
    """0 where the table gives none."""
    zero: datetime | time | None = None
    """The clock time of onset 0."""
    in_epochs: bool = False
    """The times rest on the epoch length, which the table does not give."""
    time_base: TimeBase = "header"
    faulty: frozenset[int] = frozenset()
    """The rows that need not have a duration, and have one that is not usable."""


class RowTimes:
    """Reads the times of a table. A row that is `needed` must have one."""

    def __init__(
        self, layout: Layout, label: int | None, needed: list[bool], *, are_events: bool = False
    ) -> None:
        self._layout, self._needed, self._are_events = layout, needed, are_events
        self._label, self._faulty = label, set[int]()
        self._rows = list(compress(layout.body, needed))
        self.columns = find_time_columns(layout, label, self._rows, are_events=are_events)
        self._refuse_unread(label)
        lengths = (self.columns.end, self.columns.duration)
        self._parsers = {index: self._parser(index) for index in lengths if index is not None}

    def read(self, epoch: float) -> Timing | None:
        """None if nothing in the table says when a row is."""
        timing = self._read(epoch)
        return timing and replace(timing, faulty=frozenset(self._faulty))

    def _read(self, epoch: float) -> Timing | None:
        columns = self.columns
        if columns.onset is not None and columns.onset != columns.end:
            return self._by_seconds(columns.onset)
        if columns.clock is not None:
            return self._by_clock(columns.clock)
        if columns.sample is not None:
            return self._by_sample(columns.sample, epoch)
        if columns.epoch is not None and not self._runs_by_duration(columns.epoch):
            return self._by_epoch_number(columns.epoch, epoch)
        if columns.duration is not None:
            lengths = [n or 0.0 for n in self._seconds(columns.duration)]
            return Timing([0.0, *accumulate(lengths[:-1])], lengths, time_base="elapsed")
        if columns.end is not None:
            ends = [n or 0.0 for n in self._seconds(columns.end)]
            return Timing([0.0, *ends[:-1]], [b - a for a, b in pairwise([0.0, *ends])])
        return None

    def _refuse_unread(self, label: int | None) -> None:
        """Counting rows instead would hide gaps and a late start."""
        for index in () if self.columns.has_start else self._layout.columns:
            is_onset = index != label and self._layout.role(index) == "onset"
            if is_onset and any(row.cell(index) for row in self._rows):
                raise self._bad_time(self._rows[0], index)

    def _parser(self, index: int) -> Callable[[str], float | None]:
        name, is_length = self._layout.name(index), index == self.columns.duration
        is_clock = is_length or index in self.columns.clocks
        parse = seconds_parser(name, is_clock=is_clock, unit=self._layout.stated.unit)

        def parse_length(text: str) -> float | None:
            """An event of 0:15 lasts seconds. A stage of 0:15 may last minutes."""
            is_short = self._are_events or parse_clock(text) is None
            return length_in(text) if is_short and length_in(text) is not None else parse(text)

        return parse_length if is_length else parse

    def _seconds(self, index: int) -> Seconds:
        return self._each(index, self._parser(index))

    def _each(self, index: int, parse: Callable[[str], float | None]) -> Seconds:
        values = [parse(row.cell(index)) for row in self._layout.body]
        for row, value, needed in zip(self._layout.body, values, self._needed, strict=True):
            if needed and value is None:
                raise self._bad_time(row, index)
        return values

    def _of_needed(self, values: Seconds) -> list[float]:
        return [value or 0.0 for value in compress(values, self._needed)]

    def _by_seconds(self, index: int) -> Timing:
        onsets = self._seconds(index)
        durations = self._checked_durations(onsets)
        if not self._are_events:
            durations = self._in_unit_of_onsets(onsets, durations)
        first = self._of_needed(onsets)[0]
        for unit in (1.0, 0.001):
            if _UNIX_TIMES[0] < first * unit < _UNIX_TIMES[1]:
                since = [None if t is None else (t - first) * unit for t in onsets]
                scale = unit if max(durations) * unit >= 1 else 1.0
                lengths = [duration * scale for duration in durations]
                return Timing(since, lengths, datetime.fromtimestamp(first * unit, UTC))
        clock = self._clock_of(self._rows[0])
        if clock is None or clock == Clock(first, ""):  # the same elapsed time, written twice
            return Timing(onsets, durations)
        return Timing(onsets, durations, later(elapsed([clock], [0])[1], -first))

    def _in_unit_of_onsets(self, onsets: Seconds, durations: list[float]) -> list[float]:
        """Durations in another unit are all the same multiple of the time to the next row."""
        starts, lengths = self._of_needed(onsets), compress(durations, self._needed)
        pairs = zip(pairwise(starts), lengths, strict=False)
        ratios = Counter(round(length / (b - a), 1) for (a, b), length in pairs if b > a)
        ratio, count = ratios.most_common(1)[0] if ratios else (1.0, 0)
        if ratio < _LOWEST_SFREQ or count < max(3, 0.9 * ratios.total()):
            return durations
        warn(
            f"The durations are {ratio:g} times the time from one row to the next, so they were "
            f"read in units of 1/{ratio:g} s."
        )
        return [duration / ratio for duration in durations]

    def _clock_of(self, row: Row) -> Clock | None:
        index = self.columns.clock
        clock = clock_in(row.cell(index))
        if clock is None or index is None:
            return None
        is_utc = not {"utc", "gmt"}.isdisjoint(words_of(self._layout.name(index)))
        zone = clock.zone or (UTC if is_utc and "+" not in self._layout.name(index) else None)
        return Clock(clock.seconds, clock.date or row.cell(self.columns.date), zone)

    def _by_clock(self, index: int) -> Timing:
        of_day = self._each(index, seconds_of_clock)
        clocks = [clock for row in self._rows if (clock := self._clock_of(row))]
        try:
            seconds, zero = elapsed(clocks, [row.line for row in self._rows])
        except SleeplakeError:
            if not self._are_events:
                raise
            seconds, zero = elapsed_in_any_order(clocks)  # as when they are grouped by kind
        onsets, of_needed, latest = [], iter(seconds), 0.0
        middle, is_long = (min(seconds) + max(seconds)) / 2, max(seconds) - min(seconds) > DAY / 2
        for value, needed in zip(of_day, self._needed, strict=True):
            if needed:
                latest = next(of_needed)
            # Other events need not be in order, so each takes the day that is nearest.
            near = latest if is_long else middle
            other = None if value is None else _nearest_day(value - clocks[0].seconds, near)
            onsets.append(latest if needed else other)
        durations = self._checked_durations(of_day)
        if _is_elapsed(clocks[0], self._layout.name(index)):
            return Timing([None if t is None else t + clocks[0].seconds for t in onsets], durations)
        return Timing(onsets, durations, zero)

    def _by_sample(self, index: int, epoch: float) -> Timing:
        samples = self._each(index, number_in)
        stated = self._layout.stated.sfreq
        if stated is None and self._are_events and not any(self._layout.is_typed_stage):
            columns = self.columns.meanings() | {"label": self._label}
            raise self._layout.unknown_rate({m: i for m, i in columns.items() if i is not None})
        sfreq = stated or self._samples_in_a_row(index, samples) / epoch
        from_1 = re.search("(?i)position|latency|beg", self._layout.name(index))
        base = min(1.0, *self._of_needed(samples)) if from_1 else 0.0
        length = self.columns.end if self.columns.duration is None else self.columns.duration
        in_seconds = length is not None and unit_of(self._layout.name(length)) is not None
        lengths = self._durations(samples)
        # A duration without a unit may still be in seconds, and then it fills the row's epoch.
        in_seconds = in_seconds or (self.columns.duration is not None and epoch in lengths)
        return Timing(
            [None if n is None else (n - base) / sfreq for n in samples],
            lengths if in_seconds else [n / sfreq for n in lengths],
            in_epochs=stated is None,
            time_base="stored",
        )

    def _samples_in_a_row(self, index: int, samples: Seconds) -> float:
        steps = Counter(b - a for a, b in pairwise(self._of_needed(samples)))
        step, count = steps.most_common(1)[0] if steps else (0, 0)
        if step <= 0 or count < 0.7 * steps.total():
            raise SleeplakeError(
                f"The column {self._layout.name(index)!r} counts samples, but the file does not "
                "give their rate. Add a first line such as 'Sampling rate: 256 Hz'."
            )
        return step

    def _runs_by_duration(self, index: int) -> bool:
        """Whether durations place the rows, as when the epoch column only numbers them."""
        numbers = [number_in(row.cell(index)) or 0.0 for row in self._rows]
        return self.columns.duration is not None and all(b - a == 1 for a, b in pairwise(numbers))

    def _by_epoch_number(self, index: int, epoch: float) -> Timing:
        numbers, end = self._each(index, number_in), self.columns.end
        base = min(1.0, *self._of_needed(numbers))
        if end is not None and end not in self.columns.clocks:  # the last epoch of each run
            pairs = zip(numbers, self._each(end, number_in), strict=True)
            lengths = [0.0 if a is None or b is None else (b - a + 1) * epoch for a, b in pairs]
        elif self.columns.duration is not None:
            lengths = self._durations(numbers)
        else:
            lengths = [0.0] * len(numbers)
        onsets = [None if n is None else (n - base) * epoch for n in numbers]
        return Timing(onsets, lengths, in_epochs=True, time_base="elapsed")

    def _checked_durations(self, onsets: Seconds) -> list[float]:
        """A table that has both ends and durations can be read in two ways, which must agree."""
        durations, columns = self._durations(onsets), self.columns
        if columns.end is None or columns.duration is None or self._layout.known.basis == "given":
            return durations
        rows = zip(self._layout.body, onsets, durations, strict=True)
        both = [(self._length(row, columns.end, onset), length) for row, onset, length in rows]
        differing = [(a, b) for a, b in both if a is not None and abs(a - b) > 1.5]
        if self._are_events and 2 * len(differing) > len(both):
            named = self.columns.meanings() | {"label": self._label}
            by_end, by_length = (
                self._layout.call({m: i for m, i in named.items() if i is not None and m != other})
                for other in ("duration", "end")
            )
            raise SleeplakeError(
                f"The ends and the durations disagree. With {by_end} an event lasts "
                f"{differing[0][0]:.10g} s, and with {by_length} it lasts "
                f"{differing[0][1]:.10g} s. Give the one that is right."
            )
        return durations

    def _durations(self, onsets: Seconds) -> list[float]:
        columns, durations = self.columns, []
        indices = [index for index in (columns.duration, columns.end) if index is not None]
        for at, (row, onset) in enumerate(zip(self._layout.body, onsets, strict=True)):
            index = next((i for i in indices if row.cell(i).lower() not in _NO_LENGTH), None)
            if index is None:
                durations.append(range_length(row.cell(columns.clock)) or 0.0)
                continue
            length = self._length(row, index, onset)
            if length is None or length < 0:
                if self._needed[at]:
                    raise self._bad_time(row, index)
                self._faulty.add(at)
            durations.append(max(length or 0.0, 0.0))
        return durations

    def _length(self, row: Row, index: int, onset: float | None) -> float | None:
        text = row.cell(index)
        length = self._parsers[index](text)
        if length is None or index != self.columns.end or text.startswith("+"):
            return length
        clock = self._clock_of(row) if index in self.columns.clocks else None
        return _between(clock, text) if clock else length - (onset or 0.0)

    def _bad_time(self, row: Row, index: int) -> SleeplakeError:
        layout = self._layout
        column = layout.name(index) if layout.has_fixed_columns else f"column {index + 1}"
        return SleeplakeError(
            f"{row.cell(index)[:60]!r} {layout.where(row)}, {column}, is not a usable time. "
            "Give seconds, such as 1230, or a clock time, such as 23:10:30."
        )


def _is_elapsed(first: Clock, name: str) -> bool:
    """pandas writes "0 days 00:01:40", and MNE counts from 1970 if it knows no start."""
    is_mne = name == "onset" and first.date == "1970-01-01" and first.seconds < DAY / 2
    is_named = re.search("(?i)elapsed|relative", name) is not None
    return is_named or is_mne or first.date == "0 days" or first == Clock(0, "")


def _nearest_day(seconds: float, near: float) -> float:
    return (seconds - near + DAY / 2) % DAY + near - DAY / 2


def _between(start: Clock, end_text: str) -> float:
    end = clock_in(end_text) or Clock(number_in(end_text) or 0.0, "")
    change = 0.0
    if start.zone and end.zone:
        change = (end.zone.utcoffset(None) - start.zone.utcoffset(None)).total_seconds()
    # An end that comes shortly before its start is a fault, and no row of almost a day.
    return (end.seconds - start.seconds - change + _HOUR) % DAY - _HOUR


def with_stated_start(timing: Timing, layout: Layout) -> Timing:
    """With what the format says of its times, where the rows themselves do not."""
    zero = layout.stated.start if timing.zero is None else timing.zero
    return replace(timing, zero=zero, time_base=layout.stated.time_base or timing.time_base)
