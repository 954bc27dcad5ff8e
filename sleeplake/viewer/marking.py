"""Marks and events. An edit adds one or takes the scorer's own back, and leaves all others."""

from typing import Any

import pandas as pd

from sleeplake.errors import SleeplakeError
from sleeplake.recipes.reopening import idle_mark_warnings
from sleeplake.store.layout import fingerprint, safe_name
from sleeplake.store.marks import Mark, checked, read_marks, revise_marks
from sleeplake.store.recording import Recording
from sleeplake.store.scored_events import COLUMNS, checked_events, event_sources, revise_events
from sleeplake.viewer.messages import Answer, ConflictError, Question
from sleeplake.viewer.overlays import IN_VIEWER
from sleeplake.viewer.study import Study


def marks_of(recording: Recording) -> dict[str, Any]:
    return {"version": fingerprint(read_marks(recording))}


def mark(study: Study, question: Question) -> Answer:
    """Add a mark, or with ``undo`` take it back. The later of two marks counts, so none is lost."""
    recording = study.to_edit(question.text("recording"))
    wanted, seen = checked(_mark(question, recording), recording), question.text("version")
    is_undo, version = question.flag("undo"), seen
    if not is_undo:
        _refuse_if_idle(study, wanted, recording)

    def changed(marks: list[Mark]) -> list[Mark]:
        nonlocal version
        if is_undo:
            is_second_try = fingerprint([*marks, wanted]) == seen
            marks = marks if is_second_try else _without_last(marks, wanted)
        elif fingerprint(marks) == seen:
            marks = [*marks, wanted]
        elif not (marks[-1:] == [wanted] and fingerprint(marks[:-1]) == seen):  # a second try
            raise ConflictError(
                "The marks were changed in another tab or program. They are now shown as they "
                "are. Make yours again if it is still needed."
            )
        version = fingerprint(marks)
        return marks

    revise_marks(recording, changed)
    added = [] if is_undo else [wanted]
    idle = idle_mark_warnings(recording.reloaded(), study.results_or_default, added)
    return Answer.of({"marks_version": version, "notice": " ".join(idle)})


def _refuse_if_idle(study: Study, mark: Mark, recording: Recording) -> None:
    if mark.is_bad or mark.start_s is None or mark.end_s is None:
        return
    if mark.channel in study.night(recording.id).left_out(mark.start_s, mark.end_s).channels:
        raise SleeplakeError(
            f"{mark.channel} is bad all night, so no span of it can be given back. Click its name "
            "and give the channel back, and then mark its bad parts."
        )


def _mark(question: Question, recording: Recording) -> Mark:
    scorer, note = safe_name("scorer", question.text("scorer")), question.text("note", "").strip()
    start, end = _span(question, recording) if question.has("start_s") else (None, None)
    note = f"{note} ({scorer})" if note else f"marked by {scorer}"
    return Mark(question.text("status"), question.text("channel", ""), start, end, note)


def is_signed_by(mark: Mark, scorer: str) -> bool:
    """Whether a mark's note ends as `_mark` ends those of this scorer."""
    is_signed = mark.note == f"marked by {scorer}" or mark.note.endswith(f" ({scorer})")
    return is_signed and bool(scorer) and mark.component is None


def _span(question: Question, recording: Recording) -> tuple[float, float]:
    start = question.number("start_s", 0, recording.duration)
    return start, question.number("end_s", start, recording.duration)


def _without_last(marks: list[Mark], unwanted: Mark) -> list[Mark]:
    places = [place for place, mark in enumerate(marks) if mark == unwanted]
    return [mark for place, mark in enumerate(marks) if place not in places[-1:]]


def event(study: Study, question: Question) -> Answer:
    """Add an event of the scorer's, or with ``undo`` remove it. A second try changes nothing."""
    recording = study.to_edit(question.text("recording"))
    scorer, label = question.text("scorer"), question.text("label").strip()
    if not label:
        raise SleeplakeError("An event needs a label, such as arousal.")
    fields = [label, question.text("channel", ""), *_span(question, recording)]
    wanted = checked_events(pd.DataFrame([fields], columns=COLUMNS), recording)

    replace_own_events(recording, scorer, wanted, wanted[:0] if question.flag("undo") else wanted)
    return Answer.of({})


def replace_own_events(
    recording: Recording, scorer: str, dropped: pd.DataFrame, added: pd.DataFrame
) -> None:
    """Take some checked events from a scorer's and add others, if those were made here."""

    def changed(events: pd.DataFrame) -> pd.DataFrame:
        if event_sources(recording).get(scorer, IN_VIEWER) != IN_VIEWER:
            raise SleeplakeError(
                f"The events by {scorer!r} were not made here, so they are not changed here. "
                "Mark under another name."
            )
        return pd.concat([without_events(events, dropped), added], ignore_index=True)

    revise_events(recording, scorer, changed, made_with=IN_VIEWER)


def without_events(events: pd.DataFrame, dropped: pd.DataFrame) -> pd.DataFrame:
    own, gone = (pd.MultiIndex.from_frame(one[COLUMNS].fillna("")) for one in (events, dropped))
    return events[~own.isin(gone)]
