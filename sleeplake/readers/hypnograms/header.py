"""Telling a table's title, header, body and footer of totals or closing remarks apart."""

import re
from collections import Counter
from itertools import pairwise

from sleeplake.errors import warn
from sleeplake.model.spellings import announces_stage, fold, stage_of_word, unaccented
from sleeplake.model.stage import SCORED
from sleeplake.readers.hypnograms.clock import parse_clock
from sleeplake.readers.hypnograms.habits import with_habits
from sleeplake.readers.hypnograms.labels import Codes, code_of, given_or_spelled, is_other_event
from sleeplake.readers.hypnograms.layout import Layout, Options, Stated, is_comment
from sleeplake.readers.hypnograms.roles import flag_of, names_a_measure, role_of, unit_of
from sleeplake.readers.tables import Row, Table, parse_number

_HEADER_WITHIN = 200
_REMARKED = re.compile(r"([^\s,;#]+)(\s*[,;#]\s*|\s)([^\W\d].*)")
_MOST_SETTINGS = 30
"""Rows above a header can hold numbers and times, but not without end."""

_LONGEST_FOOTER = 60
_ROWS_SAMPLED = 200
_TOTAL = re.compile(r"(totals?|sum|gesamt|summe):?", re.IGNORECASE)
_HEADING = re.compile(
    r"\W*(sleep |stage )?(totals?|sum|summary|statistics|end( of .*)?|eof|gesamt|summe|ende|fin)\b"
)


def find_layout(table: Table, options: Options) -> Layout:
    """Split a table at its header, or at its first row of data if it has no header."""
    codes = options.codes
    if len(table) == 1 and _is_list_on_a_line(table[0].cells, codes):
        table = [Row(table[0].line, (cell,)) for cell in table[0].cells]
    width = _usual_width(table)
    if width == 1:
        table = [_with_remark_apart(row, codes) for row in table]
    header = _header_index(table, width, options) if width > 1 else None
    if header is not None:
        return layout_below(table, header, options)
    first = _first_data_index(table, width, codes)
    if width > 1 and _numbers_the_columns(table[first:]):
        return layout_from(table, first + 1, (), options)
    if width > 1 and _is_header_like_data(table[first:], codes):
        first += 1
    return layout_from(table, first, _names_above(table[:first], width), options)


def layout_below(table: Table, header: int, options: Options) -> Layout:
    """The table under the header with this index."""
    return layout_from(table, *_below_header(table, header, _usual_width(table)), options)


def layout_from(table: Table, first: int, names: tuple[str, ...], options: Options) -> Layout:
    """The table whose body begins at the row with this index."""
    again = names if any(map(role_of, names)) else None  # a header on each page
    rows = [row for row in table[first:] if not is_comment(row) and row.cells != again]
    lines = tuple(row.line for row in table)
    body = _without_footer(rows, lines, options.codes)
    kept = set(map(id, body))
    aside = [row for row in table[first:] if id(row) not in kept]
    stated = Stated(unit=options.unit or 1.0)
    return with_habits(Layout(names, body, stated, table[:first], lines, aside=aside))


def _is_list_on_a_line(cells: tuple[str, ...], codes: Codes) -> bool:
    """Two numbers that are no codes are one event."""
    numbers = [number for cell in cells if (number := parse_number(cell)) is not None]
    is_event = len(numbers) == len(cells) == 2 and not all(n in range(-2, 10) for n in numbers)
    return not is_event and all(_is_datum(cell, codes) for cell in cells)


def _numbers_the_columns(rows: Table) -> bool:
    """pandas calls unnamed columns 0, 1 and so on."""
    if len(rows) < 2:
        return False
    has_index = not rows[0].cells[0]
    names = rows[0].cells[has_index:]
    is_counting = len(names) > 1 and names == tuple(map(str, range(len(names))))
    return is_counting and (has_index or all("." in cell for cell in rows[1].cells[:2]))


def _usual_width(table: Table) -> int:
    rows = [row for row in table if not is_comment(row)]
    # A title can be longer than a short list of events.
    if len(rows) < _HEADER_WITHIN and any(_is_timed(row) for row in rows):
        rows = [row for row in rows if len(row.cells) > 1 or " " not in row.cells[0]]
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda n: (widths[n], n), default=1)


def _is_timed(row: Row) -> bool:
    first = row.cells[0]
    return len(row.cells) > 1 and (parse_number(first) or parse_clock(first)) is not None


def _with_remark_apart(row: Row, codes: Codes) -> Row:
    """In a bare list, ``W, lights off`` is an epoch, and neither a title nor an event."""
    found = _REMARKED.fullmatch(row.cells[0]) if len(row.cells) == 1 else None
    if found is None:
        return row
    label, gap, remark = found.groups()
    if gap == " ":  # most such lines are titles
        is_epoch = given_or_spelled(label, {}) in SCORED and is_other_event(remark)
    else:
        is_epoch = code_of(label) is not None or given_or_spelled(label, codes) in SCORED
    return Row(row.line, (label, remark)) if is_epoch else row


def _header_index(table: Table, width: int, options: Options) -> int | None:
    """The row with the most known names that comes before the stages."""
    best, most_known, above_data, n_data = None, 1, None, 0
    for index, row in enumerate(table[:_HEADER_WITHIN]):
        if (known := _known_names(row, width, options)) >= most_known:
            best, most_known = index, known
        elif _is_data(row, width, options.codes):
            above_data, n_data = best, n_data + 1
            if _count_stages(row.cells) or n_data > _MOST_SETTINGS:
                break
    return above_data


def _known_names(row: Row, width: int, options: Options) -> int:
    """How many cells are names of columns that we know. 0 for a row that cannot be a header."""
    if len(row.cells) < (width if is_comment(row) else 2):
        return 0
    column = options.column
    wanted = fold(column) if isinstance(column, str) and not column.isdigit() else None
    cells = tuple(cell for cell in row.cells if not cell.endswith(":"))
    known = sum(role_of(cell) is not None or fold(cell) == wanted for cell in cells)
    data = sum(_is_datum(cell, options.codes) for cell in cells)
    is_asked_for = any(fold(cell) == wanted for cell in cells) and data < len(cells)
    # Columns of probabilities are named after the stages.
    is_mostly_names = known >= 2 and known > data - _count_stages(cells)
    return known if not data or is_asked_for or is_mostly_names else 0


def _below_header(table: Table, header: int, width: int) -> tuple[int, tuple[str, ...]]:
    """Where the body starts, and the names with any row of units joined to them."""
    first, names = header + 1, table[header].cells
    if names[0] == "#" and len(names) == width + 1:
        names = names[1:]
    elif len(names) < width and _has_row_names(names, table[first : first + _ROWS_SAMPLED]):
        words = " ".join(names).split()  # in aligned text, one space may part two long names
        names = next((("", *one) for one in (names, words) if len(one) == width - 1), names)
    if first < len(table) and _are_units(table[first]):
        units = table[first]
        return first + 1, tuple(f"{name} {units.cell(i)}".strip() for i, name in enumerate(names))
    return first, names


def _has_row_names(names: tuple[str, ...], rows: Table) -> bool:
    """R and pandas number the rows in a first column, and give it no place in the header."""
    numbers = [code_of(row.cells[0]) for row in rows]
    if len(rows) < 2 or numbers not in ([*range(len(rows))], [*range(1, len(rows) + 1)]):
        return False
    if role_of(names[0]) == "onset":  # unless those are seconds, and codes follow
        return not all(code_of(row.cell(1)) in range(-2, 20) for row in rows) and all(
            parse_number(row.cell(1)) is not None or parse_clock(row.cell(1)) for row in rows
        )
    return role_of(names[0]) in ("event", "stage") and not names_a_measure(names[0])


def _are_units(row: Row) -> bool:
    if all(re.fullmatch(r"([\[(].*[\])])?", cell) for cell in row.cells):
        return True
    has_unit = any(cell.islower() and cell.isalpha() and unit_of(cell) for cell in row.cells)
    return has_unit and not any(_is_datum(cell, {}) for cell in row.cells if cell)


def _first_data_index(table: Table, width: int, codes: Codes) -> int:
    first = next((i for i, row in enumerate(table) if _is_data(row, width, codes)), len(table))
    if width == 1:
        return first + 1 if _is_headed_by_pandas(table[first:]) else first
    below = [row.cells[0] for row in table[first:]]
    while first and _is_short_epoch(table[first - 1], below, codes):
        first -= 1
    return first


def _is_header_like_data(rows: Table, codes: Codes) -> bool:
    """A column that is named Artefact makes its header look like an epoch."""
    if len(rows) < 2 or not all(rows[0].cells):
        return False
    data = [cell for cell in rows[0].cells if _is_datum(cell, codes)]
    flags = [index for index, cell in enumerate(rows[0].cells) if cell in data and flag_of(cell)]
    if len(flags) < len(data):
        return False
    return not any(stage_of_word(row.cell(i)) in SCORED for row in rows[1:] for i in flags)


def _is_headed_by_pandas(rows: Table) -> bool:
    """pandas calls an unnamed column 0."""
    labels = {row.cells[0] for row in rows[1:]}
    spelled = bool(labels) and all(stage_of_word(label) is not None for label in labels)
    return spelled and rows[0].cells == ("0",) and any("N" in label.upper() for label in labels)


def _is_short_epoch(row: Row, below: list[str], codes: Codes) -> bool:
    """Whether a lone cell above wider rows is a stage like those below it, and not a title."""
    cell = row.cells[0]
    if len(row.cells) > 1 or not below:
        return False
    if code_of(cell) is not None:
        return cell in below and any(a == b for a, b in pairwise(below))
    return all(given_or_spelled(label, codes) is not None for label in (cell, below[0]))


def _names_above(above: Table, width: int) -> tuple[str, ...]:
    """A header is wider than most rows if its last columns are often blank."""
    if not above or is_comment(above[-1]) or above[-1].cells[0].endswith(":"):
        return ()
    n_names = len(above[-1].cells)
    return above[-1].cells if n_names == width or 1 < width < n_names else ()


def _count_stages(cells: tuple[str, ...]) -> int:
    return sum(stage_of_word(cell) is not None for cell in cells)


def _is_datum(cell: str, codes: Codes) -> bool:
    if parse_number(cell) is not None or given_or_spelled(cell, codes) is not None:
        return True
    return parse_clock(cell) is not None


def _is_data(row: Row, width: int, codes: Codes) -> bool:
    first = row.cells[0]
    if is_comment(row):
        return False
    if width == 1:
        return parse_number(first) is not None or given_or_spelled(first, codes) is not None
    is_setting = first.endswith(":") or (len(row.cells) == 2 and role_of(first))
    if len(row.cells) == 1 or is_setting or row.cells == ("", "0"):
        return False  # ",0" is how pandas heads an unnamed series
    return any(_is_datum(cell, codes) for cell in row.cells)


class _Pattern:
    """What the rows of a body have in common: the columns of their times and of their stages."""

    def __init__(self, rows: Table, codes: Codes) -> None:
        self._codes = codes
        self._width = max(len(row.cells) for row in rows)
        kinds = Counter((i, self._kind(c)) for row in rows for i, c in enumerate(row.cells))
        self._times = [i for i in range(self._width) if kinds[i, "time"] >= 0.9 * len(rows)]
        self._stages = [i for i in range(self._width) if kinds[i, "stage"] >= 0.3 * len(rows)]

    def _kind(self, cell: str) -> str:
        if parse_number(cell) is not None or parse_clock(cell) is not None:
            return "time"
        return "text" if given_or_spelled(cell, self._codes) is None else "stage"

    def _has_stage(self, row: Row) -> bool:
        return any(self._kind(row.cell(i)) == "stage" for i in self._stages)

    def _count_times(self, row: Row) -> int:
        return sum(self._kind(row.cell(i)) == "time" for i in self._times)

    def fits(self, row: Row) -> bool:
        if _TOTAL.fullmatch(next(filter(None, row.cells))):
            return False
        if not self._times:
            return self._has_stage(row) or not self._stages
        is_too_wide = len(row.cells) > self._width + 2 and not self._has_stage(row)
        return self._count_times(row) == len(self._times) and not is_too_wide

    def could_be_faulty(self, row: Row) -> bool:
        """Whether it may be a row of the body with a slip in it, which must be reported."""
        first = row.cells[0]
        if self._width == 1:
            return (
                not re.search(r"[\s:=]", first) or announces_stage(first) or is_other_event(first)
            )
        if not self._times:
            return len(row.cells) == self._width
        return self._has_stage(row) or 2 * self._count_times(row) >= len(self._times)


def _without_footer(body: Table, lines: tuple[int, ...], codes: Codes) -> Table:
    """The body up to the closing rows that do not look like those above them."""
    if len(body) < 3:
        return body
    pattern = _Pattern(body[: min(_ROWS_SAMPLED, (len(body) + 1) // 2)], codes)
    earliest = max(len(body) - _LONGEST_FOOTER, 2)
    after_blank = _lines_after_blanks(lines)
    for index in range(earliest, len(body)):
        row, rest = body[index], body[index:]
        if pattern.fits(row):
            continue
        is_heading = _HEADING.match(unaccented(next(filter(None, row.cells)))) is not None
        n_fitting = sum(map(pattern.fits, rest))
        if is_heading and n_fitting and row.line in after_blank:
            warn(f"The rows from line {row.line} on were taken as a summary, not as epochs.")
            return body[:index]
        is_set_apart = is_heading or row.line in after_blank or not pattern.could_be_faulty(row)
        if is_set_apart and not n_fitting:
            return body[:index]
    return body


def _lines_after_blanks(lines: tuple[int, ...]) -> set[int]:
    found = {b for a, b in pairwise(lines) if b - a > 1}
    return set() if 2 * len(found) > len(lines) else found  # double spacing sets nothing apart
