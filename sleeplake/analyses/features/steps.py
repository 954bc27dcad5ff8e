"""``[features]``: what `sl.states` knows of each epoch, at one epoch length or several."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from sleeplake.analyses.features.epoch_features import (
    EEG_BAND,
    EMG_BAND,
    EOG_BAND,
    eeg_features,
    epoch_lengths,
    log_power,
    stored_name,
)
from sleeplake.analyses.heart.heart_rate import HEART_FEATURES, heart_features, r_peaks
from sleeplake.engine.signal import Signal, make_signal
from sleeplake.errors import SleeplakeError, warn
from sleeplake.kernels.spectral_features import EEG_FEATURES
from sleeplake.model.bands import Band
from sleeplake.operations.epoch_grid import Epochs
from sleeplake.operations.psg_channels import Montage, eog_pair
from sleeplake.recipes.night import Night
from sleeplake.recipes.step import CLEANED, NotApplicableError, Step, options_of
from sleeplake.store.fingerprints import marks_on

Source = tuple[tuple[str, ...], Callable[[Epochs], Delayed]]
"""The names of some measures, and how to get their (epoch, measure) values."""

_LEAST_HZ = {"eeg": 32, "eog": 8, "emg": 40, "ecg": 60}
_BELOW_ROLL_OFF = 0.45  # of the sampling rate


def _features(night: Night, *, epoch: float | list[float] = 30) -> dict[str, Any]:
    offset = 0.0 if night.hypnogram is None else night.hypnogram.offset
    grids = [Epochs.within(night.recording.duration, one, offset) for one in epoch_lengths(epoch)]
    grids = [grid for grid in grids if grid.count]
    if not grids:
        raise NotApplicableError("it is shorter than one epoch")
    eeg = night.cleaned()
    band, sources = _eeg_band(night, Signal.of(eeg).sfreq), list(_body_sources(night))
    labels = {
        "channel": Signal.of(eeg).names,
        "feature": list(EEG_FEATURES),
        "measure": [name for names, _ in sources for name in names],
    }
    values = [[eeg_features(eeg, g, band), *(get(g) for _, get in sources)] for g in grids]
    return {"features": dask.delayed(partial(_dataset, labels, grids))(values)}


def _eeg_band(night: Night, sfreq: float) -> Band:
    """The paper's band, as far as the sampling rate and the recipe's filter leave it."""
    if sfreq < _LEAST_HZ["eeg"]:
        raise SleeplakeError(f"EEG features need {_LEAST_HZ['eeg']} Hz or more, not {sfreq:g} Hz.")
    low, high = night.prepared().options.band
    band = max(EEG_BAND[0], low or 0), min(EEG_BAND[1], high or np.inf, sfreq * _BELOW_ROLL_OFF)
    if band[1] - band[0] < 8:
        raise SleeplakeError(f"clean.bandpass is {[low, high]}, too narrow for EEG features.")
    if band != EEG_BAND:
        warn(
            f"The EEG features cover {band[0]:g} to {band[1]:g} Hz, not 0.5 to 40 Hz, since the "
            "sampling rate or the filter leaves no more."
        )
    return band


def _body_sources(night: Night) -> Iterator[Source]:
    """Eyes and chin are named by role, so that recordings with other labels share them."""
    eyes, muscles, hearts = (_usable(night, kind) for kind in ("eog", "emg", "ecg"))
    if eyes:
        signal = night.cleaned_channels(eyes)
        pair = eog_pair(signal)
        roles = dict(zip(pair, ("left", "right"), strict=True)) if pair else {}
        names = tuple(f"eog_{roles.get(name, name)}" for name in eyes)
        yield names, partial(log_power, signal, band=EOG_BAND)
        if pair:
            rows = signal.data[[eyes.index(name) for name in pair]]
            across = make_signal(rows[:1] - rows[1:], signal.attrs["sfreq"], ["horizontal"])
            yield ("eog_horizontal",), partial(log_power, across, band=EOG_BAND)
    if muscles:
        signal = night.cleaned_channels(muscles)
        roles = {chin.channel: "chin" for chin in Montage(signal).emg()[:1]}
        names = tuple(f"emg_{roles.get(name, name)}" for name in muscles)
        yield names, partial(log_power, signal, band=EMG_BAND)
    if hearts:
        beats = r_peaks(night.cleaned_channels(hearts[:1]))
        yield HEART_FEATURES, lambda grid: dask.delayed(partial(heart_features, epochs=grid))(beats)


def _usable(night: Night, kind: str) -> list[str]:
    recorded = [channel.name for channel in night.recording.channels if channel.type == kind]
    names, bad = [], night.left_out(recorded).channels
    for name in (name for name in recorded if name not in bad):
        sfreq = night.recording.sfreqs[name]
        if sfreq >= _LEAST_HZ[kind]:
            names.append(name)
        else:
            warn(f"{name} gives no features: {sfreq:g} Hz is too slow for {kind.upper()}.")
    return names


def _dataset(labels: dict[str, list[str]], grids: list[Epochs], values: list[Any]) -> xr.Dataset:
    coords: dict[str, Any] = {dim: np.array(x, object) for dim, x in labels.items() if x}
    variables: dict[str, Any] = {}
    for grid, (eeg, *body) in zip(grids, values, strict=True):
        dim = stored_name("epoch", grid.length)
        coords[dim] = np.arange(grid.count)
        coords[stored_name("onset", grid.length)] = (dim, grid.onsets, {"units": "s"})
        variables[stored_name("eeg", grid.length)] = ((dim, "channel", "feature"), eeg)
        if body:
            variables[stored_name("body", grid.length)] = ((dim, "measure"), np.hstack(body))
    return xr.Dataset(variables, coords)


STEPS = (
    Step(
        "features",
        _features,
        options_of(_features),
        ("features",),
        (*CLEANED, *marks_on(*_LEAST_HZ)),
    ),
)
