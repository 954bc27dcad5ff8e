"""A recording in a lake, as its manifest describes it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

from sleeplake.errors import unknown
from sleeplake.model.channel import Channel
from sleeplake.store.layout import MANIFEST, Layout, resolve_ids
from sleeplake.store.location import DamagedError, Location
from sleeplake.store.manifest import Contents, Fact, Manifest

CONTENTS = "contents.json"
ANNOTATIONS = "annotations.parquet"
MARKS = "marks.csv"
FLIPPED = "flipped"
SCORED_EVENTS = "scored_events.parquet"
EVENTS_INPUT = "scored_events"
READER_VERSION = 3
MOVED = "+positions"
"""Ends the fingerprint of a signal whose positions are put right as it is opened."""

_is_moved: dict[str, bool] = {}
"""By cap, so that a thousand recordings of one cap need one look at its channels."""


@dataclass(frozen=True)
class Recording:
    """A recording's folder, and its manifest as it was when it was read."""

    folder: Location
    manifest: Manifest

    @classmethod
    def find(cls, folder: Location) -> "Recording | None":
        """Read the recording in a folder. None if there is no manifest."""
        stored = (folder / MANIFEST).read_json()
        if stored is None:
            return None
        try:
            return cls(folder, Manifest.from_json(stored))
        except (KeyError, TypeError) as error:
            raise DamagedError(
                f"{folder / MANIFEST} is damaged: it lacks a key that every manifest has "
                f"({error}). Ingest the recording again with --replace."
            ) from error

    @property
    def id(self) -> str:
        return self.manifest.id

    @property
    def signals(self) -> Location:
        return self.folder / self.manifest.signals

    @property
    def duration(self) -> float:
        return float(self.manifest.duration_s)

    @property
    def start(self) -> datetime | None:
        text = self.manifest.start
        return None if text is None else datetime.fromisoformat(text)

    @cached_property
    def contents(self) -> Contents:
        """The channels, their groups, and the size of each shard."""
        stored = (self.signals / CONTENTS).read_json()
        if stored is None:
            raise DamagedError(
                f"{self.signals / CONTENTS} is missing. Ingest {self.id!r} again with --replace."
            )
        return Contents(stored)

    @cached_property
    def _stored_channels(self) -> list[Channel]:
        flipped = self.manifest.flipped
        return [_negated(c) if c.name in flipped else c for c in self.contents.channels]

    @property
    def flipped(self) -> list[str]:
        """The channels whose polarity a person has reversed."""
        return list(self.manifest.flipped)

    @property
    def is_from_first_release(self) -> bool:
        return self.manifest.reader_version is None

    @cached_property
    def channels(self) -> list[Channel]:
        """The channels, with positions in the head frame, which the first release did not use."""
        if not self.is_from_first_release:
            return self._stored_channels
        from sleeplake.readers.recordings.head_frame import with_head_positions

        return with_head_positions(self._stored_channels)

    @property
    def signal_fingerprint(self) -> str:
        """The fingerprint that results record. It differs if positions are corrected on reading."""
        stored = self.manifest.signal_fingerprint
        if not self.is_from_first_release:
            return stored
        cap = self.manifest.cap or self.signals.path
        if cap not in _is_moved:
            with suppress(DamagedError):  # whatever needs the signal reports that
                _is_moved[cap] = self.channels != self._stored_channels
        return stored + (MOVED if _is_moved.get(cap) else "")

    @cached_property
    def sfreqs(self) -> dict[str, float]:
        """Each channel's own rate, by name."""
        return {name: group.sfreq for group in self.contents.groups for name in group.channels}

    @property
    def notes(self) -> list[str]:
        """Everything that was repaired or assumed when it was ingested."""
        entries = self.manifest.hypnograms.values()
        return [*self.manifest.notes, *(note for entry in entries for note in entry.notes)]

    def scorer(self, method: str | None = None) -> str | None:
        """Name the scorer whose hypnogram counts: the active one.

        An automatic one that became active only for want of another gives way to the staging
        `method` of an analysis.
        """
        if method and self.manifest.scorer_is_default:
            for name, entry in self.manifest.hypnograms.items():
                if entry.made_with == method:
                    return name
        return self.manifest.scorer

    def model_of(self, scorer: str | None) -> str | None:
        """Name the program that staged a scorer's hypnogram. None for a person's, or no scorer."""
        return self.manifest.model_of(scorer)

    @property
    def has_chosen_scorer(self) -> bool:
        """Whether the active hypnogram is more than an automatic one, for want of another."""
        return self.manifest.scorer is not None and not self.manifest.scorer_is_default

    def hypnogram_fingerprint(self, scorer: str | None) -> str | None:
        """Give a text that changes with a scorer's stages, their timing or their probabilities."""
        entry = self.manifest.hypnograms.get(scorer) if scorer else None
        return None if entry is None else entry.full_fingerprint

    @property
    def meta(self) -> dict[str, Fact]:
        return dict(self.manifest.meta)

    @cached_property
    def marks_file(self) -> bytes:
        """Read once, so that a result and its fingerprint are made from the same marks."""
        try:
            return (self.folder / MARKS).read()
        except FileNotFoundError:
            return b""

    def reloaded(self) -> "Recording":
        """Read the manifest again, for what other writers have changed."""
        current = Recording.find(self.folder)
        if current is None:
            raise DamagedError(f"The recording {self.id!r} was removed while it was in use.")
        return current

    @contextmanager
    def editing(self) -> Iterator["Recording"]:
        """Lock the recording, yield its newest state, and write the changed manifest back."""
        with self.folder.locked():
            current = self.reloaded()
            yield current
            (self.folder / MANIFEST).write_json(current.manifest.to_json())


def _negated(channel: Channel) -> Channel:
    limits = channel.limits and (-channel.limits[1], -channel.limits[0])
    return replace(channel, gain=-channel.gain, offset=-channel.offset, limits=limits)


def recording_ids(layout: Layout) -> list[str]:
    """List the recordings. A folder without a manifest is a write that has not finished."""
    names = layout.recordings.children()
    return [name for name in names if (layout.recordings / name / MANIFEST).exists()]


def load_recording(layout: Layout, id: str) -> Recording:
    """Load the recording that an id means. Its `id` is the spelling that the lake uses."""
    return load_recordings(layout, [id])[0]


def load_recordings(layout: Layout, ids: str | Iterable[str] | None = None) -> list[Recording]:
    """Load the recordings named, in that order, or all of them."""
    layout.require()
    names = layout.recordings.children()
    if ids is None:
        found = (Recording.find(layout.recordings / name) for name in names)
        return [recording for recording in found if recording]
    recordings, known = [], set(names)
    for id in resolve_ids(ids, known):
        recording = Recording.find(layout.recordings / id) if id in known else None
        if recording is None:
            raise unknown("recording", id, recording_ids(layout))
        recordings.append(recording)
    return recordings
