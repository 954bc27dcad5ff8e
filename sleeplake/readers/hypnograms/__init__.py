"""Hypnogram files, recognised by their content."""

from sleeplake.readers.hypnograms.annotations import hypnogram_from_annotations, hypnogram_inside
from sleeplake.readers.hypnograms.fit import fit_to_recording
from sleeplake.readers.hypnograms.read import holds_stages, read_hypnogram

__all__ = [
    "fit_to_recording",
    "holds_stages",
    "hypnogram_from_annotations",
    "hypnogram_inside",
    "read_hypnogram",
]
