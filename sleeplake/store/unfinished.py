"""A scoring that analyses use, though its scorer has not finished it in the viewer."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from sleeplake.errors import warn
from sleeplake.model.epoch_runs import is_between
from sleeplake.model.stage import Stage
from sleeplake.store.hypnograms import intact_hypnogram
from sleeplake.store.lights import known_lights
from sleeplake.store.location import DamagedError
from sleeplake.store.recording import Recording


class Unfinished(NamedTuple):
    scored: int
    epochs: int
    """Those between the lights."""
    warning: str


def unfinished_scoring(recording: Recording) -> Unfinished | None:
    """Describe the active scoring, if it is from the viewer and has unscored epochs in the dark."""
    scorer = recording.scorer()
    if scorer is None or not recording.manifest.hypnograms[scorer].in_viewer:
        return None
    if (scoring := intact_hypnogram(recording, scorer)) is None:
        return None
    stages = scoring.stages[is_between(scoring, *known_lights(recording, scoring)[:2])]
    if (scored := int((stages != Stage.UNSCORED).sum())) == len(stages):
        return None
    warning = (
        f"Analyses of {recording.id!r} use the scoring by {scorer!r}, in which only {scored} of "
        f"{len(stages)} epochs have a stage. The others count as time in bed without sleep, and "
        "are in no stage's results. Finish it, set the lights, or choose another scoring in the "
        "viewer's bottom line or with Lake.use_scorer."
    )
    return Unfinished(scored, len(stages), warning)


def warn_of_unfinished(recordings: Iterable[Recording]) -> None:
    for recording in recordings:
        with suppress(DamagedError):  # which fails that recording alone, in its turn
            if unfinished := unfinished_scoring(recording):
                warn(unfinished.warning)
