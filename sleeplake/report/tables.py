"""Tables as the templates take them: headings, and rows of cells."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sleeplake import catalog
from sleeplake.report.measures import Measure, outliers
from sleeplake.report.study import Findings

_MOST_META = 4
_ONE_ROW = {
    "sleep_stats": "Sleep statistics",
    "quality": "Cleaning",
    "staging": "Automatic staging",
    "hypnogram_fit": "Fit of the hypnogram to the signal",
}
_MANY_ROWS = {"cycles": "Cycles and periods", "bad_channels": "Bad channels"}
_EVENTS = {
    "spindle_summary": ("Spindles", ["duration_s", "frequency_hz", "amplitude_uv"]),
    "slow_wave_summary": ("Slow waves", ["duration_s", "ptp_uv", "slope_uv_per_s"]),
    "rem_summary": ("Rapid eye movements", ["duration_s"]),
}


class Heading(NamedTuple):
    title: str
    unit: str = ""
    meaning: str = ""


class Cell(NamedTuple):
    text: str
    number: float | None = None
    """What it sorts by, if not by its text."""
    mark: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    headings: list[Heading]
    rows: list[list[Cell]]


def cell(value: Any, form: str | None = None, mark: str = "") -> Cell:
    if value is None or (isinstance(value, Real) and not math.isfinite(value)):
        return Cell("", None, mark)
    if isinstance(value, bool | np.bool_):
        return Cell("yes" if value else "no")
    if not isinstance(value, Real):
        return Cell(str(value))
    form = form or (".0f" if abs(float(value)) >= 1000 else ".4g")
    return Cell(format(value, form), float(value), mark)


def cohort_table(nights: list[Findings]) -> Table:
    """A row for each recording. Stale values are shown, and do not count towards outliers."""
    keys: dict[str, str] = {}
    for key in (key for night in nights for key in night.meta):
        keys.setdefault(key.casefold(), key)
    metas = [{key.casefold(): value for key, value in night.meta.items()} for night in nights]
    first = sorted(keys, key=lambda key: key not in ("group", "age"))[:_MOST_META]
    columns = [(Heading(keys[k]), [cell(meta.get(k), ".15g") for meta in metas]) for k in first]
    hours = [night.manifest.get("duration_s", math.nan) / 3600 for night in nights]
    columns.append((Heading("Length", "h"), [cell(value, ".1f") for value in hours]))
    columns.append((Heading("EEG", "channels"), [cell(n.manifest.get("n_eeg")) for n in nights]))
    fullest_first = sorted(nights, key=lambda night: -len(night.measures))
    for measure in dict.fromkeys(key for night in fullest_first for key in night.measures):
        columns.append((Heading(*measure[1:]), _measure_cells(nights, measure)))
    rows = zip(*(cells for _, cells in columns), strict=True)
    return Table("Recordings", [heading for heading, _ in columns], [list(row) for row in rows])


def _measure_cells(nights: list[Findings], measure: Measure) -> list[Cell]:
    values = np.array([night.measures.get(measure, np.nan) for night in nights])
    is_stale = np.array([measure.step in night.stale for night in nights]) & np.isfinite(values)
    is_outlier = outliers(np.where(is_stale, np.nan, values))
    marks = np.select([is_stale, is_outlier], ["stale", "outlier"], "")
    return [cell(value, ".1f", str(mark)) for value, mark in zip(values, marks, strict=True)]


def frame_table(title: str, frame: pd.DataFrame, name: str | None = None) -> Table:
    """With the units and meanings of the catalog's table `name`."""
    known = _headings(name) if name else {}
    headings = [known.get(column, Heading(column)) for column in frame.columns]
    return Table(title, headings, [list(map(cell, row)) for row in frame.itertuples(index=False)])


def event_tables(night: Findings) -> list[Table]:
    """Each stage's events. Features are weighted by the channels' counts."""
    tables = []
    for name, (title, features) in _EVENTS.items():
        if (rows := night.tables.get(name)) is None or rows.empty:
            continue
        keys = [rows[key] for key in ("band", "stage") if key in rows]
        counts = rows["count"].groupby(keys, sort=False).sum()
        sums = rows[features].mul(rows["count"], axis=0).groupby(keys, sort=False).sum()
        density = rows["density_per_min"].groupby(keys, sort=False).mean()
        summary = pd.concat([counts, density, sums.div(counts, axis=0)], axis=1)
        tables.append(frame_table(title, summary.reset_index(), name))
    return tables


def detail_tables(night: Findings) -> list[Table]:
    found = {
        name: rows.drop(columns="recording") for name, rows in night.tables.items() if len(rows)
    }
    tables = [_upright(t, found[name], name) for name, t in _ONE_ROW.items() if name in found]
    return tables + [frame_table(t, found[n], n) for n, t in _MANY_ROWS.items() if n in found]


def _upright(title: str, frame: pd.DataFrame, name: str) -> Table:
    known = _headings(name)
    rows = [
        [Cell(key), cell(value), Cell(known[key].unit), Cell(known[key].meaning)]
        for key, value in frame.iloc[0].items()
        if key in known
    ]
    return Table(title, [Heading(text) for text in ("column", "value", "unit", "meaning")], rows)


def _headings(name: str) -> dict[str, Heading]:
    return {c.name: Heading(c.name, c.unit, c.meaning) for c in catalog.table(name).columns}
