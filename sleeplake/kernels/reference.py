"""Subtracting a reference from channels."""

import numpy as np
from numpy.typing import NDArray

from sleeplake.kernels.buffers import as_input, empty_block
from sleeplake.kernels.compiled import compiled

_TILE = 2**17  # samples, which are still in the cache when their mean is subtracted


def subtract_mean(
    rows: NDArray[np.float32], sources: NDArray[np.bool_], targets: NDArray[np.bool_], fewest: int
) -> NDArray[np.float32]:
    """Subtract from each target row the mean of the source rows that are finite at that sample.

    With fewer than `fewest` finite sources there is no reference, and the targets are NaN.
    """
    out, width = empty_block(*rows.shape), max(_TILE // len(rows), 1024)
    _subtract(as_input(rows), np.flatnonzero(sources), np.array(targets, bool), fewest, width, out)
    return out


@compiled
def _subtract(
    rows: NDArray[np.float32],
    sources: NDArray[np.intp],
    targets: NDArray[np.bool_],
    fewest: int,
    width: int,
    out: NDArray[np.float32],
) -> None:
    for start in range(0, rows.shape[1], width):
        stop = min(start + width, rows.shape[1])
        sums, counts = np.zeros(stop - start), np.zeros(stop - start, np.int32)
        for source in sources:
            row = rows[source, start:stop]
            for j in range(len(row)):
                finite = abs(row[j]) < np.float32(np.inf)
                sums[j] += row[j] if finite else np.float32(0)
                counts[j] += finite
        means, zeros = np.empty(len(sums), np.float32), np.zeros(len(sums), np.float32)
        for j in range(len(means)):
            means[j] = sums[j] / counts[j] if counts[j] >= fewest else np.nan
        for i in range(len(rows)):
            row, target = rows[i, start:stop], out[i, start:stop]
            reference = means if targets[i] else zeros
            for j in range(len(row)):
                target[j] = row[j] - reference[j]
