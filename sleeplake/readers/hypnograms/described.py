"""Tables that need no guess: those that ``catalog/layouts.toml`` or ``columns=`` describes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

from sleeplake import catalog
from sleeplake.errors import SleeplakeError, listed, unknown
from sleeplake.model.spellings import fold
from sleeplake.readers.hypnograms.clock import DAY, parse_clock
from sleeplake.readers.hypnograms.habits import stated_clock
from sleeplake.readers.hypnograms.header import find_layout, layout_below, layout_from
from sleeplake.readers.hypnograms.labels import code_of, given_or_spelled, parse_codes
from sleeplake.readers.hypnograms.layout import (
    MEANINGS,
    Columns,
    Holds,
    Known,
    Layout,
    Options,
    is_comment,
)
from sleeplake.readers.hypnograms.time_columns import is_time
from sleeplake.readers.tables import Row, Table

_TITLE_LINES = 40
_HEADER_WITHIN = 300
_TIMES = ("start", "sample", "epoch", "end", "duration")


@dataclass(frozen=True)
class Description:
    """One entry of ``catalog/layouts.toml``, which explains the fields."""

    name: str
    title: Sequence[str] = ()
    suffix: str = ""
    header: Sequence[str] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    row: str = ""
    holds: Holds = "both"
    codes: str = ""
    needs_codes: str = ""
    unused: Mapping[str, str] = field(default_factory=dict)
    others: str = ""

    def marks_in(self, top: str) -> dict[str, str] | None:
        """The groups of the title, or None if a mark is missing from these first lines."""
        found = [re.search(mark, top, re.IGNORECASE | re.MULTILINE) for mark in self.title]
        groups = {name: text for one in found if one for name, text in one.groupdict().items()}
        return groups if all(found) else None

    def applied(self, layout: Layout, names: Sequence[str], options: Options) -> Layout:
        """`names` are those of the layout's columns, as this description spells them."""
        patterns = self.columns or {name: name for name in names if name in MEANINGS}
        columns = {
            meaning: index
            for meaning, pattern in patterns.items()
            if (index := _index_of(pattern, names)) is not None
        }
        unused = {
            index: why
            for pattern, why in self.unused.items()
            if (index := _index_of(pattern, names)) is not None
        }
        known = Known(self.name, "recognised", columns, self.holds, unused, self.others)
        if self.needs_codes and not any(isinstance(key, int) for key in options.codes):
            known = replace(known, refusal=self.needs_codes)
        stated = replace(layout.stated, codes=parse_codes(self.codes))
        return replace(layout, known=known, stated=stated)


@cache
def _descriptions() -> list[Description]:
    return [Description(name, **fields) for name, fields in catalog.layouts().items()]


def _index_of(pattern: str, names: Sequence[str]) -> int | None:
    return next((i for i, name in enumerate(names) if re.fullmatch(pattern, name)), None)


def layout_of(table: Table, options: Options, *, part: str = "") -> Layout:
    """Lay a table out as the user says, or else as its marks say, or else by a guess."""
    if options.columns:
        found = _as_given(table, options.columns, options)
    else:
        found = _by_header(table, options)
        if found is None and part:
            found = recognised_lines([(r.line, "\t".join(r.cells)) for r in table], "", options)
    layout = found or find_layout(table, options)
    return replace(layout, part=part)


def recognised_lines(
    lines: Sequence[tuple[int, str]], suffix: str, options: Options
) -> Layout | None:
    """Recognise a layout whose rows have a pattern, among numbered lines that are not blank."""
    top = "\n".join(text[:500] for _, text in lines[:_TITLE_LINES])
    for one in _descriptions():
        if not one.row or not lines or one.suffix not in ("", suffix):
            continue
        is_marked = one.title or one.suffix or re.fullmatch(one.row, lines[0][1][:500])
        marks = one.marks_in(top) if is_marked else None
        if marks is not None and (layout := _by_pattern(one, lines, options)):
            return _within(layout, marks["start"], marks["end"]) if marks else layout
    return None


def _by_pattern(
    description: Description, lines: Sequence[tuple[int, str]], options: Options
) -> Layout | None:
    pattern = re.compile(description.row)
    found = [pattern.fullmatch(text) if len(text) <= 500 else None for _, text in lines]
    first = next((i for i, match in enumerate(found) if match), None)
    if first is None:  # a night without such events leaves the title alone
        is_title = not any(text[0].isdigit() for _, text in lines)
        if not (is_title and description.title and description.holds == "events"):
            return None
        first = len(found)
    elif 2 * sum(map(bool, found)) <= len(found) - first:
        return None
    rows = [
        Row(line, tuple(cell.strip() for cell in match.groups("")) if match else (text,))
        for (line, text), match in zip(lines, found, strict=True)
    ]
    if pattern.groups > 1:  # in a bare list, a strange line may be an epoch, and is refused
        strange = [row for row, match in zip(rows[first:], found[first:], strict=True) if not match]
        rows = rows[:first] + [row for row, match in zip(rows, found, strict=True) if match]
    else:
        strange = []
    names = tuple(pattern.groupindex)
    layout = replace(layout_from(rows, first, names, options), strange=strange)
    return description.applied(layout, names, options)


def _within(layout: Layout, start: str, end: str) -> Layout:
    """Add the start that a list's title gives, and the epoch length that fills it to its end."""
    first, last = parse_clock(start), parse_clock(end)
    if first is None or last is None:
        return layout
    each = (last.seconds - first.seconds) % DAY / len(layout.body)
    epoch = round(each) if abs(each - round(each)) <= 0.02 * each else None
    stated = replace(layout.stated, start=stated_clock(start), epoch=epoch or None)
    return replace(layout, stated=stated)


def _by_header(table: Table, options: Options) -> Layout | None:
    top = "\n".join(" ".join(row.cells)[:500] for row in table[:_TITLE_LINES])
    marked = [one for one in _descriptions() if one.header and one.marks_in(top) is not None]
    for at, row in enumerate(table[:_HEADER_WITHIN]):
        if is_time(row.cells[0]) or len(row.cells) < 2:
            continue
        names = [fold(cell[:100]) for cell in row.cells]
        for one in marked:
            if all(_index_of(name, names) is not None for name in one.header):
                return one.applied(layout_below(table, at, options), names, options)
    return None


def parse_columns(columns: Columns | str | None) -> Columns:
    """Check ``columns=``: a mapping, or text such as ``"start=2,duration=Dauer"``."""
    if columns is None:
        return {}
    if isinstance(columns, str):
        pairs = [re.split("[=:]", pair, maxsplit=1) for pair in columns.strip("{} ").split(",")]
        if all(len(pair) == 2 for pair in pairs):
            columns = {key.strip("'\" "): value.strip("'\" ") for key, value in pairs}
    if not isinstance(columns, Mapping) or not columns:
        raise SleeplakeError(
            f"columns is {columns!r}. Give each meaning a column's name or its number from 1, as "
            "in columns={'start': 1, 'duration': 'Dauer'}, or --columns start=1,duration=Dauer."
        )
    for meaning, column in columns.items():
        if meaning not in MEANINGS:
            raise unknown("meaning in columns=", meaning, MEANINGS)
        if isinstance(column, bool) or not fold(str(column)) or column is None:
            raise SleeplakeError(
                f"columns= gives {column!r} for {meaning!r}. Give a name, or a number from 1."
            )
    if len({fold(str(column)) for column in columns.values()}) < len(columns):
        raise SleeplakeError(f"columns={dict(columns)} gives one column two meanings. Keep one.")
    return dict(columns)


def column_index(column: str | int, names: Sequence[str], width: int) -> int | None:
    """Find a column by its name, or by its number from 1."""
    matches = [i for i, name in enumerate(names) if fold(name) == fold(str(column))]
    if isinstance(column, str) and len(matches) > 1:
        raise SleeplakeError(
            f"Columns {listed(i + 1 for i in matches)} are all named {column!r}. "
            f"Give the number in place of the name, such as {matches[0] + 1}."
        )
    if isinstance(column, str) and matches:
        return matches[0]
    number = code_of(str(column))
    return number - 1 if number is not None and 1 <= number <= width else None


def _as_given(table: Table, given: Columns, options: Options) -> Layout | None:
    """None if this view of the file lacks a column, or has no rows that fit them."""
    wanted = {fold(str(column)) for column in given.values() if code_of(str(column)) is None}
    width = max((len(row.cells) for row in table), default=0)
    headers = (i for i, row in enumerate(table) if wanted <= set(map(fold, row.cells)))
    header = next(headers, None) if wanted else None
    layout = None if header is None else layout_below(table, header, options)
    names = () if layout is None or header is None else table[header].cells[-len(layout.names) :]
    found = {meaning: column_index(column, names, width) for meaning, column in given.items()}
    columns = {meaning: index for meaning, index in found.items() if index is not None}
    if len(columns) < len(given):
        return None
    layout = layout or _from_first_row(table, columns, options)
    return layout and replace(layout, known=Known("a table", "given", columns))


def _from_first_row(table: Table, columns: Mapping[str, int], options: Options) -> Layout | None:
    """The body begins with the first row that has a time, or a stage, where one should be."""
    times = [columns[meaning] for meaning in _TIMES if meaning in columns][:1]
    index = next(iter(times), columns.get("stage", columns.get("label")))

    def fits(row: Row) -> bool:
        cell = row.cell(index)
        if times:
            return is_time(cell) and not row.cells[0].endswith(":")
        return code_of(cell) is not None or given_or_spelled(cell, options.codes) is not None

    guessed = find_layout(table, options)
    # What lies above a header, such as a legend, is no part of the table.
    below = guessed.body[0].line if guessed.names and guessed.body else 0
    rows = (i for i, row in enumerate(table) if row.line >= below and not is_comment(row))
    first = next((i for i in rows if fits(table[i])), None)
    if first is None:
        return None
    if guessed.names:
        return guessed
    return layout_from(table, first, (), options)
