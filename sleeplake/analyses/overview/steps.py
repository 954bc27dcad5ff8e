"""``[overview]``: one channel before and after cleaning, for the dashboard."""

from typing import Any

import numpy as np
import xarray as xr

from sleeplake.analyses.overview.broken_windows import spectrogram_of_what_is_left
from sleeplake.analyses.overview.report import REPORT
from sleeplake.analyses.spectra.welch import psd
from sleeplake.engine.signal import Signal
from sleeplake.model.hypnogram import USUAL_EPOCH
from sleeplake.model.options import positive
from sleeplake.operations.epoch_grid import window_starts
from sleeplake.recipes.arrays import chosen_channels, of_channels, to_store
from sleeplake.recipes.night import Night
from sleeplake.recipes.step import CLEANED, NotApplicableError, Step, options_of

_OVERVIEW_HZ = 40
_OF_EACH_SIDE = ("seconds", "lost_share", "lost_middle")


def _overview(
    night: Night, *, channel: str | None = None, window: float = USUAL_EPOCH
) -> dict[str, Any]:
    after = chosen_channels(night, None if channel is None else [channel])
    name = after["channel"].item()
    montage = night.prepared().montage
    # A derived channel is compared with the recorded one that has its first electrode.
    row = next(one.row for one in montage.channels if one.name == name)
    before = _as_recorded(night, night.prepared().view, row)
    signals = before.assign_coords(channel=after["channel"].variable), after
    views = [Signal.of(signal) for signal in signals]
    seconds = positive("window", window)
    if not all(len(window_starts(v, round(seconds * v.sfreq), seconds)) for v in views):
        raise NotApplicableError(f"the recording holds no whole window of {window:g} s.")
    top = min(_OVERVIEW_HZ, views[0].sfreq / 2)
    maps = [spectrogram_of_what_is_left(v, seconds, min(top, v.sfreq / 2)) for v in views]
    return {
        "overview_spectrogram": _before_and_after(*maps),
        "overview_psd": _before_and_after(*map(psd, signals)),
    }


def _as_recorded(night: Night, view: Signal, row: int) -> xr.DataArray:
    """Take a channel from the blocks that are read anyway, unless those are at another rate."""
    if view.sfreq == night.recording.sfreqs[view.names[row]]:
        return of_channels(view, [row])
    return night.raw(view.names[row])


def _before_and_after(before: xr.DataArray, after: xr.DataArray) -> xr.DataArray:
    """Both on the axes of the first, as cleaning may have changed the rate."""
    before, after = (
        a.drop_vars([*"xyz", "bad", "interpolated"], errors="ignore") for a in (before, after)
    )
    before, after = to_store(before, *_OF_EACH_SIDE), to_store(after, *_OF_EACH_SIDE)
    for dim in {"time", "frequency"} & set(before.dims):
        axis = before[dim].to_numpy()
        if np.array_equal(axis, after[dim]):
            continue
        half_step = np.diff(axis).min(initial=1) / 2
        after = after.reindex({dim: axis}, method="nearest", tolerance=half_step)
    return xr.concat(
        [before, after],
        xr.DataArray(np.array(["before", "after"], object), dims="cleaning", name="cleaning"),
        coords=[name for name in _OF_EACH_SIDE if name in before.coords],
        compat="override",
        join="override",
    )


STEPS = (
    Step(
        "overview",
        _overview,
        options_of(_overview),
        ("overview_spectrogram", "overview_psd"),
        uses=CLEANED,
        report=REPORT,
    ),
)
