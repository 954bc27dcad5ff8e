"""Tables of events as plain spans of time."""

import numpy as np
import pandas as pd


def united(events: pd.DataFrame, by: str | None = None) -> pd.DataFrame:
    """Overlapping events as one, which keeps the index of the first. In order of time.

    With `by`, only events with the same value in that column are united, and it comes first.
    """
    keys = [by] if by else []
    events = events[[*keys, "start_s", "end_s"]].sort_values([*keys, "start_s"], kind="stable")
    groups = pd.factorize(events[by])[0] if by else np.zeros(len(events), int)
    starts = events["start_s"].to_numpy()
    reached = events["end_s"].groupby(groups).cummax().to_numpy()
    is_first = np.ones(len(events), bool)
    is_apart = (starts[1:] >= reached[:-1]) & (starts[1:] > starts[:-1])
    is_first[1:] = is_apart | (groups[1:] != groups[:-1])
    return events[is_first].assign(end_s=reached[np.roll(is_first, -1)])
