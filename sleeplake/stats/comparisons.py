"""Tests for each channel, stage and band: between groups, within people, and with a covariate."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sleeplake.errors import SleeplakeError, listed, unknown, warn
from sleeplake.stats import estimates
from sleeplake.stats.clusters import Design, Permutations, cluster_columns
from sleeplake.stats.estimates import Floats
from sleeplake.stats.means import groups_of, recording_column, require_dimension
from sleeplake.stats.people import Nights, rows_of


def independent(
    values: xr.DataArray,
    *,
    by: str,
    levels: Sequence[Any] | None = None,
    subject: str | None = None,
    clusters: bool = False,
    permutations: int = 2000,
    seed: int = 0,
) -> pd.DataFrame:
    """Welch's two-sided t-test between two groups of people, with a row for each channel.

    `values` has the dimension ``recording``, as from `Lake.measure`. Any other dimension gives
    more rows. `by` is a column of ``recordings``, and `levels` names its groups ``a`` and ``b``.
    The nights of one person (the column ``subject``, or the one that `subject` names) are
    averaged first. ``difference`` is a − b, with its 95% interval and Hedges' g.

    ``p_fdr`` is adjusted over all rows (Benjamini and Hochberg, 1995). With `clusters`,
    ``cluster`` and ``p_cluster`` come from a seeded permutation test over neighbouring
    electrodes (Maris and Oostenveld, 2007), for each stage and band by itself.

    >>> import xarray as xr
    >>> group = ("recording", ["older"] * 3 + ["young"] * 3)
    >>> values = xr.DataArray([1, 2, 3, 4, 5, 6], {"group": group}, "recording")
    >>> sl.stats.independent(values, by="group").difference.tolist()
    [-3.0]
    """
    nights = Nights.of(values, subject)
    names, (first, second) = _two_groups(nights, values, by, levels)
    if len(in_both := first.index.intersection(second.index)):
        raise SleeplakeError(
            f"{listed(in_both)}: in both groups of {by!r}, so the groups are not independent. "
            "Use stats.paired, or keep each person in one group."
        )
    for name, group in zip(names, (first, second), strict=True):
        _require_people(len(group), 2, f"in the group {name!r}")
    samples = first.to_numpy(), second.to_numpy()
    columns = {"a": names[0], "b": names[1]} | estimates.welch_test(*samples)
    design = Design(samples, estimates.welch_t, 2)
    return _table(nights, columns, design, Permutations(permutations, seed) if clusters else None)


def paired(
    values: xr.DataArray,
    *,
    by: str,
    levels: Sequence[Any] | None = None,
    subject: str | None = None,
    clusters: bool = False,
    permutations: int = 2000,
    seed: int = 0,
) -> pd.DataFrame:
    """The two-sided paired t-test between two conditions of the same people.

    `by` is a dimension of `values`, such as ``stage``, or a column of ``recordings`` that tells
    a person's nights apart. A person counts where both conditions have a value. The effect size
    is Cohen's dz, and permutations flip signs. The rest is as in `independent`.

    >>> delta = lake.measure("bandpower", "absolute_uv2", band="delta").sel(channel="Fz")
    >>> sl.stats.paired(delta, by="stage", levels=["N3", "N2"]).n.tolist()
    [2]
    """
    require_dimension(values, "recording")
    if by in values.dims and by != "recording":
        names = _two_levels(by, values[by].to_numpy().tolist(), levels)
        a, b = (values.sel({by: name}) for name in names)
        nights, first, second = within_nights(a, b, subject)
    else:
        nights = Nights.of(values, subject)
        names, sides = _two_groups(nights, values, by, levels)
        first, second = _matched(sides[0], sides[1], by)
    _require_people(len(first), 2, f"with both {names[0]!r} and {names[1]!r}")
    columns = {"a": names[0], "b": names[1]} | estimates.paired_test(first, second)
    design = Design([first - second], estimates.paired_t, 1)
    return _table(nights, columns, design, Permutations(permutations, seed) if clusters else None)


def correlation(
    values: xr.DataArray,
    *,
    covariate: str | xr.DataArray | pd.Series,
    method: str = "pearson",
    subject: str | None = None,
    clusters: bool = False,
    permutations: int = 2000,
    seed: int = 0,
) -> pd.DataFrame:
    """Pearson's or Spearman's correlation across people, with its 95% interval.

    `covariate` is a column of ``recordings``, or numbers labelled by recording, such as
    ``lake.measure("sleep_stats", "tst_min")``. Like the values, it is averaged over a person's
    nights. The rest is as in `independent`.

    >>> import xarray as xr
    >>> values = xr.DataArray([4, 3, 2, 0], {"age": ("recording", [20, 35, 50, 80])}, "recording")
    >>> sl.stats.correlation(values, covariate="age").r.round(3).tolist()
    [-1.0]
    """
    if method not in ("pearson", "spearman"):
        raise unknown("method", method, ("pearson", "spearman"))
    nights = Nights.of(values, subject)
    known = _covariate(values, covariate)
    people = nights.means(known.index)
    _require_people(len(people), 3, "with the covariate")
    sample = people.to_numpy()
    # A night that lacks a value lends no covariate to it either.
    present = estimates.beside(nights.rows.loc[known.index].to_numpy(), known.to_numpy())
    covariates = pd.DataFrame(present, known.index).groupby(nights.person).mean().to_numpy()
    overall = known.groupby(nights.person).mean().to_numpy()
    if method == "spearman":
        sample, covariates, overall = map(estimates.ranks, (sample, covariates, overall))

    def t_of(*parts: Floats) -> Floats:
        shuffled = np.concatenate(parts)
        return estimates.pearson(shuffled, estimates.beside(shuffled, overall))[1]

    columns = estimates.correlation_test(sample, covariates, of_ranks=method == "spearman")
    # MNE shuffles people among groups. Joined again, two groups are one shuffled sample.
    design = Design([sample[:1], sample[1:]], t_of, 2)
    return _table(nights, columns, design, Permutations(permutations, seed) if clusters else None)


def within_nights(
    first: xr.DataArray, second: xr.DataArray, subject: str | None
) -> tuple[Nights, Floats, Floats]:
    """Each person's means of two conditions, over the nights that have both."""
    nights = Nights.of(first, subject)
    sides = nights.rows, rows_of(second)
    both = sides[0].notna() & sides[1].notna()
    means = [rows.where(both).groupby(nights.person).mean().to_numpy() for rows in sides]
    return nights, means[0], means[1]


def _two_groups(
    nights: Nights, values: xr.DataArray, by: str, levels: Sequence[Any] | None
) -> tuple[list[Any], list[pd.DataFrame]]:
    if by in values.dims:
        raise SleeplakeError(
            f"{by!r} is a dimension, and no column of recordings. Give a column such as 'group', "
            "or use stats.paired to compare within the same people."
        )
    groups = groups_of(values, by)
    names = _two_levels(by, groups.drop_duplicates().sort_values().tolist(), levels)
    return names, [nights.means(groups.index[groups == name]) for name in names]


def _two_levels(by: str, present: list[Any], levels: Sequence[Any] | None) -> list[Any]:
    if levels is None and len(present) != 2:
        raise SleeplakeError(
            f"{by!r} has the values {listed(present)}, and a test compares two. "
            "Name them with levels=, or use stats.correlation for a number."
        )
    given = present if levels is None else levels
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if len(names) != 2 or names[0] == names[1]:
        raise SleeplakeError(f"levels is {levels!r}. Name two different values of {by!r}.")
    for name in names:
        if name not in present:
            raise unknown(f"value of {by!r}:", name, present)
    return names


def _matched(first: pd.DataFrame, second: pd.DataFrame, by: str) -> tuple[Floats, Floats]:
    people = first.index.intersection(second.index)
    if people.empty:
        raise SleeplakeError(
            f"Nobody has both values of {by!r}. Name the column that identifies a person with "
            "subject=, or use stats.independent."
        )
    if len(alone := first.index.symmetric_difference(second.index)):
        warn(f"{listed(alone)}: left out for having only one of the two values of {by!r}.")
    return first.loc[people].to_numpy(), second.loc[people].to_numpy()


def _covariate(values: xr.DataArray, covariate: Any) -> pd.Series:
    if isinstance(covariate, str):
        covariate = recording_column(values, covariate)
    elif isinstance(covariate, xr.DataArray) and covariate.dims == ("recording",):
        covariate = covariate.to_series()
    if not isinstance(covariate, pd.Series) or covariate.index.has_duplicates:
        raise SleeplakeError(
            "covariate must be a column of recordings, or a Series or DataArray with one number "
            "for each recording."
        )
    given = covariate.reindex(values["recording"].to_numpy())
    numbers = pd.to_numeric(given, errors="coerce").astype(float)
    if (wrong := given.notna() & ~np.isfinite(numbers)).any():
        raise SleeplakeError(
            f"The covariate holds {listed(given[wrong].unique())}, and must be numbers. "
            "To compare groups, use stats.independent."
        )
    if given.isna().all():
        raise SleeplakeError("No recording has the covariate. Label it by the recordings' ids.")
    if given.isna().any():
        warn(f"{listed(given.index[given.isna()])}: left out for having no value of the covariate.")
    return numbers[given.notna()]


def _require_people(count: int, least: int, which: str) -> None:
    if count < least:
        raise SleeplakeError(
            f"The test needs at least {least} people {which}, and there are {count}. "
            "The nights of one person count once."
        )


def _table(
    nights: Nights, columns: dict[str, Any], design: Design, how: Permutations | None
) -> pd.DataFrame:
    table = nights.labels().assign(**columns)
    finish(table, sum(map(len, design.samples)))
    if how is None:
        return table
    if "channel" not in nights.cells.dims:
        raise SleeplakeError("Clusters need values for each channel. For regions, use p_fdr.")
    return table.join(cluster_columns(nights.cells, table["p"].notna().to_numpy(), design, how))


def finish(table: pd.DataFrame, people: int) -> None:
    """Add the adjusted p, and say what was missing."""
    table["p_fdr"] = estimates.false_discovery(table["p"].to_numpy())
    counts = table["n"] if "n" in table else table["n_a"] + table["n_b"]
    untested = table["p"].isna()
    if (fewer := (counts < people) & ~untested).any():
        warn(
            f"{fewer.sum()} of {len(table)} tests lack the values of some people, and use as few "
            f"as {counts[fewer].min()} of {people}. Each row gives its own n."
        )
    if untested.any():
        warn(
            f"{untested.sum()} of {len(table)} tests have too few people or no variation. "
            "Their p is empty, and they do not count towards p_fdr."
        )
