"""``[clean]``: what is bad in a night, and the signal that the other steps analyse."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from sleeplake.analyses.checks.steps import with_band_left
from sleeplake.analyses.cleaning.missing import Missing, count_missing, missing_in_gaps
from sleeplake.analyses.cleaning.report import REPORT
from sleeplake.analyses.cleaning.steps.applying import Cleaning
from sleeplake.analyses.cleaning.steps.components import component_table
from sleeplake.analyses.cleaning.steps.decisions import Known
from sleeplake.analyses.cleaning.steps.examining import examine
from sleeplake.analyses.cleaning.steps.plan import (
    DEFAULTS,
    CleaningPlan,
    labels_to_leave_out,
    reads_hypnogram,
)
from sleeplake.analyses.cleaning.steps.tables import Tables
from sleeplake.engine.signal import Signal
from sleeplake.errors import warn
from sleeplake.operations.interpolation import is_placed
from sleeplake.recipes.night import Night
from sleeplake.recipes.step import Step
from sleeplake.store.scored_events import event_sources, events_input

_OUTPUTS = ("bad_channels", "bad_spans", "quality", "channel_quality", "ica_components", "ica")


def _cleaned(night: Night, reference: Any, causal: bool) -> xr.DataArray:
    """The EEG after a person's marks and the cleaning actions that the recipe names, lazily."""
    cleaning = night.shared(Cleaning.of)
    if reference is not None:
        plan = CleaningPlan.of(cleaning.raw, night.options("clean") | {"reference": reference})
        cleaning = replace(cleaning, plan=plan)
    return replace(cleaning, causal=causal).signal()


def _decide(night: Night, **options: Any) -> dict[str, Any]:
    raw = Signal.of(night.raw(options["channels"]))
    plan = CleaningPlan.of(raw.array, options)
    known = Known.of(night.recording, raw.names, plan)
    if plan.leave_out and not event_sources(night.recording):
        warn("clean.leave_out leaves nothing out, since the recording has no scored events.")
    if not plan.ica and any(mark.component is not None and mark.is_bad for mark in known.marks):
        warn("The marked components are not removed, since [clean] has no ica.")
    found = examine(night, raw, plan, known)
    placed = np.array(raw.names)[is_placed(raw)].tolist()
    duration = raw.axis.size / raw.sfreq
    tables = Tables(
        plan, raw.names, placed, duration, raw.axis.size, found.not_compared, known.marks
    )
    channels = _when_ready(tables.bad_channels, found.decisions, found.tested)
    components = _when_ready(component_table, plan.exclude, known.marks, found.ica)
    shares = _when_ready(tables.channel_quality, found.decisions, _missing(night, raw))
    evidence = found.spans, found.tested, found.mains
    quality = _when_ready(tables.quality, found.decisions, channels, shares, components, *evidence)
    return {
        "bad_channels": channels,
        "bad_spans": _when_ready(tables.bad_spans, found.decisions),
        "quality": with_band_left(quality, night, raw),
        "channel_quality": shares,
        "ica_components": components,
        "ica": found.ica,
    }


def _missing(night: Night, raw: Signal) -> Delayed | Missing:
    """Count what the source lacks. Integers cannot be NaN, so their samples need not be read."""
    groups = [g for g in night.recording.contents.groups if set(g.channels) & set(raw.names)]
    if len(groups) == 1 and np.dtype(groups[0].dtype).kind in "iu":
        return missing_in_gaps(raw, groups[0].gaps)
    return count_missing(raw)


def _when_ready(function: Callable[..., Any], *arguments: Any) -> Delayed:
    """A task for ``function(*arguments)``, which dask does not look into for other tasks."""
    lazy = {i: value for i, value in enumerate(arguments) if isinstance(value, Delayed)}
    known = {i: value for i, value in enumerate(arguments) if i not in lazy}
    call = dask.delayed(partial(_call, function, known, list(lazy)), name=function.__name__)
    return call(*lazy.values())  # type: ignore[no-any-return]


def _call(
    function: Callable[..., Any], known: dict[int, Any], places: list[int], *ready: Any
) -> Any:
    computed = dict(zip(places, ready, strict=True))
    return function(*(value for _, value in sorted((known | computed).items())))


def _uses(options: Mapping[str, Any]) -> tuple[str, ...]:
    uses = ["signal", "marks", "hypnogram"] if reads_hypnogram(options) else ["signal", "marks"]
    if labels := labels_to_leave_out(options):
        uses.append(events_input(labels))
    return tuple(uses)


STEPS = (Step("clean", _decide, DEFAULTS, _OUTPUTS, _uses, report=REPORT, signal=_cleaned),)
