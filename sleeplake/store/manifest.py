"""The two JSON files that describe a recording, as typed records.

``manifest.json`` is small, and is all that changes. ``contents.json`` is written once, with the
samples. Fields have the names of their keys, which docs/format.md explains.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cache, cached_property
from typing import Any, Self

from sleeplake.model.channel import Channel
from sleeplake.model.hypnogram import TimeBase

Json = dict[str, Any]
Fact = str | int | float | None
"""A value in one of the user's columns, such as an age."""

_ONLY_IF_SET = {"only_if_set": True}
"""Marks a field whose key is left out while it is empty, since readers test for its presence."""


@dataclass(kw_only=True)
class _Record:
    """A JSON object with known keys, which also keeps those that a later version has added."""

    unknown_keys: Json = field(default_factory=dict)

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        """Make the record from its JSON object."""
        known = cls._keys()
        if stored.keys() <= known:
            return cls(**stored)
        unknown = {key: value for key, value in stored.items() if key not in known}
        return cls(**{key: stored[key] for key in stored.keys() & known}, unknown_keys=unknown)

    def to_json(self) -> Json:
        """Give the JSON object that `from_json` reads."""
        stored = {
            one.name: _plain(getattr(self, one.name))
            for one in fields(self)
            if one.name in self._keys()
            and (getattr(self, one.name) or one.metadata != _ONLY_IF_SET)
        }
        return stored | self.unknown_keys

    @classmethod
    @cache
    def _keys(cls) -> frozenset[str]:
        return frozenset(one.name for one in fields(cls)) - {"unknown_keys"}


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {key: _plain(one) for key, one in value.items()}
    return value.to_json() if isinstance(value, _Record) else value


@dataclass(kw_only=True)
class Origin(_Record):
    """What a hypnogram from the viewer began as."""

    scorer: str | None
    """Whose hypnogram was copied. None if it began empty."""
    model: str | None
    fingerprint: str
    """Its own, before any epoch was changed."""


@dataclass(kw_only=True)
class HypnogramEntry(_Record):
    """One scorer's hypnogram, as the manifest lists it."""

    file: str
    fingerprint: str
    """Of its stages and timing."""
    probabilities_fingerprint: str | None = field(default=None, metadata=_ONLY_IF_SET)
    """Tells it from others with that `fingerprint`. Earlier releases wrote none."""
    automatic: bool
    made_with: str | None = None
    """The staging method, if a recipe scored it."""
    model: str | None = field(default=None, metadata=_ONLY_IF_SET)
    notes: list[str]
    epoch: float
    offset: float
    lights_off: float | None
    lights_on: float | None
    in_viewer: bool = field(default=False, metadata=_ONLY_IF_SET)
    origin: Origin | None = field(default=None, metadata=_ONLY_IF_SET)
    assumed: list[str] = field(default_factory=list, metadata=_ONLY_IF_SET)
    time_base: TimeBase | None = field(default=None, metadata=_ONLY_IF_SET)
    """With `assumed`, kept in a night without a signal, to place it on one that comes later."""

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        if origin := stored.get("origin"):
            stored = stored | {"origin": Origin.from_json(origin)}
        return super().from_json(stored)

    @property
    def full_fingerprint(self) -> str:
        """The fingerprint that results record: of the stages, timing and probabilities."""
        more = self.probabilities_fingerprint
        return f"{self.fingerprint}+{more}" if more else self.fingerprint


@dataclass(kw_only=True)
class LightsEntry(_Record):
    """Lights off or lights on, as a column or a user has set it for all hypnograms."""

    seconds: float | None
    """None if a user has gone back to the night's own files."""
    by: str
    overruled: str | None = field(default=None, metadata=_ONLY_IF_SET)
    """What the column said when the user set it."""


@dataclass(kw_only=True)
class Exclusion(_Record):
    """A person's decision that a recording does not count."""

    reason: str
    time: str


@dataclass(kw_only=True)
class Manifest(_Record):
    """What a recording is now. Change it only within `Recording.editing`."""

    meta: dict[str, Fact] = field(default_factory=dict)
    added_columns: list[str] = field(default_factory=list, metadata=_ONLY_IF_SET)
    """The keys of `meta` that `Lake.add_columns` has set, which no ingest changes."""
    hypnograms: dict[str, HypnogramEntry] = field(default_factory=dict)
    """By scorer."""
    scorer: str | None = None
    """The active one."""
    scorer_is_default: bool = False
    """Whether the active hypnogram is a recipe's, and is active only for want of another."""
    id: str
    start: str | None
    utc_offset_s: float | None = None
    first_sample_s: float = 0.0
    duration_s: float
    n_channels: int
    n_eeg: int
    cap: str | None = field(default=None, metadata=_ONLY_IF_SET)
    n_samples: int
    sfreq_hz: float | None
    no_signal: bool = field(default=False, metadata=_ONLY_IF_SET)
    """The lake holds none of its samples."""
    source_format: str
    reader_version: int | None = field(default=None, metadata=_ONLY_IF_SET)
    simulated: bool
    signals: str
    """The name of the folder that holds the channels, the annotations and any samples."""
    signature: str | None
    description: str
    fingerprints: dict[str, str]
    source_file: str | None = None
    notes: list[str] = field(default_factory=list)
    flipped: list[str] = field(default_factory=list, metadata=_ONLY_IF_SET)
    lights: dict[str, LightsEntry] = field(default_factory=dict, metadata=_ONLY_IF_SET)
    """By ``off`` and ``on``."""
    exclusion: Exclusion | None = field(default=None, metadata=_ONLY_IF_SET)
    merged_from: str | None = field(default=None, metadata=_ONLY_IF_SET)
    """The fingerprint of the recording in another lake that a merge copied."""
    ingested: str
    ingested_hypnogram: list[str] | None = field(default=None, metadata=_ONLY_IF_SET)
    """The scorer and the fingerprint of the hypnogram that ingest last brought."""

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        entries = {k: HypnogramEntry.from_json(one) for k, one in stored["hypnograms"].items()}
        if exclusion := stored.get("exclusion"):
            stored = stored | {"exclusion": Exclusion.from_json(exclusion)}
        lights = {k: LightsEntry.from_json(one) for k, one in stored.get("lights", {}).items()}
        return super().from_json(stored | {"hypnograms": entries, "lights": lights})

    @property
    def set_lights(self) -> dict[str, float]:
        """The seconds of each side of the lights that has been set."""
        return {side: one.seconds for side, one in self.lights.items() if one.seconds is not None}

    @property
    def exclusion_reason(self) -> str | None:
        """Why the recording does not count. None if it does."""
        return self.exclusion.reason if self.exclusion else None

    @property
    def signal_fingerprint(self) -> str:
        """The fingerprint of the samples and their description, as they were ingested."""
        return self.fingerprints["signal"]

    @property
    def used_files(self) -> set[str]:
        """The signal folder and the hypnogram files that it points to."""
        return {self.signals, *(entry.file for entry in self.hypnograms.values())}

    def model_of(self, scorer: str | None) -> str | None:
        """Name the program that staged a scorer's hypnogram. None for a person's, or no scorer."""
        entry = self.hypnograms.get(scorer) if scorer else None
        if entry is None or not entry.automatic:
            return None
        return entry.model or entry.made_with or scorer

    def lights_of(self, scorer: str | None) -> dict[str, float | None]:
        """Give the lights off and on that came with a scorer's hypnogram."""
        entry = self.hypnograms.get(scorer) if scorer else None
        off, on = (entry.lights_off, entry.lights_on) if entry else (None, None)
        return {"off": off, "on": on}

    def activate(self, scorer: str | None, *, is_default: bool = False) -> None:
        """Make a scorer's hypnogram the one that analyses use."""
        self.scorer, self.scorer_is_default = scorer, is_default


@dataclass(frozen=True)
class StoredGroup:
    """The channels of one rate and stored type."""

    name: str
    sfreq: float
    n_samples: int
    dtype: str
    channels: list[str]
    gaps: list[list[int]]
    """The first sample and the end of each pause."""
    shard_length: int
    chunk_shape: list[int]

    def shards(self, start: int = 0, stop: int | None = None) -> range:
        """Number the shards that hold these samples."""
        stop = self.n_samples if stop is None else stop
        return range(start // self.shard_length, -(-stop // self.shard_length))

    def shard_span(self, shard: int) -> tuple[int, int]:
        return shard * self.shard_length, min((shard + 1) * self.shard_length, self.n_samples)

    def shard_file(self, shard: int) -> str:
        return f"{self.name}/signal/c/0/{shard}"


@dataclass(frozen=True)
class Contents:
    """What a signal folder holds. A cap has hundreds of channels, so parts are made on demand."""

    stored: Json

    @cached_property
    def channels(self) -> list[Channel]:
        """The channels in the source's order, before any flip."""
        keys = {one.name for one in fields(Channel)}
        return [
            Channel(**{key: _as_tuple(value) for key, value in described.items() if key in keys})
            for described in self.stored["channels"]
        ]

    @cached_property
    def groups(self) -> list[StoredGroup]:
        """The channels, grouped as their arrays are."""
        keys = [one.name for one in fields(StoredGroup)]
        return [StoredGroup(*(group[key] for key in keys)) for group in self.stored["groups"]]

    @property
    def filters(self) -> Mapping[str, list[float | None]]:
        """The high-pass and low-pass in Hz that the source states, by channel."""
        return dict(self.stored.get("filters", {}))

    @property
    def eeg_highpasses(self) -> list[float]:
        """The stated high-pass of each EEG channel, or 0. It makes no `channels`, for speed."""
        stated = self.filters
        eeg = (one["name"] for one in self.stored["channels"] if one["type"] == "eeg")
        return [stated.get(name, [0])[0] or 0 for name in eeg]

    @property
    def flagged(self) -> set[str]:
        """The channels that the source calls bad. It makes no `channels`, for speed."""
        return {one["name"] for one in self.stored["channels"] if one.get("bad")}

    @property
    def shard_sizes(self) -> Mapping[str, list[int]]:
        """The bytes of each shard, by group."""
        return dict(self.stored["shard_sizes"])

    @property
    def files(self) -> dict[str, dict[str, int]]:
        """The size and checksum of each Zarr file."""
        return dict(self.stored["files"])

    @property
    def described(self) -> Json:
        """The part that goes into a manifest's `description`, just as it was written."""
        return {key: self.stored[key] for key in ("channels", "groups")}


def _as_tuple(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
