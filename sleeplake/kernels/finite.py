"""Counting the samples that are not NaN."""

import numpy as np
from numpy.typing import NDArray


def count_finite(rows: NDArray[np.float32], spans: NDArray[np.int64]) -> NDArray[np.int64]:
    """(span, row): the finite samples within each ``start, stop``."""
    counts = np.zeros((len(spans), len(rows)), np.int64)
    for k in np.flatnonzero(spans[:, 1] > spans[:, 0]):
        part = rows[:, spans[k, 0] : spans[k, 1]]
        counts[k] = [np.count_nonzero(np.isfinite(row)) for row in part]
    return counts
