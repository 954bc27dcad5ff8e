"""Starting a scoring, and changing its epochs, without undoing anybody's work."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sleeplake.analyses.staging.agreement import agreement
from sleeplake.errors import SleeplakeError
from sleeplake.model.epoch_runs import stages_at
from sleeplake.model.hypnogram import USUAL_EPOCH, Hypnogram
from sleeplake.model.stage import Stage
from sleeplake.store.hypnograms import Delivery, activate_scorer, load_hypnogram, revise_hypnogram
from sleeplake.store.layout import safe_name
from sleeplake.store.recording import Recording
from sleeplake.viewer.messages import Answer, ConflictError, Question, or_none
from sleeplake.viewer.study import OpenNight, Study

_SHORTEST_EPOCH_S = 20
"""A file with a stage for every second or five does not set the epoch of a new scoring."""
_UNCERTAIN_BELOW = 0.6


def scorings_of(night: OpenNight, recording: Recording) -> dict[str, dict[str, Any]]:
    described = {}
    for scorer, entry in recording.manifest.hypnograms.items():
        hypnogram = _loaded(recording, scorer)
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
        return _copy(recording, copied) if copied else _empty(recording)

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


def _copy(recording: Recording, scorer: str) -> Hypnogram:
    model = _loaded(recording, scorer)
    empty = _whole_night(recording, model)
    return replace(empty, stages=stages_at(model, empty.onsets + empty.epoch / 2))


def _whole_night(recording: Recording, model: Hypnogram) -> Hypnogram:
    """Unscored epochs on the model's grid, over all that it or the recording covers."""
    before = max(math.floor(model.offset / model.epoch + 1e-9), 0)
    offset = model.offset - before * model.epoch
    fitting = math.floor((recording.duration - offset) / model.epoch + 1e-9)
    stages = np.full(max(fitting, before + len(model), 1), Stage.UNSCORED)
    return replace(model, stages=stages, offset=offset, probabilities=None)


def score(study: Study, question: Question) -> Answer:
    """Give one epoch a stage, if it still has the one that the page showed."""
    scorer = question.text("scorer")
    shown, stage = (question.whole(name, min(Stage), max(Stage)) for name in ("was", "stage"))

    def changed(recording: Recording) -> Hypnogram:
        hypnogram = _loaded(recording, scorer)
        stages, epoch = hypnogram.stages.copy(), question.whole("epoch", 0, len(hypnogram) - 1)
        # It has the new stage already if the answer to an earlier try was lost.
        if stages[epoch] not in (shown, stage):
            raise ConflictError(
                f"Epoch {epoch + 1} was set to {Stage(stages[epoch]).name} in another tab or "
                "program, and stays so. Score it again to change it."
            )
        stages[epoch] = stage
        return replace(hypnogram, stages=stages)

    recording = study.to_edit(question.text("recording"))
    revise_hypnogram(recording, scorer, changed, Delivery("viewer", activate=False))
    return Answer.of({})


def use(study: Study, question: Question) -> Answer:
    activate_scorer(study.to_edit(question.text("recording")), question.text("scorer"))
    return Answer.of({})


def compare(study: Study, question: Question) -> Answer:
    recording = study.night(question.text("recording")).recording.reloaded()
    pair = [_loaded(recording, question.text(name)) for name in ("scorer", "other")]
    try:
        found = agreement(*pair)
    except SleeplakeError as reason:
        return Answer.of({"kappa": None, "epochs": 0, "why_not": str(reason)})
    return Answer.of({"kappa": or_none(found.kappa), "epochs": found.n_epochs})
