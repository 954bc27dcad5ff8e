"""Telling a table's title, header and body apart, and what its columns are called."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from sleeplake.readers.hypnograms.clock import parse_clock
from sleeplake.readers.hypnograms.labels import (
    Codes,
    announces_stage,
    fold,
    given_or_spelled,
    stage_of_word,
    unaccented,
)
from sleeplake.readers.tables import Row, Table, parse_number

_ROLES = {
    "duration": "duration|dur|duree|dauer|duracion|durata|duracao|duur|length",
    "end": "end|endtime|stop|stoptime|offset|fin|ende|endzeit|fine",
    "onset": "onsets?|start|starttime|begin|beginn|debut|inicio|inizio|latency|times?|timestamp|"
    "datetime|clock|clocktime|heure|temps|zeit|uhrzeit|startzeit|hora|tiempo|ora|tijd|elapsed",
    "date": "date|datum|fecha",
    "stage": r"(sleep|schlaf|slaap)?(stages?|staging|stadium|stadien|phase)\d*|stades?|stadio|"
    r"estadio|estagio|etapa|fase|hypno\w*|hipnograma|(score|scorer|scoring|rater)\d*|state",
    "epoch": "epochs?|epoche|epoque|epoca",
    "event": "events?|evenement|ereignis|evento|annotations?|annot|description|type|class|label",
}
_UNITS = {"ms": 0.001, "msec": 0.001, "milliseconds": 0.001, "h": 3600.0, "hours": 3600.0}
_UNITS |= dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0)
_UNITS |= dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
# Not #N/A or #REF!, which a spreadsheet leaves in the place of a value.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)|%|//|\*|[-=_]{3,}$")
_HEADER_WITHIN = 200


@dataclass(frozen=True)
class Layout:
    preamble: Table
    """The rows above the body, header included."""
    names: tuple[str, ...]
    body: Table
    width: int

    def name(self, index: int) -> str:
        return self.names[index] if index < len(self.names) else ""

    def role(self, index: int) -> str | None:
        return role_of(self.name(index))

    def values(self, index: int) -> list[str]:
        return [row.cell(index) for row in self.body]

    @property
    def notes(self) -> str:
        return "\n".join(" ".join(row.cells) for row in self.preamble)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", unaccented(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)))


@lru_cache(maxsize=1024)
def role_of(name: str) -> str | None:
    """What a column of this name holds: one of `_ROLES`, or None."""
    words = _words(name[:200])
    if stage_of_word(name) is not None or announces_stage(name) or {"sample", "samples"} & {*words}:
        return None
    roles = [role for role, names in _ROLES.items() if any(re.fullmatch(names, w) for w in words)]
    if roles[:1] == ["onset"] and words[-1] == "epoch":
        return "epoch"
    if not roles and len(words) == 1 and words[0] in _UNITS and len(words[0]) > 2:
        return "onset"
    return roles[0] if roles else None


def unit_of(name: str) -> float:
    """Seconds in the unit that a name such as ``onset (ms)`` gives."""
    return next((_UNITS[word] for word in reversed(_words(name)) if word in _UNITS), 1.0)


def is_comment(row: Row) -> bool:
    return _COMMENT.match(row.cells[0]) is not None


def find_layout(table: Table, codes: Codes, column: str | int | None) -> Layout:
    """Split a table at its header, or at its first row of data if it has no header."""
    if len(table) == 1 and all(_is_datum(cell, codes) for cell in table[0].cells):
        table = [Row(table[0].line, (cell,)) for cell in table[0].cells]  # a night on one line
    widths = Counter(len(row.cells) for row in table if not is_comment(row))
    width = max(widths, key=lambda n: (widths[n], n), default=1)
    at = _header_index(table, width, codes, column) if width > 1 else None
    if at is None:
        first = next((i for i, row in enumerate(table) if _is_data(row, width, codes)), len(table))
        above = table[first - 1] if first else None
        named = above is not None and len(above.cells) == width and not is_comment(above)
        names = above.cells if above and named and not above.cells[0].endswith(":") else ()
    else:
        first, names = at + 1, table[at].cells
        if names[0] == "#" and len(names) == width + 1:
            names = names[1:]
        if first < len(table) and all(
            re.fullmatch(r"([\[(].*[\])])?", c) for c in table[first].cells
        ):
            names = tuple(f"{name} {table[first].cell(i)}".strip() for i, name in enumerate(names))
            first += 1
    again = names if any(map(role_of, names)) else None  # a header on each page
    body = [row for row in table[first:] if not is_comment(row) and row.cells != again]
    return Layout(table[:first], names, body, max((len(row.cells) for row in body), default=0))


def _header_index(table: Table, width: int, codes: Codes, column: str | int | None) -> int | None:
    """The row with the most known names that comes before the stages."""
    wanted = fold(column) if isinstance(column, str) and not column.isdigit() else None
    best, most, headed, n_data = None, 1, None, 0
    for index, row in enumerate(table[:_HEADER_WITHIN]):
        cells = [cell for cell in row.cells if not cell.endswith(":")]
        known = sum(role_of(cell) is not None or fold(cell) == wanted for cell in cells)
        data = sum(_is_datum(cell, codes) for cell in cells)
        fits = len(row.cells) >= (width if is_comment(row) else 2)
        spelled = sum(stage_of_word(cell) is not None for cell in cells)
        asked_for = any(fold(cell) == wanted for cell in cells) and data < len(cells)
        wordy = not data or asked_for or (known >= 2 and known > data - spelled)
        if fits and known >= most and wordy:
            best, most = index, known
        elif _is_data(row, width, codes):
            headed, n_data = best, n_data + 1
            if spelled or n_data > 30:
                break
    return headed


def _is_datum(cell: str, codes: Codes) -> bool:
    if parse_number(cell) is not None or given_or_spelled(cell, codes) is not None:
        return True
    return parse_clock(cell) is not None


def _is_data(row: Row, width: int, codes: Codes) -> bool:
    if width == 1:
        first = row.cells[0]
        spelled = parse_number(first) is not None or given_or_spelled(first, codes) is not None
        return spelled and not is_comment(row)
    is_setting = row.cells[0].endswith(":") or (len(row.cells) == 2 and role_of(row.cells[0]))
    if len(row.cells) == 1 or is_comment(row) or is_setting or row.cells == ("", "0"):
        return False  # ",0" is how pandas heads an unnamed series
    return any(_is_datum(cell, codes) for cell in row.cells)
