"""Hypnogram files, recognised by their content."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sleeplake.hypnogram import Hypnogram
from sleeplake.readers.hypnograms.fit import fit_to_recording
from sleeplake.readers.hypnograms.labels import parse_codes, translate, unknown_label
from sleeplake.readers.text import read_text

__all__ = ["fit_to_recording", "hypnogram_from_annotations", "read_hypnogram"]


def read_hypnogram(
    path: Any, *, codes: Any = None, epoch: Any = None, offset: Any = None, column: Any = None
) -> Hypnogram:
    """Read one value a line."""
    lines = [line.strip() for line in read_text(path, what="hypnogram").split("\n")]
    labels = [line for line in lines if line and line[0] not in "#["]
    stages = translate(labels, parse_codes(codes), name=Path(path).name)
    for label in set(labels) - set(stages):
        raise unknown_label(label, f"in {path}")
    return Hypnogram([stages[label] for label in labels], epoch, offset)


def hypnogram_from_annotations(
    annotations: Sequence[Any], *, epoch: float | None = None
) -> Hypnogram | None:
    """Stages inside a recording are not read yet."""
    return None
