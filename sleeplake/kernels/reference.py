"""Subtracting a reference from channels."""

import numpy as np
from numpy.typing import NDArray

from sleeplake.kernels.buffers import empty_block
from sleeplake.kernels.compiled import compiled

_COLUMNS = 2**14  # so that the sums stay in the cache


def subtract_mean(
    rows: NDArray[np.float32], sources: NDArray[np.bool_], targets: NDArray[np.bool_], fewest: int
) -> NDArray[np.float32]:
    """Subtract from each target row the mean of the source rows that are finite at that sample.

    With fewer than `fewest` finite sources there is no reference, and the targets are NaN.
    """
    total, count = np.zeros(rows.shape[1]), np.zeros(rows.shape[1], np.int32)
    _add_finite(rows, np.flatnonzero(sources), total, count)
    mean = (total / np.where(count >= fewest, count, np.nan)).astype(np.float32)
    out = np.subtract(rows, mean, out=empty_block(*rows.shape))
    out[~targets] = rows[~targets]
    return out


@compiled
def _add_finite(
    rows: NDArray[np.float32],
    sources: NDArray[np.intp],
    total: NDArray[np.float64],
    count: NDArray[np.int32],
) -> None:
    for start in range(0, rows.shape[1], _COLUMNS):
        sums, counts = total[start:], count[start:]
        for source in sources:
            row = rows[source, start : start + _COLUMNS]
            for j in range(len(row)):
                finite = abs(row[j]) < np.float32(np.inf)
                sums[j] += row[j] if finite else np.float32(0)
                counts[j] += finite
