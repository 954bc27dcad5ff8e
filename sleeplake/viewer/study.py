"""The lake that is shown, and what is kept in memory of the nights that are open."""

import os
import threading
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import pyarrow as pa

from sleeplake.errors import SleeplakeError, collected_notes
from sleeplake.operations.masking import BadSpan
from sleeplake.prepared.exclusions import span_of
from sleeplake.prepared.montage import Loss
from sleeplake.recipes.night import Night
from sleeplake.recipes.reopening import night_so_far
from sleeplake.store.layout import Layout, fingerprint
from sleeplake.store.location import DamagedError
from sleeplake.store.marks import read_marks
from sleeplake.store.parquet import read_parquet, read_provenance
from sleeplake.store.recording import Recording, load_recording
from sleeplake.store.results import Results
from sleeplake.store.staleness import Provenance, period_options, why_stale
from sleeplake.store.verdicts import Detection
from sleeplake.viewer import overlays
from sleeplake.viewer.messages import Answer
from sleeplake.viewer.overlays import Detected, Scored, Timeline
from sleeplake.viewer.sources import Blocks, Cleaned, Recorded

_OPEN_NIGHTS = 2
_PERIOD_TABLE = "analysed_period"


class LeftOut(NamedTuple):
    channels: dict[str, str]
    """Those that are bad all night, each with the reason."""
    spans: list[BadSpan]
    given_back: list[BadSpan]


class Reviewed(NamedTuple):
    version: str
    rows: pa.Table
    detection: Detection


class Study:
    def __init__(self, layout: Layout, *, analysis: str | None, read_only: bool) -> None:
        layout.require()
        self.layout, self.blocks = layout, Blocks()
        self._analysis = layout.analysis(analysis) if analysis or layout.analyses() else None
        self._read_only = read_only
        self._nights: dict[str, OpenNight] = {}
        self._opening = threading.Lock()

    @property
    def results(self) -> Results | None:
        """The analysis, which may get its first run while the viewer is open."""
        self._analysis = self._analysis or next(iter(self.layout.analyses()), None)
        return Results(self.layout, self._analysis) if self._analysis else None

    @property
    def results_or_default(self) -> Results:
        return self.results or Results(self.layout, "default")

    def why_read_only(self, recording: Recording) -> str | None:
        if self._read_only:
            return "The viewer was started read-only, so nothing can be scored or marked."
        if recording.folder.is_local and not os.access(recording.folder.path, os.W_OK):
            return "You may not write to this lake, so it is read-only."
        return None

    def to_edit(self, id: str) -> Recording:
        recording = load_recording(self.layout, id)
        if reason := self.why_read_only(recording):
            raise SleeplakeError(reason)
        return recording

    def night(self, id: str) -> "OpenNight":
        return self._nights.get(id) or self.newest_night(id)

    def newest_night(self, id: str) -> "OpenNight":
        """The night, opened again if it was ingested anew or flipped, or if a recipe has run."""
        recording = load_recording(self.layout, id)
        recording.require_signal()
        signal = recording.manifest.signals, recording.flipped
        version = fingerprint([signal, self.layout.runs.files()])
        with self._opening:
            night = self._nights.get(id)
            if night is None or night.version != version:
                night = OpenNight(self, recording, version)
            others = [item for item in self._nights.items() if item[0] != id]
            self._nights = dict([*others, (id, night)][-_OPEN_NIGHTS:])
        return night


class OpenNight:
    """What stays the same while a person scores and marks. Each part is read on first use."""

    def __init__(self, study: Study, recording: Recording, version: str) -> None:
        self._study, self.recording, self.version = study, recording, version
        self.results = study.results
        self.recorded = Recorded(recording)
        self.amplitudes: dict[tuple[int, int], bytes] = {}
        """The parts of the map that are known, by their first and last column."""
        self.spectrograms: dict[str, Answer] = {}
        self._scored: Scored | None = None
        self._reviewed: Reviewed | None = None

    @cached_property
    def is_cleaned(self) -> bool:
        return bool(self.results and self.results.file("quality", self.recording.id).exists())

    @cached_property
    def cleaned(self) -> Cleaned:
        if self.results is None or not self.is_cleaned:
            raise SleeplakeError("This night has not been cleaned. Run a recipe with [clean].")
        with collected_notes():  # the run has said them
            prepared = self._analysed.prepared()
            signal, montage = prepared.signal(), prepared.montage
        origins = {one.name: montage.view.names[one.row] for one in montage.channels}
        return Cleaned(self.recording, signal, origins, self._study.blocks)

    @cached_property
    def detected(self) -> Detected:
        if self.results is None:
            return Detected({}, [])
        return overlays.detected_events(self.results, self.recording.id)

    @cached_property
    def period(self) -> list[float] | None:
        """The start and end to which ``[period]`` limited the last run, if it did."""
        results, id = self.results, self.recording.id
        if not results or not period_options(results.parameters):
            return None
        with suppress(DamagedError):  # or absent. The traces do not need it.
            for row in results.read_table(_PERIOD_TABLE, id).to_dict("records"):
                return [row["start_s"], row["end_s"]]
        return None

    @cached_property
    def event_tables(self) -> list[str]:
        return overlays.event_tables(self.results, self.recording.id) if self.results else []

    def reviewed(self, table: str) -> Reviewed:
        """A table of events as it is now. Only the last is kept, as it can have a million rows."""
        file = self._study.results_or_default.file(table, self.recording.id)
        version = fingerprint([table, read_provenance(file)])
        if (known := self._reviewed) is None or known.version != version:
            rows = read_parquet(file)
            self._reviewed = known = Reviewed(version, rows, Detection.of(rows))
        return known

    @cached_property
    def annotations(self) -> Timeline:
        return overlays.annotations_of(self.recording)

    def scored_events(self) -> Scored:
        """As they are now."""
        self._scored = scored = overlays.scored_events(self.recording, self._scored)
        return scored

    @cached_property
    def _analysed(self) -> Night:
        return night_so_far(self.recording, self.results or self._study.results_or_default)

    def left_out(self, start_s: float, end_s: float, *, cleaned: bool = False) -> LeftOut:
        """Say what the next run will leave out of a stretch, if it finds what the last one did.

        The marks are as they are now. With `cleaned`, the channels are those of the cleaned signal.
        """
        night, stretch = self._analysed, (start_s, end_s)
        with collected_notes():  # the run has said them
            said = replace(night.statements, marks=read_marks(self.recording)).between(*stretch)
            found = said.merged(said.wiring.names, night.findings.between(*stretch))
            if cleaned:
                found = Loss(night.prepared().montage, found).exclusions()
        spans = (span_of(mark) for mark in said.marks if not mark.is_bad)
        reasons = {name: cause.reason for name, cause in found.channels.items()}
        return LeftOut(reasons, found.between(*stretch).spans, [span for span in spans if span])

    @cached_property
    def _provenances(self) -> list[Provenance]:
        if self.results is None:
            return []
        found = []
        for name in self.results.names():
            with suppress(DamagedError):  # which a page says, if it would have drawn that result
                found.append(self.results.provenance(name, self.recording.id))
        return [provenance for provenance in found if provenance]

    def why_stale(self, newest: Recording) -> str | None:
        """What has changed since the night's results were made, if anything."""
        if self.results is None:
            return None
        now = self.results.current_state(newest)
        reasons = (why_stale(one, now) for one in self._provenances)
        return max(filter(None, reasons), key=len, default=None)
