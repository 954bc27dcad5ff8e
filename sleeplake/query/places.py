"""Which channels of different recordings are the same place on the head."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from sleeplake.errors import listed, warn
from sleeplake.model.channel import Channel
from sleeplake.model.montage import electrodes_of, lettered_pins, net_numbers, net_size
from sleeplake.store.layout import Layout
from sleeplake.store.location import DamagedError
from sleeplake.store.recording import Recording
from sleeplake.store.results import Results

_NUMBERED = re.compile(r"(e|eeg|ch|chan|channel)?[ _-]?\d+", re.I)
_BY_NAME = "10-05"
SAME_PLACE_M = 0.03

Position = tuple[float, ...]
Cap = tuple[tuple[str, Position, bool], ...]
"""Each EEG channel's name, its position (empty if it is not known), and whether it is derived."""


@dataclass
class _Place:
    name: str
    system: str | None
    """What gives the name its meaning: the 10-05 system or a net's size. None if not known."""
    first_recording: str
    positions: Counter[Position] = field(default_factory=Counter)

    def admits(self, system: str | None, position: Position) -> bool:
        if system and self.system:
            return system == self.system
        known = next(iter(self.positions), ())
        return not (position and known) or math.dist(position, known) <= SAME_PLACE_M

    def mean_position(self) -> Any:
        if not self.positions:
            return np.full(3, np.nan)
        if len(self.positions) == 1:
            return next(iter(self.positions))
        return np.average(list(self.positions), axis=0, weights=list(self.positions.values()))

    def distinct_label(self) -> str:
        if self.system == _BY_NAME:
            return self.name
        return f"{self.name}@{self.system or self.first_recording}"


class Places:
    """A label for each recorded or derived EEG channel of a cohort, in the largest cap's order.

    The label is the channel's name, unless that name means several places, as E1 does on nets of
    128 and 256 electrodes. Those become ``E1@128`` and ``E1@256``.
    """

    def __init__(self, layout: Layout, recordings: Sequence[Recording]) -> None:
        references = references_in(layout)
        wearers: dict[Cap, list[str]] = {}
        alike: dict[str, list[Recording]] = {}
        for recording in recordings:
            alike.setdefault(recording.manifest.cap or recording.id, []).append(recording)
        for same in alike.values():
            cap = _cap_of(same[0], references)
            # What can be derived depends on the channels' references too.
            is_shared = not _deriving([name for name, *_ in cap], references)
            for recording in same:
                own = cap if is_shared else _cap_of(recording, references)
                wearers.setdefault(own, []).append(recording.id)
        self._by_name: dict[str, list[_Place]] = {}
        caps = sorted(wearers, key=len, reverse=True)
        placed = [self._place(cap, wearers[cap]) for cap in caps]
        self._places: dict[str, _Place] = {}
        self._labels: dict[str, dict[str, str]] = {}
        self._derived: dict[str, set[str]] = {}
        for cap, places in zip(caps, placed, strict=True):
            labels = {place.name: self._label(place) for place in places}
            self._places |= zip(labels.values(), places, strict=True)
            self._labels |= dict.fromkeys(wearers[cap], labels)
            derived = {labels[name] for name, _, is_derived in cap if is_derived}
            self._derived |= dict.fromkeys(wearers[cap], derived)

    def _place(self, cap: Cap, ids: list[str]) -> list[_Place]:
        places = []
        for (name, position, _), system in zip(cap, _systems([n for n, *_ in cap]), strict=True):
            known = self._by_name.setdefault(name, [])
            place = next((one for one in known if one.admits(system, position)), None)
            if place is None:
                known.append(place := _Place(name, system, ids[0]))
            place.system = place.system or system
            if position:
                place.positions[position] += len(ids)
            places.append(place)
        return places

    def _label(self, place: _Place) -> str:
        return place.distinct_label() if len(self._by_name[place.name]) > 1 else place.name

    def of(self, id: str) -> dict[str, str]:
        """The label of each of a recording's EEG channels, by name."""
        return self._labels[id]

    def derived(self, id: str) -> set[str]:
        """Give the labels of a recording's channels that only a reference makes."""
        return self._derived[id]

    def labels(self, id: str, names: Iterable[str]) -> list[str]:
        """The labels of these channels. One that is not EEG keeps its name."""
        labels = self._labels[id]
        return [labels.get(name, name) for name in names]

    def in_order(self, labels: Iterable[str] | None = None) -> list[str]:
        """These labels, or all, without repeats."""
        given = dict.fromkeys(self._places if labels is None else labels)
        return list(dict.fromkeys(label for label in self._places if label in given) | given)

    def coordinates(self, labels: Sequence[str]) -> dict[str, Any]:
        """``channel``, and along it ``x``, ``y`` and ``z``: the mean over the recordings."""
        points = np.full((len(labels), 3), np.nan)
        for row, label in enumerate(labels):
            if label in self._places:
                points[row] = self._places[label].mean_position()
        axes = {axis: ("channel", points[:, i], {"units": "m"}) for i, axis in enumerate("xyz")}
        return {"channel": np.array(labels, object), **axes}

    def warn_of_shared_names(self, consequence: str = "They are kept apart") -> None:
        shared = {name: places for name, places in self._by_name.items() if len(places) > 1}
        if shared:
            example = " and ".join(map(self._label, next(iter(shared.values()))))
            warn(
                f"The channel names {listed(shared)} mean different places on different caps of "
                f"this cohort, such as {example}. {consequence}. Compare regions, or choose the "
                "recordings of one cap."
            )


def references_in(layout: Layout, analyses: Iterable[str] | None = None) -> tuple[str, ...]:
    """Collect the option ``reference`` of every step of these analyses, or of all, as JSON."""
    found = []
    for analysis in layout.analyses() if analyses is None else analyses:
        with suppress(DamagedError):  # a query of its results says so
            sections = Results(layout, analysis).parameters.values()
            found += [options.get("reference") for options in sections if options]
    return tuple(dict.fromkeys(json.dumps(one) for one in found if one))


def derived_from(
    channels: Sequence[Channel], references: Sequence[str]
) -> list[tuple[Channel, list[str]]]:
    """Find the channels that these references make under new names, each with its sources."""
    deriving = _deriving([c.name for c in channels if c.type == "eeg"], references)
    return _derived(tuple(channels), deriving) if deriving else []


def _deriving(names: Sequence[str], references: Sequence[str]) -> tuple[str, ...]:
    """Keep the references that may make new names, since looking needs the signal libraries."""
    has_pairs = any(
        one not in ("", name) for one, name in zip(electrodes_of(names), names, strict=True)
    )
    return tuple(one for one in references if has_pairs or one.startswith(("{", "[[")))


@lru_cache(maxsize=64)
def _derived(
    channels: tuple[Channel, ...], references: tuple[str, ...]
) -> list[tuple[Channel, list[str]]]:
    from sleeplake.prepared.montage import derived_channels

    return derived_channels(list(channels), map(json.loads, references))


def _cap_of(recording: Recording, references: Sequence[str]) -> Cap:
    channels = recording.uncached().channels
    derived = [channel for channel, _ in derived_from(channels, references)]
    eeg = (channel for channel in (*channels, *derived) if channel.type == "eeg")
    return tuple((c.name, c.position or (), c in derived) for c in eeg)


def _systems(names: Sequence[str]) -> list[str | None]:
    numbers = net_numbers(names)
    size = net_size(numbers) if numbers else None
    on_cap = {name: pin for name, pin in zip(names, lettered_pins(names), strict=True) if pin}
    cap = f"cap{32 * len({pin[0] for pin in on_cap.values()})}"

    def system(name: str) -> str | None:
        if name in on_cap:
            return cap
        if _NUMBERED.fullmatch(name):
            return str(size) if size else None
        return _BY_NAME

    return [system(name) for name in names]
