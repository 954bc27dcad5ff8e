"""Reading a few derivations of a night in whole epochs, a bounded piece at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sleeplake.engine.signal import Signal
from sleeplake.engine.time_axis import TimeAxis
from sleeplake.errors import SleeplakeError
from sleeplake.model.epoch_runs import runs
from sleeplake.model.hypnogram import USUAL_EPOCH as EPOCH_S
from sleeplake.operations.epoch_grid import Epochs
from sleeplake.operations.psg_channels import Derivation

Samples = NDArray[np.float64]

_PIECE_SAMPLES = 2**21
_MOST_EPOCHS = 360
_FLAT_UV = 0.05


class UnstageableError(SleeplakeError):
    """The recording has too little of what staging needs. A recipe skips it."""


@dataclass(frozen=True)
class UsableEpochs:
    """Successive epochs of one derivation, none of them missing or flat."""

    derivation: Derivation
    samples: Samples
    """µV around zero. An epoch at either end may be there only as a margin for filters."""
    sfreq: float
    n_epochs: int
    own: slice
    """Which of its epochs are not margin."""
    place: slice
    """Where those lie in the night."""


@dataclass(frozen=True)
class EpochReader:
    signal: xr.DataArray
    """Every channel that may be chosen."""
    open: Callable[[list[str]], xr.DataArray] | None = None
    """Opens some of them at less cost than selecting from `signal`."""
    scheduler: Callable[..., object] | None = None
    skip_s: float = 0.0
    """Seconds from the signal's start to the first epoch."""

    @cached_property
    def axis(self) -> TimeAxis:
        return Signal.of(self.signal).axis

    @property
    def n_epochs(self) -> int:
        return Epochs.within(self.axis.size / self.axis.sfreq - self.skip_s, EPOCH_S).count

    def sample(
        self, channels: Sequence[str], count: int, among: NDArray[np.intp] | None = None
    ) -> tuple[Samples, float]:
        """(channel, epoch, time) of up to `count` epochs spread over the night, and the rate."""
        view = self.view(channels)
        among = np.arange(self.n_epochs) if among is None else among
        epochs = among[np.unique((np.arange(count) + 0.5) * len(among) // count).astype(np.intp)]
        length = math.floor(EPOCH_S * view.sfreq) - 1
        windows = [view.data[:, at : at + length] for at in self.edges(epochs, view)]
        # One at a time, since dask reads a whole block if two windows lie in it.
        samples = [window.compute(scheduler=self.scheduler) for window in windows]
        return np.stack(samples, axis=1, dtype=np.float64), view.sfreq

    def stretches(self, derivations: Sequence[Derivation]) -> Iterator[UsableEpochs]:
        """All the usable epochs of each derivation, in order of time."""
        view = self.view([name for derivation in derivations for name in derivation.channels])
        step = max(min(int(_PIECE_SAMPLES / (EPOCH_S * view.sfreq)), _MOST_EPOCHS), 4)
        for start in range(0, self.n_epochs, step):
            own = range(start, min(start + step, self.n_epochs))
            epochs = np.arange(max(own.start - 1, 0), min(own.stop + 1, self.n_epochs) + 1)
            edges = self.edges(epochs, view)
            piece = view.data[:, edges[0] : edges[-1]].compute(scheduler=self.scheduler)
            rows = dict(zip(view.names, piece, strict=True))
            for derivation in dict.fromkeys(derivations):
                samples = derived(derivation, rows)
                yield from _usable(derivation, samples, view.sfreq, edges - edges[0], epochs, own)

    def view(self, channels: Sequence[str]) -> Signal:
        names = list(dict.fromkeys(channels))
        if self.open is not None:
            return Signal.of(self.open(names))
        whole = Signal.of(self.signal)
        return Signal.of(whole.array.isel(channel=whole.find(names)))

    def edges(self, epochs: NDArray[np.generic], view: Signal) -> NDArray[np.int64]:
        seconds = self.skip_s + EPOCH_S * epochs.astype(float)
        return np.asarray(np.minimum(np.round(seconds * view.sfreq), view.axis.size), np.int64)


def derived(derivation: Derivation, rows: dict[str, Samples]) -> Samples:
    samples = rows[derivation.channel].astype(np.float64)
    with np.errstate(invalid="ignore"):
        return samples if derivation.minus is None else samples - rows[derivation.minus]


def is_usable(spans: NDArray[np.floating] | np.float64) -> NDArray[np.bool_]:
    """From each epoch's highest less its lowest value."""
    return np.asarray(np.isfinite(spans) & (spans > _FLAT_UV))


def _usable(
    derivation: Derivation,
    samples: Samples,
    sfreq: float,
    edges: NDArray[np.int64],
    epochs: NDArray[np.int64],
    own: range,
) -> Iterator[UsableEpochs]:
    with np.errstate(invalid="ignore"):
        spans = np.maximum.reduceat(samples, edges[:-1]) - np.minimum.reduceat(samples, edges[:-1])
    for first, stop in zip(*runs(is_usable(spans)), strict=True):
        low, high = max(epochs[first], own.start), min(epochs[stop], own.stop)
        if low < high:
            part = samples[edges[first] : edges[stop]]
            inside = slice(low - epochs[first], high - epochs[first])
            count = int(stop - first)
            yield UsableEpochs(
                derivation, part - part.mean(), sfreq, count, inside, slice(low, high)
            )
