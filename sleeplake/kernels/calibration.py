"""Stored values in their physical unit."""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from sleeplake.kernels.compiled import compiled


@compiled
def calibrate(
    chunk: NDArray[Any],
    columns: tuple[int, int],
    places: NDArray[np.int64],
    scales: NDArray[np.float64],
    out: NDArray[np.float32],
    first: int,
) -> None:
    """Put some columns of a chunk into `out`, from its column `first` on.

    `places` has each row's place in the chunk and in `out`, and `scales` the gain and the offset of
    each row of `out`.
    """
    for k in range(len(places)):
        i = places[k, 1]
        source, target = chunk[places[k, 0], columns[0] : columns[1]], out[i, first:]
        gain, offset = scales[i, 0], scales[i, 1]
        for j in range(len(source)):
            target[j] = _physical(source[j], gain, offset)


@numba.njit(fastmath=False)
def _physical(value: float, gain: float, offset: float) -> float:
    """Never fused into one instruction, so that it rounds as NumPy does."""
    return value * gain + offset
