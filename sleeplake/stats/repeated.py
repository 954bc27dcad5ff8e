"""A mixed model of each channel, for several nights or conditions of each person."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sleeplake.errors import SleeplakeError, listed, unknown, warn
from sleeplake.stats import estimates, wording
from sleeplake.stats.answers import Account, answer
from sleeplake.stats.clusters import Over, Permutations, progress_bar
from sleeplake.stats.covariates import Covariates, Measures, typed, varying_within
from sleeplake.stats.designs import Tested
from sleeplake.stats.formulas import Formula
from sleeplake.stats.means import require_dimension
from sleeplake.stats.mixed_fits import MixedFit, MixedModel, WildBootstrap
from sleeplake.stats.people import Nights, numbers_of

_ENOUGH_FOR_AN_INTERACTION = 15


def mixed(
    values: xr.DataArray,
    *,
    formula: str,
    test: str,
    reference: Mapping[str, Any] | None = None,
    covariates: Measures | None = None,
    subject: str | None = None,
    slopes: str | Iterable[str] = (),
    clusters: bool | str = False,
    over: Over = "all",
    permutations: int = 2000,
    seed: int = 0,
) -> pd.DataFrame:
    """One term of a linear mixed model in which each person has their own level, for each channel.

    The options are those of `regression`, but each night is a row of the model, and the formula may
    name a dimension of `values`, such as ``stage``. `slopes` names columns whose effect differs
    between people too. statsmodels fits the model by REML, and ``df`` is Satterthwaite's. Where it
    finds no fit, ``converged`` is False and ``failure`` says why.

    With `clusters`, which is as in `regression`, ``p_cluster`` comes from a wild bootstrap that
    flips the sign of all of a person's residuals together. Its statistic has a sandwich standard
    error, and is the column ``t_robust`` or ``F_robust``. For an interaction with a small group,
    ``p_cluster`` is somewhat too small, and a warning says so.

    >>> import xarray as xr
    >>> nights = {"subject": list("abcdabcd"), "night": ["drug"] * 4 + ["placebo"] * 4}
    >>> columns = {name: ("recording", column) for name, column in nights.items()}
    >>> values = xr.DataArray([1, 4, 6, 9, 2, 7, 8, 11], columns, "recording")
    >>> sl.stats.mixed(values, formula="night", test="night").estimate.round(6).tolist()
    [2.0]
    """
    require_dimension(values, "recording")
    parsed, nights = Formula.parse(formula), Nights.of(values, subject)
    _refuse_angles(nights)
    how = Permutations.asked(clusters, over, permutations, seed)
    conditions = [name for name in parsed.columns if name in nights.cells.dims]
    columns = [name for name in parsed.columns if name not in conditions]
    known = Covariates.of(values, columns, covariates, nights.rows.notna().any(axis=1))
    rows, sample, cells = _by_condition(values, known.frame, conditions)
    frame, person = typed(rows, parsed, reference), nights.person[rows.index]
    if not person.duplicated().any():
        raise SleeplakeError(
            "Nobody has several nights or conditions. Name the column that identifies a person "
            "with subject=, or use stats.regression."
        )
    term = Tested.of(parsed, frame, test, pd.Index(person))
    sloped = _sloped(frame, person, slopes, term)
    has_nights = bool(conditions) and nights.person[known.frame.index].duplicated().any()
    night = rows.index.factorize()[0] if has_nights else None
    model = MixedModel(term.model, person.factorize()[0], _own_columns(frame[sloped]), night)
    account = Account(
        wording.mixed(parsed.text, term, sloped, has_nights),
        wording.WILD_BOOTSTRAP,
        people=person.nunique(),
        observations=len(frame),
        left_out=known.left_out,
        by=term.columns,
        subject=subject,
        adjusted_for=[name for name in parsed.columns if name not in term.columns],
    )
    fits = _fits(model, sample)
    results = term.labels() | _columns(fits, term.model.n_tested)
    if how is None:
        return answer(cells, results, account)
    bootstrap = WildBootstrap.of(model, sample, fits)
    robust = bootstrap.observed()
    if (unsearched := np.isnan(robust) & results["converged"]).any():
        warn(
            f"{unsearched.sum()} of {len(fits)} tests have no p_cluster, since too few people "
            f"carry {term.name!r} there, as when a group has one person. Check the groups' sizes."
        )
    _warn_of_weak_interaction(term, frame, person, sample[:, np.isfinite(robust)])
    results["F_robust" if "F" in results else "t_robust"] = robust
    return answer(cells, results, account, bootstrap.statistic, how, np.isfinite(robust))


def _warn_of_weak_interaction(
    term: Tested, frame: pd.DataFrame, person: pd.Series, sample: estimates.Floats
) -> None:
    """Warn if few people of some group carry an interaction, in a typical test."""
    if len(term.columns) < 2 or not sample.size:
        return
    within = varying_within(frame[term.columns], person)
    factors = frame[term.columns].drop(columns=within).select_dtypes("category")
    keys = [person.to_numpy(), *(column.to_numpy() for _, column in factors.items())]
    # One value shows nothing of a change within the person.
    carries = pd.DataFrame(np.isfinite(sample)).groupby(keys).sum() >= (2 if within else 1)
    groups = list(range(1, len(keys)))
    counts = carries.groupby(level=groups).sum().min() if groups else carries.sum()
    if (fewest := int(counts.median())) < _ENOUGH_FOR_AN_INTERACTION:
        warn(
            f"The interaction {term.name!r} rests on {fewest} people"
            f"{' in its smallest group' if groups else ''}, so p_cluster may be too small: with "
            "six, 8% of simulated studies without an effect had a cluster below 0.05. Treat a "
            "value just below 0.05 as doubtful."
        )


def _refuse_angles(nights: Nights) -> None:
    if nights.unit:
        raise SleeplakeError(
            "The values are angles, for which there is no mixed model. Use stats.paired, or model "
            "their np.cos and np.sin."
        )


def _by_condition(
    values: xr.DataArray, frame: pd.DataFrame, conditions: list[str]
) -> tuple[pd.DataFrame, estimates.Floats, xr.DataArray]:
    """The model's rows, their (row, test) values, and the tests' labels."""
    order = ("recording", *conditions, ..., *({"channel"} - set(conditions)))
    chosen = values.isel(recording=pd.Index(values["recording"].values).get_indexer(frame.index))
    chosen = chosen.transpose(*order, missing_dims="ignore")
    index = pd.MultiIndex.from_product([frame.index, *(chosen[dim].values for dim in conditions)])
    rows = frame.loc[index.get_level_values(0)].copy()
    for level, name in enumerate(conditions, 1):
        rows[name] = index.get_level_values(level).to_numpy()
    sample = numbers_of(chosen).reshape(len(rows), -1)
    has_values = np.isfinite(sample).any(axis=1)
    for name in conditions:
        if empty := set(rows[name]) - set(rows[name][has_values]):
            warn(f"The {name} {listed(sorted(empty))} has no values, and is not in the model.")
    cells = chosen.isel(dict.fromkeys(["recording", *conditions], 0), drop=True)
    return rows[has_values], sample[has_values], cells


def _sloped(
    frame: pd.DataFrame, person: pd.Series, slopes: str | Iterable[str], term: Tested
) -> list[str]:
    within = varying_within(frame, person)
    names = (
        list(slopes) if isinstance(slopes, Iterable) and not isinstance(slopes, str) else [slopes]
    )
    for name in names:
        if name not in within:
            raise unknown("column that differs within a person, in slopes:", name, within)
    tested = [name for name in term.columns if name in within]
    if tested and not set(tested) <= set(names):
        cells = frame[tested].reset_index(drop=True).assign(**{"the person": person.to_numpy()})
        if cells.duplicated(keep=False).mean() > 0.5:
            warn(
                f"People have several values at each {listed(tested)}. If its effect differs "
                f"between them, p is too small. Give slopes={tested!r} to allow for that."
            )
    return names


def _own_columns(frame: pd.DataFrame) -> estimates.Floats:
    """Each person's intercept and slopes. Scaling changes no fit, and helps the optimiser."""
    intercept = np.ones((len(frame), 1))
    if frame.columns.empty:
        return intercept
    slopes = pd.get_dummies(frame, drop_first=True).to_numpy(float)
    return np.hstack([intercept, (slopes - slopes.mean(axis=0)) / slopes.std(axis=0)])


def _fits(model: MixedModel, sample: estimates.Floats) -> list[MixedFit]:
    fits = []
    with progress_bar("Mixed models", sample.shape[1]) as bar:
        for values in sample.T:
            fits.append(model.fit(values))
            bar.update()
    return fits


def _columns(fits: list[MixedFit], terms: int) -> dict[str, Any]:
    found = {name: column.to_numpy() for name, column in pd.DataFrame(fits).items()}
    if terms > 1:
        test = estimates.NO_ESTIMATE | {"t": np.nan}
        test |= estimates.f_test(found["f"], terms, found["df"])
    else:
        effect = {"standardised": found["estimate"] / found["sd"]}
        test = estimates.estimate_test(found["estimate"], found["error"], found["df"], effect)
    outcome = {"converged": found["failure"] == "", "failure": found["failure"]}
    return {"n": found["people"], "n_values": found["values"]} | test | outcome
