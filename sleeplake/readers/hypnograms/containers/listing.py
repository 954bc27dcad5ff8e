"""The table into which a format with a structure of its own is turned."""

from collections.abc import Iterable
from typing import NamedTuple

from sleeplake.readers.accounting import Item
from sleeplake.readers.hypnograms.event_columns import ARTEFACT_EPOCH
from sleeplake.readers.hypnograms.layout import Known, Layout, Stated
from sleeplake.readers.tables import Row

STAGE = "stage"


class Entry(NamedTuple):
    """A stage or an event. Times are seconds, or clock times as text."""

    label: str
    start: object
    length: object
    """The duration, or the end where the listing says so."""
    kind: str = ""
    """`STAGE` for a stage. Where no entry has it, the labels show which are stages."""
    channel: str = ""


def flagged(epoch: Entry) -> Entry:
    """The event that says that the scorer rejected this epoch."""
    return epoch._replace(label=ARTEFACT_EPOCH, kind="event")


def listing(
    name: str,
    entries: Iterable[Entry],
    stated: Stated,
    *,
    place: str = "in entry",
    start: str = "onset",
    length: str = "duration",
    part: str = "",
    left_out: Iterable[Item] = (),
) -> Layout:
    """Make the table of a format. `start` and `length` name its columns of time."""
    rows = [
        Row(number, tuple(map(text_of, (e.kind, e.label, e.start, e.length, e.channel))))
        for number, e in enumerate(entries, 1)
    ]
    names = ("kind", "event", start, length, "channel")
    return Layout(
        names,
        rows,
        stated,
        part=part,
        place=place,
        has_fixed_columns=True,
        known=Known(name, "recognised"),
        left_out=tuple(left_out),
    )


def text_of(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value).strip()
