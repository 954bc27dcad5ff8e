"""What happens around spindles and slow waves."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.projections import PolarAxes
from matplotlib.ticker import MaxNLocator

from sleeplake.errors import SleeplakeError, counted, listed
from sleeplake.model.options import number
from sleeplake.plot import inputs
from sleeplake.plot.curves import draw_curves
from sleeplake.plot.heads import colour_scale
from sleeplake.plot.style import (
    DIVERGING,
    FAINT,
    INK,
    OTHER_COLOURS,
    SEQUENTIAL,
    canvas,
    colour_bar,
    titled,
)

_LAG_LABEL = "Time from the event (s)"
_PHASE_COLUMNS = ("phase_at_sigma_peak_rad", "phase_rad")
_PHASE_BINS = 24


def waveform(
    means: xr.DataArray, *, by: str | None = None, spread: str = "sd", ax: Axes | None = None
) -> Figure:
    """The mean signal around events, for each stage.

    `means` is from `sl.event_locked` or `Lake.array`. Channels are pooled by their numbers of
    events. Recordings count once each, with `by` and `spread` as in `spectra`.

    >>> figure = sl.plot.waveform(sl.event_locked(eeg, sl.slow_waves(eeg)).sel(channel="Fz"))
    """
    others = ("recording", "stage", "channel")
    means = inputs.labelled(means, ["lag"], "the result of sl.event_locked", may_have=others)
    words = inputs.chosen(means.drop_vars("stage", errors="ignore"))
    words += ["channels pooled"] * ("channel" in means.dims)
    means = _pooled(means, "channel").compute()
    inputs.require_values(means, "the waveform")
    figure, ax = canvas(ax, 6.4, 3.4)
    ax.axhline(0, color=FAINT, lw=0.5)
    titled(ax, *words, *draw_curves(ax, means, "lag", _with_counts(means), by, spread))
    ax.set(xlabel=_LAG_LABEL, ylabel="Amplitude (µV)")
    return figure


def _with_counts(means: xr.DataArray) -> dict[str, str]:
    if "count" not in means.coords or "stage" not in means.coords:
        return {}
    counts = inputs.with_dimension(means["count"], "stage")
    totals = counts.sum([dim for dim in counts.dims if dim != "stage"]).to_series()
    return {str(s): f"{s} ({counted(int(n), 'event')})" for s, n in totals.items()}


def _pooled(means: xr.DataArray, *dims: str) -> xr.DataArray:
    """The mean over all the events behind these dimensions, with their ``count``."""
    present = [dim for dim in dims if dim in means.dims]
    if not present:
        return means
    if "count" not in means.coords:
        return means.mean(present)
    counts = means["count"].reset_coords(drop=True)
    total = counts.sum(present)
    pooled = (means * counts).sum(present, min_count=1) / total.where(total > 0)
    return pooled.assign_coords(count=total.variable)


def time_frequency(
    power: xr.DataArray,
    *,
    baseline: tuple[float, float] | None = None,
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The mean power around events, in decibels.

    `power` is from `sl.time_frequency` or `Lake.array`. Stages and channels are pooled by their
    numbers of events, and recordings are averaged in decibels. With `baseline`, two lags in
    seconds, each frequency is shown against its mean power between them.

    >>> pz = eeg.sel(channel=["Pz"])
    >>> figure = sl.plot.time_frequency(sl.time_frequency(pz, sl.spindles(pz)), baseline=(-1, -0.7))
    """
    others, source = ("recording", "stage", "channel"), "the result of sl.time_frequency"
    power = inputs.labelled(power, ["frequency", "lag"], source, may_have=others)
    words = inputs.chosen(power) + [f"{dim}s pooled" for dim in others[1:] if dim in power.dims]
    _require_events(power)
    power = _pooled(power, "stage", "channel").compute()
    if "count" in power.coords:
        words.append(counted(int(power["count"].sum()), "event"))
    levels = inputs.decibels(power if baseline is None else power / _mean_in(power, baseline))
    inputs.require_values(levels, "the power")
    if "recording" in levels.dims:
        levels = levels.dropna("recording", how="all")
        words.append(counted(levels.sizes["recording"], "recording"))
        levels = levels.mean("recording")
    grid = levels.transpose("frequency", "lag").sortby("frequency")
    scale = colour_scale(grid.to_numpy(), limits, SEQUENTIAL if baseline is None else DIVERGING)
    figure, ax = canvas(ax, 6, 3.6)
    mesh = ax.pcolormesh(
        grid["lag"],
        grid["frequency"],
        grid,
        clim=scale.get_clim(),
        cmap=scale.cmap,
        rasterized=True,
    )
    colour_bar(mesh, ax, f"Power (dB re {'1 µV²' if baseline is None else 'baseline'})")
    ax.set(xlabel=_LAG_LABEL, ylabel="Frequency (Hz)")
    titled(ax, *words)
    return figure


def _require_events(power: xr.DataArray) -> None:
    if "count" in power.coords and "channel" in power.coords and not power["count"].sum() > 0:
        stages = f" in {listed(np.atleast_1d(power['stage']))}" if "stage" in power.coords else ""
        raise SleeplakeError(
            f"There is nothing to draw: {listed(np.atleast_1d(power['channel']))} had no events"
            f"{stages}. Choose a channel and stage that have some. A recipe maps one channel, "
            "unless channels in [time_frequency] names others; slow waves are mostly frontal."
        )


def _mean_in(power: xr.DataArray, baseline: tuple[float, float]) -> xr.DataArray:
    lags = power["lag"].to_numpy()
    if np.shape(baseline) == (2,):
        first, last = (number("baseline", lag) for lag in baseline)
        if (inside := (lags >= first - 1e-9) & (lags <= last + 1e-9)).any():
            return power.isel(lag=inside).mean("lag")
    raise SleeplakeError(
        f"baseline is {baseline!r}. Give a start and an end between {lags[0]:g} and {lags[-1]:g} s."
    )


def coupling(events: pd.DataFrame, *, ax: Axes | None = None) -> Figure:
    """Where on the slow wave the spindles peak: a histogram of phases, with their mean.

    `events` is from ``sl.slow_waves(coupling=True)``, or the table ``cooccurrence``. All of its
    rows are pooled. R is the length of the mean vector. A given `ax` must be polar.

    >>> figure = sl.plot.coupling(sl.slow_waves(eeg.sel(channel=["Fz"]), coupling=True))
    """
    known = [name for name in _PHASE_COLUMNS if name in getattr(events, "columns", ())]
    column = (known or _PHASE_COLUMNS)[0]
    table = inputs.table_with(events, [column], "the table of sl.slow_waves(coupling=True)")
    phases = table[column].dropna().to_numpy(float)
    if not len(phases):
        raise SleeplakeError("No event has a phase, so there is nothing to draw.")
    figure, ax = canvas(ax, 4.6, 4.2, projection="polar")
    if not isinstance(ax, PolarAxes):
        raise SleeplakeError("ax must be polar. Make it with add_subplot(projection='polar').")
    counts, edges = np.histogram(phases % (2 * np.pi), _PHASE_BINS, (0, 2 * np.pi))
    shares, mean = 100 * counts / len(phases), np.exp(1j * phases).mean()
    ax.bar(edges[:-1], shares, edges[1], align="edge", color=OTHER_COLOURS[0], ec="w", alpha=0.7)
    reach, angle = 1.1 * shares.max(), float(np.angle(mean))
    ax.plot(
        [angle, angle], [0, reach * abs(mean)], color=INK, marker="o", markevery=[1], gid="mean"
    )
    ax.set_xticks(np.pi * np.arange(4) / 2, ["0\npeak", "π/2", "±π\ntrough", "−π/2"])
    ax.tick_params(axis="x", pad=10)
    ax.tick_params(axis="y", labelsize="small")
    ax.yaxis.set_major_locator(MaxNLocator(3, prune="lower"))
    ax.yaxis.set_major_formatter("{x:g}%")
    ax.set_rlabel_position(np.degrees(angle) + 180)
    ax.set(ylim=(0, reach), xlabel="Phase of the slow wave (rad)")
    events_counted = counted(len(phases), "event")
    titled(ax, events_counted, f"mean {angle:.2f} rad".replace("-", "−"), f"R = {abs(mean):.2f}")
    return figure
