"""Bad spans of time, and blanking them in a signal."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sleeplake.engine.blocks import Block, map_blocks
from sleeplake.engine.signal import Signal
from sleeplake.kernels.missing import copied
from sleeplake.kernels.stretches import true_spans

ALL = ""
"""The channel of a span that concerns every channel."""
SHORT_ARTEFACTS = ("pop", "muscle", "sweat")
"""The reasons of spans that say nothing of their electrode."""
REFERENCE = "reference"
"""The reason of time that a channel loses only because its reference cannot be made."""
LASTING_S = 60.0
"""A channel that is bad for this long has a fault of its own, not a passing artefact."""
NIGHT_SHARE = 0.8
"""A channel that is bad for this share of a night is bad all night."""
_EVERY_ROW = -1


class BadSpan(NamedTuple):
    start_s: float
    end_s: float
    channel: str = ALL
    reason: str = ""
    source: str = "auto"
    from_all: bool = False
    """It was on all channels, until a mark gave that time back to another."""


def masked(signal: xr.DataArray, spans: Iterable[BadSpan]) -> xr.DataArray:
    """The signal with NaN in these spans. One of no length takes a sample, which splits filters."""
    view = Signal.of(signal)
    rows = {name: i for i, name in enumerate(view.names)} | {ALL: _EVERY_ROW}
    last = view.axis.seconds(view.axis.size)
    kept = [s for s in spans if s.channel in rows and s.start_s < last]
    kept = [s for s in kept if s.end_s > view.axis.start or s.start_s == view.axis.start]
    if not kept:
        return signal
    start, stop = view.axis.samples([span[:2] for span in kept]).T
    cuts = np.column_stack([[rows[s.channel] for s in kept], start, np.maximum(stop, start + 1)])
    return view.with_data(map_blocks(partial(_mask_block, cuts), view.data))


def without(
    spans: Iterable[BadSpan], start: float, end: float, channel: str, names: Sequence[str]
) -> list[BadSpan]:
    """What remains of the spans once this time is given back to one of `names`, or to all."""
    remaining = []
    for span in spans:
        is_apart = span.start_s >= end or (span.start_s < start and span.end_s <= start)
        if is_apart or (channel != ALL and span.channel not in (ALL, channel)):
            remaining.append(span)
        else:
            if span.start_s < start:
                remaining.append(span._replace(end_s=start))
            if span.end_s > end:
                remaining.append(span._replace(start_s=end))
            if span.channel == ALL != channel:
                inner = span._replace(start_s=max(span.start_s, start), end_s=min(span.end_s, end))
                others = (name for name in names if name != channel)
                remaining += [inner._replace(channel=name, from_all=True) for name in others]
    return remaining


def covered_seconds(spans: Iterable[BadSpan]) -> float:
    """The time that lies in at least one of the spans."""
    total, reached = 0.0, -np.inf
    for start, end in sorted(span[:2] for span in spans):
        total += max(end - max(start, reached), 0)
        reached = max(reached, end)
    return total


def seconds_outside(spans: Iterable[BadSpan], others: Sequence[BadSpan]) -> float:
    """The time that lies in the spans and in none of the others."""
    return covered_seconds([*spans, *others]) - covered_seconds(others)


def crowded(spans: Iterable[BadSpan], most: int) -> list[BadSpan]:
    """The times at which these spans, each on one channel, cover more than `most` channels."""
    edges = []
    reached: dict[str, float] = {}
    for span in sorted(spans):
        start = max(span.start_s, reached.get(span.channel, -np.inf))
        if start < span.end_s:
            edges += [(start, 1), (span.end_s, -1)]
            reached[span.channel] = span.end_s
    times, changes = np.array(edges).reshape(-1, 2).T
    times, places = np.unique(times, return_inverse=True)
    counts = np.cumsum(np.bincount(places, changes))
    return [BadSpan(*pair) for pair in times[true_spans(counts > most)].tolist()]


def _mask_block(cuts: NDArray[np.int64], block: Block) -> NDArray[np.float32]:
    here = cuts[(cuts[:, 1] < block.stop) & (cuts[:, 2] > block.start)]
    data = copied(block.data) if len(here) else block.data
    for row, start, stop in here.tolist():
        columns = slice(max(start - block.start, 0), stop - block.start)
        data[slice(None) if row == _EVERY_ROW else row, columns] = np.nan
    return data
