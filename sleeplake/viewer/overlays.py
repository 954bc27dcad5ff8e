"""What is drawn on the traces: events of any table."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from sleeplake.operations.masking import ALL
from sleeplake.store.layout import fingerprint
from sleeplake.store.location import DamagedError, Location
from sleeplake.store.parquet import columns_in, read_parquet, read_provenance
from sleeplake.store.recording import ANNOTATIONS, SCORED_EVENTS, Recording
from sleeplake.store.results import Results
from sleeplake.store.scored_events import event_sources, read_events

IN_VIEWER = "the viewer"
"""Where scored events come from that were made here."""

_EVENT_COLUMNS = ["channel", "start_s", "end_s"]
_DESATURATIONS = "desaturations"
_STRETCHES, _CLEAN_TIME = ("bad_spans", "cycles", "analysed_period"), "_clean_time"


@dataclass(frozen=True)
class Timeline:
    """A table with ``start_s`` and ``end_s``, in which a page's rows are found by bisection."""

    table: pd.DataFrame
    starts: NDArray[np.float64]
    reached: NDArray[np.float64]
    """The latest end among the rows so far."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Timeline":
        channels = table["channel"].astype("category")
        if ALL not in channels.cat.categories:
            channels = channels.cat.add_categories([ALL])
        table = table.assign(channel=channels.fillna(ALL)).dropna(subset=["start_s", "end_s"])
        table = table.sort_values("start_s", kind="stable", ignore_index=True)
        ends = table["end_s"].to_numpy(float)
        return cls(table, table["start_s"].to_numpy(float), np.maximum.accumulate(ends))

    def between(self, start_s: float, end_s: float) -> pd.DataFrame:
        near = slice(np.searchsorted(self.reached, start_s), np.searchsorted(self.starts, end_s))
        rows = self.table.iloc[near]
        return rows[rows["end_s"].to_numpy() >= start_s]


class Detected(NamedTuple):
    tables: dict[str, Timeline]
    damaged: list[str]
    """These tables are not drawn. The traces and the scoring do not need them."""


def detected_events(results: Results, id: str) -> Detected:
    """Every table of events in the analysis that has a start, an end and a known channel."""
    found = Detected({}, [])
    for name in _possible_tables(results, id):
        file = results.file(name, id)
        try:
            if set(_EVENT_COLUMNS) <= set(columns_in(file)):
                found.tables[name] = _timeline_in(file)
            elif channel := implied_channel(results, id, name):
                times = read_parquet(file, ["start_s", "end_s"]).to_pandas()
                found.tables[name] = Timeline.of(times.assign(channel=channel)[_EVENT_COLUMNS])
        except DamagedError:
            found.damaged.append(name)
        # Arrow would keep the room that a file took, which is many times that of its times.
        pa.default_memory_pool().release_unused()
    return found


def implied_channel(results: Results, id: str, table: str) -> str:
    """Name the channel of a table without that column: desaturations are of oximetry's SpO2."""
    if table == _DESATURATIONS and not results.is_own(table):
        with suppress(DamagedError):
            return "".join(results.read_table("oximetry", id)["spo2_channel"].dropna())
    return ""


def event_tables(results: Results, id: str) -> list[str]:
    """Name the tables of events that can be reviewed. Desaturations, say, have no channel."""
    names = []
    for name in _possible_tables(results, id):
        with suppress(DamagedError):  # which the page names
            if {"start_s", "end_s"} <= set(columns_in(results.file(name, id))):
                names.append(name)
    return names


def _possible_tables(results: Results, id: str) -> Iterator[str]:
    """Yield the night's tables, but for those whose times are known to be no events."""
    for name in results.names():
        is_time = (name in _STRETCHES or name.endswith(_CLEAN_TIME)) and not results.is_own(name)
        if not is_time and results.is_table(name) and results.file(name, id).exists():
            yield name


def _timeline_in(file: Location) -> Timeline:
    events = read_parquet(file, _EVENT_COLUMNS)
    return Timeline.of(events.to_pandas(strings_to_categorical=True, use_threads=False))


def annotations_of(recording: Recording) -> Timeline:
    notes = read_parquet(recording.signals / ANNOTATIONS).to_pandas()
    ends = notes["onset_s"] + notes["duration_s"].fillna(0)
    return Timeline.of(notes.assign(start_s=notes["onset_s"], end_s=ends))


class Scored(NamedTuple):
    version: str
    timeline: Timeline


def scored_events(recording: Recording, known: Scored | None) -> Scored:
    """The table is read again only if the file's footer shows that it has changed."""
    version = fingerprint(read_provenance(recording.folder / SCORED_EVENTS))
    if known and known.version == version:
        return known
    own = [scorer for scorer, source in event_sources(recording).items() if source == IN_VIEWER]
    events = read_events(recording).drop(columns=["recording", "kind"])
    return Scored(version, Timeline.of(events.assign(is_editable=events["scorer"].isin(own))))
