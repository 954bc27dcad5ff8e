"""Intervals between spindles, and trains of them (Boutin and Doyon, 2020)."""

import numpy as np
import pandas as pd

_ROUNDING_S = 1e-9
_MOST_CUT_OFF, _FEWEST_CUT_OFF = 0.15, 20

COLUMNS = ("interval_s", "train_size", "place_in_train")
_CUT_OFF = (
    "Gaps, bad spans or stages that were not searched cut many trains of spindles, so trains are "
    "too few and too short. Do not compare them with those of a less broken night."
)


def with_trains(events: pd.DataFrame, longest_interval_s: float) -> pd.DataFrame:
    """Add `COLUMNS` to spindles in order of time. Only those of one ``piece`` are neighbours."""
    neighbours = events.groupby(["channel", "band", "piece"], sort=False)
    intervals = neighbours["start_s"].diff()
    begins = ~(intervals <= longest_interval_s + _ROUNDING_S)
    series = neighbours.ngroup().to_numpy(np.int64)
    trains = events.groupby([series, begins.groupby(series).cumsum()], sort=False)
    found = events.assign(
        interval_s=intervals,
        train_size=trains["start_s"].transform("size"),
        place_in_train=trains.cumcount() + 1,
    )
    is_cut_off = intervals.isna() & (
        events["start_s"] - events["clean_from_s"] < longest_interval_s
    )
    if is_cut_off.sum() >= max(_MOST_CUT_OFF * len(events), _FEWEST_CUT_OFF):
        found.attrs = events.attrs | {"notes": [*events.attrs.get("notes", ()), _CUT_OFF]}
    return found
