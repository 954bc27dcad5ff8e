"""What a lake holds for one night's page, and why anything is absent."""

import re
from dataclasses import dataclass, field

import pandas as pd

from sleeplake.analyses.overview.stored_night import (
    LakeLike,
    analysed_scorer,
    analyses_of,
    facts_of,
)
from sleeplake.errors import SleeplakeError, collected_notes, listed, unknown, warn
from sleeplake.model.event_choice import usual_scorer
from sleeplake.model.event_kinds import families
from sleeplake.model.hypnogram import Hypnogram

_STEPS = {
    "analysed_period": "period",
    "sleep_stats": "sleep_stats",
    "clinical_indices": "clinical_indices",
    "oximetry": "oximetry",
    "saturation": "oximetry",
    "desaturations": "oximetry",
    "atonia": "atonia",
    "leg_movement_summary": "leg_movements",
    "leg_movements": "leg_movements",
}
"""The tables that are read, each with the step that makes it."""


@dataclass(frozen=True)
class Result:
    """One table of the night. If it has no rows, `absence` says why."""

    step: str
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    absence: str = ""
    stale: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Contents:
    facts: pd.Series
    """The night's row of the table ``recordings``."""
    exclusion: str
    """Why the night is excluded, if it is."""
    analysis: str | None
    scorer: str | None
    hypnogram: Hypnogram | None
    results: dict[str, Result]
    events: pd.DataFrame
    """The scored events that have a kind, with their ``family``. Each family has one scorer."""
    other_scorers: list[str]

    @classmethod
    def read(cls, lake: LakeLike, recording: str, analysis: str | None) -> "Contents":
        facts = facts_of(lake, recording)
        id, analysis = facts["recording"], _analysis(lake, analysis)
        failures = lake.table("failures", recordings=id)
        failures = failures[failures["analysis"] == analysis].set_index("step")["reason"]
        with collected_notes():  # the page itself says what is stale or absent
            results = {name: _result(lake, name, id, analysis, failures) for name in _STEPS}
            scorer = analysed_scorer(lake, facts, analysis)
        events = lake.table("scored_events", recordings=id).dropna(subset="kind")
        shown = _of_one_scorer(events, results["clinical_indices"].rows)
        return cls(
            facts,
            "".join(lake.table("exclusions", recordings=id)["reason"]),
            analysis,
            scorer,
            lake.hypnogram(id, scorer=scorer) if scorer else None,
            results,
            shown,
            sorted(set(events.drop(index=shown.index)["scorer"])),
        )


def _analysis(lake: LakeLike, name: str | None) -> str | None:
    """Settle the analysis first, or a wrong name would look like a night without results."""
    names = analyses_of(lake)
    if name is not None and name not in names:
        raise unknown("analysis", name, names)
    if name is not None or len(names) < 2:
        return name or next(iter(names), None)
    several = f"The lake has several analyses: {listed(names)}."
    if "default" not in names:
        raise SleeplakeError(f"{several} Name one with analysis= or --analysis.")
    warn(f"{several} The page is from 'default'. Name another with analysis= or --analysis.")
    return "default"


def _result(
    lake: LakeLike, name: str, id: str, analysis: str | None, failures: pd.Series
) -> Result:
    step = _STEPS[name]
    try:
        made = lake.provenance(name, recordings=id, analysis=analysis).iloc[0].dropna()
    except SleeplakeError as error:
        if type(error) is not SleeplakeError:  # Damage is not absence.
            raise
        failed = f"[{step}] failed: {failures[step]}" if step in failures else ""
        return Result(step, absence=failed or f"[{step}] has not been run for this night.")
    if made["step"] != step or "(code)" in made["parameters"][step]:
        return Result(step, absence=f"{name} is a step of your own in this analysis.")
    stale = made.get("stale") or ""
    if skipped := made.get("skipped"):
        cause = re.split(r"(?<=\.) (?=[A-Z])", skipped)[0]  # the rest is for whoever runs recipes
        return Result(step, absence=cause[0].upper() + cause[1:], stale=stale)
    rows = lake.table(name, recordings=id, analysis=analysis, include_excluded=True)
    return Result(step, rows, f"[{step}] gave no values.", stale, tuple(made["notes"]))


def _of_one_scorer(events: pd.DataFrame, indices: pd.DataFrame) -> pd.DataFrame:
    """Keep one scorer for each family of events, and if possible one who has indices."""
    events = events.assign(family=events["kind"].map(families()))
    chosen = {}
    for family, scorers in events.groupby("family")["scorer"]:
        with_indices = scorers[scorers.isin(indices.get("scorer", []))]
        chosen[family] = usual_scorer(with_indices if len(with_indices) else scorers)
    return events[events["scorer"].astype(object) == events["family"].map(chosen).astype(object)]
