"""A linear model of each channel, with covariates.

Its robust form is least squares that lets people differ in variance. Samples are (person, test).

The covariance is the sandwich HC2, which for two groups alone gives Welch's t. Its degrees of
freedom come from the design: Bell and McCaffrey's for one column, and for several those of Tipton
and Pustejovsky's approximation by Hotelling's T². Shuffling people would hand one group's variance
to the other, so clusters come from a wild bootstrap, which only flips each residual's sign.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sleeplake.errors import SleeplakeError, warn
from sleeplake.model.options import flag
from sleeplake.stats import circular, linear, permuted, shuffles, wording
from sleeplake.stats.answers import Account, answer
from sleeplake.stats.clusters import Over, Permutations
from sleeplake.stats.covariates import Covariates, Measures, by_person, typed, varying_within
from sleeplake.stats.designs import Tested
from sleeplake.stats.estimates import Floats
from sleeplake.stats.formulas import Formula
from sleeplake.stats.means import require_dimension
from sleeplake.stats.people import Nights
from sleeplake.stats.permuted import Rows, Statistic

_ROUNDING = 1e-9
_LEAST_SHARE = 1e-7
"""Of a variance in float32. What is left below it is rounding."""


def regression(
    values: xr.DataArray,
    *,
    formula: str,
    test: str,
    reference: Mapping[str, Any] | None = None,
    covariates: Measures | None = None,
    subject: str | None = None,
    robust: bool = False,
    clusters: bool | str = False,
    over: Over = "all",
    permutations: int = 2000,
    seed: int = 0,
) -> pd.DataFrame:
    """The effect of one term of a linear model, adjusted for the others, for each channel.

    `formula` is the right side of one of statsmodels, such as ``"group + age + sex"``, over the
    columns of ``recordings`` and the measures of each night that `covariates` names. Text is a
    factor, and `reference` gives a factor's reference level, as in ``{"group": "control"}``. `test`
    names the term. It gets an ``estimate`` with its 95% interval and ``t``, or ``F`` if it has
    several columns. A person's nights are averaged first. Angles get a MANOVA of cosine and sine.

    Give ``robust=True`` to compare groups. Without it everybody is taken to vary alike, and p is
    too small if the smaller group varies more, as patients do. With it the estimate is the same,
    its standard error is the sandwich HC2, and ``df`` is Bell and McCaffrey's.

    With `clusters`, which is as in `independent`, ``p_cluster`` comes from flipping the signs of
    the covariates' residuals if `robust` (a wild bootstrap), and otherwise from Freedman and Lane's
    permutation of them (Winkler et al., 2014).

    >>> import xarray as xr
    >>> people = {"group": ["control"] * 3 + ["patient"] * 3, "age": [20, 30, 40, 40, 50, 60]}
    >>> columns = {name: ("recording", column) for name, column in people.items()}
    >>> values = xr.DataArray([9, 7, 7, 5, 3, 3], columns, "recording")
    >>> test = sl.stats.regression(values, formula="group + age", test="group", robust=True)
    >>> test.estimate.round(6).tolist()
    [-2.0]
    """
    require_dimension(values, "recording")
    how, parsed = Permutations.asked(clusters, over, permutations, seed), Formula.parse(formula)
    if within := [name for name in parsed.columns if name in values.dims]:
        raise SleeplakeError(
            f"{within[0]!r} is a dimension, and no column of recordings. Take it out of the "
            "formula, or use stats.mixed to compare within the same people."
        )
    nights = Nights.of(values, subject)
    known = Covariates.of(values, parsed.columns, covariates, nights.rows.notna().any(axis=1))
    by_night = typed(known.frame, parsed, reference)
    frame = by_person(by_night, nights.person)
    term = Tested.of(parsed, frame, test, frame.index)
    for name in varying_within(by_night[term.columns], nights.person[by_night.index]):
        warn(
            f"{name!r} differs between a person's nights, and its mean is tested across people. "
            "For its effect within people, use stats.mixed."
        )
    sample, are_angles = nights.means(by_night.index).to_numpy(), nights.unit is not None
    columns = _term_test(term, sample, are_angles, flag("robust", robust))
    account = Account(
        wording.regression(parsed.text, term, are_angles, robust),
        wording.FLIPPED_RESIDUALS if robust else wording.FREEDMAN_LANE,
        people=len(frame),
        averaged=len(by_night),
        left_out=known.left_out,
        by=term.columns,
        subject=subject,
        adjusted_for=[name for name in parsed.columns if name not in term.columns],
    )
    if robust:
        design = partial(_wild_bootstrap, term.model, sample)
    else:
        design = partial(permuted.freedman_lane, term.model, sample, are_angles=are_angles)
    table = answer(nights.cells, term.labels() | columns, account, design, how)
    if term.covariates and not are_angles:
        by_people = pd.DataFrame(term.model.matrix, frame.index)
        table.attrs["adjustment"] = linear.Adjustment(by_people, term.covariates).to_json()
    return table


def _term_test(term: Tested, sample: Floats, are_angles: bool, robust: bool) -> dict[str, Any]:
    if are_angles and robust:
        raise SleeplakeError(
            "The values are angles, for which there is no robust form. Leave robust= out, or test "
            "their np.cos and np.sin."
        )
    if are_angles:
        return circular.term_test(term.model, sample)
    if not robust and term.levels and (times := linear.excess_spread(term.model, sample)):
        warn(
            f"The smaller group varies {times:.1f} times as widely as the rest, which makes p too "
            "small. Give robust=True, which allows for that."
        )
    errors = _robust_errors if robust else linear.pooled_errors
    return linear.term_test(term.model, sample, errors, of_two_groups=term.levels is not None)


@dataclass(frozen=True)
class _Sandwich:
    """The model of the people who have a value."""

    basis: Floats
    """(person, column): orthonormal, with the tested columns last."""
    weights: Floats
    """(person, tested column): the basis, enlarged for the person's leverage."""
    df: float
    """Of the t, or of the denominator of the F."""

    @classmethod
    def of(cls, model: linear.Model, present: NDArray[np.bool_]) -> "_Sandwich | None":
        """None if the term rests on one person, whose variance nothing shows."""
        if model.factored(present) is None:
            return None
        basis = linear.Model(model.matrix[present], terms := model.n_tested).basis()
        unfitted = np.eye(len(basis)) - basis @ basis.T
        is_alone = np.diag(unfitted) < _ROUNDING
        if (basis[is_alone, -terms:] ** 2 > _ROUNDING).any():
            return None
        weights = (
            basis[:, -terms:] / np.sqrt(np.where(is_alone, np.inf, np.diag(unfitted)))[:, None]
        )
        df = terms * (terms + 1) / (2 * np.sum((weights @ weights.T * unfitted) ** 2)) - terms + 1
        return cls(basis, weights, df) if df > 0 else None

    @property
    def f_scale(self) -> float:
        """Hotelling's, from a Wald statistic to F."""
        terms = self.weights.shape[1]
        return self.df / (terms * (self.df + terms - 1))


def _robust_errors(model: linear.Model, sample: Floats, fit: linear.Fit) -> linear.Errors:
    """The robust form of `fit`'s errors."""
    terms = model.n_tested
    df, error, f = np.full((3, sample.shape[1]), np.nan)
    for present, tests in linear.patterns(sample):
        if (one := _Sandwich.of(model, present)) is None:
            continue
        values = sample[np.ix_(present, tests)]
        coordinates = one.basis.T @ values
        squares = (values - one.basis @ coordinates) ** 2
        covariance = np.tensordot(squares.T, one.weights[:, :, None] * one.weights[:, None], 1)
        variances, directions = np.linalg.eigh(covariance)
        varies = variances[:, 0] > _ROUNDING * fit.unexplained[tests] / fit.df[tests]
        along = np.einsum("ct,tcd->td", coordinates[-terms:], directions)[varies]
        tests, variances = tests[varies], variances[varies]
        df[tests], f[tests] = one.df, one.f_scale * np.sum(along**2 / variances, axis=1)
        length = one.basis[:, -1] @ model.matrix[present, -1]
        error[tests] = np.sqrt(covariance[varies, -1, -1]) / length
    return linear.Errors(error, f, df)


def _wild_bootstrap(model: linear.Model, sample: Floats, tests: NDArray[np.intp]) -> Statistic:
    """What the covariates leave unexplained is flipped, and the whole model is fitted to it."""
    sample = sample[:, tests]
    # People with no value would add sign patterns that change nothing.
    has_values = np.isfinite(sample).any(axis=1)
    refit = _Refit(linear.Model(model.matrix[has_values], model.n_tested), sample[has_values])
    flips, df = partial(shuffles.sign_flips, int(has_values.sum())), float(np.median(refit.df))
    if (terms := model.n_tested) == 1:
        return Statistic(refit.t, flips, 2 * model.size + 4, df)
    return Statistic(refit.f, flips, 2 * model.size + 4 * terms**2, df, terms)


class _Refit:
    """A flip changes no squared residual, so its sandwich follows from sums over the people.

    With the coordinates ``c = signs @ scores``, each entry is ``start + c · (signs @ change)``.
    """

    def __init__(self, model: linear.Model, sample: Floats) -> None:
        self.terms, (people, size) = model.n_tested, sample.shape
        self.entries = list(combinations_with_replacement(range(self.terms), 2))
        self.scores = np.zeros((people, model.size, size), np.float32)
        self.change = np.zeros((len(self.entries), *self.scores.shape), np.float32)
        self.start = np.zeros((self.terms, self.terms, size), np.float32)
        self.df, self.f_scale = np.full((2, size), np.nan)
        patterns = linear.patterns(sample)
        left = model.without_covariates(sample, patterns)
        left /= np.linalg.norm(left, axis=0)
        for present, tests in patterns:
            if (one := _Sandwich.of(model, present)) is not None:
                self._add(one, np.flatnonzero(present), tests, left[np.ix_(present, tests)])

    def _add(
        self, one: _Sandwich, people: NDArray[np.intp], tests: NDArray[np.intp], left: Floats
    ) -> None:
        self.df[tests], self.f_scale[tests] = one.df, one.f_scale
        cells = np.ix_(people, tests)
        for column, values in enumerate(one.basis.T):
            self.scores[:, column][cells] = values[:, None] * left
        for change, (i, j) in zip(self.change, self.entries, strict=True):
            weight = one.weights[:, i] * one.weights[:, j]
            weighted = weight[:, None] * one.basis
            self.start[i, j, tests] = weight @ left**2
            for column, values in enumerate(
                (one.basis @ (one.basis.T @ weighted) - 2 * weighted).T
            ):
                change[:, column][cells] = values[:, None] * left

    def _refitted(self, signs: Rows) -> tuple[NDArray[Any], NDArray[Any]]:
        """The tested coordinates, (flip, test, column), and their covariances."""
        flips, shape = signs.astype(np.float32), (len(signs), *self.scores.shape[1:])

        def summed(by_person: NDArray[np.float32]) -> NDArray[np.float32]:
            return (flips @ by_person.reshape(len(by_person), -1)).reshape(shape)

        fitted = summed(self.scores)
        covariance = np.empty((len(signs), shape[2], self.terms, self.terms), np.float32)
        for change, (i, j) in zip(self.change, self.entries, strict=True):
            entry = self.start[i, j] + np.einsum("fct,fct->ft", fitted, summed(change))
            covariance[..., i, j] = covariance[..., j, i] = entry
        return fitted[:, -self.terms :].swapaxes(1, 2), covariance

    def t(self, signs: Rows) -> NDArray[np.floating]:
        tested, covariance = self._refitted(signs)
        least = _LEAST_SHARE * self.start[0, 0]
        return tested[..., 0] / np.sqrt(np.maximum(covariance[..., 0, 0], least))

    def f(self, signs: Rows) -> NDArray[np.floating]:
        tested, covariance = self._refitted(signs)
        least = _LEAST_SHARE * np.trace(self.start)[:, None, None] * np.eye(self.terms)
        solved = np.linalg.solve(covariance + least, tested[..., None])[..., 0]
        return self.f_scale * np.abs(np.sum(tested * solved, axis=-1))
