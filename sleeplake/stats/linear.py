"""Least squares of many tests at once. Samples are (person, test), and NaN is a missing value."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from sleeplake.stats import estimates
from sleeplake.stats.estimates import Floats

Pattern = tuple[NDArray[np.bool_], NDArray[np.intp]]
"""Who has a value, and the tests of which that holds."""

COLLINEAR = 1e-7
"""A column is explained by the others if less than this share of its length is left."""
_ROUNDING = 1e-12
_ENOUGH_TESTS = 200
_UNEQUAL_SIZES, _UNEQUAL_VARIANCES, _UNEQUAL_BELOW_P = 1.5, 2, 0.02


def patterns(sample: Floats) -> list[Pattern]:
    present = np.isfinite(sample)
    alike: dict[bytes, list[int]] = {}
    for test, who in enumerate(np.ascontiguousarray(np.packbits(present, axis=0).T)):
        alike.setdefault(who.tobytes(), []).append(test)
    return [(present[:, tests[0]], np.array(tests)) for tests in alike.values()]


def first_explained(matrix: Floats, triangle: Floats) -> int | None:
    """The first column that those before it explain, from the R of the matrix's QR."""
    is_explained = np.abs(np.diag(triangle)) <= COLLINEAR * np.linalg.norm(matrix, axis=0)
    return int(is_explained.argmax()) if is_explained.any() else None


@dataclass(frozen=True)
class Fit:
    """Each test's results, which are NaN where the model cannot be fitted as it stands."""

    n: NDArray[np.int64]
    df: Floats
    estimate: Floats
    """Of the last column."""
    error: Floats
    explained: Floats
    """The sum of squares that the tested columns explain beyond the covariates."""
    unexplained: Floats


class Errors(NamedTuple):
    """How surely each test's term is known."""

    standard: Floats
    """Of the last column's estimate."""
    f: Floats
    df: Floats


@dataclass(frozen=True)
class Model:
    matrix: Floats
    """(person, column), with the intercept first and the tested columns last."""
    n_tested: int

    @property
    def size(self) -> int:
        return self.matrix.shape[1]

    def basis(self) -> Floats:
        """Orthonormal columns, each of which points the way of the model's own."""
        basis, triangle = np.linalg.qr(self.matrix)
        return basis * np.sign(np.diag(triangle))

    def factored(self, present: NDArray[np.bool_]) -> tuple[Floats, Floats] | None:
        """Q and R of these people, unless they are too few or leave a column without use."""
        if present.sum() <= self.size:
            return None
        basis, triangle = np.linalg.qr(matrix := self.matrix[present])
        return (basis, triangle) if first_explained(matrix, triangle) is None else None

    def fit(self, sample: Floats) -> Fit:
        df, estimate, error, explained, unexplained = np.full((5, sample.shape[1]), np.nan)
        for present, tests in patterns(sample):
            if (factors := self.factored(present)) is None:
                continue
            (basis, triangle), values = factors, sample[np.ix_(present, tests)]
            coordinates = basis.T @ values
            left = _squares(values - basis @ coordinates)
            varies = left > _ROUNDING**2 * _squares(values)
            tests, coordinates = tests[varies], coordinates[:, varies]
            df[tests], unexplained[tests] = len(values) - self.size, left[varies]
            explained[tests] = _squares(coordinates[-self.n_tested :])
            estimate[tests] = coordinates[-1] / triangle[-1, -1]
            error[tests] = np.sqrt(unexplained[tests] / df[tests]) / abs(triangle[-1, -1])
        return Fit(np.isfinite(sample).sum(axis=0), df, estimate, error, explained, unexplained)

    def without_covariates(self, sample: NDArray[Any], alike: list[Pattern]) -> NDArray[Any]:
        """What the untested columns leave of the sample. It is 0 where a value is missing."""
        left = np.zeros_like(sample)
        for present, tests in alike:
            basis = np.linalg.qr(self.matrix[present, : self.size - self.n_tested])[0]
            values = sample[np.ix_(present, tests)]
            left[np.ix_(present, tests)] = values - basis @ (basis.T @ values)
        return left


@dataclass(frozen=True)
class Adjustment:
    """Takes the covariates' effects out of people's values, for a figure."""

    design: pd.DataFrame
    """By person."""
    covariates: list[int]

    def to_json(self) -> str:
        """A table's attributes are copied at every step, which costs nothing for text."""
        return json.dumps([list(self.design.index), self.design.values.tolist(), self.covariates])

    @classmethod
    def from_json(cls, text: str) -> "Adjustment":
        people, matrix, covariates = json.loads(text)
        return cls(pd.DataFrame(matrix, people), covariates)

    def apply(self, people: pd.Index, sample: Floats) -> Floats:
        """The values that these people would have with average covariates."""
        matrix, adjusted = self.design.loc[people].to_numpy(), sample.copy()
        offsets = (matrix - self.design.to_numpy().mean(axis=0))[:, self.covariates]
        for present, tests in patterns(sample):
            weights = np.linalg.lstsq(matrix[present], sample[np.ix_(present, tests)])[0]
            adjusted[:, tests] -= offsets @ weights[self.covariates]
        return adjusted


def _squares(values: Floats) -> Floats:
    return np.einsum("pt,pt->t", values, values)


def excess_spread(model: Model, sample: Floats) -> float | None:
    """How many times as wide the residuals of the smaller group are, if both differ clearly.

    The tested column marks one group. Least squares then finds too many differences.
    """
    is_marked = model.matrix[:, -1] == 1
    small, large = sorted([is_marked, ~is_marked], key=np.count_nonzero)
    some = sample[:, :: -(-sample.shape[1] // _ENOUGH_TESTS)]
    left = Model(model.matrix, 0).without_covariates(some, patterns(some))
    a, b = (
        estimates.summary(np.where(np.isnan(some), np.nan, left)[one]) for one in (small, large)
    )
    ratios = a.variance / estimates.positive(b.variance)
    if large.sum() < _UNEQUAL_SIZES * small.sum() or np.isnan(ratios).all():
        return None
    ratio = np.nanmedian(ratios)
    is_clear = stats.f.sf(ratio, small.sum() - 1, large.sum() - 1) < _UNEQUAL_BELOW_P
    return float(np.sqrt(ratio)) if is_clear and ratio > _UNEQUAL_VARIANCES else None


def pooled_errors(model: Model, sample: Floats, fit: Fit) -> Errors:
    """The usual errors, which take everybody to have the same variance."""
    return Errors(fit.error, fit.explained / model.n_tested / (fit.unexplained / fit.df), fit.df)


def term_test(
    model: Model,
    sample: Floats,
    errors_of: Callable[[Model, Floats, Fit], Errors],
    *,
    of_two_groups: bool,
) -> dict[str, Any]:
    """The t of one tested column with its estimate, or the F of several."""
    errors = errors_of(model, sample, fit := model.fit(sample))
    effect = {"partial_eta2": fit.explained / (fit.explained + fit.unexplained)}
    if model.n_tested > 1:
        test = estimates.f_test(errors.f, model.n_tested, errors.df)
        return {"n": fit.n} | estimates.NO_ESTIMATE | effect | {"t": np.nan} | test
    if of_two_groups:
        effect = {"cohens_d": fit.estimate / np.sqrt(fit.unexplained / fit.df)} | effect
    return {"n": fit.n} | estimates.estimate_test(fit.estimate, errors.standard, errors.df, effect)
