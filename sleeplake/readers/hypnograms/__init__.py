"""Scoring files, recognised by their content.

`containers` turns each kind of file into rows (a `Layout`), whose columns `described` knows or the
rest guesses. `table` reads the stages from those, `events` the other rows, and `leftovers` accounts
for what remains. `reading` does that for a whole file. `placing` and `fit` put the result on a
recording's time axis.
"""

from sleeplake.readers.hypnograms.annotations import hypnogram_from_annotations, hypnogram_inside
from sleeplake.readers.hypnograms.events import TimedRows
from sleeplake.readers.hypnograms.fit import fit_to, fit_to_recording
from sleeplake.readers.hypnograms.placing import RecordingTime
from sleeplake.readers.hypnograms.read import (
    ScoringFile,
    describe_scoring,
    holds_stages,
    read_hypnogram,
    read_scoring,
    read_timed_rows,
)

__all__ = [
    "RecordingTime",
    "ScoringFile",
    "TimedRows",
    "describe_scoring",
    "fit_to",
    "fit_to_recording",
    "holds_stages",
    "hypnogram_from_annotations",
    "hypnogram_inside",
    "read_hypnogram",
    "read_scoring",
    "read_timed_rows",
]
