"""Predicting the channels that are missing at each moment from those that are present."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sleeplake.kernels.buffers import empty_block
from sleeplake.kernels.compiled import compiled

Rows = NDArray[np.float32]


def fill_missing(
    data: Rows, members: NDArray[np.intp], precision: NDArray[np.float64], fewest: int
) -> None:
    """Replace NaN in the rows `members`, in place, wherever `fewest` of them are present.

    `precision` is the inverse of the members' covariance, or of their spline system. One small
    solve in it gives the prediction from any subset, so nothing is inverted for each subset.
    """
    for columns, missing in _patterns(data, members):
        if not missing.any() or (~missing).sum() < fewest:
            continue
        rows = precision[missing]
        weights = np.zeros((missing.sum(), len(data)), np.float32)
        weights[:, members[~missing]] = -np.linalg.solve(rows[:, missing], rows[:, ~missing])
        piece = data[:, columns]
        piece[members[missing]] = 0
        piece[members[missing]] = product(weights, piece, members)


def copied(data: Rows) -> Rows:
    """A block that may be written to, in memory that is used again."""
    out = empty_block(*data.shape)
    out[:] = data
    return out


def product(weights: Rows, data: Rows, rows: NDArray[np.intp]) -> Rows:
    """``weights @ data`` over these rows alone, since NaN in the others would spread."""
    return weights @ data if len(rows) == len(data) else weights[:, rows] @ data[rows]


def _patterns(data: Rows, members: NDArray[np.intp]) -> Iterator[tuple[slice, NDArray[np.bool_]]]:
    """Each run of columns in which the same members are NaN, with those members."""
    edges = [0, *np.flatnonzero(_changes(data, members)).tolist(), data.shape[1]]
    for start, stop in pairwise(edges):
        yield slice(start, stop), np.isnan(data[members, start])


@compiled
def _changes(data: Rows, members: NDArray[np.intp]) -> NDArray[np.bool_]:
    changes = np.zeros(data.shape[1], np.bool_)
    later = changes[1:]
    for member in members:
        before, after = data[member, :-1], data[member, 1:]
        for j in range(len(later)):
            later[j] |= np.isnan(before[j]) != np.isnan(after[j])
    return changes
