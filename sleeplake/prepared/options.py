"""The options of ``[clean]`` that shape the signal, with "auto" settled for one recording."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sleeplake.engine.signal import Signal
from sleeplake.errors import SleeplakeError
from sleeplake.model.options import is_on, positive
from sleeplake.operations.filters import Taps, bandpass_taps, notch_taps, resample
from sleeplake.operations.interpolation import DENSE, FEWEST_SOURCES, is_eeg, is_placed
from sleeplake.operations.reference_choice import AUTO, Planned, planned_reference

_HIGHEST_HZ = 250.0
_USUAL_BAND = (0.3, 40.0)
_NARROWEST_TRANSITION_HZ = 2.0

Band = tuple[float | None, float | None]


@dataclass(frozen=True)
class SignalOptions:
    """What is done to the channels, as far as that is known before a sample is read."""

    sfreq: float
    band: Band
    notch: list[float] | None
    """None if the mains is to be looked for."""
    interpolate: bool
    interpolate_spans: bool
    reference: Planned
    has_ica: bool

    @classmethod
    def of(cls, view: Signal, options: Mapping[str, Any]) -> "SignalOptions":
        """Check the options for these channels. One that is absent is off."""
        sfreq = _rate(view, options.get("resample"))
        settled = cls(
            sfreq,
            _band(sfreq, options.get("bandpass")),
            _notch(options.get("notch")),
            _interpolate(view, "interpolate", options.get("interpolate")),
            _interpolate(view, "interpolate_spans", options.get("interpolate_spans")),
            plan_reference(view, options.get("reference")),
            is_on(options.get("ica")),
        )
        settled.taps(None)  # refuses a filter that cannot be made, before any work
        return settled

    def notches(self, mains: float | None) -> list[float]:
        """List the given frequencies, or the mains that was found unless the band removes it."""
        if self.notch is not None:
            return self.notch
        high = self.band[1]
        stop_band = math.inf if high is None else high + max(high / 4, _NARROWEST_TRANSITION_HZ)
        return [mains] if mains and mains < min(stop_band, self.sfreq / 2 - 1) else []

    def taps(self, mains: float | None, sfreq: float | None = None) -> Taps:
        """Design the band-pass and the notch as one filter: a single tap if there is neither."""
        taps, sfreq = np.ones(1), sfreq or self.sfreq
        if self.band != (None, None):
            taps = bandpass_taps(sfreq, *self.band, name="clean.bandpass")
        if notches := self.notches(mains):
            taps = np.convolve(taps, notch_taps(sfreq, notches))
        return taps


def plan_reference(view: Signal, value: object) -> Planned:
    """Check the option ``reference`` of any step, and settle what the montage decides."""
    return planned_reference(view, value, is_dense=_is_dense(view))


def _is_dense(view: Signal) -> bool:
    """Whether many electrodes have positions, and all were recorded against the same one."""
    references = set(view.along_channels("reference", "")[is_eeg(view)]) - {""}
    return bool(is_placed(view).sum() >= DENSE and len(references) <= 1)


def _rate(view: Signal, value: Any) -> float:
    if not is_on(value) or (value == AUTO and view.sfreq <= _HIGHEST_HZ):
        return view.sfreq
    sfreq = _HIGHEST_HZ if value == AUTO else positive("clean.resample", value)
    try:
        resample(view.array, sfreq)
    except SleeplakeError:
        if value != AUTO:
            raise
        return view.sfreq / math.ceil(view.sfreq / _HIGHEST_HZ)
    return sfreq


def _band(sfreq: float, value: Any) -> Band:
    if not is_on(value):
        return None, None
    if value == AUTO:
        low, high = _USUAL_BAND
        return low, high if high + _NARROWEST_TRANSITION_HZ <= sfreq / 2 else None
    if not isinstance(value, list) or len(value) != 2 or not any(value):
        raise SleeplakeError(
            f"clean.bandpass is {value!r}. Give 'auto' or two edges in Hz, such as [0.3, 40], "
            "with false for a side that stays open."
        )
    return value[0] or None, value[1] or None


def _notch(value: Any) -> list[float] | None:
    if not value or value == AUTO:
        return None if value else []
    return [positive("clean.notch", hz) for hz in (value if isinstance(value, list) else [value])]


def _interpolate(view: Signal, key: str, value: Any) -> bool:
    if value not in (None, True, False, AUTO):
        raise SleeplakeError(f"clean.{key} is {value!r}. Give true, false or 'auto'.")
    if value is True and is_placed(view).sum() < FEWEST_SOURCES:
        raise SleeplakeError(
            f"clean.{key} needs at least {FEWEST_SOURCES} EEG channels with positions, and "
            f"there are {is_placed(view).sum()}. Ingest with montage=, or set it to 'auto'."
        )
    return _is_dense(view) if value == AUTO else bool(value)
