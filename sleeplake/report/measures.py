"""The numbers that describe a night in the cohort's table, and which of them stand out."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sleeplake import catalog

FEWEST_FOR_OUTLIERS = 6
OUTLIER_Z = 3.5
# What turns a normal sample's median and mean absolute deviations into its standard deviation.
_MEDIAN_TO_SD, _MEAN_TO_SD = 1.4826, 1.2533


class Measure(NamedTuple):
    step: str
    title: str
    unit: str
    meaning: str


_SHARES = {"bad_channel_share": "Bad channels", "bad_data_share": "Bad spans"}
_SLEEP = {
    "tst_min": "TST",
    "se_pct": "Efficiency",
    "sol_min": "Latency",
    "waso_min": "WASO",
    "n1_pct": "N1",
    "n2_pct": "N2",
    "n3_pct": "N3",
    "rem_pct": "REM",
    "rem_latency_min": "REM latency",
}


class Density(NamedTuple):
    """A kind of event, in the stage that it is typical of."""

    step: str
    table: str
    waveform: str
    stage: str
    name: str

    def title(self, band: str | None) -> str:
        return f"{self.stage} {self.name}" + (f", {band}" if band not in (None, "sigma") else "")


DENSITIES = (
    Density("spindles", "spindle_summary", "spindle_waveform", "N2", "spindles"),
    Density("slow_waves", "slow_wave_summary", "slow_wave_waveform", "N3", "slow waves"),
)


def measures_of(tables: Mapping[str, pd.DataFrame]) -> dict[Measure, float]:
    found = {}
    for step, name, titles in (
        ("clean", "quality", _SHARES),
        ("sleep_stats", "sleep_stats", _SLEEP),
    ):
        columns = {column.name: column for column in catalog.table(name).columns}
        for row in tables[name].to_dict("records") if name in tables else ():
            for key, title in titles.items():
                scale, unit = (100, "%") if key in _SHARES else (1, columns[key].unit)
                measure = Measure(step, title, unit, f"{name}.{key}: {columns[key].meaning}")
                found[measure] = scale * float(row[key])
    for kind in (kind for kind in DENSITIES if kind.table in tables):
        rows = tables[kind.table][tables[kind.table]["stage"] == kind.stage]
        meaning = f"{kind.table}.density_per_min in {kind.stage}: the mean of the channels"
        for band, some in rows.groupby("band", sort=False) if "band" in rows else [(None, rows)]:
            measure = Measure(kind.step, kind.title(band), "1/min", meaning)
            found[measure] = float(some["density_per_min"].mean())
    return found


def outliers(values: np.ndarray) -> np.ndarray:
    """Which values have a modified z-score beyond the limit. NaN is left out."""
    if np.isfinite(values).sum() < FEWEST_FOR_OUTLIERS:
        return np.zeros(len(values), bool)
    distances = np.abs(values - np.nanmedian(values))
    # Where most values are equal, as with no bad channels, the median distance is 0.
    spread = _MEDIAN_TO_SD * np.nanmedian(distances) or _MEAN_TO_SD * np.nanmean(distances)
    return np.asarray(distances > OUTLIER_Z * spread)
