"""One night's stages, events, exclusions and summaries, as the tables that BIDS asks for."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from sleeplake import catalog
from sleeplake.catalog import Column
from sleeplake.ingest.hypnograms import recording_time
from sleeplake.model.event_kinds import families
from sleeplake.model.options import is_on
from sleeplake.operations.masking import BadSpan
from sleeplake.prepared.exclusions import AUTO, Exclusions, Statements
from sleeplake.store.hypnograms import hypnogram_frame, load_hypnogram
from sleeplake.store.recording import Recording
from sleeplake.store.scored_events import read_events
from sleeplake.store.staleness import Provenance

EVENT_TYPES = {
    "spindles": "spindle",
    "slow_waves": "slow_wave",
    "rems": "rapid_eye_movement",
    "desaturations": "desaturation",
    "leg_movements": "leg_movement",
    "spindle_extents": "spindle",
    "slow_wave_extents": "slow_wave",
    "travelling_waves": "travelling_wave",
    "cycles": "cycle",
    "analysed_period": "analysed_period",
}
"""The usual tables of events, each with its ``trial_type``."""

_STARTS = ("start_s", "onset_s")
_ONSETS = (*_STARTS, "time_s", "peak_s", "spindle_peak_s")
_FREE_TEXT = ("labels", "unknown_labels", "failure")
_RESERVED = ("onset", "duration", "trial_type", "value", "sample", "response_time", "stim_file")
_CHANNEL_TYPES = {"spo2": "MISC", "stim": "TRIG"}
_STAND_INS = {"manual": "marked", "file": "source_file", "scored": "scored_event"}
"""By source, what is written for a reason, which may be anyone's note."""

_DURATION = Column("duration", "float64", "Duration in the raw data; n/a if it has none", "s")
_CHANNEL = Column(
    "channel", "string", "The label in the raw data; n/a for all channels, or a derived one"
)
_STANDARD_NAME = Column("standard_name", "string", catalog.shared_columns()["channel"].meaning)
_MODEL = Column("model", "string", "The program that staged it; n/a for a person's scoring")
_REASON = "What cleaning found, or that a person, the source file or a scored event said so"
_CHANNEL_COLUMNS = (
    Column("name", "string", "The channel's label in the raw data"),
    Column("status", "string", "bad if it is left out all night; n/a if nothing examined it"),
    Column("status_description", "string", _REASON),
    _STANDARD_NAME,
)


class BidsTable(NamedTuple):
    suffix: str
    meaning: str
    rows: pd.DataFrame
    columns: tuple[Column, ...]


class Cleaning(NamedTuple):
    """What ``[clean]`` stored for a night, and the options that it had."""

    options: Mapping[str, object]
    channels: pd.DataFrame
    spans: pd.DataFrame


@dataclass(frozen=True)
class BidsNight:
    recording: Recording
    labels: frozenset[str] | None
    """Those to write, beside the known kinds. None for all."""
    keep_pauses: bool
    withheld: set[str] = field(default_factory=set)
    """The labels that were left out."""

    @property
    def is_one_file(self) -> bool:
        """Whether the lake knows the samples of one file, to which onsets can then refer."""
        source = self.recording.manifest.source_file
        return self.recording.has_signal and source is not None and "; " not in source

    @cached_property
    def pauses(self) -> tuple[tuple[float, float], ...]:
        """The gaps that onsets do not count, since the file stores no samples for them."""
        if self.keep_pauses or not self.is_one_file:
            return ()
        return recording_time(self.recording).pauses

    def stages(self, scorer: str, meaning: str) -> BidsTable:
        hypnogram = load_hypnogram(self.recording, scorer)
        assert hypnogram is not None
        table = catalog.table("hypnograms")
        rows = table.conform(hypnogram_frame(self.recording.id, scorer, hypnogram))
        rows = rows.dropna(axis="columns", how="all").assign(model=self.recording.model_of(scorer))
        columns = (*table.columns, _MODEL)
        made = self._events(meaning, rows, columns, "stage")
        return made._replace(rows=made.rows[made.rows["duration"] > 0])  # or it lies in a pause

    def scored_events(self) -> BidsTable | None:
        table, rows = catalog.table("scored_events"), self._with_allowed_labels(self._scored)
        return self._events(table.meaning, rows, table.columns, "label") if len(rows) else None

    def result(self, table: catalog.Table, rows: pd.DataFrame, *, is_own: bool) -> BidsTable:
        """Lay out a step's table: as events if its rows have a time, and otherwise as it is."""
        if not is_own:
            rows = rows.drop(columns=[name for name in _FREE_TEXT if name in rows])
            rows = self._with_allowed_labels(rows) if "label" in rows else rows
        renamed = {name: f"{table.name}_{name}" for name in (*_RESERVED, "standard_name")}
        rows = rows.rename(columns=renamed)
        columns = tuple(
            Column(renamed.get(one.name, one.name), one.type, one.meaning, one.unit)
            for one in table.columns
        )
        is_summary = table.wide is not None and not is_own  # which may say when each cycle began
        if is_summary or not any(name in rows for name in _ONSETS):
            return self._table("beh", table.meaning, rows, columns)
        if not is_own and "kind" in rows:
            return self._events(table.meaning, rows, columns, "kind")
        rows = rows.assign(trial_type=EVENT_TYPES.get(table.name, table.name))
        return self._events(table.meaning, rows, columns, "trial_type")

    def signal_of(self, made: Provenance) -> dict[str, object]:
        """Say how a result's signal differs from the raw channels whose labels its rows have."""
        flipped = self.recording.flipped if "signal" in made.inputs else []
        about = {
            "Reference": made.remarks.get("reference"),
            "Flipped": [self._raw_labels[name] for name in flipped],
        }
        return {key: value for key, value in about.items() if value}

    def exclusions(self, cleaning: Cleaning | None) -> dict[str, BidsTable]:
        """Give the channels with their status, and the bad spans, by their tables' names.

        ``[clean]`` speaks for the EEG. For the rest, the file's flags and people's marks do.
        """
        channels = self.recording.channels
        if not channels:
            return {}
        others = [one.name for one in channels if cleaning is None or one.type != "eeg"]
        options = {**cleaning.options, "leave_out": None} if cleaning else None
        stated = Statements.of(self.recording, options).merged(others)
        spans = pd.DataFrame(
            [one for one in stated.spans if cleaning is None or one.channel in others],
            columns=BadSpan._fields,
        )
        if cleaning:
            spans = pd.concat([cleaning.spans, spans]) if len(spans) else cleaning.spans
        made = {"bad_channels": self._channels(stated, cleaning)}
        if cleaning or len(spans):
            reasons = _impersonal(spans)
            rows = spans.assign(reason=reasons, trial_type=[f"BAD_{one}" for one in reasons])
            table = catalog.table("bad_spans")
            columns = (*table.columns, Column("reason", "string", _REASON))
            made[table.name] = self._events(table.meaning, rows, columns, "trial_type")
        return made

    def _channels(self, stated: Exclusions, cleaning: Cleaning | None) -> BidsTable:
        channels, table = self.recording.channels, catalog.table("bad_channels")
        found = cleaning.channels if cleaning else table.conform()
        whole = found[found["whole_night"].astype(bool)]
        bad = dict(zip(whole["channel"], _impersonal(whole), strict=True))
        bad |= {name: _STAND_INS[cause.source] for name, cause in stated.channels.items()}
        options = cleaning.options if cleaning else {}
        is_examined = is_on(options.get("bad_channels")) and options.get("channels") is None
        rows = pd.DataFrame(
            {
                "name": self._raw_labels[one.name],
                "type": _CHANNEL_TYPES.get(one.type, one.type.upper()),
                "units": one.unit,
                "sampling_frequency": self.recording.sfreqs.get(one.name, np.nan),
                "status": "good" if is_examined and one.type == "eeg" else None,
                "status_description": bad.get(one.name),
                "standard_name": one.name,
            }
            for one in channels
        )
        rows["status"] = rows["status"].mask(rows["standard_name"].isin(list(bad)), "bad")
        shares = found.set_index("channel")[["interpolated", "time_share"]]
        return BidsTable(
            "channels",
            "The recorded channels, and which of them are bad for the whole night.",
            rows.join(shares, on="standard_name"),
            (*table.columns, *_CHANNEL_COLUMNS),
        )

    @cached_property
    def _scored(self) -> pd.DataFrame:
        return read_events(self.recording)

    def _with_allowed_labels(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Leave out labels of no known kind: a technician's notes are stored as events too."""
        if self.labels is None:
            return rows
        known = self._scored["label"][self._scored["kind"].isin(list(families()))]
        is_allowed = rows["label"].isin([*self.labels, *known, *families()])
        self.withheld.update(rows["label"][~is_allowed])
        return rows[is_allowed]

    @cached_property
    def _raw_labels(self) -> dict[str, str]:
        """Map standard names to the file's labels, where those tell the channels apart."""
        channels = self.recording.channels
        counts = Counter(one.label.strip() for one in channels)
        return {
            one.name: one.label
            if one.label.strip() and counts[one.label.strip()] == 1
            else one.name
            for one in channels
        }

    def _events(
        self, meaning: str, rows: pd.DataFrame, columns: Iterable[Column], kind: str
    ) -> BidsTable:
        """Put BIDS's three columns first. The column `kind` becomes ``trial_type``."""
        timed_by = next(name for name in _ONSETS if name in rows)
        start = rows[timed_by].astype(float)
        if timed_by in _STARTS:
            end = rows["end_s"] if "end_s" in rows else start + rows.get("duration_s", np.nan)
        else:  # a duration would seem to begin at the peak
            end = start * np.nan
        onset = self._in_raw_data(start)
        leading = {"onset": onset, "duration": self._in_raw_data(end) - onset}
        times = pd.DataFrame(leading).round(9).assign(trial_type=rows[kind].to_numpy())
        rest = rows.drop(columns=kind).reset_index(drop=True)
        said = {one.name: one.meaning for one in columns}.get(kind, "The kind of event")
        when = Column("onset", "float64", f"{timed_by}, from the first sample of the raw data", "s")
        described = (*columns, when, _DURATION, Column("trial_type", "string", said))
        joined = times.join(rest).sort_values("onset", kind="stable")
        return self._table("events", meaning, joined, described)

    def _in_raw_data(self, seconds: ArrayLike) -> NDArray[np.float64]:
        """Take the pauses out of elapsed seconds. Both count from the first sample."""
        elapsed = np.asarray(seconds, dtype=np.float64)
        return elapsed - sum(np.clip(elapsed - start, 0, end - start) for start, end in self.pauses)

    def _table(
        self, suffix: str, meaning: str, rows: pd.DataFrame, columns: tuple[Column, ...]
    ) -> BidsTable:
        rows = rows.drop(columns="recording", errors="ignore")
        if "channel" in rows:
            names = rows["channel"]
            rows["channel"] = names.map(self._raw_labels)
            rows.insert(list(rows).index("channel") + 1, "standard_name", names)
            columns = (*columns, _CHANNEL, _STANDARD_NAME)
        return BidsTable(suffix, meaning, rows, columns)


def _impersonal(rows: pd.DataFrame) -> list[str]:
    """Give the reasons of bad channels or spans, without what a person or a file wrote."""
    pairs = zip(rows["reason"], rows["source"], strict=True)
    return [reason if source == AUTO else _STAND_INS[source] for reason, source in pairs]
