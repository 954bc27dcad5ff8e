"""Shorthand for the hypnogram tests."""

from sleeplake.errors import Note, collected_notes
from sleeplake.model.stage import stage_labels
from sleeplake.readers.hypnograms import read_hypnogram

SHORT = {"REM": "R", "ARTEFACT": "A", "UNSCORED": "?"}


def spelled(hypnogram):
    return " ".join(SHORT.get(label, label) for label in stage_labels(hypnogram.stages))


def read(folder, content, name="night.txt", **options):
    """The hypnogram in a file with this content, and the warnings about it."""
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with collected_notes() as notes:
        found = read_hypnogram(path, **options)
    return found, " ".join(text for text in notes if not isinstance(text, Note))
