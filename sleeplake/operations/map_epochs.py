"""Any function of NumPy arrays, on each epoch of a night."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from sleeplake.engine.blocks import Block, reduce_blocks
from sleeplake.engine.portable import Portable, frozen
from sleeplake.engine.signal import Signal
from sleeplake.errors import SleeplakeError, collected_notes
from sleeplake.model.channel_names import as_names
from sleeplake.model.options import flag, positive
from sleeplake.model.stage import StagesLike, stage_labels
from sleeplake.operations.epoch_grid import samples_in, window_starts
from sleeplake.operations.stage_choice import chosen_stages

EpochFunction = Callable[[NDArray[np.float32]], ArrayLike]

_LARGEST_PART = 2**22  # values of the result in one chunk
_TRIAL_UV = 20


def map_epochs(
    function: EpochFunction,
    signal: xr.DataArray,
    *,
    epoch: float = 30,
    stages: StagesLike | None = None,
    dims: str | Sequence[str] | None = None,
    keep_missing: bool = False,
) -> xr.DataArray:
    """Apply a function to each whole epoch of `epoch` seconds, lazily and out of core.

    `function` gets a NumPy array (channel, sample) in µV, and returns numbers of the same shape
    each time. To learn that shape, it is first called once on noise. The result has the dimension
    ``epoch``, with the coordinates ``onset_s`` and ``stage``, and then the function's own: `dims`
    names them. By default the first is ``channel`` if it is as long as the channels.

    A channel that has NaN in an epoch, where the signal is missing or bad, reaches the function
    as NaN. Its results for that epoch are NaN, whatever the function makes of it. If the result
    has no channels, that holds for an epoch in which all have NaN. With `keep_missing` the
    function's answer always stands, as suits one that handles NaN, such as ``np.nanstd``.

    >>> rms = sl.map_epochs(lambda x: x.std(axis=1), eeg, epoch=30)
    >>> rms.dims, rms.where(rms.stage == "N2").mean("epoch").dims
    (('epoch', 'channel'), ('channel',))
    """
    if not callable(function):
        raise SleeplakeError(
            f"map_epochs takes a function and then a signal, not {type(function).__name__} first."
        )
    view = Signal.of(signal)
    size = samples_in("epoch", positive("epoch", epoch), view)
    starts = window_starts(view, size, epoch)
    if stages is not None:
        starts = starts[
            np.isin(view.stages.at(starts + size // 2), chosen_stages(view, stages, ()))
        ]
    shape, dtype = _trial(function, len(view.names), size)
    names = _dimensions(dims, shape, len(view.names))
    work = _Work(
        Portable(frozen(function)),
        size,
        shape,
        dtype,
        names.index("channel") if "channel" in names else None,
        flag("keep_missing", keep_missing),
        uuid.uuid4().hex,
    )
    # Each part is a chunk of its own, so that a large result need not fit in memory either.
    count = max(_LARGEST_PART // max(int(np.prod(shape)), 1), 1)
    parts = [work.lazily(view, starts[i : i + count]) for i in range(0, len(starts) or 1, count)]
    kept = {k: v for k, v in view.timeless_coordinates.items() if set(v.dims) <= set(names)}
    labels = {
        "onset_s": ("epoch", view.axis.seconds(starts)),
        "stage": ("epoch", stage_labels(view.stages.at(starts + size // 2))),
    }
    result = xr.DataArray(da.concatenate(parts), kept | labels, ("epoch", *names), "value")
    return view.shaped_like_input(result) if "channel" in names else result


@dataclass(frozen=True)
class _Work:
    function: Portable
    size: int
    shape: tuple[int, ...]
    dtype: np.dtype
    channel_axis: int | None
    keep_missing: bool
    token: str

    def __dask_tokenize__(self) -> str:
        """Two functions are never taken for one, whatever they refer to."""
        return self.token

    def lazily(self, view: Signal, starts: NDArray[np.int64]) -> da.Array:
        merged = reduce_blocks(
            partial(_epochs_of_block, self, starts),
            np.concatenate,
            view.data,
            margin=self.size,
            within=np.column_stack([starts, starts + 1]),
        )
        return da.from_delayed(merged, (len(starts), *self.shape), self.dtype)

    def on_epoch(self, samples: NDArray[np.float32], out: NDArray[np.inexact]) -> None:
        is_missing = np.isnan(samples).any(axis=1) & (not self.keep_missing)
        if is_missing.all():
            out[...] = np.nan
            return
        values = _numbers(self.function(samples.copy()))  # other tasks share the block
        if values.shape != self.shape:
            raise SleeplakeError(
                f"The function gave the shape {values.shape} for one epoch, and {self.shape} for "
                "another. Return the same shape each time, with NaN where there is no value."
            )
        out[...] = values
        if self.channel_axis is not None:
            np.moveaxis(out, self.channel_axis, 0)[is_missing] = np.nan


def _epochs_of_block(work: _Work, starts: NDArray[np.int64], block: Block) -> NDArray[np.inexact]:
    own = starts[slice(*np.searchsorted(starts, [block.start, block.stop]))] - block.first
    out = np.empty((len(own), *work.shape), work.dtype)
    for i, start in enumerate(own):
        work.on_epoch(block.data[:, start : start + work.size], out[i, ...])
    return out


def _trial(function: EpochFunction, channels: int, size: int) -> tuple[tuple[int, ...], np.dtype]:
    """The shape of the function's result, and a type that holds it and NaN."""
    noise = _TRIAL_UV * np.random.default_rng(0).standard_normal((channels, size), np.float32)
    with collected_notes(), np.errstate(all="ignore"):
        values = _numbers(function(noise))
    return values.shape, values.dtype if values.dtype.kind in "fc" else np.dtype(np.float64)


def _numbers(result: ArrayLike) -> NDArray[np.number]:
    values = np.asarray(result)
    if values.dtype.kind not in "biufc":
        raise SleeplakeError(
            f"The function returned {type(result).__name__}. Return a number or an array of them."
        )
    return values


def _dimensions(
    given: str | Sequence[str] | None, shape: tuple[int, ...], channels: int
) -> list[str]:
    if given is None:
        first = ["channel"] if shape[:1] == (channels,) else []
        return [*first, *(f"dim_{i}" for i in range(len(first), len(shape)))]
    names = as_names(given)
    sizes = dict(zip(names, shape, strict=False))
    if len(names) != len(shape) or len(sizes) < len(shape) or "epoch" in sizes:
        raise SleeplakeError(
            f"dims is {given!r}, and the function returns the shape {shape}. Give each of its "
            "axes a name of its own, other than 'epoch'."
        )
    if sizes.get("channel", channels) != channels:
        raise SleeplakeError(
            f"The axis channel has {sizes['channel']} values, and the signal {channels} channels. "
            "Give that axis another name."
        )
    return names
