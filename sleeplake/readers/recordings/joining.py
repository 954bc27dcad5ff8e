"""One recording from several files: parts that follow each other, or a file for each channel.

Files with the same channels make a track, in which they must not overlap. Tracks share no
channel, and lie side by side. The files' start times place them all.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np

from sleeplake.errors import Note, SleeplakeError, collected_notes, listed, note, warn
from sleeplake.model.bands import Passband
from sleeplake.model.channel import Channel
from sleeplake.model.label import tidied
from sleeplake.readers.recordings import limits
from sleeplake.readers.recordings.draft import reading
from sleeplake.readers.recordings.edf_header import read_header
from sleeplake.readers.recordings.formats import draft_of, is_edf
from sleeplake.readers.recordings.merging import Layer, merged_groups
from sleeplake.readers.recordings.source import Annotation, Source
from sleeplake.readers.recordings.timeline import SKIP
from sleeplake.readers.recordings.units import voltage_unit

_CLOCK_STEP_S = 1.0
"""Most headers give the start to the second, so a smaller overlap is rounding."""
_LONG_PAUSE_S = 3 * 3600.0
_BY_HAND = (
    "If they follow each other without a pause, join them in the right order with "
    "mne.concatenate_raws, and ingest the Raw."
)

Identity = tuple[str, int]
"""A channel's label, and how many channels before it in the file have that label too."""


@dataclass
class _Part:
    name: str
    draft: Source
    identities: dict[str, Identity]
    """By the channels' keys in the draft, in the file's order."""
    onset_s: float = 0.0

    @property
    def end_s(self) -> float:
        return self.onset_s + self.draft.duration


def joined_draft(paths: Sequence[Path]) -> Source:
    """Draft the one recording that these files are parts of, in whatever order they are given."""
    if twice := [path.name for path, n in Counter(p.resolve() for p in paths).items() if n > 1]:
        raise SleeplakeError(f"{listed(twice)} is given twice. Name each part once.")
    parts = _placed(_read_parts(sorted(paths, key=lambda path: (path.name, path))))
    _check_one_person(paths)
    tracks = _tracks(parts)
    for track in tracks:
        _check_sequence(track)
        _check_alike(track)
    _check_side_by_side(tracks)
    identities = [identity for track in tracks for identity in track[0].identities.values()]
    keys = {identity: str(index) for index, identity in enumerate(identities)}
    with reading(listed(part.name for part in parts)):
        limits.check_channel_count(len(keys))
        limits.check_duration(max(part.end_s for part in parts))
        annotations = _annotations(parts, keys)
        limits.check_annotation_count(len(annotations))
    return replace(
        parts[0].draft,
        format=", ".join(dict.fromkeys(part.draft.format for part in parts)),
        groups=merged_groups([layer for part in parts for layer in _layers(part, keys)]),
        order=tuple(keys.values()),
        annotations=annotations,
        files=tuple(file for part in parts for file in part.draft.files),
        simulated=any(part.draft.simulated for part in parts),
        filters=_filters(parts, keys),
        left_out=tuple(item for part in parts for item in part.draft.left_out),
    )


def _read_parts(paths: Sequence[Path]) -> list[_Part]:
    parts, is_named_alike = [], len({path.name for path in paths}) < len(paths)
    for path in paths:
        name = f"{path.parent.name}/{path.name}" if is_named_alike else path.name
        with collected_notes() as notes:
            draft = draft_of(path)
        for text in notes:
            (note if isinstance(text, Note) else warn)(f"{name}: {text}")
        if draft.hypnogram is not None:
            raise SleeplakeError(f"{name} holds epochs, which cannot be joined. Ingest it alone.")
        labels = {c.name: tidied(c.label) for group in draft.groups for c in group.channels}
        identities, seen = {}, Counter[str]()
        for key in draft.order:
            identities[key] = labels[key], seen[labels[key]]
            seen[labels[key]] += 1
        parts.append(_Part(name, draft, identities))
    return parts


def _check_one_person(paths: Sequence[Path]) -> None:
    """The message names no patient, since it is stored with the recording."""
    with collected_notes():  # the drafts have said it all
        people = {read_header(path).person: path.name for path in sorted(paths) if is_edf(path)}
    if len(people) > 1:
        warn(
            f"The headers of {listed(people.values())} name different patients. They are joined "
            "as asked, so check that they are one person's."
        )


def _placed(parts: list[_Part]) -> list[_Part]:
    """Give each part its onset, and sort them by it."""
    if undated := [part.name for part in parts if part.draft.start is None]:
        channels = [identity for part in parts for identity in part.identities.values()]
        is_aligned = np.ptp([part.draft.duration for part in parts]) < _CLOCK_STEP_S
        if len(undated) < len(parts) or len(set(channels)) < len(channels) or not is_aligned:
            raise SleeplakeError(
                f"There is no start time in {listed(undated)}, so the files cannot be placed in "
                f"the night. {_BY_HAND}"
            )
        warn("The files have no start times. They are equally long, and taken to start together.")
        return parts
    has_zones = all(part.draft.utc_offset is not None for part in parts)
    starts = [_instant(part.draft, has_zones) for part in parts]
    rolled = [past_midnight(start) for start in starts]
    is_one_date = len({start.date() for start in starts}) == 1
    if is_one_date and max(rolled) - min(rolled) < max(starts) - min(starts):
        warn(
            f"The date {min(starts).date()} looks like a stand-in, so the parts that start before "
            "noon are taken to follow those of the evening."
        )
        starts = rolled
    for part, start in zip(parts, starts, strict=True):
        part.onset_s = (start - min(starts)).total_seconds()
    return sorted(parts, key=lambda part: part.onset_s)


def past_midnight(start: datetime) -> datetime:
    """Anonymised files are all dated 1 January, even those of the next morning."""
    is_morning = (start.month, start.day) == (1, 1) and start.hour < 12
    return start + timedelta(days=1) if is_morning else start


def _instant(draft: Source, in_utc: bool) -> datetime:
    assert draft.start is not None
    return draft.start - ((in_utc and draft.utc_offset) or timedelta())


def _tracks(parts: list[_Part]) -> list[list[_Part]]:
    by_channels = defaultdict(list)
    for part in parts:
        by_channels[frozenset(part.identities.values())].append(part)
    for (ours, one), (theirs, other) in combinations(by_channels.items(), 2):
        if not ours.isdisjoint(theirs):
            raise _other_channels(one[0], other[0])
    return list(by_channels.values())


def _other_channels(one: _Part, other: _Part) -> SleeplakeError:
    differences = [
        f"only {part.name} has {listed(labels)}"
        for part, rest in ((one, other), (other, one))
        if (labels := [i[0] for i in part.identities.values() if i not in rest.identities.values()])
    ]
    return SleeplakeError(
        f"The files differ in their channels: {', and '.join(differences)}. Parts that follow "
        "each other need the same channels, and files of the same time need different ones. "
        "Export them so, or ingest each by itself."
    )


def _check_sequence(track: list[_Part]) -> None:
    """Refuse overlaps, and close those that come from the rounding of start times."""
    for earlier, later in pairwise(track):
        pause, names = later.onset_s - earlier.end_s, f"{earlier.name} and {later.name}"
        start = later.draft.start
        assert start is not None
        if start == earlier.draft.start:
            raise SleeplakeError(
                f"{names} have the same channels and both start at {start}, so they are copies, "
                f"or different recordings, or their start times were removed. {_BY_HAND}"
            )
        if pause <= -_CLOCK_STEP_S:
            raise SleeplakeError(
                f"{names} overlap by {-pause:g} s: the first lasts {earlier.draft.duration:g} s "
                f"from {earlier.draft.start}, and the second starts at {start}. Check that they "
                "are parts of one night, and that the clock was not put back between them."
            )
        with reading(names):
            limits.check_gap(pause)
        if pause > _LONG_PAUSE_S:
            warn(
                f"{names} lie {pause / 3600:.1f} hours apart, which is kept as a gap. Check "
                "their dates, and that they are parts of one night."
            )
        elif abs(pause) > 1e-3:
            what = "is kept as a gap" if pause > 0 else "is taken for the clock's rounding"
            note(f"The step of {pause:g} s between {names} {what}.")
        later.onset_s = max(later.onset_s, earlier.end_s)


def _check_side_by_side(tracks: list[list[_Part]]) -> None:
    longest = max(tracks, key=lambda track: track[-1].end_s - track[0].onset_s)
    begin, end = longest[0].onset_s, longest[-1].end_s
    for track in tracks:
        first, last = track[0].onset_s, track[-1].end_s
        if last <= begin or first >= end:
            raise _other_channels(longest[0], track[0])
        if max(abs(first - begin), abs(last - end)) > _CLOCK_STEP_S:
            warn(
                f"The channels of {track[0].name} run from {first:g} to {last:g} s, and those of "
                f"{longest[0].name} from {begin:g} to {end:g} s. They are placed by the files' "
                "start times, and are missing where they were not recorded."
            )


def _annotations(parts: list[_Part], keys: dict[Identity, str]) -> tuple[Annotation, ...]:
    """What several files repeat counts once."""
    found = Counter[Annotation]()
    for part in parts:
        found |= Counter(_moved(one, part, keys) for one in part.draft.annotations)
    return tuple(found.elements())


def _moved(annotation: Annotation, part: _Part, keys: dict[Identity, str]) -> Annotation:
    onset, duration, text, channel = annotation
    if text.upper() == SKIP:  # the padding at a file's end must not cover the next part
        duration = max(min(duration, part.draft.duration - onset), 0.0)
    channel = channel and keys[part.identities[channel]]
    return Annotation(round(onset + part.onset_s, 9), duration, text, channel)


def _filters(parts: list[_Part], keys: dict[Identity, str]) -> dict[str, Passband]:
    """For each channel, the band that all of its parts have left."""
    bands = defaultdict(set)
    for part in parts:
        for key, band in part.draft.filters.items():
            bands[part.identities[key]].add(band)
    if changed := [label for (label, _), stated in bands.items() if len(stated) > 1]:
        warn(f"The parts state different filters for {listed(changed)}. Check that they compare.")
    return {
        keys[identity]: Passband(
            max((low for low, _ in stated if low), default=None),
            min((high for _, high in stated if high), default=None),
        )
        for identity, stated in bands.items()
    }


def _layers(part: _Part, keys: dict[Identity, str]) -> Iterator[Layer]:
    for group in part.draft.groups:
        channels = (replace(c, name=keys[part.identities[c.name]]) for c in group.channels)
        yield Layer(part.onset_s, replace(group, channels=tuple(channels)))


def _check_alike(track: list[_Part]) -> None:
    """A channel may change its gain between parts, but not its rate or what it measures."""
    first = _measures(track[0])
    for part in track[1:]:
        for identity, measure in _measures(part).items():
            if measure != first[identity]:
                raise SleeplakeError(
                    f"{identity[0]} has {first[identity]} in {track[0].name}, and {measure} in "
                    f"{part.name}. Export the parts alike, or ingest each by itself."
                )


def _measures(part: _Part) -> dict[Identity, str]:
    def unit(channel: Channel) -> str:
        if not channel.calibrated:
            return "no calibration"
        return "a voltage" if voltage_unit(channel.unit) else f"the unit {channel.unit!r}"

    return {
        part.identities[channel.name]: f"{group.sfreq:.15g} Hz with {unit(channel)}"
        for group in part.draft.groups
        for channel in group.channels
    }
