"""Tables as the templates take them: headings, and rows of cells."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sleeplake.recipes.reporting import Findings, Headline
from sleeplake.recipes.step import Step
from sleeplake.report.outliers import outliers

_MOST_META = 4
_KEYS = {"channel", "stage", "band", "kind"}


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
    hint: str = ""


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
    """A row for each recording.

    Those that are stale, excluded or of another reference do not count towards outliers.
    """
    keys: dict[str, str] = {}
    for key in (key for night in nights for key in night.meta):
        keys.setdefault(key.casefold(), key)
    metas = [{key.casefold(): value for key, value in night.meta.items()} for night in nights]
    first = sorted(keys, key=lambda key: key not in ("group", "age"))[:_MOST_META]
    columns = [(Heading(keys[k]), [cell(meta.get(k), ".15g") for meta in metas]) for k in first]
    hours = [n.manifest.duration_s / 3600 if n.manifest else math.nan for n in nights]
    columns.append((Heading("Length", "h"), [cell(value, ".1f") for value in hours]))
    counts = [night.manifest.n_eeg if night.manifest else None for night in nights]
    columns.append((Heading("EEG", "channels"), [cell(count) for count in counts]))
    fullest_first = sorted(nights, key=lambda night: -len(night.headlines))
    for measure in dict.fromkeys(key for night in fullest_first for key in night.headlines):
        columns.append((Heading(*measure[1][:3]), _measure_cells(nights, measure)))
    rows = zip(*(cells for _, cells in columns), strict=True)
    return Table("Recordings", [heading for heading, _ in columns], [list(row) for row in rows])


def _measure_cells(nights: list[Findings], measure: tuple[str, Headline]) -> list[Cell]:
    values = np.array([night.headlines.get(measure, np.nan) for night in nights])
    is_stale = np.array([measure[0] in night.stale for night in nights]) & np.isfinite(values)
    is_excluded = np.array([bool(night.exclusion) for night in nights])
    step = measure[1].step or measure[0]
    is_unlike = np.array([step in night.other_reference for night in nights]) & np.isfinite(values)
    is_outlier = outliers(np.where(is_stale | is_excluded | is_unlike, np.nan, values))
    marks = np.select([is_stale, is_unlike, is_outlier], ["stale", "unlike", "outlier"], "")
    return [cell(value, ".1f", str(mark)) for value, mark in zip(values, marks, strict=True)]


def frame_table(
    title: str, frame: pd.DataFrame, known: Mapping[str, Heading] | None = None, hint: str = ""
) -> Table:
    headings = [(known or {}).get(column, Heading(column)) for column in frame.columns]
    rows = [list(map(cell, row)) for row in frame.itertuples(index=False)]
    return Table(title, headings, rows, hint)


def summary_tables(night: Findings, step: Step) -> list[Table]:
    listings = step.report.listings(night) if step.report.listings else ()
    return [
        frame_table(one.title, one.rows, _headings(night, one.table), one.hint)
        for one in listings
        if len(one.rows)
    ]


def detail_tables(night: Findings, step: Step) -> list[Table]:
    tables = []
    for name, title in step.report.tables.items():
        rows, known = night.table(name).drop(columns="recording"), _headings(night, name)
        if len(rows) == 1 and _KEYS.isdisjoint(rows.columns):
            tables.append(_upright(title, rows, known))
        elif len(rows):
            tables.append(frame_table(title, rows, known))
    return tables


def _upright(title: str, frame: pd.DataFrame, known: Mapping[str, Heading]) -> Table:
    rows = [
        [Cell(key), cell(value), Cell(known[key].unit), Cell(known[key].meaning)]
        for key, value in frame.iloc[0].items()
        if key in known
    ]
    return Table(title, [Heading(text) for text in ("column", "value", "unit", "meaning")], rows)


def _headings(night: Findings, table: str) -> dict[str, Heading]:
    columns = night.results.definition(table).columns
    return {column.name: Heading(column.name, column.unit, column.meaning) for column in columns}
