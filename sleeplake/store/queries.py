"""Finding the files behind a table, and saying when they are stale or incomplete."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from sleeplake import catalog
from sleeplake.errors import SleeplakeError, listed, unknown, warn
from sleeplake.store.layout import Layout
from sleeplake.store.location import Location
from sleeplake.store.parquet import read_parquet
from sleeplake.store.recording import ANNOTATIONS, Recording
from sleeplake.store.results import Results, missing_result

LAKE_TABLES = ("recordings", "channels", "annotations", "hypnograms", "runs")
"""These belong to the lake. Every other table belongs to an analysis."""

TableSource = pa.Table | list[Location]


def table_source(
    layout: Layout, name: str, recordings: list[Recording], analysis: str | None
) -> TableSource:
    """A table for these recordings, in memory or as Parquet files."""
    if name == "recordings":
        return recordings_table(recordings)
    if name == "channels":
        return _channels_table(recordings)
    if name == "annotations":
        files = [recording.signals / ANNOTATIONS for recording in recordings]
    elif name == "hypnograms":
        files = [
            r.folder / h["file"] for r in recordings for h in r.manifest["hypnograms"].values()
        ]
    elif name == "runs":
        files = [layout.root / "runs" / file for file in (layout.root / "runs").children()]
    else:
        catalog.table(name)
        results = Results(layout, layout.analysis(analysis))
        files = [results.file(name, id) for id in checked_results(results, name, recordings)]
    return files or catalog.table(name).to_arrow()


def checked_results(results: Results, name: str, recordings: list[Recording]) -> list[str]:
    """The recordings that have a result, after warning of those that lack it or are stale."""
    present, absent = [], []
    stale: dict[str, list[str]] = {}
    for recording in recordings:
        provenance = results.provenance(name, recording.id)
        (absent if provenance is None else present).append(recording.id)
        if provenance and (reason := results.why_stale(provenance, recording)):
            stale.setdefault(reason, []).append(recording.id)
    if absent and not present:
        raise missing_result(name, results.analysis)
    what = f"{name!r} of the analysis {results.analysis!r}"
    if absent:
        warn(
            f"{what} covers only {len(present)} of {len(recordings)} recordings. It lacks "
            f"{listed(absent)}. Run the recipe again; the table `runs` lists any failures."
        )
    for reason, ids in stale.items():
        warn(f"{what} is stale for {listed(ids)}: {reason}. Run the recipe again.")
    return present


def read_source(source: TableSource, name: str, columns: Sequence[str] | None) -> pa.Table:
    if isinstance(source, pa.Table):
        return _with_columns(source, name, columns)
    parts = [read_parquet(place, columns) for place in source]
    if columns is not None and not set(columns) <= {c for p in parts for c in p.column_names}:
        _with_columns(read_parquet(source[0]), name, columns)
    return _with_columns(pa.concat_tables(parts, promote_options="permissive"), name, columns)


def _with_columns(table: pa.Table, name: str, columns: Sequence[str] | None) -> pa.Table:
    for column in columns or ():
        if column not in table.column_names:
            raise unknown(f"column of {name}:", column, table.column_names)
    return table if columns is None else table.select(columns)


def recordings_table(recordings: list[Recording]) -> pa.Table:
    plain = ("duration_s", "n_channels", "n_eeg", "sfreq_hz", "source_format", "source_file")
    rows = [
        {name: recording.manifest[name] for name in (*plain, "simulated")}
        | {"recording": recording.id, "start_time": recording.start}
        | {"active_scorer": recording.scorer(), "warnings": "\n".join(recording.notes)}
        for recording in recordings
    ]
    table = catalog.table("recordings").to_arrow(pd.DataFrame(rows))
    # SQL ignores the case of column names, so Age and age are one column.
    metas = [{k.casefold(): v for k, v in r.manifest["meta"].items()} for r in recordings]
    keys = {key.casefold(): key for r in reversed(recordings) for key in r.manifest["meta"]}
    for folded in dict.fromkeys(key for meta in metas for key in meta):
        table = table.append_column(keys[folded], _meta_column([m.get(folded) for m in metas]))
    return table


def _meta_column(values: list[Any]) -> pa.Array:
    """One type for the column: text, if the values have no other in common."""
    kinds = {type(value) for value in values if value is not None}
    try:
        if kinds and (kinds <= {int, float} or kinds == {bool}):
            return pa.array(values)
    except (OverflowError, pa.ArrowInvalid):
        pass
    return pa.array([None if value is None else str(value) for value in values], pa.string())


def _channels_table(recordings: list[Recording]) -> pa.Table:
    plain = ("label", "type", "reference", "unit", "calibrated")
    rows = [
        {"recording": recording.id, "channel": c.name, "sfreq_hz": recording.sfreqs[c.name]}
        | {name: getattr(c, name) for name in plain}
        | dict(zip(("x_m", "y_m", "z_m"), c.position or (None,) * 3, strict=True))
        for recording in recordings
        for c in recording.channels
    ]
    return catalog.table("channels").to_arrow(pd.DataFrame(rows))


def not_a_table(name: str) -> SleeplakeError:
    return unknown("table", name, [*catalog.names_in("tables"), *catalog.names_in("views")])
