"""Lay groups of channels from several files or streams on one grid for each rate."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sleeplake.model.channel import Channel
from sleeplake.readers.recordings.source import SignalGroup
from sleeplake.readers.recordings.timeline import Read
from sleeplake.readers.recordings.units import MICROVOLTS, voltage_unit

Span = tuple[int, int]


class Layer(NamedTuple):
    """A group whose channels have their keys in the merged draft, and where it begins."""

    onset_s: float
    group: SignalGroup


class _Piece(NamedTuple):
    """Where a layer's samples go, and what brings them to the merged group's scale."""

    read: Read
    origin: int
    spans: list[Span]
    rows: list[int]
    scales: list[tuple[float, float]] | None
    """A gain and an offset for each row."""


@dataclass(frozen=True, eq=False)
class _MergedReader:
    pieces: tuple[_Piece, ...]
    n_channels: int
    n_samples: int
    dtype: str

    def __call__(self, start: int, stop: int) -> NDArray[Any]:
        stop = max(min(stop, self.n_samples), start)
        fill = np.nan if self.dtype == "float32" else 0
        out = np.full((self.n_channels, stop - start), fill, self.dtype)
        for read, origin, spans, rows, scales in self.pieces:
            for first, last in spans:
                if (low := max(start, first)) >= (high := min(stop, last)):
                    continue
                for index, values in enumerate(read(low - origin, high - origin)):
                    if scales is not None:
                        gain, offset = scales[index]
                        values = values.astype(np.float64) * gain + offset
                    out[rows[index], low - start : high - start] = values
        return out


def merged_groups(layers: Sequence[Layer]) -> tuple[SignalGroup, ...]:
    """One group for each rate, all as long as the whole. A channel's layers come in order."""
    by_rate = defaultdict(list)
    for layer in layers:
        by_rate[layer.group.sfreq].append(layer)
    duration = max(onset + group.n_samples / group.sfreq for onset, group in layers)
    return tuple(_merged(alike, sfreq, duration) for sfreq, alike in by_rate.items())


def _merged(layers: list[Layer], sfreq: float, duration: float) -> SignalGroup:
    versions, recorded = defaultdict(list), defaultdict[str, list[Span]](list)
    placed = []
    for onset, group in layers:
        # At a slow rate, rounding alone could lay a part on the last sample of the one before.
        ends = [recorded[c.name][-1][1] for c in group.channels if recorded[c.name]]
        origin = max([round(onset * sfreq), *ends])
        spans = [(origin + a, origin + b) for a, b in _between(group.gaps, group.n_samples)]
        placed.append((group, origin, spans))
        for channel in group.channels:
            versions[channel.name].append(channel)
            recorded[channel.name] += spans
    n_samples = max(round(duration * sfreq), *(spans[-1][1] for spans in recorded.values()))
    gaps = _between((span for spans in recorded.values() for span in spans), n_samples)
    # Integers need one scale for each channel, and cannot say that one channel alone is missing.
    dtypes = {layer.group.dtype for layer in layers}
    is_kept = (
        (len(dtypes) == 1 or "float32" not in dtypes)
        and all(len(set(map(_scale, same))) == 1 for same in versions.values())
        and all(_between(spans, n_samples) == gaps for spans in recorded.values())
    )
    rows = {key: row for row, key in enumerate(sorted(versions, key=int))}
    pieces = tuple(
        _Piece(
            group.read,
            origin,
            spans,
            [rows[channel.name] for channel in group.channels],
            None if is_kept else [_scale(channel) for channel in group.channels],
        )
        for group, origin, spans in placed
    )
    dtype = max(dtypes) if is_kept else "float32"
    return SignalGroup(
        channels=tuple(_channel(versions[key], is_kept) for key in rows),
        sfreq=sfreq,
        n_samples=n_samples,
        dtype=dtype,
        read=_MergedReader(pieces, len(rows), n_samples, dtype),
        gaps=tuple(gaps),
    )


def _between(spans: Iterable[Span], length: int) -> list[Span]:
    """What no span covers, from 0 to `length`."""
    found, end = [], 0
    for start, stop in [*sorted(spans), (length, length)]:
        if start > end:
            found.append((end, start))
        end = max(end, stop)
    return found


def _factor(channel: Channel) -> float:
    """What turns a voltage into µV, and leaves any other quantity as it is."""
    return MICROVOLTS.get(voltage_unit(channel.unit) or "", 1.0) if channel.calibrated else 1.0


def _scale(channel: Channel) -> tuple[float, float]:
    return channel.gain * _factor(channel), channel.offset * _factor(channel)


def _channel(versions: list[Channel], is_kept: bool) -> Channel:
    """The first layer's channel. Its unit stays, so that ``units=`` works as it does for a file."""
    channel = replace(versions[0], bad=any(version.bad for version in versions))
    if is_kept:
        return channel
    ends = [end * _factor(c) / _factor(channel) for c in versions for end in c.limits or ()]
    widest = (min(ends), max(ends)) if len(ends) == 2 * len(versions) else None
    return replace(channel, gain=1 / _factor(channel), offset=0.0, limits=widest)
