"""The rows that any scoring file is turned into, with what the file says about them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, time
from functools import cached_property
from typing import Literal

from sleeplake.errors import SleeplakeError
from sleeplake.model.hypnogram import TimeBase
from sleeplake.model.spellings import names_stages, stage_of_word
from sleeplake.readers.accounting import Item
from sleeplake.readers.hypnograms.labels import Codes
from sleeplake.readers.hypnograms.roles import role_of
from sleeplake.readers.tables import Row, Table

MOST_COLUMNS = 200

Basis = Literal["recognised", "guessed", "given"]
Holds = Literal["stages", "events", "both"]
Columns = Mapping[str, str | int]
MEANINGS = {
    "start": "onset",
    "end": "end",
    "duration": "duration",
    "label": "event",
    "stage": "stage",
    "channel": None,
    "epoch": "epoch",
    "date": "date",
    "clock": None,
    "sample": None,
    "type": None,
    "events": None,
    "artefact": None,
}
"""What ``columns=`` can say of a column, with the role that a header would give it."""

# Not #N/A or #REF!, which a spreadsheet leaves in the place of a value.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)|%|//|\*|[-=_]{3,}$")
_TYPE_NAME = re.compile("typ|group|class|kind|categor|family", re.IGNORECASE)


@dataclass(frozen=True)
class Options:
    """What the user says about a file."""

    codes: Codes = field(default_factory=dict)
    epoch: float | None = None
    column: str | int | None = None
    columns: Columns = field(default_factory=dict)
    unit: float | None = None
    """The seconds in the unit of times that state none."""


@dataclass(frozen=True)
class Known:
    """How we know a table's layout, and what we know of it."""

    name: str = "a table"
    basis: Basis = "guessed"
    columns: Mapping[str, int] | None = None
    """The index of each meaning's column. None leaves them to their names and contents."""
    holds: Holds = "both"
    unused: Mapping[int, str] = field(default_factory=dict)
    """Why a column is of no use."""
    others: str = ""
    """Why any other column or sheet is."""
    refusal: str = ""
    """Why its stages cannot be read without more options."""


@dataclass(frozen=True)
class Stated:
    """What a file's format, or its lines above the rows, say about them."""

    epoch: float | None = None
    usual_epoch: float | None = None
    """The format's usual epoch length, where the file does not give its own."""
    start: datetime | time | None = None
    """The clock time of onset 0."""
    sfreq: float | None = None
    codes: Codes = field(default_factory=dict)
    time_base: TimeBase | None = None
    model: str | None = None
    """The program that staged it."""
    unit: float = 1.0
    """The seconds in the unit of times that state none."""


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]
    body: Table
    stated: Stated = field(default_factory=Stated)
    preamble: Table = field(default_factory=list)
    """The rows above the body, header included."""
    lines: tuple[int, ...] = ()
    """Every line of a text file that is not blank."""
    part: str = ""
    """Its name in a file that has several: a sheet, a rater or a list."""
    place: str = "on line"
    """What a row's number counts, for messages."""
    has_fixed_columns: bool = False
    """The columns come from the format, so there is none to choose."""
    known: Known = field(default_factory=Known)
    roles: Mapping[int, str] = field(default_factory=dict)
    """What was guessed of columns whose names say nothing."""
    aside: Table = field(default_factory=list)
    """The comments, repeated headers and closing rows that were taken out of the body."""
    strange: Table = field(default_factory=list)
    """The lines that do not have the pattern of a recognised layout's rows."""
    left_out: tuple[Item, ...] = ()
    """What the file has beside this table."""

    @cached_property
    def width(self) -> int:
        return max((len(row.cells) for row in self.body), default=0)

    @property
    def columns(self) -> range:
        return range(min(self.width, MOST_COLUMNS))

    def name(self, index: int) -> str:
        return self.names[index] if index < len(self.names) else ""

    def role(self, index: int) -> str | None:
        if self.known.columns is None:
            return self.roles.get(index) or role_of(self.name(index))
        return next((MEANINGS[name] for name, i in self.known.columns.items() if i == index), None)

    def heading(self, index: int) -> str:
        return repr(self.name(index)[:40]) if self.name(index) else f"column {index + 1}"

    def call(self, columns: Mapping[str, int]) -> str:
        """The options that read these columns, for a message."""
        numbers = {name: index + 1 for name, index in columns.items() if name in MEANINGS}
        return f"column={self.part!r}, columns={numbers}" if self.part else f"columns={numbers}"

    def unknown_rate(self, columns: Mapping[str, int]) -> SleeplakeError:
        """The refusal of events whose times count samples."""
        as_starts = {"start" if name == "sample" else name: i for name, i in columns.items()}
        return SleeplakeError(
            f"The column {self.heading(columns['sample'])} counts samples, but the file does not "
            f"give their rate. If it is the recording's, give {self.call(as_starts)}, "
            "unit='samples'. If not, add a first line such as 'Sampling rate: 256 Hz'."
        )

    @property
    def row_kind(self) -> str:
        """What a row is called: a line, an entry, an epoch."""
        return self.place.partition(" ")[2]

    def values(self, index: int) -> list[str]:
        return [row.cell(index) for row in self.body]

    def where(self, row: Row) -> str:
        return f"{self.place} {row.line}"

    @cached_property
    def type_column(self) -> int | None:
        """The column that says which rows are stages, as ``SleepStage`` beside ``2`` does."""
        if self.known.columns is not None:
            index = self.known.columns.get("type")
            return index if index is not None and any(self._says_stage(index)) else None
        if self.has_fixed_columns:
            return 0 if self.name(0) == "kind" and any(self._says_stage(0)) else None
        return next(filter(self._holds_types, self.columns), None) if self.width > 2 else None

    def _says_stage(self, index: int | None) -> list[bool]:
        cells = [row.cell(index) for row in self.body]
        of_stages = set(filter(names_stages, set(cells)))
        return [cell in of_stages for cell in cells]

    def _holds_types(self, index: int) -> bool:
        """A note that happens to read "Scoring" must not turn the other rows into events."""
        is_typed = self._says_stage(index)
        n_typed = sum(is_typed)
        is_named = _TYPE_NAME.search(self.name(index)) is not None
        if not n_typed or not (is_named or 2 * n_typed > len(is_typed)):
            return False
        others = (row for row, typed in zip(self.body, is_typed, strict=True) if not typed)
        return n_typed > sum(stage_of_word(row.cell(index)) is not None for row in others)

    @cached_property
    def is_typed_stage(self) -> list[bool]:
        """For each row, whether `type_column` calls it a stage."""
        return self._says_stage(self.type_column)


def is_comment(row: Row) -> bool:
    return _COMMENT.match(row.cells[0]) is not None
