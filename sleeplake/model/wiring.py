"""Which two electrodes each channel joins, and so which channels one bad electrode spoils."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from sleeplake.model.channel import Channel
from sleeplake.model.electrode import (
    is_common_reference,
    is_ear,
    standard_electrode,
    standard_reference,
)
from sleeplake.model.label import is_bipolar, parse_label
from sleeplake.model.montage import electrodes_of, is_lettered_cap

LEFT, RIGHT, LINKED = "M1", "M2", "M1+M2"
UNSTATED = "(not stated)"

_ONE_EAR = {"lm": LEFT, "lpa": LEFT, "rm": RIGHT, "rpa": RIGHT}


class Site(NamedTuple):
    """What a mark is on: an electrode, or the pair of a bipolar channel."""

    type: str
    electrode: str
    against: str = ""
    """The second electrode of a pair."""


class Wiring:
    """Each channel's electrode and reference, in one spelling for the whole recording."""

    def __init__(
        self,
        names: Sequence[str],
        types: Sequence[str],
        references: Sequence[str],
        is_reference: Sequence[bool],
    ) -> None:
        self.names, self._types, self._is_reference = list(names), types, is_reference
        self.is_lettered = is_lettered_cap(names)
        leads = set(zip(names, types, strict=True))
        stated = [
            reference or parse_label(name).reference or _second_lead(name, kind, leads)
            for reference, name, kind in zip(references, names, types, strict=True)
        ]
        found = [
            electrode or (name if kind == "eeg" else name.removesuffix(f"-{reference}"))
            for electrode, name, kind, reference in zip(
                electrodes_of(names), names, types, stated, strict=True
            )
        ]
        # An ear and the mastoid behind it are one place, unless both were recorded.
        ears = () if self.is_lettered else (("A1", LEFT), ("A2", RIGHT))
        self._aliases = {a: m for a, m in ears if not {a, m} <= set(found)}
        self.electrodes = [self._aliases.get(name, name) for name in found]
        self.references = [self._node(reference) for reference in stated]
        self._sites = {name: self._site_of_row(row) for row, name in enumerate(names)}
        # A lone M1-M2 is stored as M1. That name must still stand for the electrode.
        self._full_names = {
            name: f"{name}-{reference}"
            for name, reference in zip(names, stated, strict=True)
            if self._sites[name].against and self.is_ear(name)
        }
        self._named = {self.full_name(name): site for name, site in self._sites.items()}

    @classmethod
    def of(cls, channels: Sequence[Channel]) -> "Wiring":
        return cls(
            [channel.name for channel in channels],
            [channel.type for channel in channels],
            [channel.reference for channel in channels],
            [channel.is_reference for channel in channels],
        )

    def is_ear(self, node: str) -> bool:
        return is_ear(node) and not (self.is_lettered and node in ("A1", "A2"))

    def full_name(self, channel: str) -> str:
        """Give the name by which `site` finds a channel. A pair has both of its electrodes."""
        return self._full_names.get(channel, channel)

    def site(self, name: str) -> Site | None:
        """Find what a channel's or an electrode's name stands for. None if it is neither."""
        if name in self._named:
            return self._named[name]
        electrode = standard_electrode(name)
        electrode = self._aliases.get(electrode, electrode)
        rows = range(len(self.names))
        kinds = [self._types[row] for row in rows if self.electrodes[row] == electrode]
        if electrode and (kinds or self._rows_against(electrode)):
            return Site("eeg" if "eeg" in kinds or not kinds else kinds[0], electrode)
        return None

    def copies(self, site: Site) -> list[str]:
        """Name the channels that stand for a site, or else the pairs that begin with it.

        A channel that is only recorded against an electrode stands for another one.
        """
        own = [name for name, one in self._sites.items() if one == site]
        return own or [name for name, one in self._sites.items() if one[:2] == site[:2]]

    def recorded_against(self, site: Site) -> list[str]:
        """Name the channels of other electrodes that were recorded against this one."""
        rows = set() if site.against else self._rows_against(site.electrode)
        return [
            name
            for row, (name, one) in enumerate(self._sites.items())
            if row in rows and one[:2] != site[:2] and site.type in ("eeg", one.type)
        ]

    def is_declared_reference(self, site: Site) -> bool:
        """Whether the source says that the electrode's own channel is flat by design."""
        rows = (row for row, one in enumerate(self._sites.values()) if one[:2] == site[:2])
        return any(self._is_reference[row] for row in rows)

    def spoiled(self, site: Site) -> list[str]:
        """Name the channels that are bad while a site is."""
        own = [name for name, one in self._sites.items() if one == site]
        if site.against or (own and self._is_shared_reference(site)):
            return own
        against = set(self.recorded_against(site))
        return [name for name, one in self._sites.items() if one[:2] == site[:2] or name in against]

    def _node(self, reference: str) -> str:
        name = standard_reference(reference) or reference
        if self.is_ear(name) and not re.fullmatch(r"[AM][12]", name):
            return _ONE_EAR.get(name.casefold(), LINKED)
        return self._aliases.get(name, name) or UNSTATED

    def _site_of_row(self, row: int) -> Site:
        kind, electrode, reference = self._types[row], self.electrodes[row], self.references[row]
        if kind == "eeg":
            is_across = self.is_ear(electrode) and reference in (LEFT, RIGHT, "A1", "A2")
            is_pair = is_across or (not self.is_lettered and is_bipolar(self.names[row]))
        else:
            is_named = self.names[row].endswith(f"-{reference}")
            is_pair = is_named and not is_common_reference(reference)
        return Site(kind, electrode, reference if is_pair and reference != electrode else "")

    def _rows_against(self, electrode: str) -> set[int]:
        """Find the channels whose reference is this electrode, or its mean with the other ear."""
        nodes = (electrode, LINKED) if self.is_ear(electrode) else (electrode,)
        return {row for row, reference in enumerate(self.references) if reference in nodes}

    def _is_shared_reference(self, site: Site) -> bool:
        """Whether all the EEG was recorded against it, so that its own channel says nothing."""
        if self.is_declared_reference(site):
            return True
        electrode = site.electrode
        eeg = [row for row, kind in enumerate(self._types) if kind == "eeg"]
        others = {row for row in eeg if self.electrodes[row] != electrode}
        single = {row for row in others if not self._sites[self.names[row]].against}
        stated = {row for row in single if self.references[row] != UNSTATED}
        return stated <= self._rows_against(electrode) and 2 * len(stated) > len(others)


def _second_lead(name: str, kind: str, leads: set[tuple[str, str]]) -> str:
    """Read ``ECG1-ECG2`` as a pair, if both of its leads are channels of the same type."""
    first, _, second = name.partition("-")
    is_pair = kind != "eeg" and {(first, kind), (second, kind)} <= leads
    return second if is_pair else ""
