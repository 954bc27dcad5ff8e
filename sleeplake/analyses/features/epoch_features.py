"""Spectral features of each epoch, after Guendelman and Shriki's Hypno-PC."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import NDArray

from sleeplake.engine.blocks import Block, reduce_blocks
from sleeplake.engine.signal import Signal
from sleeplake.kernels.spectral_features import Floats, describe_spectra, log_band_power
from sleeplake.model.bands import Band
from sleeplake.model.options import number
from sleeplake.operations.epoch_grid import Epochs
from sleeplake.operations.epoch_spectra import epoch_spectra

EEG_BAND = (0.5, 40.0)
EOG_BAND = (0.3, 2.0)
EMG_BAND = (10.0, 48.0)  # the paper's goes on to 50 Hz, where mains hum would outweigh the muscle

_CHANNELS_AT_ONCE = 16


def eeg_features(signal: xr.DataArray, epochs: Epochs, band: Band = EEG_BAND) -> Delayed:
    """(epoch, channel, feature): relative bands, slope, intercept, entropy and total power."""
    return _by_epoch(signal, epochs, partial(describe_spectra, low=band[0], high=band[1]))


def log_power(signal: xr.DataArray, epochs: Epochs, band: Band) -> Delayed:
    """(epoch, channel): the base-10 logarithm of the power in a band, in µV²."""
    return _by_epoch(signal, epochs, partial(log_band_power, low=band[0], high=band[1]))


def _by_epoch(signal: xr.DataArray, epochs: Epochs, measure: Callable[..., Floats]) -> Delayed:
    view = Signal.of(signal)
    length = math.floor(epochs.length * view.sfreq + 1e-6)
    size = min(round(_window(epochs) * view.sfreq), length)
    # An epoch past the end of a channel that stops early still needs a block that answers for it.
    firsts = np.minimum(view.axis.samples(epochs.onsets), view.axis.size - 1)
    offsets = np.arange(0, length - size + 1, size - size // 2)
    taper = np.hamming(size + 1)[:-1].astype(np.float32)
    work = partial(_features_of_block, measure, firsts, offsets, taper, view.sfreq)
    return reduce_blocks(work, np.concatenate, view.data, margin=length)


def _window(epochs: Epochs) -> float:
    """Seconds in a Welch window. 2 s is the least that resolves 0.5 Hz."""
    return 4.0 if epochs.length >= 8 else min(2.0, epochs.length)


def _features_of_block(
    measure: Callable[..., Floats],
    firsts: NDArray[np.int64],
    offsets: NDArray[np.int64],
    taper: NDArray[np.float32],
    sfreq: float,
    block: Block,
) -> NDArray[Any]:
    own = firsts[slice(*np.searchsorted(firsts, [block.start, block.stop]))]
    starts = own[:, None] + offsets - block.first
    parts = []
    for i in range(0, len(block.data), _CHANNELS_AT_ONCE):
        power, _ = epoch_spectra(block.data[i : i + _CHANNELS_AT_ONCE], starts, taper, sfreq)
        parts.append(measure(power, sfreq / len(taper)).astype(np.float32))
    return np.concatenate(parts, axis=1)


def epoch_length(epoch: object) -> float:
    return number("epoch", epoch, least=1, most=600)


def epoch_lengths(epoch: object) -> list[float]:
    """Check the option `epoch`: one length in seconds, or a list of them."""
    given = epoch if isinstance(epoch, list) and epoch else [epoch]
    return list(dict.fromkeys(map(epoch_length, given)))


def stored_name(kind: str, length: float) -> str:
    """Name a variable or dimension for one epoch length, such as ``eeg_30s``."""
    return f"{kind}_{length:.12g}s"
