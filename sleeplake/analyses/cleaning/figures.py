"""The figure of what cleaning took out of a night."""

import numpy as np
import xarray as xr
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sleeplake.analyses.cleaning.removed import KINDS
from sleeplake.errors import SleeplakeError
from sleeplake.plot import inputs
from sleeplake.plot.style import Place, canvas, legend, name_rows, titled
from sleeplake.plot.time_axis import HOUR, time_unit

# In the order of KINDS. Okabe and Ito's colour-blind safe hues.
_COLOURS = (
    "#FFFFFF",
    "#444444",
    "#D55E00",
    "#0072B2",
    "#E69F00",
    "#56B4E9",
    "#009E73",
    "#CC79A7",
    "#F0E442",
)
_FAINTEST = 0.35
_MOST_NAMES = 32


def removed(taken: xr.Dataset, *, ax: Place = None) -> Figure:
    """What cleaning removed or interpolated, by channel and time, from `Lake.removed`.

    The colour gives the reason. It is paler where only a part of that moment was taken.

    >>> figure = sl.plot.removed(lake.removed("s01"))
    """
    if not isinstance(taken, xr.Dataset) or not {"share", "reason"} <= set(taken):
        raise SleeplakeError(f"Expected the result of Lake.removed, not {type(taken).__name__}.")
    share, reason = (
        inputs.labelled(taken[name], ["channel", "time"], "the result of Lake.removed")
        .transpose("channel", "time")
        .to_numpy()
        for name in ("share", "reason")
    )
    figure, ax = canvas(ax, 9, 1.6 + 0.12 * min(len(share), _MOST_NAMES))
    colours = to_rgba_array(_COLOURS)[reason]
    colours[..., 3] = _FAINTEST + (1 - _FAINTEST) * share.clip(0, 1)
    left, right = taken["time"].to_numpy()[[0, -1]] + taken.attrs["cell_s"] * np.array([-0.5, 0.5])
    unit, seconds = ("h", HOUR) if time_unit(right)[0] == "h" else ("min", 60)
    extent = (left / seconds, right / seconds, len(share) - 0.5, -0.5)
    # Smoothed only where cells are smaller than pixels, so that no thin mark drops out.
    ax.imshow(colours, extent=extent, aspect="auto", interpolation="antialiased")
    name_rows(ax.yaxis, taken["channel"].to_numpy().tolist())
    ax.set_xlabel(f"Time ({unit})")
    titled(ax, *inputs.chosen(taken["share"]), f"{share.mean():.1%} removed or interpolated")
    if kinds := [kind for kind in np.unique(reason).tolist() if kind]:
        legend(ax, [Patch(color=_COLOURS[k]) for k in kinds], [KINDS[k] for k in kinds])
    return figure
