"""Negative waves in the lower envelope of many channels, and when each channel sees them."""

import numpy as np
from numpy.typing import NDArray

from sleeplake.kernels.compiled import compiled
from sleeplake.kernels.stretches import true_spans

Row = NDArray[np.float32]
Rows = NDArray[np.float32]
Floats = NDArray[np.float64]


def lower_envelope(rows: Rows, count: int) -> NDArray[np.float32]:
    """The mean of the `count` lowest rows at each moment. NaN where most rows are."""
    lowest = np.partition(np.ascontiguousarray(rows.T), count - 1, axis=1)[:, :count]
    is_enough = 2 * np.isfinite(rows).sum(axis=0) >= len(rows)
    return np.where(is_enough, lowest.mean(axis=1), np.nan)


def negative_half_waves(row: NDArray[np.float32], shortest: int, longest: int) -> NDArray[np.intp]:
    """``start, trough, stop`` of each that has a known, positive sample on either side."""
    spans = true_spans(row < 0)
    lengths, bounded = spans[:, 1] - spans[:, 0], np.pad(row >= 0, 1)
    is_whole = bounded[spans[:, 0]] & bounded[spans[:, 1] + 1]
    spans = spans[is_whole & (lengths >= shortest) & (lengths <= longest)]
    troughs = [start + row[start:stop].argmin() for start, stop in spans.tolist()]
    return np.column_stack([spans[:, 0], np.array(troughs, np.intp), spans[:, 1]])


def wave_shape(rows: Rows, trough: int, count: int, reach: int) -> tuple[int, NDArray[np.float32]]:
    """The mean of the `count` rows that are lowest at `trough`: its own trough, and `reach` around.

    The envelope would not do, since it stays low for as long as the wave is under way.
    """
    around = rows[:, trough - 2 * reach : trough + 2 * reach + 1]
    levels = np.where(np.isfinite(around.sum(axis=1)), rows[:, trough], np.inf)
    shape = around[np.argsort(levels, kind="stable")[:count]].mean(axis=0)
    lowest = reach + int(shape[reach:-reach].argmin())
    return trough + lowest - 2 * reach, shape[lowest - reach : lowest + reach + 1]


@compiled
def best_matches(rows: Rows, at: int, shape: NDArray[np.float32], most_lag: int) -> Rows:
    """(3, row): the lag in samples at which `shape` fits best, the correlation, the row's level.

    A row with NaN has NaN for all three. Where the best lag is the farthest, the correlation is 0.
    """
    size = len(shape)
    unit = shape - shape.mean()
    unit /= np.sqrt((unit * unit).sum())
    found = np.full((3, len(rows)), np.nan, np.float32)
    fits = np.empty(2 * most_lag + 1)
    for i in range(len(rows)):
        first = at - most_lag - size // 2
        if not np.isfinite(rows[i, first : first + size + 2 * most_lag].sum()):
            continue
        for lag in range(len(fits)):
            total = squares = products = 0.0
            for j in range(size):
                value = np.float64(rows[i, first + lag + j])
                total += value
                squares += value * value
                products += value * unit[j]
            fits[lag] = products / np.sqrt(max(squares - total * total / size, 1e-12))
        best = fits.argmax()
        found[0, i], found[1, i], found[2, i] = 0, 0, rows[i, at + best - most_lag]
        if 0 < best < 2 * most_lag:
            before, peak, after = fits[best - 1], fits[best], fits[best + 1]
            between = (after - before) / max(2 * (2 * peak - before - after), 1e-12)
            found[0, i], found[1, i] = best - most_lag + between, peak
    return found


@compiled
def largest_group(
    neighbours: NDArray[np.bool_], members: NDArray[np.bool_], levels: NDArray[np.float32]
) -> NDArray[np.bool_]:
    """Of the members that neighbours connect. Between equals, that with the lowest level."""
    left, largest = members.copy(), np.zeros_like(members)
    queue, most = np.empty(len(members), np.intp), 0
    while left.sum() > most:
        queue[0] = np.where(left, levels, np.inf).argmin()
        left[queue[0]], done, size = False, 0, 1
        while done < size:
            for other in range(len(left)):
                if left[other] and neighbours[queue[done], other]:
                    left[other], queue[size], size = False, other, size + 1
            done += 1
        if size > most:
            largest[:], most = False, size
            largest[queue[:size]] = True
    return largest


def apparent_lags(
    contrasts: Rows, mean: NDArray[np.float32], shape: NDArray[np.float32]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """(contrast, place): the lag in samples that the background would add to `shape` there.

    With it comes the power of `mean` at each place. A contrast is a difference between channels,
    and `mean` their mean. What of a contrast follows the mean or its slope comes from waves, their
    sizes and their travel, and is taken out.
    """
    rest = _without_waves(contrasts, mean, np.gradient(mean))
    # A correlation is blind to offset and scale, so only the rest of the slope reveals a lag.
    centred, slope = shape - shape.mean(), np.gradient(shape)
    slope = slope - slope.mean() - centred * (slope @ centred) / (centred @ centred)
    lags = _correlated(rest, (slope / (slope @ slope)).astype(np.float64))
    (power,) = _correlated(np.square(mean[None], dtype=np.float64), np.ones(len(shape)))
    is_known = np.isfinite(lags[0])
    return (lags, power) if is_known.all() else (lags[:, is_known], power[is_known])


@compiled
def _without_waves(contrasts: Rows, mean: Row, slope: Row) -> Floats:
    """What least squares on the mean and its slope leave of each contrast. NaN in their gaps."""
    x, y = np.zeros(len(mean)), np.zeros(len(mean))
    xx = xy = yy = 0.0
    for j in range(len(mean)):
        if np.isfinite(mean[j] + slope[j]):
            x[j], y[j] = mean[j], slope[j]
        xx, xy, yy = xx + x[j] * x[j], xy + x[j] * y[j], yy + y[j] * y[j]
    determinant = xx * yy - xy * xy
    scale = 1 / determinant if determinant > 0 else 0.0
    rest = np.empty(contrasts.shape)
    for i in range(len(contrasts)):
        row, target = contrasts[i], rest[i]
        with_x = with_y = 0.0
        for j in range(len(row)):
            value = row[j] if np.isfinite(row[j]) else np.float32(0)
            with_x, with_y = with_x + value * x[j], with_y + value * y[j]
        of_x, of_y = scale * (yy * with_x - xy * with_y), scale * (xx * with_y - xy * with_x)
        for j in range(len(row)):
            target[j] = row[j] - of_x * mean[j] - of_y * slope[j]
    return rest


@compiled
def _correlated(rows: Floats, kernel: Floats) -> Floats:
    """``np.correlate`` for each row."""
    out = np.zeros((len(rows), max(rows.shape[1] - len(kernel) + 1, 0)))
    for i in range(len(rows)):
        target = out[i]
        for lag in range(len(kernel)):
            shifted, weight = rows[i, lag:], kernel[lag]
            for j in range(len(target)):
                target[j] += weight * shifted[j]
    return out


@compiled
def unshared_variance(
    neighbours: NDArray[np.bool_], members: NDArray[np.intp], values: Floats, weights: Floats
) -> float:
    """Half the weighted mean square of the difference between members that are neighbours."""
    total = weight = 0.0
    for one in range(len(members)):
        linked = neighbours[members[one]]
        for other in range(len(members)):
            if linked[members[other]]:
                total += weights[one] * (values[one] - values[other]) ** 2
                weight += weights[one]
    return total / weight / 2
