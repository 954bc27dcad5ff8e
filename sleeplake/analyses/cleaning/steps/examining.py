"""The tasks that examine a night's samples, as far as the plan asks for any."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np
from dask.delayed import Delayed

from sleeplake.analyses.cleaning.bad_channels import WINDOW_S, find_bad_channels, why_not_compared
from sleeplake.analyses.cleaning.bad_spans import find_bad_spans
from sleeplake.analyses.cleaning.ica import BODY_BANDS_HZ, fit_ica
from sleeplake.analyses.cleaning.mains import find_mains
from sleeplake.analyses.cleaning.short_artefacts import find_short_artefacts
from sleeplake.analyses.cleaning.spectrum_faults import LOWEST_HZ, find_spectrum_faults
from sleeplake.analyses.cleaning.steps.decisions import Decisions, Known, decide, gaps_of
from sleeplake.analyses.cleaning.steps.plan import AUTO, SPAN_DEFAULTS, CleaningPlan
from sleeplake.engine.signal import Signal
from sleeplake.model.channel import Channel
from sleeplake.model.stage import SLEEP
from sleeplake.operations.interpolation import is_eeg
from sleeplake.operations.masking import ALL, BadSpan, masked
from sleeplake.operations.sampling import calm_stages, spread_windows
from sleeplake.recipes.night import Night

_MAINS_WINDOWS = 10
_SPACING_S = 90.0


@dataclass
class Examination:
    """Each is a task, or None where the plan does not ask for it."""

    spans: Delayed | None = None
    tested: Delayed | None = None
    faults: Delayed | None = None
    short: Delayed | None = None
    mains: Delayed | None = None
    ica: Delayed | None = None
    decisions: Any = None
    not_compared: str | None = None
    """Why pyprep was not used, although bad channels were looked for."""


def examine(night: Night, raw: Signal, plan: CleaningPlan, known: Known) -> Examination:
    before = decide(plan, known)
    avoid = [*before.shared, *gaps_of(night.recording)]
    found = Examination(decisions=before)
    rows = is_eeg(raw) & ~np.isin(raw.names, list(before.channels))
    if rows.any() and (plan.bad_spans or plan.bad_channels or plan.short or plan.notch == AUTO):
        eeg = raw.array if rows.all() else raw.array.isel(channel=rows)
        _examine_eeg(found, night, Signal.of(masked(eeg, before.spans)), plan, avoid)
        judge = dask.delayed(partial(decide, plan, known), name="decide")
        found.decisions = judge(found.spans, found.tested, found.faults, found.short)
    if plan.ica:
        found.ica = _ica(night, raw, plan, known, found.decisions, avoid)
    return found


def _examine_eeg(
    found: Examination, night: Night, view: Signal, plan: CleaningPlan, avoid: list[BadSpan]
) -> None:
    if plan.bad_channels and view.sfreq >= LOWEST_HZ:
        found.faults = find_spectrum_faults(view)
    if plan.short:
        found.short = find_short_artefacts(view, plan.short, found.faults)
    if plan.bad_spans or plan.bad_channels:
        described = {channel.name: channel for channel in night.recording.channels}
        limits = [_clipping_limits(described[name]) for name in view.names]
        options = plan.bad_spans or SPAN_DEFAULTS
        found.spans = find_bad_spans(view, limits, faults=found.faults, **options)
    found.not_compared = why_not_compared(view) if plan.bad_channels else None
    tests = None if found.not_compared else plan.bad_channels
    most = tests["windows"] if tests else _MAINS_WINDOWS
    stages = (calm_stages(view) if tests else ()) or SLEEP
    windows = spread_windows(
        view, seconds=WINDOW_S, most=most, spacing=_SPACING_S, stages=stages, avoid=avoid
    )
    if tests and found.spans is not None:
        found.tested = find_bad_channels(view, windows, found.spans, tests["seed"])
    if plan.notch == AUTO:
        found.mains = find_mains(view, windows)


def _ica(
    night: Night,
    raw: Signal,
    plan: CleaningPlan,
    known: Known,
    decisions: Any,
    avoid: list[BadSpan],
) -> Delayed:
    assert plan.ica is not None
    body = [c.name for c in night.recording.channels if c.type in BODY_BANDS_HZ]
    # A bad ECG or EOG would suggest the wrong components.
    said = decide(plan, replace(known, names=body))
    signal = night.raw([*raw.names, *(n for n in body if n not in said.channels)], sfreq=raw.sfreq)
    view = Signal.of(masked(signal, [span for span in said.spans if span.channel != ALL]))
    left_out = dask.delayed(Decisions.left_out)(dask.delayed(decisions, traverse=False))
    # Where "auto" needs a notch, the hum is a component of its own and does the fit no harm.
    return fit_ica(view, plan.taps(None, view.sfreq), plan.ica, left_out, avoid)


def _clipping_limits(channel: Channel) -> tuple[float, float]:
    """Just inside the file's range, which float32 may not reach exactly."""
    if channel.limits is None:
        return -math.inf, math.inf
    low, high = sorted(channel.limits)
    slack = min(abs(channel.gain) / 2, 1e-4 * (high - low)) + 2e-7 * max(abs(low), abs(high))
    return low + slack, high - slack
