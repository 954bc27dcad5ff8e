"""A few band powers of one derivation in each epoch, by which a hypnogram is checked."""

import math
from functools import partial

import numpy as np
from dask.delayed import Delayed
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from sleeplake.analyses.staging.epochs import EPOCH_S, EpochReader, Samples, is_usable
from sleeplake.engine.blocks import Block, reduce_blocks
from sleeplake.engine.signal import Signal
from sleeplake.operations.psg_channels import Derivation

_BAND_EDGES_HZ = (0.5, 2, 4, 8, 11, 16, 25)
_WINDOWS = 10


def band_powers(reader: EpochReader, derivation: Derivation, view: Signal) -> Delayed:
    """Log powers (epoch, band), NaN where an epoch is flat or missing. `view` has the channels."""
    edges = reader.edges(np.arange(reader.n_epochs + 1), view)
    rows = [view.names.index(name) for name in derivation.channels]
    work = partial(_block_powers, rows, edges, view.sfreq)
    return reduce_blocks(work, np.concatenate, view.data, margin=math.ceil(EPOCH_S * view.sfreq))


def _block_powers(rows: list[int], edges: NDArray[np.int64], sfreq: float, block: Block) -> Samples:
    first, last = np.searchsorted(edges[:-1], [block.start, block.stop])
    if first == last:
        return np.empty((0, len(_BAND_EDGES_HZ) - 1))
    parts = [
        block.data[row, edges[first] - block.first : edges[last] - block.first] for row in rows
    ]
    edges = edges[first : last + 1] - edges[first]
    with np.errstate(invalid="ignore"):
        samples = parts[0] if len(parts) == 1 else parts[0] - parts[1]
        spans = np.maximum.reduceat(samples, edges[:-1]) - np.minimum.reduceat(samples, edges[:-1])
        return np.where(is_usable(spans)[:, None], _log_powers(samples, edges, sfreq), np.nan)


def _log_powers(samples: NDArray[np.float32], edges: NDArray[np.int64], sfreq: float) -> Samples:
    """The mean log power over each epoch's windows, on which a brief artefact has little hold."""
    length = int(EPOCH_S * sfreq / _WINDOWS)
    starts = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(_WINDOWS) // _WINDOWS
    windows = sliding_window_view(samples, length)[np.minimum(starts, len(samples) - length)]
    windows -= windows.mean(axis=2, keepdims=True)
    windows *= np.hanning(length).astype(np.float32)
    bins = np.searchsorted(fft.rfftfreq(length, 1 / sfreq), _BAND_EDGES_HZ)
    power = np.abs(fft.rfft(windows)[..., : bins[-1]]) ** 2
    bands = np.add.reduceat(power, bins[:-1], axis=2)
    return np.asarray(np.log(np.maximum(bands, 1e-6)).mean(axis=1), float)
