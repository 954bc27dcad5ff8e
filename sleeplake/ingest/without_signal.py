"""Nights that have only their scoring, and how that moves onto a signal which comes later.

Such a night's time axis is that of its first scoring file.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta, timezone
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sleeplake.errors import SleeplakeError, collected_notes, note
from sleeplake.ingest.hypnograms import IncomingHypnogram, read_given, recording_time
from sleeplake.ingest.requests import Request, is_path
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.readers.hypnograms import RecordingTime, fit_to
from sleeplake.readers.hypnograms.fit import extent_of
from sleeplake.readers.hypnograms.placing import place
from sleeplake.readers.hypnograms.read import has_scored_epochs
from sleeplake.readers.recordings.edf_header import UNKNOWN_DATE
from sleeplake.readers.recordings.source import Source
from sleeplake.store.hypnograms import (
    DEFAULT_SCORER,
    load_hypnogram,
    scorer_for,
    stages_fingerprint,
)
from sleeplake.store.layout import safe_name
from sleeplake.store.manifest import LightsEntry
from sleeplake.store.recording import Recording


def read_night(request: Request, stored: Recording | None) -> tuple[Source, IncomingHypnogram]:
    """Read a request's scoring, on the axis of the `stored` recording or else on its own."""
    scorer = safe_name("scorer", request.options.get("scorer") or DEFAULT_SCORER)
    files = (Path(request.hypnogram).expanduser(),) if is_path(request.hypnogram) else ()
    with collected_notes() as notes:
        try:
            hypnogram, rows = read_given(request.hypnogram, request.options)
        except SleeplakeError as error:  # without its path, one fault of many files is said once
            raise SleeplakeError(
                str(error).removeprefix(f"{files[0]}: " if files else "")
            ) from error
        if not has_scored_epochs(hypnogram):
            raise SleeplakeError(
                "The hypnogram has no stages, only unscored epochs, and there is no signal. "
                "Check the file, and codes=."
            )
        axis = recording_time(stored) if stored else _own_axis(hypnogram)
        placed = fit_to(hypnogram, axis)
    source = Source("scoring", (), (), axis.start, files=files, utc_offset=axis.utc_offset)
    incoming = IncomingHypnogram(scorer_for(placed, scorer), placed, notes, False, rows)
    return replace(source, scored_s=max(axis.duration, placed.end)), incoming


def _own_axis(hypnogram: Hypnogram) -> RecordingTime:
    clock, duration = hypnogram.start, hypnogram.end
    if clock is None:
        return RecordingTime(duration, has_signal=False)
    if isinstance(clock, time):
        note(f"The scoring has clock times and no date, so the night is dated {UNKNOWN_DATE}.")
        clock = datetime.combine(UNKNOWN_DATE, clock)
    start = clock.replace(tzinfo=None) - timedelta(seconds=hypnogram.offset)
    return RecordingTime(duration, start, clock.utcoffset(), has_signal=False)


@dataclass(frozen=True)
class MovedScoring:
    """What a night without a signal holds, on the time axis of the signal that it is getting."""

    night: Recording
    hypnograms: dict[str, tuple[Hypnogram, list[str]]]
    """By scorer, each with the remarks from placing it."""
    axis: RecordingTime
    incoming: IncomingHypnogram | None
    """The hypnogram that comes with the signal, if it is to be entered."""

    def times(self, seconds: Iterable[float]) -> NDArray[np.float64]:
        """Move times as the active hypnogram has moved."""
        given, scorer = np.fromiter(seconds, float), self.night.scorer()
        if scorer is None:
            return given
        with collected_notes():  # placing the stages has said all of this
            placement = place(extent_of(_as_read(self.night, scorer)), self.axis)
        return placement.opened(given + placement.shift)

    def events(self, events: pd.DataFrame) -> pd.DataFrame:
        starts = self.times(events["start_s"])
        ends = events["end_s"] + (starts - events["start_s"])
        return events.assign(start_s=starts, end_s=ends).fillna({"channel": ""})

    def lights(self, lights: Mapping[str, LightsEntry]) -> dict[str, LightsEntry]:
        return {
            side: one
            if one.seconds is None
            else replace(one, seconds=self.times([one.seconds]).item())
            for side, one in lights.items()
        }


def moved_scoring(
    night: Recording, source: Source, incoming: IncomingHypnogram | None, *, may_replace: bool
) -> MovedScoring:
    """Place a night's hypnograms and events as if their files had come with the signal."""
    axis, placed = RecordingTime.of(source), {}
    if incoming and incoming.is_inside and incoming.scorer in night.manifest.hypnograms:
        note("The stages in the recording's own file were not used, since the night has its own.")
        incoming = None
    for scorer in night.manifest.hypnograms:
        is_given_again = incoming is not None and incoming.scorer == scorer
        try:
            with collected_notes() as notes:
                placed[scorer] = fit_to(_as_read(night, scorer), axis), notes
        except SleeplakeError as error:
            if not (is_given_again and may_replace):
                raise SleeplakeError(
                    f"The night is in the lake with a hypnogram by {scorer!r}, which does not fit "
                    f"this signal. {error} Options for that go with the scoring's file: give it "
                    "again as the hypnogram, with --replace (replace=True)."
                ) from error
    if incoming and incoming.scorer in placed and not may_replace:
        _require_same_stages(night, placed[incoming.scorer][0], incoming)
    return MovedScoring(night, placed, axis, incoming)


def _require_same_stages(night: Recording, stored: Hypnogram, incoming: IncomingHypnogram) -> None:
    is_known = night.manifest.ingested_hypnogram == incoming.identity  # and perhaps corrected since
    if is_known or stages_fingerprint(stored) == stages_fingerprint(incoming.hypnogram):
        return
    raise SleeplakeError(
        f"{night.id!r} already has a different hypnogram by the scorer {incoming.scorer!r}. Leave "
        "the hypnogram out, name a new scorer to keep both, or pass --replace (replace=True)."
    )


def _as_read(night: Recording, scorer: str) -> Hypnogram:
    """Give a stored hypnogram back what its file said, and left open, about its times."""
    entry, hypnogram = night.manifest.hypnograms[scorer], load_hypnogram(night, scorer)
    assert hypnogram is not None
    return replace(
        hypnogram,
        start=_clock(night, hypnogram.offset),
        assumed=frozenset(entry.assumed),
        time_base=entry.time_base or "elapsed",
    )


def _clock(night: Recording, seconds: float) -> datetime | time | None:
    if night.start is None:
        return None
    clock = night.start + timedelta(seconds=seconds)
    if (ahead := night.manifest.utc_offset_s) is not None:
        clock = clock.replace(tzinfo=timezone(timedelta(seconds=ahead)))
    return clock.timetz() if night.start.date() == UNKNOWN_DATE else clock
