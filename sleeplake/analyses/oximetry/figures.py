"""Oxygen saturation through the night."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sleeplake.errors import SleeplakeError
from sleeplake.kernels.stretches import true_spans
from sleeplake.plot import inputs
from sleeplake.plot.style import FAINT, INK, OTHER_COLOURS, canvas, legend, open_frame
from sleeplake.plot.time_axis import HOUR, time_axis


def oximetry(
    saturation: pd.DataFrame, desaturations: pd.DataFrame | None = None, *, ax: Axes | None = None
) -> Figure:
    """SpO2 through the night, with a tick above each desaturation, and grey where it is left out.

    `saturation` is one recording's table of that name, or ``sl.oximetry(spo2, by="second")``.
    `desaturations` is likewise, or ``by="desaturation"``. A dotted line marks 90%.

    >>> spo2 = eeg.sel(channel="Cz").copy(data=94 + 3 * np.sin(eeg.time / 10))  # simulated
    >>> figure = sl.plot.oximetry(sl.oximetry(spo2, by="second"))
    """
    table = inputs.table_with(saturation, ["onset_s", "spo2_pct"], "the table saturation")
    inputs.require_one(table, "recording")
    hours, values = table["onset_s"].to_numpy() / HOUR, table["spo2_pct"].to_numpy(float)
    if np.isnan(values).all():
        raise SleeplakeError("The table has no valid SpO2, so there is nothing to draw.")
    figure, ax = canvas(ax, 9, 2.6)
    ax.plot(hours, values, color=INK, linewidth=0.4, gid="spo2")
    ax.axhline(90, color=FAINT, linestyle=":", linewidth=0.8)
    along, keys = ax.get_xaxis_transform(), dict[str, Artist]()
    if desaturations is not None:
        events = inputs.table_with(desaturations, ["nadir_s"], "the table desaturations")
        inputs.require_one(
            pd.concat([table[:1], events]).filter(["recording"]).dropna(), "recording"
        )
        keys["Desaturation"] = ax.vlines(
            events["nadir_s"] / HOUR, 0.95, 1, OTHER_COLOURS[1], lw=0.5, transform=along
        )
    if len(gaps := true_spans(np.isnan(values))):
        bars = [(hours[start], (stop - start) / HOUR) for start, stop in gaps]
        keys["Left out"] = ax.broken_barh(bars, (0, 1), color="0.85", lw=0.3, transform=along)
    lowest = min(5 * np.floor((np.nanmin(values) - 1) / 5), 85)
    ax.set(xlim=(hours[0], hours[-1] + 1 / HOUR), ylim=(lowest, 100 + (100 - lowest) / 12))
    ax.set_ylabel("SpO2 (%)")
    time_axis(ax)
    ax.set_yticks(np.arange(100, lowest - 1, -5 if lowest >= 70 else -10))
    if keys:
        legend(ax, list(keys.values()), list(keys))
    open_frame(ax)
    return figure
