"""A first pass over a signal, for what a file's header must say before the samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sleeplake.engine.signal import Signal
from sleeplake.kernels.stretches import true_spans
from sleeplake.readers.recordings.source import Annotation
from sleeplake.readers.recordings.timeline import MISSING, SKIP

_VALUES_AT_ONCE = 2**23


@dataclass(frozen=True)
class Export:
    """All that goes into a file. Times count from the signal's first sample."""

    signal: Signal
    start: datetime | None
    annotations: list[Annotation]
    extremes: NDArray[np.float64]
    """The lowest and highest value of each channel; zeros where there is none."""
    is_coded: NDArray[np.bool_]
    """Whether each channel is a trigger channel that holds only whole numbers."""
    simulated: bool


def block_edges(signal: Signal) -> list[int]:
    """Whole chunks, gathered into blocks that keep the workers busy and the memory small."""
    edges, end = [0], 0
    for size in signal.data.chunks[1]:
        end += size
        if (end - edges[-1]) * len(signal.names) >= _VALUES_AT_ONCE or end == signal.axis.size:
            edges.append(end)
    return edges


def blocks(signal: Signal) -> Iterator[tuple[int, NDArray[np.float32]]]:
    """Each block's first sample and its values, computed one at a time."""
    edges = block_edges(signal)
    for start, stop in pairwise(edges):
        yield start, signal.data[:, start:stop].compute()


def survey(signal: Signal) -> tuple[NDArray[np.float64], NDArray[np.bool_], list[Annotation]]:
    """Each channel's extremes, whether it holds codes, and an annotation for each empty span."""
    is_coded = signal.along_channels("type", "eeg") == "stim"
    low, high = np.full(len(signal.names), np.inf), np.full(len(signal.names), -np.inf)
    spans: dict[str, list[list[int]]] = {}
    for first, values in blocks(signal):
        present = np.isfinite(values)
        low = np.minimum(low, values.min(axis=1, where=present, initial=np.inf))
        high = np.maximum(high, values.max(axis=1, where=present, initial=-np.inf))
        for index in np.flatnonzero(is_coded):
            is_coded[index] = not (values[index, present[index]] % 1).any()
        recorded = np.logical_or.reduce(present)
        _add_spans(spans.setdefault("", []), ~recorded, first)
        for index in np.flatnonzero(present.sum(axis=1) < recorded.sum()):
            _add_spans(spans.setdefault(signal.names[index], []), recorded & ~present[index], first)
    missing = [
        Annotation(
            start / signal.sfreq, (stop - start) / signal.sfreq, MISSING if name else SKIP, name
        )
        for name, found in spans.items()
        for start, stop in found
    ]
    return np.nan_to_num(np.column_stack([low, high]), posinf=0, neginf=0), is_coded, missing


def _add_spans(spans: list[list[int]], mask: NDArray[Any], first: int) -> None:
    for start, stop in (first + true_spans(mask)).tolist():
        if spans and spans[-1][1] == start:
            spans[-1][1] = stop
        else:
            spans.append([start, stop])
