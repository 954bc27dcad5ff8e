"""Test statistics for many shuffles at once, from matrix products. Samples are (person, test).

A person's missing values move with them, so that neighbouring tests stay as alike as they are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sleeplake.kernels.partial_designs import orthonormalise
from sleeplake.stats import circular, linear, shuffles
from sleeplake.stats.estimates import Floats, summary

Rows = NDArray[np.int64]
_LEAST_SHARE = 1e-7
"""Of a sum of squares. What is left below it is rounding."""


@dataclass(frozen=True)
class Statistic:
    """Of the tests of one map."""

    of: Callable[[Rows], NDArray[Any]]
    """From (shuffle, person) to (shuffle, test). It is not finite where there is no test."""
    shuffles: Callable[[int, int], shuffles.Shuffles]
    """From their number and a seed."""
    width: int
    """About how many float32 values are held for each shuffle and test."""
    df: float
    df_term: int | None = None
    """Of an F. Without it the statistic is a t, and has a sign."""


Design = Callable[[NDArray[np.intp]], Statistic]
"""Gives the statistic of some rows of the table."""


def welch(first: Floats, second: Floats, tests: NDArray[np.intp]) -> Statistic:
    sample = np.vstack([first[:, tests], second[:, tests]])
    whole = summary(sample)
    scaled = np.nan_to_num((sample - whole.mean) / np.sqrt(whole.variance))
    sums = _GroupSums(len(first), sample, scaled, scaled**2)

    def squared_error(n: Floats, total: Floats, squares: Floats) -> Floats:
        return np.maximum(squares - total**2 / n, 0) / np.where(n > 1, n * (n - 1), np.nan)

    @np.errstate(divide="ignore", invalid="ignore")
    def t_of(orders: Rows) -> Floats:
        a, b = sums.of(orders)
        error = squared_error(*a) + squared_error(*b)
        return (a[1] / a[0] - b[1] / b[0]) / np.sqrt(np.where(error > 1e-12, error, np.nan))

    return Statistic(t_of, partial(shuffles.random_orders, len(sample)), 8, _people(sample) - 2)


def watson_williams(first: Floats, second: Floats, tests: NDArray[np.intp]) -> Statistic:
    sample = np.vstack([first[:, tests], second[:, tests]])
    sums = _GroupSums(len(first), sample, *np.nan_to_num([np.cos(sample), np.sin(sample)]))

    def f_of(orders: Rows) -> Floats:
        return circular.watson_williams_f(*sums.of(orders))

    return Statistic(f_of, partial(shuffles.random_orders, len(sample)), 8, _people(sample) - 2, 1)


class _GroupSums:
    """The count and the sums of each of two groups, of which the first has so many places."""

    def __init__(self, places: int, sample: Floats, *summed: Floats) -> None:
        present = np.isfinite(sample)
        counted = present[:, :1] if present.all() else present
        self.places, self.summed = places, [counted.astype(float), *summed]
        self.totals = [one.sum(axis=0) for one in self.summed]

    def of(self, orders: Rows) -> tuple[list[Floats], list[Floats]]:
        is_first = (orders < self.places).astype(float)
        first = [is_first @ one for one in self.summed]
        return first, [total - part for total, part in zip(self.totals, first, strict=True)]


def paired(differences: Floats, tests: NDArray[np.intp]) -> Statistic:
    sample = _with_values(differences[:, tests])
    n, known = np.isfinite(sample).sum(axis=0), np.nan_to_num(sample)
    scaled = known / np.sqrt(n * (known**2).sum(axis=0))

    @np.errstate(invalid="ignore")
    def t_of(signs: Rows) -> Floats:
        share = signs.astype(float) @ scaled
        left = 1 - share**2
        return share * np.sqrt((n - 1) / np.where(left > 1e-12, left, np.nan))

    return Statistic(t_of, partial(shuffles.sign_flips, len(sample)), 4, len(sample) - 1)


def paired_angles(first: Floats, second: Floats, tests: NDArray[np.intp]) -> Statistic:
    steps = _with_values(np.exp(1j * first[:, tests]) - np.exp(1j * second[:, tests]))
    n, whitened = np.isfinite(steps).sum(axis=0), circular.whitened(steps)

    def f_of(signs: Rows) -> Floats:
        return circular.hotelling_f([signs.astype(float) @ part for part in whitened], n)

    return Statistic(f_of, partial(shuffles.sign_flips, len(steps)), 6, len(steps) - 2, 2)


def _with_values(sample: NDArray[Any]) -> NDArray[Any]:
    """People with no value would add sign patterns that change nothing."""
    return sample[np.isfinite(sample).any(axis=1)]


def _people(sample: Floats) -> int:
    return int(np.isfinite(sample).any(axis=1).sum())


def freedman_lane(
    model: linear.Model,
    sample: Floats,
    tests: NDArray[np.intp],
    *,
    are_angles: bool = False,
    orders: Callable[[int, int, int], shuffles.Shuffles] = shuffles.orders,
) -> Statistic:
    """What the covariates leave unexplained is shuffled, and the whole model is fitted to it.

    Adding the covariates' fit back would change no statistic, so that is left out.
    """
    sample = sample[:, tests]
    fit = _Refit(model, sample, are_angles)
    df, terms = _people(sample) - model.size, model.n_tested
    draw = partial(orders, len(sample))
    if are_angles:
        df_term, df = circular.wilks_df(terms, df)
        return Statistic(fit.wilks_f, draw, 2 * model.size + 6, df, df_term)
    if terms > 1:
        return Statistic(fit.f, draw, model.size + 2, df, terms)
    return Statistic(fit.t, draw, model.size + 2, df)


class _Refit:
    """Residuals of length 1, with the tests that lack the same people side by side."""

    def __init__(self, model: linear.Model, sample: Floats, are_angles: bool) -> None:
        patterns = linear.patterns(sample)
        order = np.concatenate([tests for _, tests in patterns])
        absent = [np.flatnonzero(~present) for present, _ in patterns]
        self.gaps = (
            np.cumsum([0, *(len(tests) for _, tests in patterns)]),
            np.cumsum([0, *map(len, absent)]),
            np.concatenate(absent),
        )
        self.places = np.argsort(order) if len(patterns) > 1 else slice(None)
        self.basis, self.n_tested = model.basis(), model.n_tested
        self.df = (np.isfinite(sample).sum(axis=0) - model.size)[order].astype(np.float32)
        left = model.without_covariates(np.exp(1j * sample) if are_angles else sample, patterns)
        parts = circular.whitened(left) if are_angles else [left / np.linalg.norm(left, axis=0)]
        self.residuals = [part[:, order].astype(np.float32) for part in parts]

    def _coordinates(self, orders: Rows) -> list[NDArray[np.float32]]:
        """(shuffle, column, test): the residuals on orthonormal columns, the tested ones last."""
        bases = self.basis[orders]
        rows = bases.transpose(0, 2, 1).astype(np.float32).reshape(-1, orders.shape[1])
        parts = [(rows @ one).reshape(len(orders), bases.shape[2], -1) for one in self.residuals]
        if len(self.gaps[2]):
            for part in parts:
                orthonormalise(part, bases, *self.gaps)
        return parts

    def _variance(self, explained: NDArray[np.float32]) -> NDArray[np.float32]:
        return np.maximum(1 - _inner(explained, explained), _LEAST_SHARE) / self.df

    def t(self, orders: Rows) -> NDArray[np.floating]:
        (explained,) = self._coordinates(orders)
        return (explained[:, -1] / np.sqrt(self._variance(explained)))[:, self.places]

    def f(self, orders: Rows) -> NDArray[np.floating]:
        (explained,) = self._coordinates(orders)
        term = explained[:, -self.n_tested :]
        return (_inner(term, term) / self.n_tested / self._variance(explained))[:, self.places]

    def wilks_f(self, orders: Rows) -> NDArray[np.float32]:
        x, y = self._coordinates(orders)
        full, reduced = (
            np.maximum((1 - _inner(a, a)) * (1 - _inner(b, b)) - _inner(a, b) ** 2, _LEAST_SHARE)
            for a, b in ((x, y), (x[:, : -self.n_tested], y[:, : -self.n_tested]))
        )
        ratio = np.minimum(full / reduced, 1)
        return circular.wilks_f(ratio, self.n_tested, self.df)[:, self.places]


def _inner(first: NDArray[np.float32], second: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.einsum("sct,sct->st", first, second)
