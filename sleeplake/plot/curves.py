"""A line for each stage and group, with the spread over recordings."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sleeplake.errors import SleeplakeError, listed, unknown, warn
from sleeplake.plot import inputs
from sleeplake.plot.style import INK, OTHER_COLOURS, STAGE_COLOURS, legend, open_frame

SPREADS = {"sd": "SD", "sem": "SEM"}
_DASHES = ("-", "--", ":", "-.")


def draw_curves(
    ax: Axes, values: xr.DataArray, along: str, names: dict[str, str], by: str | None, spread: str
) -> list[str]:
    """Draw (`along`) values, which may have stages and recordings. Returns words for the title.

    `names` has the legend's text for each stage. It is of all recordings, so groups go without.
    """
    if spread not in SPREADS:
        raise unknown("spread", spread, SPREADS)
    is_cohort = "recording" in values.dims
    groups = _groups(values, by)
    values = inputs.with_dimension(values, "stage")
    stages = [s for s in values["stage"].to_numpy() if values.sel(stage=s).notnull().any()]
    by_colour = by is not None and len(stages) == 1
    if len(groups) > (most := len(OTHER_COLOURS if by_colour else _DASHES)):
        raise SleeplakeError(
            f"{by!r} has {len(groups)} values, and the figure can tell {most} apart. Choose fewer."
        )
    lines, labels = [], []
    for stage in stages:
        for (group, rows), dashes, own in zip(groups.items(), cycle(_DASHES), cycle(OTHER_COLOURS)):
            nights = values.sel(stage=stage).transpose(..., along).to_numpy()
            nights = np.atleast_2d(nights)[rows]
            if not (count := int(np.isfinite(nights).any(axis=1).sum())):
                continue
            colour = own if by_colour else STAGE_COLOURS.get(stage, INK)
            mean, reach = _mean_and_spread(nights, spread)
            axis = values[along].to_numpy()
            lines += ax.plot(axis, mean, color=colour, lw=1.3, ls="-" if by_colour else dashes)
            if count > 1:
                ax.fill_between(axis, mean - reach, mean + reach, color=colour, alpha=0.15, lw=0)
            size = f"n = {count}" if is_cohort else ""
            words = [stage if by else names.get(stage, stage), group, size]
            labels.append(", ".join(filter(None, words)))
    if any(labels):
        legend(ax, lines, labels)
    ax.margins(x=0)
    open_frame(ax)
    return [f"mean ± {SPREADS[spread]} of recordings"] if is_cohort else []


def _groups(values: xr.DataArray, by: str | None) -> dict[str, slice | np.ndarray]:
    """Each group's rows along ``recording``."""
    if by is None:
        return {"": slice(None)}
    if "recording" not in values.coords:
        raise SleeplakeError(f"by={by!r} needs values for each recording, as Lake.array gives.")
    dims = values["recording"].dims
    columns = [name for name, one in values.coords.items() if one.dims == dims]
    if by not in columns:
        raise unknown("column of recordings:", by, columns)
    column = values[by].to_series() if dims else xr.DataArray([values[by].item()]).to_series()
    column = column.mask(column.eq(""))
    if column.isna().all():
        raise SleeplakeError(f"No recording has a value of {by!r}. Give it as meta at ingest.")
    if column.isna().any():
        warn(f"{listed(column.index[column.isna()])}: left out for having no value of {by!r}.")
    return {_name(one): np.flatnonzero(column == one) for one in sorted(column.dropna().unique())}


def _name(group: object) -> str:
    """A column of integers arrives as floats if a recording lacks its value."""
    return str(group).removesuffix(".0") if isinstance(group, float | np.floating) else str(group)


def _mean_and_spread(nights: np.ndarray, spread: str) -> tuple[np.ndarray, np.ndarray]:
    known = np.ma.masked_invalid(nights.astype(float))
    reach = known.std(axis=0, ddof=1)
    if spread == "sem":
        reach = reach / np.ma.sqrt(known.count(axis=0))
    return known.mean(axis=0).filled(np.nan), reach.filled(np.nan)
