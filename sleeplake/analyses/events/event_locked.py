"""Mean waveforms and time-frequency maps around events."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sleeplake.analyses.events.event_means import Measure, event_means
from sleeplake.engine.signal import Signal
from sleeplake.errors import SleeplakeError, unknown
from sleeplake.kernels.wavelets import WaveletBank
from sleeplake.model import options
from sleeplake.model.stage import StagesLike
from sleeplake.operations.filters import warn_of_lookahead
from sleeplake.operations.quiet_mne import quiet_mne

Values = NDArray[np.float64]

_LONGEST_S = 60
_USUAL_FREQUENCIES = np.arange(2.0, 31.0)
_USUAL_TIME_BANDWIDTH = 4.0


def event_locked(
    signal: xr.DataArray,
    events: Any,
    *,
    before: float = 1.0,
    after: float = 1.0,
    at: str | None = None,
    by: str | None = None,
    stages: StagesLike | None = None,
) -> xr.DataArray:
    """The mean signal around events: lazy (stage, channel, lag), in µV.

    `events` is a pandas or dask table. Its column `at` gives the times: by default a slow wave's
    trough, a spindle's peak, or else ``start_s``. Each channel is averaged around its own events,
    and around those that name no channel. The column `by`, such as the ``label`` of stimuli,
    becomes a first dimension. By default that is ``band``, if there is one.

    ``lag`` runs from `before` to `after` seconds. An event whose epoch holds NaN, or passes an
    end of the signal, is left out. The coordinate ``count`` gives the events behind each mean,
    and a mean of none is NaN. Around stimuli, filter the signal with ``causal=True``.

    >>> waves = sl.event_locked(eeg, sl.slow_waves(eeg)).sel(stage="N3", channel="Fz")
    >>> bool(waves.sel(lag=0) < -40)
    True
    """
    view = Signal.of(signal)
    lags = _lags(view.sfreq, before, after, hop=1)
    summed = partial(np.sum, axis=0, dtype=np.float64)
    measure = Measure(summed, -lags[0], lags[-1], _lag_axis(lags, view.sfreq))
    means = event_means(view, events, measure, at, by, stages)
    _warn_around_stimuli(signal, events, lags)
    return means.rename("waveform").assign_attrs(units="µV")


def time_frequency(
    signal: xr.DataArray,
    events: Any,
    *,
    method: str = "morlet",
    frequencies: Iterable[float] | None = None,
    n_cycles: float | Iterable[float] | None = None,
    time_bandwidth: float | None = None,
    before: float = 1.0,
    after: float = 1.0,
    step: float = 0.02,
    at: str | None = None,
    by: str | None = None,
    stages: StagesLike | None = None,
) -> xr.DataArray:
    """The mean power around events: lazy (stage, channel, frequency, lag).

    The wavelets and scale are those of MNE's ``tfr_array_morlet`` or, with
    ``method="multitaper"`` and `time_bandwidth` (4), ``tfr_array_multitaper``. That scale grows
    in step with the sampling rate, ``attrs["sfreq"]``. `frequencies` default to 2–30 Hz, and
    `n_cycles`, one number or one for each frequency, to the cycles in one second. Lags are about
    `step` seconds apart. Events and the other options are as in `event_locked`.

    There are no edge effects: each epoch is widened with real signal by half of the longest
    wavelet, and an event with NaN anywhere in that is left out.

    >>> power = sl.time_frequency(eeg.sel(channel=["Cz"]), sl.spindles(eeg.sel(channel=["Cz"])))
    >>> power.dims
    ('stage', 'channel', 'frequency', 'lag')
    """
    view = Signal.of(signal)
    hertz = _frequencies(frequencies, view.sfreq)
    cycles = hertz if n_cycles is None else _positives("n_cycles", n_cycles)
    if len(cycles) not in (1, len(hertz)):
        raise SleeplakeError(
            f"n_cycles has {len(cycles)} values for {len(hertz)} frequencies. Give one, or one "
            "for each."
        )
    hop = max(round(options.positive("step", step) * view.sfreq), 1)
    responses = _responses(method, view.sfreq, hertz, cycles, time_bandwidth)
    lags = _lags(view.sfreq, before, after, hop)
    bank = WaveletBank.of(responses, hop, len(lags))
    axes = {"frequency": ("frequency", hertz, {"units": "Hz"}), **_lag_axis(lags, view.sfreq)}
    measure = Measure(bank.summed_power, bank.reach - lags[0], bank.reach + lags[-1], axes)
    means = event_means(view, events, measure, at, by, stages)
    _warn_around_stimuli(signal, events, lags)
    return means.rename("time_frequency").assign_attrs(units="µV²", sfreq=view.sfreq)


def _warn_around_stimuli(signal: xr.DataArray, events: pd.DataFrame, lags: list[int]) -> None:
    if lags[0] < 0 and {"neg_peak_s", "peak_s"}.isdisjoint(events.columns):  # not a detector's
        warn_of_lookahead(signal)


def _lags(sfreq: float, before: float, after: float, hop: int) -> list[int]:
    """Samples from the event, which is always among them."""
    first, last = (
        round(options.number(name, seconds, least=0, most=_LONGEST_S) * sfreq) // hop
        for name, seconds in (("before", before), ("after", after))
    )
    return [hop * i for i in range(-first, last + 1)]


def _lag_axis(lags: list[int], sfreq: float) -> dict[str, tuple[Any, ...]]:
    return {"lag": ("lag", np.divide(lags, sfreq), {"units": "s"})}


def _positives(name: str, values: Any) -> Values:
    many = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return np.array([options.positive(name, value) for value in many])


def _frequencies(frequencies: Any, sfreq: float) -> Values:
    if frequencies is None:
        hertz = _USUAL_FREQUENCIES[sfreq / 2 > _USUAL_FREQUENCIES]
    else:
        hertz = _positives("A frequency", frequencies)
    if not len(hertz):
        raise SleeplakeError("frequencies is empty. List some in Hz, such as [10, 12, 14].")
    options.below_nyquist("frequencies", hertz.max(), sfreq)
    return hertz


@quiet_mne()
def _responses(
    method: str, sfreq: float, hertz: Values, cycles: Values, time_bandwidth: float | None
) -> NDArray[np.complex128]:
    """MNE's transform of an impulse, which holds its wavelets, their weights and their centres."""
    from mne.time_frequency import tfr_array_morlet, tfr_array_multitaper

    if method not in ("morlet", "multitaper"):
        raise unknown("method", method, ["morlet", "multitaper"])
    if method == "morlet" and time_bandwidth is not None:
        raise SleeplakeError("time_bandwidth applies to method='multitaper'. Leave out one.")
    # A Morlet wavelet ends five standard deviations from its centre.
    half_s = np.max(cycles / hertz) * (5 / (2 * math.pi) if method == "morlet" else 0.5)
    if half_s > _LONGEST_S / 2:
        raise SleeplakeError(
            f"The longest wavelet would last {2 * half_s:.0f} s, and the limit is {_LONGEST_S} s. "
            "Use fewer n_cycles or higher frequencies."
        )
    impulse = np.pad([1.0], math.ceil(half_s * sfreq))[None, None]
    shared = {"n_cycles": cycles * np.ones_like(hertz), "zero_mean": True}
    if method == "morlet":
        return tfr_array_morlet(impulse, sfreq, hertz, **shared)[0]
    product = _USUAL_TIME_BANDWIDTH if time_bandwidth is None else time_bandwidth
    product = options.number("time_bandwidth", product, least=2)
    try:
        responses, weights = tfr_array_multitaper(
            impulse, sfreq, hertz, time_bandwidth=product, return_weights=True, **shared
        )
    except (ValueError, IndexError) as error:
        raise SleeplakeError(
            f"These tapers cannot be made: {error} Raise n_cycles, or lower time_bandwidth."
        ) from error
    if len(weights) > 1:
        weights = weights * np.sqrt(2 / np.sum(weights**2, axis=0))
    return responses[0, 0] * weights[..., None]
