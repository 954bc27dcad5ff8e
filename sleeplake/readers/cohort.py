"""Finding the recordings of a cohort."""

import os
from pathlib import Path

from sleeplake.readers.cohort_entry import CohortEntry
from sleeplake.readers.recordings import is_recording

__all__ = ["CohortEntry", "find_recordings"]


def find_recordings(path: str | os.PathLike[str]) -> list[CohortEntry] | None:
    """The entries of a folder, or None for a single recording."""
    path = Path(path)
    if is_recording(path) or not path.is_dir():
        return None
    pairs = [(file, file.with_suffix(".txt")) for file in sorted(path.iterdir())]
    return [CohortEntry(f.stem, f, h if h.exists() else None) for f, h in pairs if is_recording(f)]
