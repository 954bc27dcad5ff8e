"""``[clean]``: the signal that the other steps analyse."""

from typing import Any

import xarray as xr

from sleeplake.analysis.filters import bandpass, notch, resample
from sleeplake.analysis.reference import rereference
from sleeplake.errors import SleeplakeError
from sleeplake.pipeline.step import Night, Step

_DEFAULTS = dict.fromkeys(["channels", "resample", "bandpass", "notch", "reference"])


def cleaned(night: Night) -> xr.DataArray:
    """The EEG after the cleaning actions that the recipe names, lazily."""
    return night.shared(_clean)


def _clean(night: Night) -> xr.DataArray:
    chosen = night.parameters.get("clean") or _DEFAULTS
    signal = night.open(chosen["channels"])
    if chosen["resample"]:
        signal = resample(signal, chosen["resample"])
    if chosen["bandpass"]:
        signal = bandpass(signal, *_edges(chosen["bandpass"]))
    if chosen["notch"]:
        signal = notch(signal, chosen["notch"])
    if chosen["reference"]:
        signal = rereference(signal, chosen["reference"])
    return signal


def _edges(band: Any) -> list[Any]:
    if not isinstance(band, list) or len(band) != 2:
        raise SleeplakeError(
            f"clean.bandpass is {band!r}. Give two edges in Hz, such as [0.3, 40], with false "
            "for a side that stays open."
        )
    return [edge or None for edge in band]


STEPS = (Step("clean", lambda night, **_: {}, _DEFAULTS, inputs=("signal",)),)
