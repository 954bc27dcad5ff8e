"""Which reader a path belongs to."""

from os import PathLike
from pathlib import Path

from sleeplake.errors import SleeplakeError
from sleeplake.readers.recordings.draft import reading
from sleeplake.readers.recordings.edf import holds_only_annotations, read_edf
from sleeplake.readers.recordings.source import Source


def is_recording(path: str | PathLike[str]) -> bool:
    """Whether this is the one path that stands for a recording."""
    path = Path(path)
    return path.suffix.lower() in (".edf", ".bdf") and not holds_only_annotations(path)


def draft_of(source: object) -> Source:
    if not isinstance(source, str | PathLike):
        raise SleeplakeError(f"A recording must be a path, not {type(source).__name__}.")
    with reading(Path(source).name):
        return read_edf(Path(source))
