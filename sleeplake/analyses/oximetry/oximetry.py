"""A night's oxygen saturation: desaturations, their indices, and hypoxic burden."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from sleeplake import catalog
from sleeplake.analyses.events.detection import lazy_frame
from sleeplake.analyses.oximetry.burden import USUAL_WINDOW, desaturated_area, search_window
from sleeplake.analyses.oximetry.desaturations import RULES, reaches
from sleeplake.analyses.oximetry.saturation import (
    HIGHEST_PCT,
    LOWEST_PCT,
    Floats,
    by_second,
    denoised,
    first_usable,
    whole_seconds,
    without_artefacts,
)
from sleeplake.analyses.oximetry.trace import LOW_PCT, Trace, doubt
from sleeplake.engine.signal import Signal
from sleeplake.engine.stage_runs import StageRuns
from sleeplake.engine.time_axis import TimeAxis
from sleeplake.errors import SleeplakeError, collected_notes, listed, note, unknown, warn
from sleeplake.model.event_spans import are_whole_epochs, united
from sleeplake.model.label import is_beside_spo2
from sleeplake.model.options import flag
from sleeplake.model.stage import Stage, stage_labels

if TYPE_CHECKING:
    import dask.dataframe as dd

SLEEP, RECORDING = "sleep", "recording"
TABLES = {"night": "oximetry", "desaturation": "desaturations", "second": "saturation"}

_LEAST_VALID_S = 60


def oximetry(
    spo2: xr.DataArray,
    events: pd.DataFrame | None = None,
    *,
    by: str = "night",
    rule: str = "peak",
    over: str = SLEEP,
    whole_numbers: bool = False,
) -> "dd.DataFrame":
    """Desaturation indices, time under 90% and hypoxic burden: a lazy dask DataFrame of one row.

    `spo2` is one channel, in percent or as a fraction, or a signal with one of type ``spo2``.
    Values outside 50 to 100% and jumps of 10 points, other than recoveries, are artefact. Hypoxic
    burden needs `events`, the scored apnoeas and hypopnoeas with ``start_s`` and ``end_s``.

    The `rule` ``"peak"`` measures a fall from the peak before it, and ``"median"`` from the median
    of the last 120 s, as Luna does. The values are `over` valid ``"sleep"``, or the whole
    ``"recording"``, which a signal without stages gets with a warning. `whole_numbers` rounds
    SpO2 first. ``by="desaturation"`` gives a row for each event, and ``"second"`` the valid SpO2.

    >>> dips = np.where(abs(eeg.time % 120 - 60) < 15, 91, 96)  # simulated, one in 2 min
    >>> spo2 = eeg.sel(channel="Cz").copy(data=dips)
    >>> sl.oximetry(spo2, over="recording").compute()["odi4_per_h"].item()
    30.0
    """
    if by not in TABLES:
        raise unknown("value of by", by, TABLES)
    view = _one_channel(Signal.of(spo2))
    method = Method.of(rule, over, whole_numbers, has_stages=view.stages.is_scored)
    return lazy_frame(oximetry_tables([view], events, method)[TABLES[by]], TABLES[by])


class Method(NamedTuple):
    rule: str
    over: str
    whole_numbers: bool

    @classmethod
    def of(cls, rule: str, over: str, whole_numbers: bool, *, has_stages: bool) -> "Method":
        """Check the options, and settle what a night without stages is measured over."""
        if not isinstance(rule, str) or rule not in RULES:
            raise unknown("rule for desaturations", rule, RULES)
        if over not in (SLEEP, RECORDING):
            raise unknown("value of over", over, (SLEEP, RECORDING))
        if over == SLEEP and not has_stages:
            warn(
                "There is no hypnogram, so oximetry is over the whole recording, wake included, "
                "which lowers its indices. Add one, or measure all nights so with over = "
                f'"{RECORDING}".'
            )
        return cls(rule, over if has_stages else RECORDING, flag("whole_numbers", whole_numbers))


def oximetry_tables(
    channels: Sequence[Signal], events: pd.DataFrame | None, method: Method
) -> dict[str, Delayed]:
    """Make the `TABLES`, from the first of the channels that is not much worse than another."""
    spans = None if events is None else _spans(events, channels[0].recording)
    traces = []
    for view in channels:
        trace = partial(_trace, method, (view.recording, view.names[0]), view.axis, view.stages)
        traces.append(dask.delayed(trace)(by_second(view)))
    tables = dask.delayed(partial(_tables, method, spans), nout=len(TABLES))(*traces)
    return dict(zip(TABLES.values(), tables, strict=True))


def _one_channel(view: Signal) -> Signal:
    if len(view.names) == 1:
        return view
    labels, types = view.along_channels("label", ""), view.along_channels("type", "")
    rows = [i for i in np.flatnonzero(types == "spo2") if not is_beside_spo2(labels[i])]
    if len(rows) != 1:
        raise SleeplakeError(
            f"The signal has {len(rows)} SpO2 channels among {listed(view.names)}. Give one, as "
            "in lake.open(id, channels='SpO2')."
        )
    return Signal.of(view.array.isel(channel=rows))


def _spans(events: pd.DataFrame, recording: str) -> pd.DataFrame:
    """Check the events, and unite those that overlap, as when two channels have the same one."""
    if not isinstance(events, pd.DataFrame) or not {"start_s", "end_s"} <= set(events.columns):
        raise SleeplakeError(
            "events must be a pandas table of apnoeas and hypopnoeas with the columns start_s and "
            "end_s, such as some rows of lake.table('scored_events')."
        )
    ids = set(events.get("recording", ()))
    if len(ids | {recording} - {""}) > 1:
        raise SleeplakeError(
            f"The events are of {listed(sorted(ids))}. Give only those of the signal's recording."
        )
    times = events[["start_s", "end_s"]].apply(pd.to_numeric, errors="coerce").astype(float)
    if not (np.isfinite(times).all(axis=1) & (times["end_s"] >= times["start_s"])).all():
        raise SleeplakeError("An event has no time, or ends before it starts. Correct or drop it.")
    if times.empty:
        return times
    if len(times) > 1 and are_whole_epochs(times):
        warn(
            "The breathing events all last 30 s, as if they only marked their epochs. Hypoxic "
            "burden needs their true ends, and is doubtful."
        )
    return united(times)


def _trace(
    method: Method, names: tuple[str, str], axis: TimeAxis, runs: StageRuns, seconds: Floats
) -> Trace:
    exact, smoothing_s = denoised(without_artefacts(seconds, axis.sfreq))
    stages = runs.at(whole_seconds(axis))
    # A signal that was limited to a part of the night is NaN before and after it.
    is_known = np.isfinite(seconds[1])
    is_recorded = np.maximum.accumulate(is_known) & np.maximum.accumulate(is_known[::-1])[::-1]
    is_counted = stages > Stage.W if method.over == SLEEP else is_recorded
    # To a tenth at least, or a 90 that 16 bits have stored as 89.999 would lie under 90.
    values = exact.round(0 if method.whole_numbers else 1)
    return Trace(
        *names, axis.sfreq, axis.start, stages, is_counted, values, exact.round(), smoothing_s
    )


def _tables(
    method: Method, events: pd.DataFrame | None, *traces: Trace
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    trace = traces[first_usable([len(one.valid) for one in traces])]
    searched, found = trace.searched, trace.desaturations(method.rule)
    desaturations = _desaturation_table(trace, found, searched)
    with collected_notes() as notes:
        if len(traces) > 1:
            note(f"Oximetry is from {trace.channel}, of {listed(one.channel for one in traces)}.")
        row = _levels(trace, method)
        if trace.is_slow:
            warn(
                f"{trace.channel} has a value only every {1 / trace.sfreq:.3g} s, which hides "
                "desaturations. There are no indices of them, and no hypoxic burden."
            )
        elif len(trace.valid) >= _LEAST_VALID_S:
            drops = desaturations["drop_pct"][trace.is_counted[found["start"]]]
            seconds = np.count_nonzero(trace.is_counted & np.isfinite(searched))
            row |= _indices(drops.to_numpy(), int(seconds))
            row |= {} if events is None else _burden(trace, events)
    columns = [column.name for column in catalog.table("oximetry").columns]
    summary = catalog.table("oximetry").conform(pd.DataFrame([row], columns=columns))
    by_time = _second_table(trace)
    summary.attrs = {"notes": notes, "over": method.over}
    desaturations.attrs = by_time.attrs = {"notes": notes}
    return summary, desaturations, by_time


def _levels(trace: Trace, method: Method) -> dict[str, object]:
    valid, total = trace.valid, trace.is_counted.sum()
    row: dict[str, object] = {
        "recording": trace.recording,
        "spo2_channel": trace.channel,
        "rule": method.rule,
        "over": method.over,
        "smoothing_s": trace.smoothing_s,
        "valid_min": len(valid) / 60,
        "valid_share": len(valid) / total if total else np.nan,
    }
    if total < _LEAST_VALID_S:
        warn(f"There is under a minute of {method.over}, so oximetry has no values.")
        return row
    if len(valid) < _LEAST_VALID_S:
        warn(
            f"{trace.channel} has under a minute of valid values ({LOWEST_PCT} to {HIGHEST_PCT}%) "
            f"during {method.over}, so oximetry has none. Look at it, or choose another channel."
        )
        return row
    doubt(trace, method.rule, method.over)
    low = np.sum(valid < LOW_PCT)
    return row | {
        "mean_pct": valid.mean(),
        "nadir_pct": valid.min(),
        "t90_min": low / 60,
        "t90_pct": 100 * low / len(valid),
    }


def _indices(drops: Floats, seconds: int) -> dict[str, object]:
    row: dict[str, object] = {"searched_min": seconds / 60}
    for points in (3, 4):
        count = np.sum(reaches(drops, points))
        row |= {f"n_desaturations{points}": count, f"odi{points}_per_h": 3600 * count / seconds}
    return row


def _burden(trace: Trace, events: pd.DataFrame) -> dict[str, object]:
    starts, ends = (events[name].to_numpy() - trace.start_s for name in ("start_s", "end_s"))
    is_inside = (ends >= 0) & (ends <= len(trace.values))
    starts, ends = starts[is_inside], ends[is_inside]
    # As in the AHI, an event counts if it begins or ends in sleep.
    first, last = (
        trace.is_counted.take(seconds.astype(int), mode="clip")
        for seconds in (starts, np.maximum(np.ceil(ends) - 1, starts))
    )
    starts, ends = starts[first | last], ends[first | last]
    if not len(ends):
        return {"n_breathing_events": 0, "hypoxic_burden": 0.0}
    window = search_window(trace.values, starts, ends)
    if window is None:
        window = USUAL_WINDOW
        note(
            "The mean SpO2 around the breathing events has no trough between two peaks, so hypoxic "
            f"burden is from {-window[0]} s before each event's end to {window[1]} s after it."
        )
    return {
        "n_breathing_events": len(ends),
        "hypoxic_burden": desaturated_area(trace.values, ends, window) * 3600 / len(trace.valid),
        "burden_from_s": window[0],
        "burden_to_s": window[1],
    }


def _desaturation_table(trace: Trace, found: pd.DataFrame, searched: Floats) -> pd.DataFrame:
    nadirs = searched[found["nadir"]]
    columns = {
        "recording": trace.recording,
        "stage": stage_labels(trace.stages[found["start"]]),
        **{f"{time}_s": trace.start_s + found[time] for time in ("start", "nadir", "end")},
        "duration_s": found["end"] - found["start"],
        "baseline_pct": found["baseline_pct"],
        "nadir_pct": nadirs,
        "drop_pct": (found["baseline_pct"] - nadirs).round(2),
    }
    return catalog.table("desaturations").conform(pd.DataFrame(columns))


def _second_table(trace: Trace) -> pd.DataFrame:
    columns = {
        "recording": trace.recording,
        "onset_s": trace.start_s + np.arange(len(trace.values)),
        "stage": stage_labels(trace.stages),
        "spo2_pct": trace.values,
    }
    return catalog.table("saturation").conform(pd.DataFrame(columns))
