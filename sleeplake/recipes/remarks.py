"""What a result says of how it was measured, so that a query can tell unlike results apart."""

import json
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import dask
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from sleeplake.engine.signal import Signal
from sleeplake.model.electrode import with_mastoids
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.model.period import Timeline
from sleeplake.store.results import CHANNEL_REFERENCES, TIMELINE

if TYPE_CHECKING:
    from sleeplake.recipes.night import Night


def reference_of(signal: xr.DataArray) -> str:
    """Name the references of the channels, such as ``average`` or ``M1, M2``."""
    return ", ".join(sorted(_channels_by_reference(signal)))


def references_of(signal: xr.DataArray) -> dict[str, str]:
    """Make the remarks that give a signal's references, and the channels that have each."""
    by_reference = _channels_by_reference(signal)
    return {"reference": reference_of(signal), CHANNEL_REFERENCES: json.dumps(by_reference)}


def _channels_by_reference(signal: xr.DataArray) -> dict[str, list[str]]:
    view = Signal.of(signal)
    channels: dict[str, list[str]] = {}
    for name, reference in zip(view.names, view.along_channels("reference", ""), strict=True):
        channels.setdefault(with_mastoids(reference) or "as recorded", []).append(name)
    return channels


def remarked(tables: Mapping[str, Any], **remarks: str | None) -> dict[str, Any]:
    """Add remarks to delayed tables, for their provenance."""
    known = {key: text for key, text in remarks.items() if text is not None}
    add = dask.delayed(partial(_with_attrs, known))
    return {name: add(table) for name, table in tables.items()}


def with_timeline(table: Any, night: "Night", cycles: pd.DataFrame, **more: float) -> Delayed:
    """Keep a step's hypnogram and cycles with a table, since the recording's own may change."""
    hypnogram = Hypnogram([]) if night.hypnogram is None else night.hypnogram
    spans = cycles[["start_s", "end_s"]].to_numpy(float)
    timeline = Timeline(hypnogram, spans, night.recording.duration)
    return dask.delayed(partial(_with_attrs, {TIMELINE: timeline.to_json(), **more}))(table)


def _with_attrs(attrs: Mapping[str, object], table: pd.DataFrame) -> pd.DataFrame:
    table = table.copy(deep=False)  # other tasks read it too
    table.attrs = {**table.attrs, **attrs}
    return table
