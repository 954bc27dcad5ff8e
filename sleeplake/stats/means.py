"""Means over the channels of a region, and over the recordings of a group."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sleeplake.errors import SleeplakeError, listed, unknown, warn
from sleeplake.stats.regions import Regions, no_channel_in, region_members


def by_region(values: xr.DataArray, *, regions: Regions | None = None) -> xr.DataArray:
    """The mean over each region's channels, with ``region`` in place of ``channel``.

    `regions` names built-in regions (frontal, central, temporal, parietal, occipital), or maps
    names to channels. Each recording gives the mean of the channels that it has, and the
    coordinate ``n_in_region`` counts them. Lazy values stay lazy.

    >>> sl.stats.by_region(lake.psd(), regions={"front": ["F3", "Fz", "F4"]}).dims
    ('recording', 'stage', 'region', 'frequency')
    """
    require_dimension(values, "channel")
    return region_means(values, members_among(values, regions))


def members_among(values: xr.DataArray, regions: Regions | None) -> dict[str, list[str]]:
    channels = [str(name) for name in values["channel"].to_numpy()]
    members = region_members(regions, channels, positions(values).T)
    if not members:
        raise no_channel_in("a built-in region", channels)
    return members


def region_means(values: xr.DataArray, members: dict[str, list[str]]) -> xr.DataArray:
    parts = []
    for inside in members.values():
        chosen = values.isel(channel=np.flatnonzero(values["channel"].isin(inside)))
        n = chosen.count("channel")
        part = _mean(*_sums(chosen, "channel"), n, is_angle(values))
        part = part.assign_coords(n_in_region=_bare(n))
        for name in time_coordinates(chosen):
            time = chosen[name].variable
            channels = (time > 0).sum("channel")
            part = part.assign_coords({name: time.sum("channel") / channels.where(channels > 0)})
        parts.append(part)
    varying = ["n_in_region", *time_coordinates(values)]
    stacked = xr.concat(parts, "region", coords=varying, compat="override")
    order = ["region" if dim == "channel" else dim for dim in values.dims]
    stacked = stacked.assign_coords(region=np.array(list(members), object)).transpose(*order)
    return stacked.rename(values.name).assign_attrs(values.attrs)


def _bare(values: xr.DataArray) -> xr.Variable:
    """Without the units and coordinates that arithmetic has carried along."""
    return xr.Variable(values.dims, values.data)


def time_coordinates(values: xr.DataArray) -> list[str]:
    """Those that say how much clean signal stands behind each value."""
    return [name for name in ("seconds", "clean_min") if name in values.coords]


def group_mean(values: xr.DataArray, *, by: str | None = None) -> xr.DataArray:
    """The mean over recordings, or over those of each value of the column `by`.

    Missing values are left out. The coordinate ``n`` gives the number of recordings behind each
    mean, and ``sd`` their standard deviation. Angles get a circular mean. Lazy values stay lazy.

    >>> spectra = sl.stats.group_mean(lake.psd())
    >>> int(spectra.n.sel(stage="N2", channel="Cz", frequency=10))
    2
    """
    require_dimension(values, "recording")
    groups = None if by is None else groups_of(values, by)
    # Beside a group's own n, the count of the whole cohort would mislead.
    sums = group_sums(values.drop_vars("n_in_cohort", errors="ignore"), groups)
    return means_from(sums, values)


def groups_of(values: xr.DataArray, by: str) -> pd.Series:
    """The group of each recording that has one."""
    column = recording_column(values, by)
    if column.isna().all():
        raise SleeplakeError(f"No recording has a value of {by!r}. Give it as meta at ingest.")
    if column.isna().any():
        warn(f"{listed(column.index[column.isna()])}: left out for having no value of {by!r}.")
    groups = column.dropna()
    # A column of integers arrives as floats if a recording lacks its value.
    is_whole = groups.dtype.kind == "f" and ((groups % 1 == 0) & (groups.abs() < 2**53)).all()
    return groups.astype(np.int64) if is_whole else groups


def group_sums(values: xr.DataArray, groups: pd.Series | None) -> xr.Dataset:
    """Sums that can be added up over parts of a cohort. `groups` may cover the whole of it."""
    if groups is None:
        first, second = _sums(values, "recording")
        return xr.Dataset({"n": values.count("recording"), "first": first, "second": second})
    labels = pd.Index(groups.unique(), name=groups.name).sort_values()
    own = groups.reindex(values["recording"].to_numpy())
    chosen = (np.flatnonzero(own == label) for label in labels)
    parts = [group_sums(values.isel(recording=rows), None) for rows in chosen]
    stacked = xr.concat(parts, str(labels.name), coords="minimal", compat="override")
    return stacked.assign_coords({labels.name: labels.to_numpy()})


def means_from(sums: xr.Dataset, like: xr.DataArray) -> xr.DataArray:
    n, first, second = sums["n"].astype(np.int64), sums["first"], sums["second"]
    mean = _mean(first, second, n, is_angle(like))
    if is_angle(like):
        length = (np.hypot(first, second) / n.where(n > 1)).clip(np.finfo(float).tiny, 1)
        variance = -2 * np.log(length)
    else:
        variance = (second - first * mean).clip(0) / (n - 1).where(n > 1)
    mean = mean.assign_coords(n=_bare(n), sd=_bare(variance**0.5))
    return mean.rename(like.name).assign_attrs(like.attrs)


def _sums(values: xr.DataArray, dim: str) -> tuple[Any, Any]:
    """Of the values and their squares, or of the cosines and sines of angles."""
    exact: Any = values.astype(np.float64)
    first, second = (np.cos(exact), np.sin(exact)) if is_angle(values) else (exact, exact**2)
    return first.sum(dim), second.sum(dim)


def _mean(first: Any, second: Any, n: xr.DataArray, angle: bool) -> xr.DataArray:
    return np.arctan2(second, first).where(n > 0) if angle else first / n.where(n > 0)


def is_angle(values: xr.DataArray) -> bool:
    return values.attrs.get("units") == "rad"


def positions(values: xr.DataArray) -> Any:
    """(channel, 3), with NaN for what is not known."""
    if not all(axis in values.coords and values[axis].dims == ("channel",) for axis in "xyz"):
        return np.full((values.sizes["channel"], 3), np.nan)
    return np.column_stack([values[axis].to_numpy() for axis in "xyz"])


def recording_columns(values: xr.DataArray) -> list[str]:
    return [str(name) for name, one in values.coords.items() if one.dims == ("recording",)]


def recording_column(values: xr.DataArray, name: str) -> pd.Series:
    """A column of ``recordings``, by recording. As in SQL, the case of its name is free."""
    names = recording_columns(values)
    by_folded = {one.casefold(): one for one in names}
    found = name if name in names else by_folded.get(str(name).casefold())
    found = found or by_folded.get(f"recording_{name}".casefold())
    if found is None:
        raise unknown("column of recordings:", name, names)
    column = pd.Series(values[found].to_numpy(), values["recording"].to_numpy(), name=found)
    return column.mask(column.eq(""))


def require_dimension(values: object, dim: str) -> None:
    if not isinstance(values, xr.DataArray):
        raise SleeplakeError(
            f"The values are a {type(values).__name__}, and must be a DataArray with the dimension "
            f"{dim!r}, such as Lake.measure gives."
        )
    if dim not in values.dims:
        raise SleeplakeError(
            f"The values have the dimensions {listed(values.dims)}, and need {dim!r}. "
            "Lake.measure gives values for each recording and channel."
        )
