"""The extremes of a signal in short bins, from which bad spans are judged."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from sleeplake.kernels.compiled import compiled
from sleeplake.kernels.lanes import WIDTH, higher, load, lower, repeated, store

FLAT, CLIPPED, MISSING, LARGE, MUSCLE, SWEAT, POP = 1, 2, 4, 8, 16, 32, 64
BIN_S = 0.5
_CLIPPED_SHARE = 0.2


def bin_size(sfreq: float) -> int:
    return max(round(BIN_S * sfreq), 1)


def running_median(values: NDArray[np.float32], size: int) -> NDArray[np.float32]:
    """Of finite values, mirrored at the ends. Too few for one window share their median."""
    if len(values) > size:
        return np.asarray(median_filter(values, size, mode="mirror"))
    return np.full_like(values, np.median(values)) if len(values) else values


@compiled
def bin_levels(
    rows: NDArray[np.float32],
    edges: NDArray[np.int64],
    taps: NDArray[np.float32],
    limits: NDArray[np.float32],
    flat: float,
) -> tuple[NDArray[np.float32], NDArray[np.float32], NDArray[np.uint8]]:
    """For each row and bin: the lowest and highest value after smoothing, and the bin's flags.

    A bin is flat if its raw range is below `flat`, and clipped if a fifth of it is at the row's
    `limits`. One that holds NaN is missing, and its extremes are NaN.
    """
    shape = (len(rows), len(edges) - 1)
    lows, highs = np.full(shape, np.nan, np.float32), np.full(shape, np.nan, np.float32)
    flags = np.zeros(shape, np.uint8)
    unsmoothed, scratch = np.ones(1, np.float32), np.empty(3 * WIDTH, np.float32)
    for i in range(len(rows)):
        floor, ceiling = limits[i, 0], limits[i, 1]
        for k in range(shape[1]):
            piece = rows[i, edges[k] : edges[k + 1]]
            low, high, total = _extremes(piece, unsmoothed, scratch)
            if not len(piece) or not abs(total) < np.inf:
                flags[i, k] = MISSING
                continue
            clipped = 0
            for j in range(len(piece) if low <= floor or high >= ceiling else 0):
                clipped += (piece[j] <= floor) | (piece[j] >= ceiling)
            if clipped >= _CLIPPED_SHARE * len(piece):
                flags[i, k] = CLIPPED
            elif high - low < flat and len(piece) > 1:
                flags[i, k] = FLAT
            if len(piece) >= len(taps):
                low, high, _ = _extremes(piece, taps, scratch)
            lows[i, k], highs[i, k] = low, high
    return lows, highs, flags


@compiled
def _extremes(
    piece: NDArray[np.float32], taps: NDArray[np.float32], scratch: NDArray[np.float32]
) -> tuple[np.float32, np.float32, np.float32]:
    """The lowest and the highest value after the filter, and a sum that is finite if all are."""
    low, high, total = np.float32(np.inf), np.float32(-np.inf), np.float32(0)
    count = len(piece) - len(taps) + 1
    if count < WIDTH:
        for j in range(count):
            value = np.float32(0)
            for k in range(len(taps)):
                value += taps[k] * piece[j + k]
            low, high, total = min(low, value), max(high, value), total + value
        return low, high, total
    lows, highs, totals = repeated(low), repeated(high), repeated(total)
    for j in range(0, count, WIDTH):
        first, values = min(j, count - WIDTH), repeated(np.float32(0))  # the last lanes overlap
        for k in range(len(taps)):
            values = values + repeated(taps[k]) * load(piece, first + k)
        lows, highs, totals = lower(values, lows), higher(values, highs), totals + values
    store(scratch, 0, lows)
    store(scratch, WIDTH, highs)
    store(scratch, 2 * WIDTH, totals)
    for j in range(WIDTH):
        low, high = min(low, scratch[j]), max(high, scratch[WIDTH + j])
        total += scratch[2 * WIDTH + j]
    return low, high, total
