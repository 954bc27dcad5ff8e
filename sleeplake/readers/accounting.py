"""What became of each part of a source: used, of no use, or not understood.

A reader first says what the source has, and then settles each thing. Whatever it forgets counts as
not understood, so nothing can vanish.

>>> account = Account("night.csv")
>>> account.expect("column", ["onset", "stage", "Notes"])
>>> account.use("column", "onset", "the start")
>>> account.use("column", "stage", "the stages")
>>> account.doubt("column", "Notes", "it holds text", might_be="events")
>>> [item.name for item in account.left_out()]
['Notes']
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from sleeplake.errors import listed, note, warn

Fate = Literal["used", "of no use", "not understood"]
Matter = Literal["stages", "events", "artefacts", "lights", "times", "pauses", "a recording"]
"""What changes a result if it is lost."""
Name = str | int


class Item(NamedTuple):
    kind: str
    """A noun: ``line``, ``column``, ``sheet``, ``list``, ``file``."""
    name: Name
    fate: Fate
    why: str
    """What it was used as, or a clause that says why it was not."""
    might_be: Matter | None = None
    remedy: str = ""
    """A sentence that says how to have it read."""


class Account:
    """The fate of each part of one source. The last word on a part stands."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._items: dict[tuple[str, Name], Item] = {}

    def expect(self, kind: str, names: Iterable[Name], *, might_be: Matter = "events") -> None:
        """List what the source has. Any that is never settled is reported as `might_be`."""
        for name in names:
            unsettled = Item(kind, name, "not understood", "no rule covers it", might_be)
            self._items.setdefault((kind, name), unsettled)

    def use(self, kind: str, name: Name, meaning: str) -> None:
        self.add([Item(kind, name, "used", meaning)])

    def skip(self, kind: str, name: Name, why: str) -> None:
        """Settle something that is known to be of no use."""
        self.add([Item(kind, name, "of no use", why)])

    def doubt(
        self, kind: str, name: Name, why: str, *, might_be: Matter | None = None, remedy: str = ""
    ) -> None:
        """Settle something that was not understood. It gets a warning if it `might_be` anything."""
        self.add([Item(kind, name, "not understood", why, might_be, remedy)])

    def add(self, items: Iterable[Item]) -> None:
        self._items.update(((item.kind, item.name), item) for item in items)

    @property
    def items(self) -> list[Item]:
        return list(self._items.values())

    def left_out(self) -> list[Item]:
        return [item for item in self._items.values() if item.fate != "used"]

    def report(self) -> None:
        """Warn of what was not understood and might matter. The rest of it gets a note."""
        unread = (item for item in self._items.values() if item.fate == "not understood")
        for item, names in grouped(unread):
            text = f"Left out of {self.source}: {names}, because {item.why}."
            if item.might_be is None:
                note(text)
            else:
                warn(f"{text} That might be {item.might_be}. {item.remedy}".rstrip())


def grouped(items: Iterable[Item]) -> list[tuple[Item, str]]:
    """Gather the items that differ only in name: the first, and words such as ``lines 3, 9``."""
    groups: dict[Item, list[Item]] = {}
    for item in items:
        groups.setdefault(item._replace(name=""), []).append(item)
    return [(group[0], _names(group)) for group in groups.values()]


def _names(group: list[Item]) -> str:
    kind = group[0].kind
    if len(group) > 1:
        kind = f"{kind[:-1]}ies" if kind.endswith("ry") else f"{kind}s"
    names = (item.name if isinstance(item.name, int) else repr(item.name[:80]) for item in group)
    return f"{kind} {listed(names)}"
