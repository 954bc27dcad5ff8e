"""Stages among the annotations of a recording or of an EDF+ file."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sleeplake.errors import SleeplakeError, listed, warn
from sleeplake.model.hypnogram import Hypnogram, as_epoch, as_seconds
from sleeplake.model.spellings import announces_stage, fold, names_stages, stage_of_word
from sleeplake.model.stage import Stage, why_unsupported
from sleeplake.readers.hypnograms.fit import moved
from sleeplake.readers.hypnograms.grid import Event, infer_epoch, on_grid
from sleeplake.readers.hypnograms.labels import (
    Codes,
    CodesLike,
    code_of,
    given_or_spelled,
    is_marker_like,
    is_other_event,
    parse_codes,
    slow_wave_labels,
    stage_numbers,
)
from sleeplake.readers.hypnograms.timeline import laid_out

if TYPE_CHECKING:
    from sleeplake.readers.recordings.source import Annotation, Source

_SHORTEST_NUMBERED = 10
_FEWEST_UNREAD = 8
_MOST_STAGE_LABELS = 12


def hypnogram_inside(source: "Source", **options: Any) -> Hypnogram | None:
    """A recording's own scoring. Any of `read_hypnogram`'s options that has no use is reported."""
    if source.hypnogram is not None:
        found, unused, why = source.hypnogram, list(options), "The epochs bring their own stages"
    else:
        usable = {name: options[name] for name in options.keys() - {"column", "columns"}}
        read = hypnogram_from_annotations(source.annotations, **usable)
        if read is None:
            if options:
                warn(f"No hypnogram was given or found, so {listed(options)} had no effect.")
            return None
        found, unused, why = read, list(options.keys() - usable), "Annotations have no columns"
    if unused:
        warn(f"{why}, so {listed(unused)} had no effect.")
    return found


def hypnogram_from_annotations(
    annotations: Sequence["Annotation"],
    *,
    codes: CodesLike | None = None,
    epoch: float | None = None,
    offset: float | None = None,
) -> Hypnogram | None:
    """The scoring inside a recording, or None if its annotations hold none.

    Scoring that cannot be read is reported and left out, so that the signals can still go in.
    """
    epoch = None if epoch is None else as_epoch(epoch)
    offset = None if offset is None else as_seconds("offset", offset)
    events = as_events(annotations, parse_codes(codes))
    try:
        if not is_scoring(events, epoch):
            report_unread_stages(events)
            return None
        found, _ = laid_out(events, name="the recording", epoch=epoch, mixed=True, strict=False)
    except SleeplakeError as error:
        warn(f"The stages in the recording's annotations were not used. {error}")
        return None
    # The recording's own time axis leaves nothing to assume.
    return replace(found if offset is None else moved(found, offset), assumed=frozenset())


def edf_events(path: Path, codes: Codes) -> tuple[datetime | None, list[Event]]:
    """The start and the annotations of an EDF+ file."""
    from sleeplake.readers.recordings.edf import read_edf_annotations

    start, annotations = read_edf_annotations(path)
    return start, as_events(annotations, codes)


def as_events(annotations: Sequence["Annotation"], codes: Codes) -> list[Event]:
    labels = {annotation.description.strip() for annotation in annotations}
    is_spelled = {stage_of_word(label) for label in labels} & {Stage.N1, Stage.N2, Stage.N3}
    stages = {label: _stage_of(label, codes) for label in labels}
    stages |= dict.fromkeys(slow_wave_labels(labels, codes))
    numbers = stage_numbers({stage for stage in stages.values() if stage is not None})
    events = []
    for row, (onset, duration, description, *_) in enumerate(annotations, 1):
        label = description.strip()
        stage, code = stages[label], code_of(_value_of(label))
        # A number that lasts no time is a trigger, unless its type or the user says otherwise.
        may_be_trigger = not duration >= _SHORTEST_NUMBERED and not _has_stage_type(label)
        if code is not None and may_be_trigger:
            stage = None if is_spelled else stage
        elif code is not None and stage is None:
            stage = numbers.get(code)
        length = duration if duration > 0 else 0.0
        events.append(Event(onset, length, label, stage, f"at {onset:g} s", row=row))
    return sorted(events, key=lambda event: event.onset)


def _has_stage_type(label: str) -> bool:
    kind, slash, _ = label.partition("/")
    return bool(slash) and names_stages(kind)


def _value_of(label: str) -> str:
    """A BrainVision marker without its type, where that type can hold a stage."""
    is_typed = _has_stage_type(label) or label.startswith("Comment/")
    return label.partition("/")[2].strip() if is_typed else label


def _stage_of(label: str, codes: Codes) -> Stage | None:
    stage = given_or_spelled(label, codes)
    return given_or_spelled(_value_of(label), codes) if stage is None else stage


def report_unread_stages(events: Sequence[Event]) -> bool:
    """Warn of markers that are typed or timed as stages are, but whose meaning is not known."""
    unread = [event for event in events if event.stage is None]
    suspects = [e for e in unread if announces_stage(e.label) or _has_stage_type(e.label)]
    suspects = suspects or _one_for_each_epoch(unread)
    if not suspects:
        return False
    labels = sorted({event.label for event in suspects})
    values = [_value_of(label) for label in labels]
    are_numbers = all(code_of(value) is not None for value in values)
    if why := next(filter(None, map(why_unsupported, values)), ""):
        warn(f"The markers {listed(repr(label[:40]) for label in labels)} were not used. {why}")
        return True
    form = "'0=W,1=N1,2=N2,3=N3,5=REM'" if are_numbers else f"{{{labels[0]!r}: 'W', ...}}"
    warn(
        f"The markers {listed(repr(label[:40]) for label in labels)} look like sleep stages, but "
        f"were not used, because their meaning is not known. Give it as codes=, in the form {form}."
    )
    return True


def _one_for_each_epoch(events: Sequence[Event]) -> list[Event]:
    """Those that follow each other an epoch apart, or fill whole epochs back to back."""
    events = [event for event in events if not is_other_event(event.label.rpartition("/")[2])]
    onsets = {round(event.onset, 1) for event in events}
    for epoch in (30.0, 20.0):
        found = [event for event in events if round(_next_onset(event, epoch), 1) in onsets]
        if len(found) < _FEWEST_UNREAD:
            continue
        # Among stimuli that come every second, each has another an epoch later.
        is_sparse = len(found) <= 1.2 * (found[-1].onset - found[0].onset) / epoch + 1
        if is_sparse and 1 < len({event.label for event in found}) <= _MOST_STAGE_LABELS:
            return found
    return []


def _next_onset(event: Event, epoch: float) -> float:
    is_whole = event.duration > epoch / 2 and on_grid(event.duration, epoch)
    return event.end if is_whole else event.onset + epoch


def is_scoring(events: Sequence[Event], epoch: float | None) -> bool:
    """Whether labels and timing together look like sleep scoring, not markers or notes."""
    scored = [event for event in events if event.is_scored]
    labels = {fold(event.label) for event in scored}
    if any(label.startswith(("sleep", "schlaf")) for label in labels):
        return True
    if any(_has_stage_type(event.label) for event in scored):
        return True
    kinds = {event.stage for event in scored}
    plain = any(not is_marker_like(_value_of(event.label)) for event in scored)
    if not plain and not (Stage.W in kinds and len(kinds) > 1):
        return False
    if len(kinds) == 1 and max(event.duration for event in scored) <= 1 and len(scored) < 10:
        return False  # a technician's note, such as "awake"
    implied = infer_epoch(scored) or 0
    if epoch or implied >= 20 or (plain and implied >= 4 and len(scored) >= 10):
        return True
    if plain and len(kinds) > 2:
        warn(
            "Some annotations are named like sleep stages but do not keep to epochs, so they "
            "were not used as a hypnogram. To use them, give epoch=."
        )
    return False
