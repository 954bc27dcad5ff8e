"""Finding the recordings of a cohort: in a folder, a cohort sheet or a BIDS data set."""

import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from sleeplake.errors import SleeplakeError, listed
from sleeplake.readers.cohort_bids import bids_entries
from sleeplake.readers.cohort_entry import CohortEntry
from sleeplake.readers.cohort_folder import folder_entries
from sleeplake.readers.cohort_sheet import SHEET_SUFFIXES, sheet_entries
from sleeplake.readers.recordings import is_recording

__all__ = ["CohortEntry", "find_recordings"]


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
        entries = bids_entries(source) or folder_entries(source)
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
