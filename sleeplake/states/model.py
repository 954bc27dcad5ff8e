"""A fitted model of sleep states."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from sleeplake.errors import SleeplakeError, listed, warn
from sleeplake.lake import Lake
from sleeplake.states import training
from sleeplake.states.cohort import Cohort, StoredNight
from sleeplake.states.components import Components, independent
from sleeplake.states.decoding import Path
from sleeplake.states.options import chosen_recordings, fold_count
from sleeplake.states.preparing import chosen_results
from sleeplake.states.scoring import Scoring
from sleeplake.states.storage import TABLE, Fitted
from sleeplake.states.training import Fold, computed, task
from sleeplake.store.recording import Recording, load_recordings, recording_ids
from sleeplake.store.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BARS_OF_TIME = 16


class Model(Components, Scoring):
    """The components and states that all recordings share. `fit` and `load` return one.

    It has the methods of `Components` and `Scoring`, and these attributes:

    - `scores`: ``recording, onset_s, stage, pc1, pc2, ..., state, state_stage``
    - `epoch`, `n_states`, and `explained_variance`: each component's share
    - `labels`: each state's stage. `n_labels` scored epochs, a share of `label_share`, gave them
    - `selection`: if the number of states was chosen, how each number fitted each subject

    >>> model = sl.states.fit(lake, epoch=30, n_states=4)
    >>> model.transitions().shape
    (4, 4)
    """

    def __init__(self, results: Results, fitted: Fitted, paths: list[Path] | None = None) -> None:
        Components.__init__(self, "pc", fitted.pca.axes, fitted.columns)
        self._results, self._fitted, self._known_paths = results, fitted, paths
        decoder = fitted.decoder
        self.epoch = fitted.settings.epoch
        self.n_states = len(decoder.labels)
        self.explained_variance = pd.Series(fitted.pca.shares, self.loadings.columns, name="share")
        self.labels = pd.Series(decoder.labels, name="state_stage").rename_axis("state")
        self.n_labels = decoder.n_labels
        self.label_share = decoder.n_labels / decoder.n_scored if decoder.n_scored else math.nan
        self.selection = None if fitted.selection is None else pd.DataFrame(fitted.selection)

    def __repr__(self) -> str:
        labels = ", ".join(self.labels.fillna("?")) if self.n_labels else "unlabelled"
        return (
            f"<Model of {len(self._fitted.inputs)} recordings at {self.epoch:g} s: "
            f"{len(self.explained_variance)} components with {self.explained_variance.sum():.0%} "
            f"of the variance, {self.n_states} states ({labels}), {self.n_labels} labels used>"
        )

    @cached_property
    def scores(self) -> pd.DataFrame:  # type: ignore[override]
        return self._scores(self._paths)

    def apply(
        self,
        lake: Lake,
        recordings: str | Iterable[str] | None = None,
        *,
        analysis: str | None = None,
    ) -> pd.DataFrame:
        """The `scores` of other nights, from this lake or another, with the model as it is.

        Missing features are computed. Where the table ``states`` is this model's, the rows are
        stored in it too.

        >>> sl.states.fit(lake, recordings="s01").apply(lake, "s02").recording.unique().tolist()
        ['s02']
        """
        chosen = chosen_recordings(lake, recordings)
        is_home = lake._layout.root.path == self._results.layout.root.path
        name = analysis or (self._results.analysis if is_home else None)
        results = chosen_results(lake._layout, name)
        paths = self._paths_of(results, chosen)
        scores = self._scores(paths)
        if results.parameters.get(TABLE) == self._fitted.declaration:
            self._fitted.write_scores(results, [path.night for path in paths], scores)
        return scores

    def held_out(self, *, folds: int | None = None) -> Scoring:
        """Each subject scored by components, states and labels that were fitted without them.

        A subject is the column ``subject`` of ``recordings``, or else the recording. Each is left
        out in turn, unless `folds` deals them into fewer groups. Every fold has its own components
        and states, so compare ``state_stage`` across subjects, and not ``state``.

        >>> model = sl.states.fit(lake, restarts=1)
        >>> model.held_out().scores.recording.unique().tolist()
        ['s01', 's02']
        """
        nights = list(self._nights.values())
        groups = training.held_out_groups(nights, fold_count(folds))
        fitted = training.fold_tasks(
            nights, self._columns, self._fitted.settings, groups, [self.n_states]
        )
        return self._scoring([task(_held_out_scores)(fold) for fold in fitted], "Folds")

    def personalised(self) -> Scoring:
        """Each subject scored by this model after it has trained further on their nights alone.

        The components and the states' labels stay those of the shared model.

        >>> model = sl.states.fit(lake, restarts=1)
        >>> model.personalised().scores.recording.unique().tolist()
        ['s01', 's02']
        """
        own: dict[str, list[Path]] = {}
        for path in self._paths:
            own.setdefault(path.night.subject, []).append(path)
        decoder = self._fitted.decoder
        tasks = [task(training.personal_scores, decoder, paths)() for paths in own.values()]
        return self._scoring(tasks, "Personalising")

    def ica(self) -> Components:
        """The components unmixed by extended Infomax (Picard; Ablin et al., 2018).

        They are named ``ic1`` onwards, in falling order of variance.

        >>> model = sl.states.fit(lake, restarts=1)
        >>> model.ica().scores.columns[:4].tolist()
        ['recording', 'onset_s', 'stage', 'ic1']
        """
        return independent(self, self._fitted.settings.seed)

    def plot_states(self, components: Iterable[str] | None = None) -> "Figure":
        """The states in the space of the first three `components`, or of those named.

        Below are each state's make-up by stage, and its course through the night.

        >>> model = sl.states.fit(lake, restarts=1)
        >>> figure = model.plot_states(["pc1", "pc2"])
        """
        from sleeplake.states.state_figures import states_overview

        names = self._chosen(components or self.loadings.columns[:3].tolist())
        seconds = max((self.scores["onset_s"].max() + self.epoch) / _BARS_OF_TIME, self.epoch)
        course = self.time_course(minutes=seconds / 60)
        return states_overview(
            self.scores, names, self._labels("state"), self.composition(), course
        )

    @cached_property
    def _paths(self) -> list[Path]:
        if self._known_paths is not None:
            return self._known_paths
        layout = self._results.layout
        remaining = set(recording_ids(layout))
        ids = [id for id in self._fitted.inputs if id in remaining]
        if not ids:
            raise SleeplakeError(
                "The model's recordings have left the lake. Use apply() on others."
            )
        results = Results(layout, self._results.analysis)
        return self._paths_of(results, load_recordings(layout, ids))

    @cached_property
    def _nights(self) -> dict[str, StoredNight]:  # type: ignore[override]
        return {path.night.id: path.night for path in self._paths}

    def _paths_of(self, results: Results, recordings: list[Recording]) -> list[Path]:
        cohort = Cohort.prepared(results, recordings, self.epoch, self._fitted.cleaning)
        cohort.require(self._columns)
        if cohort.cleaning != self._fitted.cleaning:
            warn(
                f"The analysis {results.analysis!r} cleans {listed(n.id for n in cohort.nights)} "
                "otherwise than the model's recordings were cleaned, which may shift the states."
            )
        return training.paths(cohort.nights, self._columns, self._fitted.pca)

    def _scores(self, paths: list[Path]) -> pd.DataFrame:
        return pd.concat(map(self._fitted.decoder.scores, paths), ignore_index=True).infer_objects()

    def _scoring(self, tasks: list[Any], label: str) -> Scoring:
        scores = pd.concat(computed(tasks, label)).infer_objects()
        order = {id: i for i, id in enumerate(self._nights)}
        scores = scores.sort_values("recording", key=lambda ids: ids.map(order), kind="stable")
        last = ["state", "state_stage"]  # one fold may have more components than another
        return Scoring(scores[[*scores.columns.drop(last), *last]], list(self._nights.values()))


def _held_out_scores(fold: Fold) -> pd.DataFrame:
    return pd.concat(map(fold.decoder.scores, fold.held_out))
