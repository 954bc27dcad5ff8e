"""A signal as an EDF+, BDF+ or FIF file, with its stages and annotations."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path

import xarray as xr

from sleeplake.engine.signal import Signal
from sleeplake.errors import SleeplakeError, collected_notes, unknown
from sleeplake.export.edf import check_fits_edf, write_edf
from sleeplake.export.staging import staged
from sleeplake.export.survey import Export, survey
from sleeplake.model.spellings import announces_stage
from sleeplake.model.stage import Stage
from sleeplake.readers.hypnograms.annotations import as_events, is_scoring
from sleeplake.readers.recordings.source import Annotation
from sleeplake.readers.recordings.timeline import SKIP

_SUFFIXES = (".edf", ".bdf", ".fif")
_FIF_ORIGIN, _FIF_REACH = datetime(1970, 1, 1), timedelta(seconds=2**31 - 1)
_STAGE_TEXTS = {
    Stage.UNSCORED: "Sleep stage ?",
    Stage.ARTEFACT: "Movement time",
    Stage.REM: "Sleep stage R",
}


def write_signal(
    signal: xr.DataArray,
    path: str | PathLike[str],
    *,
    start: datetime | None = None,
    annotations: Iterable[tuple[float, float, str, str]] = (),
    simulated: bool = False,
) -> None:
    """Write a signal in the format that the file's suffix names, a block at a time.

    `start` is the clock time at which the signal's ``time`` is zero. `annotations` are rows of
    onset, duration, description and channel, in that same time; those outside the signal are
    left out. Stages become annotations, and so does each span of NaN.
    """
    path, checked = Path(path), Signal.of(signal)
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise unknown("suffix for a signal,", path.suffix, _SUFFIXES)
    if suffix != ".fif":
        check_fits_edf(checked)
    first = start + timedelta(seconds=checked.axis.start) if start else None
    if suffix == ".fif" and first and abs(first.replace(tzinfo=None) - _FIF_ORIGIN) > _FIF_REACH:
        raise SleeplakeError(
            f"FIF holds dates from 1902 to 2037, and the signal starts in {first.year}. "
            "Write a .bdf or .edf file, which keeps the time of day in any year."
        )
    with staged(path) as draft:
        extremes, is_coded, missing = survey(checked)
        kept = _unreplaced(checked, [Annotation(*row) for row in annotations])
        notes = sorted([*_within(checked, kept), *_stages(checked), *missing])
        contents = Export(checked, first, notes, extremes, is_coded, simulated)
        if suffix == ".fif":
            from sleeplake.export.fif import write_fif

            write_fif(contents, draft)
        else:
            write_edf(contents, draft, width=3 if suffix == ".bdf" else 2)


def _unreplaced(signal: Signal, notes: list[Annotation]) -> list[Annotation]:
    """The signal's own stages and gaps take the place of those that the source file had."""
    replaced = {SKIP}
    if signal.stages.is_scored:
        events = as_events(notes, {})
        replaced |= {event.label for event in events if announces_stage(event.label)}
        with collected_notes():
            if is_scoring(events, None):
                replaced |= {event.label for event in events if event.is_scored}
    return [note for note in notes if note.description.strip() not in replaced]


def _within(signal: Signal, rows: Iterable[Annotation]) -> list[Annotation]:
    """The annotations that concern this signal, cut to its span and counted from its start."""
    kept, end = [], signal.axis.size / signal.sfreq
    for onset, duration, text, channel in rows:
        channel = channel if isinstance(channel, str) else ""
        first = onset - signal.axis.start
        last = first + (duration if duration > 0 else 0)
        if first < end and (first >= 0 or last > 0) and channel in ("", *signal.names):
            kept.append(Annotation(max(first, 0), min(last, end) - max(first, 0), text, channel))
    return kept


def _stages(signal: Signal) -> list[Annotation]:
    return [
        Annotation(
            start / signal.sfreq,
            (stop - start) / signal.sfreq,
            _STAGE_TEXTS.get(stage, f"Sleep stage {stage.name}"),
        )
        for start, stop, stage in (signal.stages if signal.stages.is_scored else ())
    ]
