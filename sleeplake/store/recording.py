"""A recording in a lake, as its manifest describes it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

from sleeplake.errors import SleeplakeError, unknown
from sleeplake.model.channel import Channel
from sleeplake.store.layout import MANIFEST, Layout, composed, spellings
from sleeplake.store.location import DamagedError, Location

CONTENTS = "contents.json"
ANNOTATIONS = "annotations.parquet"
MARKS = "marks.csv"
FLIPPED = "flipped"
"""The manifest's list of the channels whose polarity a person has reversed."""
SCORED_EVENTS = "scored_events.parquet"
EVENTS_INPUT = "scored_events"
READER_VERSION = 2
MOVED = "+positions"
"""Ends the fingerprint of a signal whose positions are put right as it is opened."""

_is_moved: dict[str, bool] = {}
"""By cap, so that a thousand recordings of one cap need one look at its channels."""


@dataclass(frozen=True)
class Recording:
    """The manifest is small and is all that changes. What it points to is written once."""

    folder: Location
    manifest: dict[str, Any]

    @classmethod
    def find(cls, folder: Location) -> "Recording | None":
        manifest = (folder / MANIFEST).read_json()
        return None if manifest is None else cls(folder, manifest)

    @property
    def id(self) -> str:
        return str(self.manifest["id"])

    @property
    def signals(self) -> Location:
        return self.folder / self.manifest["signals"]

    @property
    def duration(self) -> float:
        return float(self.manifest["duration_s"])

    @property
    def start(self) -> datetime | None:
        text = self.manifest["start"]
        return None if text is None else datetime.fromisoformat(text)

    @cached_property
    def contents(self) -> dict[str, Any]:
        """The channels, their groups, and the size of each shard."""
        contents = (self.signals / CONTENTS).read_json()
        if contents is None:
            raise DamagedError(
                f"{self.signals / CONTENTS} is missing. Ingest {self.id!r} again with --replace."
            )
        return dict(contents)

    @cached_property
    def _stored_channels(self) -> list[Channel]:
        def restored(value: Any) -> Any:
            return tuple(value) if isinstance(value, list) else value

        described = self.contents["channels"]
        stored = [Channel(**{k: restored(v) for k, v in fields.items()}) for fields in described]
        return [_negated(c) if c.name in self.flipped else c for c in stored]

    @property
    def flipped(self) -> list[str]:
        return list(self.manifest.get(FLIPPED, ()))

    @property
    def is_from_first_release(self) -> bool:
        return "reader_version" not in self.manifest

    @cached_property
    def channels(self) -> list[Channel]:
        """The first release stored positions in whichever frame they came."""
        if not self.is_from_first_release:
            return self._stored_channels
        from sleeplake.readers.recordings.head_frame import with_head_positions

        return with_head_positions(self._stored_channels)

    @property
    def signal_fingerprint(self) -> str:
        """Results that were made with positions in another frame are stale."""
        stored = str(self.manifest["fingerprints"]["signal"])
        if not self.is_from_first_release:
            return stored
        cap = self.manifest.get("cap", self.signals.path)
        if cap not in _is_moved:
            with suppress(DamagedError):  # whatever needs the signal reports that
                _is_moved[cap] = self.channels != self._stored_channels
        return stored + (MOVED if _is_moved.get(cap) else "")

    @cached_property
    def sfreqs(self) -> dict[str, float]:
        """Each channel's own rate, by name."""
        return {name: g["sfreq"] for g in self.contents["groups"] for name in g["channels"]}

    @property
    def notes(self) -> list[str]:
        """Everything that was repaired or assumed when it was ingested."""
        scorings = self.manifest["hypnograms"].values()
        return [*self.manifest["notes"], *(note for one in scorings for note in one["notes"])]

    def scorer(self, method: str | None = None) -> str | None:
        """Whose hypnogram counts: the active scorer's.

        An automatic one that became active only for want of another gives way to the staging
        `method` of an analysis.
        """
        if method and self.manifest["scorer_is_default"]:
            for name, scoring in self.manifest["hypnograms"].items():
                if scoring.get("made_with") == method:
                    return str(name)
        return self.manifest["scorer"]  # type: ignore[no-any-return]

    def model_of(self, scorer: str | None) -> str | None:
        """The program that staged a scorer's hypnogram. None for a person's, or for no scorer."""
        return model_of(self.manifest, scorer)

    @property
    def has_chosen_scorer(self) -> bool:
        """Whether the active hypnogram is more than an automatic one, for want of another."""
        return self.manifest["scorer"] is not None and not self.manifest["scorer_is_default"]

    def hypnogram_fingerprint(self, scorer: str | None) -> str | None:
        return self.manifest["hypnograms"].get(scorer, {}).get("fingerprint")  # type: ignore[no-any-return]

    @property
    def meta(self) -> dict[str, Any]:
        return dict(self.manifest["meta"])

    @cached_property
    def marks_file(self) -> bytes:
        """Read once, so that a result and its fingerprint are made from the same marks."""
        try:
            return (self.folder / MARKS).read()
        except FileNotFoundError:
            return b""

    def reloaded(self) -> "Recording":
        current = Recording.find(self.folder)
        if current is None:
            raise DamagedError(f"The recording {self.id!r} was removed while it was in use.")
        return current

    @contextmanager
    def editing(self) -> Iterator["Recording"]:
        """The newest state, whose manifest is written back after the caller has changed it."""
        with self.folder.locked():
            current = self.reloaded()
            yield current
            (self.folder / MANIFEST).write_json(current.manifest)


def _negated(channel: Channel) -> Channel:
    limits = channel.limits and (-channel.limits[1], -channel.limits[0])
    return replace(channel, gain=-channel.gain, offset=-channel.offset, limits=limits)


def model_of(manifest: dict[str, Any], scorer: str | None) -> str | None:
    scoring = manifest["hypnograms"].get(scorer, {})
    if not scoring.get("automatic"):
        return None
    return str(scoring.get("model") or scoring.get("made_with") or scorer)


def recording_ids(layout: Layout) -> list[str]:
    """The whole recordings. A folder without a manifest is a write that has not finished."""
    names = layout.recordings.children()
    return [name for name in names if (layout.recordings / name / MANIFEST).exists()]


def load_recording(layout: Layout, id: str) -> Recording:
    return load_recordings(layout, [id])[0]


def load_recordings(layout: Layout, ids: str | Iterable[str] | None = None) -> list[Recording]:
    """The recordings named, in that order, or all of them."""
    layout.require()
    names = layout.recordings.children()
    if ids is None:
        found = (Recording.find(layout.recordings / name) for name in names)
        return [recording for recording in found if recording]
    recordings, known = [], spellings(names)
    named = list(ids) if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids]
    if strange := [id for id in named if not isinstance(id, str)]:
        raise SleeplakeError(f"A recording's id is text, such as 's01', not {strange[0]!r}.")
    for id in dict.fromkeys(known.get(one) or known.get(composed(one), one) for one in named):
        recording = Recording.find(layout.recordings / id) if id in known else None
        if recording is None:
            raise unknown("recording", id, recording_ids(layout))
        recordings.append(recording)
    return recordings
