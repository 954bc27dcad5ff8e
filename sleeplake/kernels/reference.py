"""Subtracting a reference from channels."""

import numpy as np
from numpy.typing import NDArray

from sleeplake.kernels.compiled import compiled

_COLUMNS = 2048


@compiled
def subtract_mean(
    rows: NDArray[np.float32], sources: NDArray[np.bool_], targets: NDArray[np.bool_], fewest: int
) -> NDArray[np.float32]:
    """Subtract from each target row the mean of the source rows that are finite at that sample.

    With fewer than `fewest` finite sources there is no reference, and the targets are NaN.
    """
    out = np.empty(rows.shape, np.float32)
    for start in range(0, rows.shape[1], _COLUMNS):
        size = min(_COLUMNS, rows.shape[1] - start)
        total, count = np.zeros(size), np.zeros(size, np.int32)
        for source in np.flatnonzero(sources):
            row = rows[source, start : start + size]
            for j in range(size):
                finite = abs(row[j]) < np.inf
                total[j] += row[j] if finite else np.float32(0)
                count[j] += finite
        mean = np.where(count >= fewest, total / count, np.nan).astype(np.float32)
        for i in range(len(rows)):
            row, target = rows[i, start : start + size], out[i, start : start + size]
            if targets[i]:
                for j in range(size):
                    target[j] = row[j] - mean[j]
            else:
                target[:] = row
    return out
