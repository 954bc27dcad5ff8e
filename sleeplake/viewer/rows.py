"""A row of a page, and which channel it is: whose events and faults it shows, and what it marks."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from sleeplake.operations.masking import ALL
from sleeplake.operations.psg_channels import Derivation
from sleeplake.viewer.sources import Recorded

EVERY_ROW = -1


class Row(NamedTuple):
    label: str
    channel: str
    minus: tuple[str, ...] = ()
    """The channels whose mean is subtracted."""
    weights: tuple[float, ...] = ()
    """If given, their weighted sum is."""
    is_average: bool = False

    @classmethod
    def of(cls, derivation: Derivation) -> "Row":
        return cls(difference(*derivation.channels), derivation.channel, derivation.channels[1:])

    @property
    def derivation(self) -> str:
        """What a person would type for it."""
        is_plain = len(self.minus) == 1 and self.weights in ((), (1,))
        return f"{self.channel}-{self.minus[0]}" if is_plain else self.channel

    @property
    def references(self) -> tuple[str, ...]:
        """The other channels that it cannot do without. An average can do without any one."""
        return () if self.is_average else tuple(one for one in self.minus if one != self.channel)


def difference(channel: str, *minus: str) -> str:
    """The label of a channel less another. Without brackets, C3-C4-M1 would have a wrong sign."""
    return "-".join([channel, *(f"({name})" if "-" in name else name for name in minus)])


def event_target(source: Recorded, row: Row) -> str:
    """The recorded channel of an event that is made on a row, such as F4-C4 for a cleaned F4."""
    return row.channel if row.channel in source.wiring.names else source.origins[row.channel]


def mark_target(source: Recorded, row: Row) -> str:
    """The name under which the lake takes a mark that is made on a row."""
    name = source.wiring.full_name(row.channel)
    return name if source.wiring.site(name) else source.wiring.full_name(source.origins[name])


class Placement:
    """On which of a page's rows the things lie that the lake keeps by channel."""

    def __init__(self, source: Recorded, rows: Sequence[Row]) -> None:
        self._source = source
        self._names = [
            list(dict.fromkeys([row.label, row.derivation, *source.aliases(row.channel)]))
            for row in rows
        ]
        self._by_name = _numbered(self._names)
        self._by_channel = _numbered([row.channel] for row in rows)
        self._by_reference = _numbered(row.references for row in rows)

    def of_statement(self, channel: str) -> list[int]:
        """What a person or the file says is of an electrode, and so of every copy of it."""
        return self._by_name.get(channel, [])

    def of_table(self, channels: Iterable[str]) -> dict[str, list[int]]:
        """The rows of each channel of a table of detected events.

        A detector may have searched several copies of an electrode. A row shows the most alike.
        """
        parts = {channel: self._parts(channel) for channel in channels}
        searched = {part for own in parts.values() for part in own}
        rows = _numbered([n for n in names if n in searched][:1] for names in self._names)
        return {
            name: [n for part in own for n in rows.get(part, ())] for name, own in parts.items()
        }

    def of_fault(self, channel: str) -> dict[str, list[int]]:
        """The rows that a channel's bad span spoils: its own, and those that subtract it."""
        against = [] if channel == ALL else self._by_reference.get(channel, [])
        return {"rows": self._by_channel.get(channel, []), "reference_of": against}

    def _parts(self, channel: str) -> list[str]:
        """An eye movement belongs to a pair, such as LOC/ROC."""
        return [channel] if channel in self._source.rates else channel.split("/")


def _numbered(names: Iterable[Collection[str]]) -> dict[str, list[int]]:
    """For each name, the rows that have it."""
    rows = defaultdict(list, {ALL: [EVERY_ROW]})
    for number, own in enumerate(names):
        for name in own:
            rows[name].append(number)
    return dict(rows)
