"""Principal components from sums that add up over nights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from sleeplake.errors import SleeplakeError

Floats = NDArray[np.float64]

_ROWS_AT_ONCE = 1024
_WAKEFUL = {"beta": 1, "gamma": 1, "slope": 1, "entropy": 1, "low_delta": -1, "total_power": -1}
"""The way in which features change from deep sleep to wake."""


@dataclass(frozen=True)
class Moments:
    """All that PCA needs to know of some epochs."""

    count: int
    sums: Floats
    products: Floats

    @classmethod
    def of(cls, values: NDArray[np.float32], good: NDArray[np.bool_]) -> "Moments":
        sums, products = np.zeros(values.shape[1]), np.zeros((values.shape[1],) * 2)
        for start in range(0, len(values), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            part = values[rows][good[rows]].astype(np.float64)
            sums += part.sum(axis=0)
            products += part.T @ part
        return cls(int(good.sum()), sums, products)

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.count + other.count, self.sums + other.sums, self.products + other.products
        )

    def __sub__(self, other: "Moments") -> "Moments":
        return Moments(
            self.count - other.count, self.sums - other.sums, self.products - other.products
        )


@dataclass(frozen=True)
class Pca:
    mean: Floats
    axes: Floats
    """(column, component), each of length one."""
    shares: Floats
    """Of the total variance."""

    @classmethod
    def fit(cls, moments: Moments, features: Sequence[str], min_variance: float) -> "Pca":
        """The first component, and every other that explains at least `min_variance`."""
        mean = moments.sums / max(moments.count, 1)
        scatter = moments.products - np.outer(moments.sums, mean)
        total = scatter.trace()
        if moments.count < 2 or total < 1e-6:
            raise SleeplakeError(
                f"There is nothing to fit: the features do not vary over the {moments.count} good "
                "epochs. Check that the EEG is in µV, and neither flat nor all marked bad."
            )
        most = min(int(1 / min_variance), len(mean))
        values, vectors = scipy.linalg.eigh(
            scatter, subset_by_index=(len(mean) - most, len(mean) - 1), overwrite_a=True
        )
        shares = values[::-1] / total
        kept = max(int(np.sum(shares >= min_variance)), 1)
        axes = vectors[:, ::-1][:, :kept]
        return cls(mean, axes * _signs(axes, features), shares[:kept])

    def transform(
        self, values: NDArray[np.float32], good: NDArray[np.bool_]
    ) -> NDArray[np.float32]:
        """(epoch, component) scores, which are NaN in bad epochs."""
        scores = values @ self.axes.astype(np.float32) - (self.mean @ self.axes).astype(np.float32)
        return np.where(good[:, None], scores, np.float32(np.nan))


def largest_positive(axes: Floats) -> Floats:
    """The sign for each column that makes its largest entry positive."""
    return np.asarray(np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])]))


def _signs(axes: Floats, features: Sequence[str]) -> Floats:
    """The first axis points from deep sleep to wake, which takes no hypnogram to tell."""
    signs = largest_positive(axes)
    signs[0] = np.sign(axes[:, 0] @ [_WAKEFUL.get(name, 0) for name in features]) or signs[0]
    return signs
