"""``[clinical_indices]``."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sleeplake.analyses.architecture.cycles import sleep_cycles
from sleeplake.analyses.clinical.indices import ASSUMABLE, EVENTS, KINDS, TABLE, clinical_indices
from sleeplake.analyses.clinical.report import REPORT
from sleeplake.errors import SleeplakeError, unknown, warn
from sleeplake.model.channel_names import as_names
from sleeplake.model.event_choice import STATE_KINDS, label_counts, unknown_labels, usual_scorer
from sleeplake.model.event_kinds import kinds_mentioned
from sleeplake.recipes.night import Night
from sleeplake.recipes.remarks import with_timeline
from sleeplake.recipes.step import NotApplicableError, RoutineSkipError, Step, options_of
from sleeplake.store.event_index import UNKNOWN
from sleeplake.store.hypnograms import DEFAULT_SCORER
from sleeplake.store.scored_events import events_input, interpreted_events, kinds_input


def _build(
    night: Night, *, scorer: str | None = None, assume_scored: str | Sequence[str] | None = None
) -> dict[str, Any]:
    if scorer is not None and not isinstance(scorer, str):
        raise SleeplakeError(f"scorer is {scorer!r}. Give the name of one scorer of events.")
    events, absent = _events(night, scorer, _assumed(assume_scored))
    if not absent and not events["kind"].isin(KINDS).any():
        raise _nothing_scored(events)
    if night.hypnogram is None:
        raise NotApplicableError("there is no hypnogram to tell sleep from wake.")
    kinds = [kind for family in absent for kind in ASSUMABLE[family]]
    if absent:
        _warn_of_zeros(interpreted_events(night.recording), absent, kinds)
    usual = usual_scorer(events["scorer"]) if len(events) else scorer or DEFAULT_SCORER
    tables = clinical_indices(events, night.hypnogram, kinds, usual)
    cycles = night.for_hypnogram(sleep_cycles, "cycles")
    return tables | {EVENTS: with_timeline(tables[EVENTS], night, cycles)}


def _assumed(given: object) -> list[str]:
    families = [] if given is None or given is False else as_names(given)
    for family in families:
        if family not in ASSUMABLE:
            raise unknown("value of assume_scored:", family, ASSUMABLE)
    return [family for family in ASSUMABLE if family in families]


def _events(night: Night, scorer: str | None, assumed: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """Read the scorer's events, and list the `assumed` families of which there is surely none."""
    if not assumed:
        return interpreted_events(night.recording, scorer), []
    events = interpreted_events(night.recording)
    if scorer is not None:
        # Whoever found nothing is not among the scorers. If others found some, suspect the name.
        if scorer not in set(events["scorer"]) and events["kind"].isin(KINDS).any():
            raise unknown("scorer of events", scorer, events["scorer"].unique())
        events = events[events["scorer"] == scorer]
    if unknown_labels(events)[0]:  # those may be the very events, and get their own warning
        return events, []
    return events, [one for one in assumed if not events["kind"].isin(ASSUMABLE[one]).any()]


def _warn_of_zeros(every: pd.DataFrame, absent: list[str], kinds: list[str]) -> None:
    """Warn of each zero, since a forgotten file gives one too, and name what may be the events."""
    text = f"The indices of {' and '.join(absent)} are 0, because of assume_scored."
    is_suspect = [
        not meaning.is_known or meaning.kind in kinds or bool(kinds_mentioned(label) & set(kinds))
        for label, meaning in zip(every["label"], every["meaning"], strict=True)
    ]
    if any(is_suspect):
        warn(
            f"{text} Check that no such events were forgotten, or are among these, which were not "
            f"counted: {label_counts(every[is_suspect])}."
        )
    else:
        warn(f"{text} Check that no such events were forgotten.")


def _nothing_scored(events: pd.DataFrame) -> NotApplicableError:
    reason = "no apnoeas, hypopnoeas or arousals were scored"
    likely, rest = unknown_labels(events)
    if likely:
        return NotApplicableError(f"{reason}, unless they are {likely}. {STATE_KINDS}")
    return RoutineSkipError(f"{reason}. Not known: {rest}." if rest else f"{reason}.")


def _uses(options: Mapping[str, Any]) -> tuple[str, ...]:
    if options.get("assume_scored"):  # any event may name the scorer of a zero, or put it in doubt
        return ("hypnogram", kinds_input([*KINDS, UNKNOWN]), events_input(None))
    return ("hypnogram", kinds_input([*KINDS, UNKNOWN], options["scorer"]))


STEPS = (
    Step(
        TABLE,
        _build,
        options_of(_build),
        (TABLE, EVENTS),
        _uses,
        uses_options=("cycles",),
        report=REPORT,
    ),
)
