"""Which files look like parts of one night, by their names and headers."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime, time
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, TypeVar

from sleeplake.errors import SleeplakeError, collected_notes
from sleeplake.model.spellings import fold
from sleeplake.readers.recordings.edf_header import read_header
from sleeplake.readers.recordings.formats import default_id, draft_of, is_edf
from sleeplake.readers.recordings.joining import past_midnight

_SEAMLESS_S = 2.0
_LONGEST_RESTART_S = 3600.0
"""Longer than it takes to restart a recorder, and shorter than the time between an MSLT's naps."""
_FEW_FILES = 12
_WITH_A_CLOCK = (".vhdr", ".mff", ".eeg", ".lay", ".fif")
# A bare number marks a part only after another number: s01_2 is a part, and sub_02 a person.
_PART_MARK = re.compile(
    r"[ _.-]*(\(\d+\)|(?<![a-z])(part|pt|seg|segment|split|teil)[ _-]?\d+)$"
    r"|(?<=\d)([ _.-]+\d{1,4}|[ _.-]*[a-z])$",
    re.I,
)
_CHANNEL_NUMBER = re.compile(r"(channel|chan|ch|signal|sig)\d+")

_Item = TypeVar("_Item")


class _File(NamedTuple):
    path: Path
    start: datetime
    duration: float
    channels: frozenset[tuple[str, float]]
    """Each label, with its rate."""
    person: str
    """The header's field for the patient, if it has one."""

    @property
    def is_identified(self) -> bool:
        """The field begins with a code, and not with a stand-in such as X or 0."""
        return re.match(r"\S*[1-9]", self.person) is not None


def likely_parts(paths: Iterable[Path]) -> list[list[Path]]:
    """Find the sets of files that look like one night each.

    They lie in one folder and name the same person. Either they have the same channels and follow
    each other, or they have different channels and the same start and length.
    """
    by_folder = _grouped(dict.fromkeys(paths), lambda path: path.parent)
    nights: list[set[Path]] = []
    for beside in by_folder:
        files = [file for file in map(_outline, _worth_a_look(beside)) if file]
        # Anonymised files start as a year does.
        timed = [f for f in files if (f.start.month, f.start.day, f.start.time()) != (1, 1, time())]
        if len({file.start.date() for file in files}) == 1:
            files = [file._replace(start=past_midnight(file.start)) for file in files]
        for found in (*_consecutive(files), *_simultaneous(timed)):
            night = {file.path for file in found}
            night = night.union(*(other for other in nights if other & night))
            nights = [*(other for other in nights if not other & night), night]
    return sorted(sorted(night) for night in nights)


def night_id(paths: Iterable[Path]) -> str:
    """An id for the night of these files: the name that they share, or else their folder's."""
    first, *rest = sorted(paths)
    if all(_stem(path) == _stem(first) for path in rest) and _stem(first):
        return _stem(first)
    return default_id(f"{first.absolute().parent.name}.folder")


def _stem(path: Path) -> str:
    return _PART_MARK.sub("", default_id(path))


def _worth_a_look(paths: list[Path]) -> list[Path]:
    """Only EDF has a header that is quickly read by itself, so a large cohort is sifted by name."""
    if len(paths) <= _FEW_FILES:
        return paths
    stems = Counter(map(_stem, paths))
    return [path for path in paths if is_edf(path) or stems[_stem(path)] > 1]


def _outline(path: Path) -> _File | None:
    """None if the file has no clock. Its faults are reported when it is ingested."""
    with collected_notes(), suppress(SleeplakeError, OSError):
        if is_edf(path):
            header = read_header(path, trusts_count=True)
            start, duration, person = (
                header.start,
                header.n_records * header.record_s,
                header.person,
            )
            signals = [signal for signal in header.signals if not signal.is_annotations]
            channels = {(s.label, s.samples / header.record_s) for s in signals if duration > 0}
        elif path.suffix.lower() in _WITH_A_CLOCK and not path.stem.endswith("epo"):
            draft = draft_of(path)
            start, duration, person = draft.start, draft.duration, ""
            channels = {(c.label, group.sfreq) for group in draft.groups for c in group.channels}
        else:
            return None
        if start and channels:
            return _File(path, start, duration, frozenset(channels), person)
    return None


def _grouped(items: Iterable[_Item], key: Callable[[_Item], Hashable]) -> list[list[_Item]]:
    """The groups that have more than one member."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return [group for group in groups.values() if len(group) > 1]


def _consecutive(files: list[_File]) -> Iterator[list[_File]]:
    """A pause is believed only if the names or the headers show that it is one person."""
    for alike in _grouped(files, lambda file: (file.channels, file.person)):
        for named in _grouped(alike, lambda file: _stem(file.path).casefold()):
            yield from _runs(named, _LONGEST_RESTART_S)
        yield from _runs(alike, _LONGEST_RESTART_S if alike[0].is_identified else _SEAMLESS_S)


def _runs(files: list[_File], longest_pause_s: float) -> list[list[_File]]:
    """Files that follow each other. Where any overlap, they are of several beds or are copies."""
    files = sorted(files, key=lambda file: file.start)
    runs, crowded, end = [[files[0]]], set(), files[0].duration
    for file in files[1:]:
        onset = (file.start - files[0].start).total_seconds()
        if onset - end > longest_pause_s:
            runs.append([])
        elif onset - end <= -1:
            crowded.add(len(runs) - 1)
        runs[-1].append(file)
        end = max(end, onset + file.duration)
    return [run for index, run in enumerate(runs) if len(run) > 1 and index not in crowded]


def _simultaneous(files: list[_File]) -> Iterator[list[_File]]:
    for group in _grouped(files, lambda file: (file.start, file.person, _numbers(file))):
        labels = [label for file in group for label, _ in file.channels]
        lengths = sorted(file.duration for file in group)
        is_one_person = (
            group[0].is_identified or _numbers(group[0]) or any(map(_is_named_by_label, group))
        )
        is_aligned = all(b - a <= _SEAMLESS_S for a, b in pairwise(lengths))
        if is_one_person and is_aligned and len(set(labels)) == len(labels):
            yield group


def _is_named_by_label(file: _File) -> bool:
    return any(label and fold(label) in fold(default_id(file.path)) for label, _ in file.channels)


def _numbers(file: _File) -> tuple[str, ...]:
    """The numbers in a file's name that do not name its channels, and so may name a person."""
    name = fold(default_id(file.path))
    for label in sorted(label for label, _ in file.channels if label):
        name = name.replace(fold(label), " ")
    return tuple(re.findall(r"\d+", _CHANNEL_NUMBER.sub(" ", name)))
