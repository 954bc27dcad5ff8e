"""Starting a scoring, and changing its epochs, without undoing anybody's work."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sleeplake.analyses.staging.agreement import agreement
from sleeplake.errors import SleeplakeError
from sleeplake.model.epoch_runs import is_between
from sleeplake.model.hypnogram import USUAL_EPOCH, Hypnogram
from sleeplake.model.stage import Stage
from sleeplake.store.hypnograms import (
    Delivery,
    activate_scorer,
    intact_hypnogram,
    load_hypnogram,
    revise_hypnogram,
)
from sleeplake.store.layout import safe_name
from sleeplake.store.recording import Recording
from sleeplake.store.unfinished import unfinished_scoring
from sleeplake.viewer.messages import Answer, ConflictError, Question, or_none
from sleeplake.viewer.study import OpenNight, Study

_SHORTEST_EPOCH_S = 20
"""A file with a stage for every second or five does not set the epoch of a new scoring."""
_UNCERTAIN_BELOW = 0.6


def scorings_of(night: OpenNight, recording: Recording) -> dict[str, dict[str, Any]]:
    described = {}
    for scorer, entry in recording.manifest.hypnograms.items():
        hypnogram = _loaded(recording, scorer)
        if entry.in_viewer:  # any epoch of the night can be scored
            hypnogram = _whole_night(recording, hypnogram)
        chances = hypnogram.probabilities
        described[scorer] = {
            "epoch": hypnogram.epoch,
            "offset": hypnogram.offset,
            "stages": hypnogram.stages.tolist(),
            "percents": None if chances is None else _percents(chances),
            "uncertain": _uncertain(night, scorer, hypnogram),
            "is_automatic": entry.automatic,
            "is_editable": entry.in_viewer,
        }
    return described


def _loaded(recording: Recording, scorer: str) -> Hypnogram:
    hypnogram = load_hypnogram(recording, scorer)
    assert hypnogram is not None  # only no scorer has none
    return hypnogram


def _percents(chances: np.ndarray) -> list[list[int]]:
    return np.rint(100 * np.nan_to_num(chances)).astype(int).tolist()


def _uncertain(night: OpenNight, scorer: str, hypnogram: Hypnogram) -> list[int]:
    """The epochs that staging listed for review, or else those of a low probability."""
    results, id = night.results, night.recording.id
    if hypnogram.probabilities is None:
        return []
    if (
        results
        and results.file("uncertain_epochs", id).exists()
        and scorer in set(results.read_table("staging", id)["scorer"])
    ):
        onsets = results.read_table("uncertain_epochs", id)["onset_s"].to_numpy()
        return np.rint((onsets - hypnogram.offset) / hypnogram.epoch).astype(int).tolist()
    return np.flatnonzero(hypnogram.probabilities.max(axis=1) < _UNCERTAIN_BELOW).tolist()


def sign(_: Study, question: Question) -> Answer:
    """Check a scorer's name before any work is done under it."""
    safe_name("scorer", question.text("scorer"))
    return Answer.of({})


def start(study: Study, question: Question) -> Answer:
    """A new scoring under a name that nobody has here: empty, or a copy of another."""
    scorer, copied = safe_name("scorer", question.text("scorer")), question.text("copy", "")

    def first_version(recording: Recording) -> Hypnogram:
        for name in recording.manifest.hypnograms:
            if name.casefold() == scorer.casefold():
                raise ConflictError(
                    f"This night already has a scoring by {name!r}. Choose another name."
                )
        if copied:
            return replace(_loaded(recording, copied), probabilities=None)
        return _empty(recording)

    recording = study.to_edit(question.text("recording"))
    delivery = Delivery("viewer", activate=question.flag("use"), copy_of=copied or None)
    revise_hypnogram(recording, scorer, first_version, delivery)
    return Answer.of({})


def _empty(recording: Recording) -> Hypnogram:
    """On the epochs of the active scoring, so that the two can be compared."""
    model = load_hypnogram(recording, recording.scorer()) or Hypnogram([])
    epoch = model.epoch if model.epoch >= _SHORTEST_EPOCH_S else USUAL_EPOCH
    bare = replace(model, stages=model.stages[:0], epoch=epoch, probabilities=None)
    return _whole_night(recording, bare)


def _whole_night(recording: Recording, model: Hypnogram) -> Hypnogram:
    """The model, with unscored epochs over the rest of the recording."""
    before = max(math.floor(model.offset / model.epoch + 1e-9), 0)
    offset = model.offset - before * model.epoch
    fitting = math.floor((recording.duration - offset) / model.epoch + 1e-9)
    stages = np.full(max(fitting, before + len(model), 1), Stage.UNSCORED)
    stages[before : before + len(model)] = model.stages
    return replace(model, stages=stages, offset=offset, probabilities=None)


def _unpadded(night: Hypnogram, model: Hypnogram) -> Hypnogram:
    """Cut a whole night to the model's epochs and any that have a stage.

    Padding would count as time in bed, and so change latencies and efficiency.
    """
    is_needed = is_between(night, model.offset, model.end) | (night.stages != Stage.UNSCORED)
    if not is_needed.any():
        return night
    first, last = np.flatnonzero(is_needed)[[0, -1]]
    offset = float(night.onsets[first])
    offset = model.offset if math.isclose(offset, model.offset, abs_tol=1e-6) else offset
    return replace(night, stages=night.stages[first : last + 1], offset=offset)


def _original(recording: Recording, scorer: str) -> Hypnogram | None:
    """The scoring that this one is a copy of, if it is still there."""
    entries = recording.manifest.hypnograms
    origin = entries[scorer].origin
    if origin is None or origin.scorer is None or origin.scorer not in entries:
        return None
    return intact_hypnogram(recording, origin.scorer)


def score(study: Study, question: Question) -> Answer:
    """Give one epoch a stage, if it still has the one that the page showed."""
    scorer = question.text("scorer")
    shown, stage = (question.whole(name, min(Stage), max(Stage)) for name in ("was", "stage"))

    def changed(recording: Recording) -> Hypnogram:
        stored = _loaded(recording, scorer)
        hypnogram = _whole_night(recording, stored)
        stages, epoch = hypnogram.stages.copy(), question.whole("epoch", 0, len(hypnogram) - 1)
        # It has the new stage already if the answer to an earlier try was lost.
        if stages[epoch] not in (shown, stage):
            raise ConflictError(
                f"Epoch {epoch + 1} was set to {Stage(stages[epoch]).name} in another tab or "
                "program, and stays so. Score it again to change it."
            )
        stages[epoch] = stage
        # Taking a stage back also takes back the epochs that were added to reach it.
        original = _original(recording, scorer) if stage == Stage.UNSCORED else None
        return _unpadded(replace(hypnogram, stages=stages), original or stored)

    recording = study.to_edit(question.text("recording"))
    revise_hypnogram(recording, scorer, changed, Delivery("viewer", activate=False))
    return Answer.of({})


def use(study: Study, question: Question) -> Answer:
    """Choose the scoring that analyses use, if they still use the one that the page showed."""
    recording, scorer = study.to_edit(question.text("recording")), question.text("scorer")
    active = recording.scorer() or ""
    if active not in (question.text("was", active), scorer):
        raise ConflictError("Another tab or program has chosen a scoring since. Choose again.")
    activate_scorer(recording, scorer or None, is_default=question.flag("is_default"))
    unfinished = unfinished_scoring(recording.reloaded())
    return Answer.of({"notice": unfinished and unfinished.warning})


def compare(study: Study, question: Question) -> Answer:
    recording = study.night(question.text("recording")).recording.reloaded()
    pair = [_loaded(recording, question.text(name)) for name in ("scorer", "other")]
    try:
        found = agreement(*pair)
    except SleeplakeError as reason:
        return Answer.of({"kappa": None, "epochs": 0, "why_not": str(reason)})
    return Answer.of({"kappa": or_none(found.kappa), "epochs": found.n_epochs})
