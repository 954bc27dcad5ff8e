"""Least squares that lets people differ in variance. Samples are (person, test).

The covariance is the sandwich HC2, which for two groups alone gives Welch's t. Its degrees of
freedom come from the design: Bell and McCaffrey's for one column, and for several those of Tipton
and Pustejovsky's approximation by Hotelling's T². Shuffling people would hand one group's variance
to the other, so clusters come from a wild bootstrap, which only flips each residual's sign.
"""

from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sleeplake.stats import linear, shuffles
from sleeplake.stats.estimates import Floats
from sleeplake.stats.permuted import Rows, Statistic

_ROUNDING = 1e-9
_LEAST_SHARE = 1e-7
"""Of a variance in float32. What is left below it is rounding."""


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


def robust_errors(model: linear.Model, sample: Floats, fit: linear.Fit) -> linear.Errors:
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


def wild_bootstrap(model: linear.Model, sample: Floats, tests: NDArray[np.intp]) -> Statistic:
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
