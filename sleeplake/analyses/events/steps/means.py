"""``[event_locked]`` and ``[time_frequency]``: means around spindles and slow waves."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr

from sleeplake.analyses.events.event_locked import event_locked, time_frequency
from sleeplake.errors import SleeplakeError
from sleeplake.recipes.arrays import chosen_channels, to_store
from sleeplake.recipes.night import Night
from sleeplake.recipes.remarks import references_of
from sleeplake.recipes.reporting import Report
from sleeplake.recipes.step import Step, options_of

_TIMES = {"spindle": "peak_s", "slow_wave": "neg_peak_s"}
_STRONGEST_NEAR = {"spindle": "Pz", "slow_wave": "Fz"}


def _step(
    mean: Callable[..., xr.DataArray], output: str, channels: str | None, sentence: str
) -> Step:
    name = mean.__name__

    def build(night: Night, channels: Any, **options: Any) -> dict[str, Any]:
        found = night.shared(_detected)
        if not found:
            raise SleeplakeError(f"[{name}] needs [spindles] or [slow_waves]. Add one or both.")
        arrays: dict[str, Any] = dict.fromkeys(outputs)
        for kind, (events, stages) in found.items():
            reference = night.options(f"{kind}s")["reference"]
            signal = chosen_channels(night, channels, _STRONGEST_NEAR[kind], reference)
            events = events[events["channel"].isin(signal["channel"].to_numpy())]
            means = to_store(mean(signal, events, stages=stages, **options))
            arrays[f"{kind}_{output}"] = means.assign_attrs(references_of(signal))
        return arrays

    outputs = tuple(f"{kind}_{output}" for kind in _TIMES)
    defaults = {k: v for k, v in options_of(mean).items() if k not in ("at", "by", "stages")}
    uses = ("hypnogram", "clean", "spindles", "slow_waves")
    report = Report(f"{sentence}, against the reference of their detector", order=54)
    return Step(name, build, {"channels": channels, **defaults}, outputs, uses, report=report)


def _detected(night: Night) -> dict[str, tuple[pd.DataFrame, list[str] | None]]:
    """The events of each detector in the recipe, and the stages that it searched."""
    found = {}
    for kind, time in _TIMES.items():
        if night.parameters.get(f"{kind}s") is not None:
            events = night.table(f"{kind}s", ["channel", "stage", "band", time])
            summary = night.table(f"{kind}_summary")
            if "band" in summary:
                bands = summary["band"].unique().tolist()
                labels = events["band"] if "band" in events else bands * len(events)
                events = events.assign(band=pd.Categorical(labels, bands))
            # While validating, the summary has no rows, and so no stages.
            found[kind] = events, summary["stage"].unique().tolist() or None
    return found


STEPS = (
    _step(event_locked, "waveform", "all", "The EEG was averaged around the detected events"),
    _step(
        time_frequency,
        "time_frequency",
        None,
        "Time-frequency power ({method}) was averaged around the events",
    ),
)
