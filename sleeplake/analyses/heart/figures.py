"""The heart's rate through the night."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sleeplake.errors import SleeplakeError
from sleeplake.plot import inputs
from sleeplake.plot.style import OTHER_COLOURS, STAGE_COLOURS, Place, canvas, legend, open_frame
from sleeplake.plot.time_axis import HOUR, time_axis


def heart(beats: pd.DataFrame, *, ax: Place = None) -> Figure:
    """The rate from each normal interval, coloured by stage, with a tick for each ectopic beat.

    `beats` is one recording's table from ``sl.heart(ecg, by="beat")``, or ``heartbeats``. Dots far
    from the others are false or missed beats, which raise RMSSD.

    >>> figure = sl.plot.heart(sl.heart(lake.open("s01", channels="ECG"), by="beat"))
    """
    columns = ["peak_s", "stage", "interval_ms", "is_ectopic", "is_normal_interval"]
    table = inputs.table_with(beats, columns, "the table of sl.heart(ecg, by='beat')")
    inputs.require_one(table, "recording")
    normal = table[table["is_normal_interval"]]
    if normal.empty:
        raise SleeplakeError("The table has no normal beats, so there is nothing to draw.")
    figure, ax = canvas(ax, 9, 2.6)
    colours = {
        stage: colour for stage, colour in STAGE_COLOURS.items() if (normal["stage"] == stage).any()
    }
    for stage, colour in colours.items():
        rows = normal[normal["stage"] == stage]
        ax.plot(
            rows["peak_s"] / HOUR,
            60_000 / rows["interval_ms"],
            ".",
            ms=1.5,
            color=colour,
            rasterized=True,
        )
    if len(ectopic := table.loc[table["is_ectopic"], "peak_s"] / HOUR):
        colours[f"Ectopic: {len(ectopic):,}"] = OTHER_COLOURS[1]
        ax.vlines(ectopic, 0, 0.04, OTHER_COLOURS[1], lw=0.5, transform=ax.get_xaxis_transform())
    ax.set_ylabel("Heart rate (1/min)")
    ax.margins(x=0.005, y=0.08)
    time_axis(ax, "Time")
    legend(ax, [Patch(color=colour) for colour in colours.values()], list(colours))
    open_frame(ax)
    return figure
