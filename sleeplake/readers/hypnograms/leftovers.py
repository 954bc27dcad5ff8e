"""What becomes of the columns and lines of a table that gave neither stages nor events."""

import re
from collections.abc import Collection, Mapping

from sleeplake.model.spellings import stage_of_word
from sleeplake.readers.accounting import Account, Matter
from sleeplake.readers.hypnograms.event_columns import counts_up, has_words, is_mostly_stages
from sleeplake.readers.hypnograms.labels import is_blank, is_scored_event, lights_of
from sleeplake.readers.hypnograms.layout import Layout, is_comment
from sleeplake.readers.hypnograms.roles import matter_of, names_a_measure
from sleeplake.readers.hypnograms.time_columns import is_time, length_in
from sleeplake.readers.tables import Row

_CLOCK = re.compile(r"(?<![\d:])\d\d?:\d\d:\d\d")
_MEANING_OF: dict[Matter, str] = {"times": "duration", "artefacts": "artefact", "events": "events"}


def settle_columns(
    layout: Layout,
    used: Mapping[str, int],
    account: Account,
    epochs: Collection[int],
    *,
    lacks_lengths: bool,
) -> None:
    """Settle every column. `used` are those that were read, by meaning.

    `epochs` are the indices of the rows of stages. `lacks_lengths` says that no event lasts.
    """
    meanings = {index: meaning for meaning, index in used.items()}
    for index in range(layout.width):
        name = layout.name(index) if layout.names.count(layout.name(index)) == 1 else ""
        key = name or index + 1
        if index in meanings:
            account.use("column", key, meanings[index].rstrip("+"))
        elif why := _why_useless(layout, index):
            account.skip("column", key, why)
        elif matter := _matter_in(layout, index, epochs, lacks_lengths):
            meaning = "end" if layout.role(index) == "end" else _MEANING_OF.get(matter)
            call = layout.call({**used, meaning: index}) if meaning else ""
            remedy = (
                f"If so, give {call}. If not, {layout.call(used)} confirms that." if call else ""
            )
            account.doubt("column", key, "its meaning is not known", might_be=matter, remedy=remedy)
        elif layout.role(index) in ("onset", "end", "duration", "epoch", "date"):
            account.skip("column", key, "another column gives the times")
        elif layout.role(index) == "stage" or is_mostly_stages(layout.values(index)):
            account.skip("column", key, "it holds other stages than those that were read")
        else:
            account.doubt("column", key, "its meaning is not known")


def _why_useless(layout: Layout, index: int) -> str:
    known = layout.known
    if index in known.unused:
        return known.unused[index]
    if index not in layout.columns:
        return "the table is too wide"
    if all(map(is_blank, set(layout.values(index)))):
        return "it is empty"
    if known.basis == "given":
        return "columns= does not name it"
    if layout.has_fixed_columns:
        return "it says which entries are stages"
    return known.others or ("it numbers the rows" if counts_up(layout.values(index)) else "")


def _matter_in(
    layout: Layout, index: int, epochs: Collection[int], lacks_lengths: bool
) -> Matter | None:
    name, role, cells = layout.name(index), layout.role(index), layout.values(index)
    filled = [cell for cell in cells if not is_blank(cell)]
    is_numeric = any(is_time(cell) or length_in(cell) is not None for cell in set(filled))
    if lacks_lengths and role in ("duration", "end") and set(filled) != {"0"}:
        return "times"
    if lacks_lengths and is_numeric and not role and not names_a_measure(name):
        return "times"
    if (
        layout.roles
        and is_numeric
        and not (role or names_a_measure(name) or is_mostly_stages(cells))
    ):
        return "times"  # the times themselves were only guessed among such columns
    is_sparse_text = has_words(filled) and len(filled) < len(cells) and not is_mostly_stages(cells)
    if not epochs:
        return "events" if is_sparse_text and not name else None
    if role == "stage" or len({cells[at] for at in epochs}) == 1:
        return None
    if not name and set(filled) <= {"0", "1"}:
        return "artefacts"
    matter = matter_of(name) if role is None else None
    return matter or ("events" if is_sparse_text and 2 * len(filled) <= len(cells) else None)


def settle_lines(layout: Layout, account: Account, kind: str, *, is_timed: bool) -> None:
    """Settle the lines around the body. `is_timed` says that the stages' start is known."""
    looks_like_row = _RowTest(layout)
    above = {row.line for row in layout.preamble}
    for row in (*layout.preamble, *layout.aside):
        text = " ".join(row.cells)
        if lights_of(text) and re.search(r"\d", text):
            why = "the lights are noted there, in a form that could not be placed"
            remedy = "Note them in a row with their time, or on the hypnogram as lights_off."
            account.doubt(kind, row.line, why, might_be="lights", remedy=remedy)
        elif not is_timed and row.line in above and _CLOCK.search(text):
            why = "nothing says what the clock time there is"
            remedy = "If the stages start then, give offset= or write it as 'Start time: 23:10:00'."
            account.doubt(kind, row.line, why, might_be="times", remedy=remedy)
        elif looks_like_row(row):
            why = "it lies outside the table, or lacks a time"
            remedy = "If it belongs to the table, complete it."
            account.doubt(kind, row.line, why, might_be="events", remedy=remedy)
        elif is_comment(row):
            account.skip(kind, row.line, "it is a comment")
        else:
            place = "the title or header" if row.line in above else "a summary or closing remark"
            account.skip(kind, row.line, f"it is {place}")
    matter: Matter = "stages" if layout.known.holds == "stages" else "events"
    for row in layout.strange:
        why = f"it is no row of {layout.known.name}"
        account.doubt(kind, row.line, why, might_be=matter, remedy="If so, correct it.")


class _RowTest:
    """Whether a line outside the body has a label where the body's rows have one."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._labels = {
            index: {cell for cell in cells if not is_blank(cell) and not is_time(cell)}
            for index in layout.columns
            if has_words(cells := set(layout.values(index)))
        }

    def __call__(self, row: Row) -> bool:
        if len(row.cells) < 2 or row.cells == self._layout.names:
            return False
        if not any(cell == "" or is_time(cell) for cell in row.cells):
            return False
        cells = ((row.cell(index), labels) for index, labels in self._labels.items())
        return any(
            stage_of_word(cell) is None and (cell in labels or is_scored_event(cell))
            for cell, labels in cells
        )
