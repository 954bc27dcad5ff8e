"""The decline of slow-wave activity through one night."""

import numpy as np
import pandas as pd

from sleeplake.model.hypnogram import Hypnogram
from sleeplake.model.stage import Stage
from sleeplake.operations.clean_time import cycle_at


def cycle_hours(hypnogram: Hypnogram, cycles: pd.DataFrame) -> pd.Series:
    """The mean time of each cycle's N2 and N3, in hours from sleep onset."""
    deep = hypnogram.onsets[np.isin(hypnogram.stages, (Stage.N2, Stage.N3))] + hypnogram.epoch / 2
    onset = min(hypnogram.onsets[hypnogram.stages > Stage.W], default=0)
    means = pd.Series((deep - onset) / 3600).groupby(cycle_at(cycles, deep)).mean()
    return means.reindex(range(len(cycles))).set_axis(cycles["cycle"].to_numpy())


def course(hours: pd.Series, min_clean_min: float, activity: pd.DataFrame) -> pd.DataFrame:
    """``swa_course``: the rows of ``slow_wave_activity`` with their times."""
    is_enough = activity["clean_min"] >= min_clean_min
    return activity[["channel", "cycle", "clean_min"]].assign(
        time_h=activity["cycle"].map(hours).astype(float),
        swa_uv2=activity["swa_uv2"].where(is_enough),
        swa_percent=activity["swa_percent"].where(is_enough),
    )


def first_against_last(by_cycle: pd.DataFrame) -> pd.DataFrame:
    """``swa_decline``, from ``swa_course``."""
    channels = pd.Index(by_cycle["channel"].unique(), name="channel")
    known = by_cycle[by_cycle["swa_uv2"] > 0].sort_values("cycle")
    # A later cycle cannot stand in for the first, since most of the decline is over by then.
    first = known[known["cycle"] == 1].set_index("channel").reindex(channels)
    later = known[known["cycle"] > 1].drop_duplicates("channel", keep="last")
    last = later.set_index("channel").reindex(channels)
    columns = {
        "n_cycles": known.groupby("channel").size().reindex(channels, fill_value=0),
        "first_uv2": first["swa_uv2"],
        "last_uv2": last["swa_uv2"],
        "decline_pct": 100 * (1 - last["swa_uv2"] / first["swa_uv2"]),
        "interval_h": last["time_h"] - first["time_h"],
    }
    return pd.DataFrame(columns, channels).reset_index()
