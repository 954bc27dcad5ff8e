"""What steps that store arrays share: the choice of channels, and the labels to keep."""

from typing import Any

import xarray as xr

from sleeplake.engine.signal import Signal
from sleeplake.operations.representative import representative_channel
from sleeplake.recipes.night import Night

_KEPT = ("seconds", "count", "onset_s", "stage", "x", "y", "z", "bad", "interpolated")


def to_store(array: xr.DataArray, *also_kept: str) -> xr.DataArray:
    """Drop the coordinates that the table ``channels`` already holds."""
    kept = (*array.dims, *_KEPT, *also_kept)
    return array.drop_vars([name for name in array.coords if name not in kept])


def chosen_channels(
    night: Night, channels: Any, near: str = "Pz", reference: Any = None
) -> xr.DataArray:
    """Give the cleaned signal of the channels named, of ``"all"``, or of a representative one."""
    signal = night.cleaned(reference)
    if channels == "all":
        return signal
    if not isinstance(channels, list):
        channels = [channels or representative_channel(signal, near)]
    view = Signal.of(signal)
    return of_channels(view, list(dict.fromkeys(view.find(channels))))


def of_channels(view: Signal, rows: list[int]) -> xr.DataArray:
    """Select rows of a signal. Dask builds a slice in a fraction of the time of a list."""
    return view.array.isel(channel=slice(rows[0], rows[0] + 1) if len(rows) == 1 else rows)
