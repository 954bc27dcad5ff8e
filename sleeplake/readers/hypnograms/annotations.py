"""Stages among the annotations of a recording or of an EDF+ file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from sleeplake.errors import SleeplakeError, warn
from sleeplake.hypnogram import Hypnogram, as_epoch
from sleeplake.readers.hypnograms.labels import (
    Codes,
    code_of,
    fold,
    given_or_spelled,
    is_marker_like,
    stage_numbers,
)
from sleeplake.readers.hypnograms.timeline import Event, infer_epoch, lay_out
from sleeplake.stage import Stage

if TYPE_CHECKING:
    from sleeplake.readers.recordings.source import Annotation

_SHORTEST_NUMBERED = 10


def hypnogram_from_annotations(
    annotations: Sequence["Annotation"], *, epoch: float | None = None
) -> Hypnogram | None:
    """The scoring inside a recording, or None if its annotations hold none.

    Scoring that cannot be read is reported and left out, so that the signals can still go in.
    """
    epoch = None if epoch is None else as_epoch(epoch)
    events = as_events(annotations, {})
    try:
        if not is_scoring(events, epoch):
            return None
        found = lay_out(events, name="the recording", epoch=epoch, mixed=True, strict=False)
    except SleeplakeError as error:
        warn(f"The stages in the recording's annotations were not used. {error}")
        return None
    # The recording's own time axis leaves nothing to assume.
    return replace(found, assumed=frozenset())


def as_events(annotations: Sequence["Annotation"], codes: Codes) -> list[Event]:
    stages = {a.description: given_or_spelled(a.description.strip(), codes) for a in annotations}
    numbers = stage_numbers({stage for stage in stages.values() if stage is not None})
    events = []
    for onset, duration, label, *_ in annotations:
        stage, code = stages[label], code_of(label)
        if stage is None and code is not None and duration >= _SHORTEST_NUMBERED:
            stage = numbers.get(code)
        length = duration if duration > 0 else 0.0
        events.append(Event(onset, length, label.strip(), stage, f"at {onset:g} s"))
    return sorted(events, key=lambda event: event.onset)


def is_scoring(events: Sequence[Event], epoch: float | None) -> bool:
    """Whether labels and timing together look like sleep scoring, not markers or notes."""
    scored = [event for event in events if event.is_scored]
    labels = {fold(event.label) for event in scored}
    if any(label.startswith(("sleep", "schlaf")) for label in labels):
        return True
    kinds = {event.stage for event in scored}
    plain = any(not is_marker_like(label) for label in labels)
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
