"""The correlation of each channel with a covariate, across people."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sleeplake.errors import SleeplakeError, listed, unknown, warn
from sleeplake.stats import angles, circular, estimates, permuted, shuffles
from sleeplake.stats.answers import SHUFFLED_PEOPLE, Account, answer
from sleeplake.stats.clusters import Over, Permutations
from sleeplake.stats.covariates import by_recording
from sleeplake.stats.estimates import Floats
from sleeplake.stats.linear import Model
from sleeplake.stats.means import recording_column
from sleeplake.stats.people import Nights, require_people


def correlation(
    values: xr.DataArray,
    *,
    covariate: str | xr.DataArray | pd.Series,
    method: str = "pearson",
    subject: str | None = None,
    clusters: bool | str = False,
    permutations: int = 2000,
    seed: int = 0,
    over: Over = None,
) -> pd.DataFrame:
    """Pearson's or Spearman's correlation across people, with its 95% interval.

    `covariate` is a column of ``recordings``, or numbers labelled by recording, such as
    ``lake.measure("sleep_stats", "tst_min")``. Like the values, it is averaged over a person's
    nights. Angles get the circular–linear correlation, which has no sign. The rest is
    as in `independent`.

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
    require_people(len(people), 3, "with the covariate")
    sample, overall = people.to_numpy(), known.groupby(nights.person).mean().to_numpy()
    if nights.unit:
        if method == "spearman":
            raise SleeplakeError("Angles have no ranks. Leave method= out.")
        if angles.may_be_distances(values, nights.unit):
            warn(
                "The values are tested as angles, so r has no sign. None is negative, so abs() "
                "would have left no trace. If they are distances, give sl.stats.as_angle(values, "
                f"None), and if they are angles, sl.stats.as_angle(values, {nights.unit!r})."
            )
        test, columns = "The circular–linear", circular.correlation_test(_line(overall), sample)
    else:
        # A night that lacks a value lends no covariate to it either.
        present = estimates.beside(nights.rows.loc[known.index].to_numpy(), known.to_numpy())
        covariates = nights.averaged(pd.DataFrame(present, known.index)).to_numpy()
        if method == "spearman":
            sample, covariates, overall = map(estimates.ranks, (sample, covariates, overall))
        test = f"{method.title()}'s"
        columns = estimates.correlation_test(sample, covariates, of_ranks=method == "spearman")
    design = partial(
        permuted.freedman_lane,
        _line(overall),
        sample,
        are_angles=nights.unit is not None,
        orders=shuffles.random_orders,
    )
    name = str(known.name or "the covariate")
    sentence = f"{test} correlation with {name} was tested"
    account = Account(
        sentence,
        SHUFFLED_PEOPLE,
        len(sample),
        len(known),
        left_out=list(nights.rows.index.difference(known.index)),
        by=[name],
        subject=subject,
    )
    how = Permutations.asked(clusters, over, permutations, seed)
    return answer(nights.cells, columns, account, design, how)


def _line(covariate: Floats) -> Model:
    return Model(np.column_stack([np.ones(len(covariate)), covariate - covariate.mean()]), 1)


def _covariate(values: xr.DataArray, covariate: Any) -> pd.Series:
    if isinstance(covariate, str):
        covariate = recording_column(values, covariate)
    given = by_recording(covariate, pd.Index(values["recording"].to_numpy()), "The covariate")
    numbers = pd.to_numeric(given, errors="coerce").astype(float)
    if (wrong := given.notna() & ~np.isfinite(numbers)).any():
        raise SleeplakeError(
            f"The covariate holds {listed(given[wrong].unique())}, and must be numbers. "
            "To compare groups, use stats.independent."
        )
    if given.isna().any():
        warn(f"{listed(given.index[given.isna()])}: left out for having no value of the covariate.")
    return numbers[given.notna()]
