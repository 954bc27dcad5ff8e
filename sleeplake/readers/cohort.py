"""Finding the recordings of a cohort: in a folder, a cohort sheet or a BIDS data set.

In a folder, each recording is paired with the hypnogram of the same name.
"""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from sleeplake.errors import SleeplakeError, listed, warn
from sleeplake.readers import cohort_pairing as pairing
from sleeplake.readers.cohort_bids import bids_entries
from sleeplake.readers.cohort_entry import CohortEntry
from sleeplake.readers.cohort_pairing import key_of, words_of
from sleeplake.readers.cohort_sheet import SHEET_SUFFIXES, sheet_entries
from sleeplake.readers.recordings import is_recording

__all__ = ["CohortEntry", "find_recordings"]

_SHOWN_UNPAIRED = 20
_LARGEST_UNPAIRED = 4 * 2**20


def find_recordings(path: str | os.PathLike[str]) -> list[CohortEntry] | None:
    """The entries of a folder, a cohort sheet or an EEG-BIDS root; None for anything else.

    A fault in one entry is its `problem`. Only a fault of the whole source raises.
    """
    source = Path(path).expanduser()
    if not source.exists():
        raise SleeplakeError(f"{path} does not exist. Check the path.")
    if is_recording(source):
        return None
    if source.is_dir():
        entries = bids_entries(source) or _folder_entries(source)
    elif source.suffix.lower() in SHEET_SUFFIXES:
        entries = sheet_entries(source)
    else:
        return None
    if not entries:
        raise SleeplakeError(f"No recordings were found in {path}. Check the path.")
    return _with_duplicates_marked(entries)


def _with_duplicates_marked(entries: list[CohortEntry]) -> list[CohortEntry]:
    # An id names a folder, and some file systems ignore case.
    paths = defaultdict(list)
    for entry in entries:
        paths[entry.id.casefold()].append(entry.path)

    def marked(entry: CohortEntry) -> CohortEntry:
        sharing = paths[entry.id.casefold()]
        if entry.problem or len(sharing) == 1:
            return entry
        problem = (
            f"The id {entry.id!r} would stand for {len(sharing)} recordings: {listed(sharing)}. "
            "Give each its own in the id column of a cohort sheet, or rename the files."
        )
        return replace(entry, problem=problem)

    return [marked(entry) for entry in entries]


def _folder_entries(folder: Path) -> list[CohortEntry]:
    recordings, others = [], []
    for path, recording in _walk(folder, set()):
        if recording:
            recordings.append(path)
        elif pairing.could_be_scoring(path):
            others.append(path)
    claims = _claims(recordings, others)
    offered = defaultdict(list)
    for file, owners in claims.items():
        for owner in owners:
            offered[owner].append(file)
    ids = _ids(recordings, folder)
    entries = [_entry(ids[path], path, offered[path], claims) for path in recordings]
    entries = [replace(entry, was_searched=True) for entry in entries]
    if any(entry.hypnogram is None and not entry.problem for entry in entries):
        _report_unpaired([file for file in others if not claims[file]])
    return entries


def _walk(folder: Path, seen: set[Path]) -> Iterator[tuple[Path, bool]]:
    """Each file, and whether it is a recording. Hidden files and lakes are passed over."""
    if folder.resolve() in seen or (folder / "lake.json").exists():
        return
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "~$", "__MACOSX")):
            continue
        if is_recording(path):
            yield path, True
        elif not path.is_dir():
            yield path, False
        elif os.access(path, os.R_OK | os.X_OK):
            yield from _walk(path, seen)
        else:
            warn(f"The folder {path} may not be read, and was left out.")


def _claims(recordings: list[Path], others: list[Path]) -> dict[Path, list[Path]]:
    """For each file, the recordings whose hypnogram it could be by its name and place."""
    by_key = defaultdict(list)
    for recording in recordings:
        by_key[key_of(recording)].append(recording)
    by_folder = defaultdict(list)
    for recording in recordings:
        by_folder[recording.parent].append(recording)

    def owners(file: Path) -> list[Path]:
        key = key_of(file)
        if not key:  # hypnogram.txt beside its recording
            beside = by_folder[file.parent]
            named = [recording for recording in beside if not key_of(recording)]
            return named or (beside if len(beside) == 1 else [])
        named = [r for r in by_key[key] if r.parent == file.parent]
        if not named:
            named = [r for r in by_key[key] if not _in_sibling_folders(r, file)]
        return [r for r in named if words_of(r) == words_of(file)] or named

    return {file: owners(file) for file in others}


def _in_sibling_folders(recording: Path, file: Path) -> bool:
    """Whether the two lie under folders with different numbers, such as night1 and night2."""
    ours, theirs = set(recording.parent.parts), set(file.parent.parts)
    numbers = [
        {int(n) for part in parts if key_of(Path(f"{part}.x")) for n in re.findall(r"\d+", part)}
        for parts in (ours - theirs, theirs - ours)
    ]
    return all(numbers) and numbers[0] != numbers[1]


def _ids(recordings: list[Path], folder: Path) -> dict[Path, str]:
    """A file's name, with its folders in front where files in other folders have that name."""
    stems = {path: Path(path.name.removesuffix(".gz")).stem for path in recordings}
    folders = Counter(stem for stem, _ in {(s.casefold(), p.parent) for p, s in stems.items()})
    return {
        path: "_".join([*path.parent.relative_to(folder).parts, stem])
        if folders[stem.casefold()] > 1
        else stem
        for path, stem in stems.items()
    }


def _entry(id: str, path: Path, files: list[Path], claims: dict[Path, list[Path]]) -> CohortEntry:
    found = pairing.scoring_among(files)
    if not found:
        pairing.report_without_stages(path, files)
    exports = list(filter(pairing.is_export, found))
    if shared := next((file for file in exports or found if len(claims[file]) > 1), None):
        problem = (
            f"{shared} could be the hypnogram of any of {listed(claims[shared])}. "
            "Say which belong together in a cohort sheet."
        )
        if exports:
            return CohortEntry(id, path, problem=problem)
        warn(f"{problem} It was not used.")
        return CohortEntry(id, path)
    hypnogram, is_tentative, fault = pairing.choose(path, found, exports)
    return CohortEntry(id, path, hypnogram, problem=fault, is_tentative=is_tentative)


def _report_unpaired(files: list[Path]) -> None:
    small = [file for file in files if file.stat().st_size < _LARGEST_UNPAIRED]
    likeliest = sorted(small, key=lambda file: not pairing.is_named_as_scoring(file))
    found = islice(filter(pairing.shows_stages, likeliest[: 10 * _SHOWN_UNPAIRED]), _SHOWN_UNPAIRED)
    if unpaired := [file.name for file in found]:
        warn(
            f"These files look like hypnograms but match no recording by name: {listed(unpaired)}. "
            "Name each like its recording, or pair them in a cohort sheet."
        )
