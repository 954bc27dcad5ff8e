"""``[sleep_stats]``, ``[transitions]`` and ``[cycles]``: what the hypnogram alone tells."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from sleeplake.analyses.architecture.cycles import cycles
from sleeplake.analyses.architecture.report import CYCLES, SLEEP_STATS
from sleeplake.analyses.architecture.sleep_stats import sleep_stats
from sleeplake.analyses.architecture.transitions import transitions
from sleeplake.errors import warn
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.recipes.night import Night
from sleeplake.recipes.reporting import Report
from sleeplake.recipes.step import NotApplicableError, Step, options_of
from sleeplake.store.hypnograms import automatic_scorer, hypnogram_frame, load_hypnogram
from sleeplake.store.parquet import read_parquet
from sleeplake.store.recording import ANNOTATIONS
from sleeplake.store.staleness import staging_method


def _description(describe: Callable[..., Any], report: Report) -> Step:
    name, defaults = describe.__name__, options_of(describe)

    def build(night: Night, **options: Any) -> dict[str, Any]:
        if night.hypnogram is None:
            staging = "" if night.parameters.get("staging") else ", or add [staging] to the recipe"
            raise NotApplicableError(f"There is no hypnogram. Supply one{staging}.")
        hypnogram = (
            _with_lights(night, night.hypnogram) if options.get("lights") else night.hypnogram
        )
        result = describe(hypnogram, **options)
        table = result.to_frame().T if isinstance(result, pd.Series) else result
        return {name: table.assign(scorer=night.scorer)}

    return Step(name, build, defaults, (name,), ("signal", "hypnogram", "scorer"), report=report)


def _with_lights(night: Night, hypnogram: Hypnogram) -> Hypnogram:
    """A hypnogram that says nothing of the lights takes them from the recording's annotations."""
    from sleeplake.readers.hypnograms.labels import lights_of

    if hypnogram.lights_off is not None or hypnogram.lights_on is not None:
        return hypnogram
    notes = read_parquet(night.recording.signals / ANNOTATIONS).to_pandas()
    kinds = notes["description"].map(lights_of)
    off = min(notes["onset_s"][kinds == "off"], default=None)
    on = max(notes["onset_s"][kinds == "on"], default=None)
    middles = hypnogram.onsets + hypnogram.epoch / 2
    is_dark = (middles >= (off or middles[0])) & (on is None or middles < on)
    # A technician notes the lights during set-up too.
    if (
        2 * (hypnogram.stages[is_dark] > 0).sum() < (hypnogram.stages > 0).sum()
        or not is_dark.any()
    ):
        warn("The recording's notes of lights off and on leave out most sleep, and are not used.")
        return hypnogram
    return replace(hypnogram, lights_off=off, lights_on=on)


def _hypnograms(night: Night) -> dict[str, Any]:
    """A copy among the results, for those who read a lake's folders without sleeplake."""
    staged = automatic_scorer(night.recording, staging_method(night.parameters))
    scorings = {name: load_hypnogram(night.recording, name) for name in (night.scorer, staged)}
    frames = [hypnogram_frame(night.id, k, one) for k, one in scorings.items() if k and one]
    return {"hypnograms": pd.concat(frames) if frames else None}


STEPS = (
    _description(sleep_stats, SLEEP_STATS),
    _description(transitions, Report()),
    _description(cycles, CYCLES),
    Step(
        "hypnograms",
        _hypnograms,
        {},
        ("hypnograms",),
        uses=("hypnogram", "scorer", "staging"),
        follows=lambda sections: "staging" in sections,
    ),
)
