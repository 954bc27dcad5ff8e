"""A cohort's stored features, lined up so that every night has the same columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sleeplake.analyses.features.epoch_features import stored_name
from sleeplake.errors import SleeplakeError, listed, warn
from sleeplake.model.epoch_runs import stages_at
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.model.stage import Stage
from sleeplake.query.cohort_axes import recordings_frame
from sleeplake.query.places import SAME_PLACE_M, Places
from sleeplake.recipes.night import Night
from sleeplake.recipes.recipe import Recipe
from sleeplake.states.preparing import Cleaning, has_features, update_features
from sleeplake.states.standardising import standardise
from sleeplake.stats.subjects import subjects_of
from sleeplake.store.recording import Recording
from sleeplake.store.results import Results, StoredArray
from sleeplake.store.staleness import Provenance

_ROUNDING_S = 1e-8
_WHY_NONE = "That takes at least one whole epoch, and the table `runs` lists any failures."


@dataclass(frozen=True)
class Columns:
    """Each feature of the first channel, then of the next, and last the body's measures."""

    channels: list[str]
    features: list[str]
    measures: list[str]
    positions: list[list[float | None]]
    """Of each channel, in metres."""

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """Each column's feature and channel. A measure of the body has no channel."""
        eeg = [(feature, channel) for channel in self.channels for feature in self.features]
        return eeg + [(measure, "") for measure in self.measures]


@dataclass(frozen=True)
class StoredNight:
    """What is known of a night without reading its features."""

    id: str
    subject: str
    epoch: float
    onsets: NDArray[np.float64]
    stages: NDArray[np.int8]
    lights: tuple[float | None, float | None]
    is_automatic: bool
    """Its stages are an automatic scorer's."""
    array: StoredArray
    provenance: Provenance

    def standardised(self, columns: Columns) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """(epoch, column) values, and which epochs are good. A column that it lacks is zero."""
        eeg = self._read("eeg", "channel", columns.channels)
        has_signal = np.isfinite(eeg).any(axis=2)
        live = has_signal.any(axis=0).sum()
        good = (2 * has_signal.sum(axis=1) >= max(live, 1)) & (self.stages != Stage.ARTEFACT)
        values = np.hstack(
            [eeg.reshape(len(eeg), -1), self._read("body", "measure", columns.measures)]
        )
        standardise(values, good)
        return values, good

    def _read(self, kind: str, dim: str, labels: list[str]) -> NDArray[np.float32]:
        places = {label: i for i, label in enumerate(self.array.axes.get(dim, ()))}
        if not (places and labels):
            return np.full((len(self.onsets), len(labels)), np.nan, np.float32)
        values = self.array.read(stored_name(kind, self.epoch))
        values = values.take([places.get(label, 0) for label in labels], axis=1)
        values[:, [label not in places for label in labels]] = np.nan
        return np.asarray(values)


@dataclass(frozen=True)
class Cohort:
    results: Results
    nights: list[StoredNight]
    places: Places
    cleaning: Cleaning

    @classmethod
    def prepared(
        cls, results: Results, recordings: list[Recording], epoch: float, fallback: Cleaning
    ) -> "Cohort":
        """The recordings that have features, once those that were missing have been computed."""
        recipe = update_features(results, recordings, epoch, fallback)
        results = Results(results.layout, results.analysis)
        current = [recording.reloaded() for recording in recordings]
        who = subjects_of(recordings_frame(current))
        found = {r.id: _stored_night(results, recipe, r, who[r.id], epoch) for r in current}
        nights = [night for night in found.values() if night]
        if not nights:
            raise SleeplakeError(
                f"No recording has features for epochs of {epoch:g} s. {_WHY_NONE}"
            )
        if lacking := [id for id, night in found.items() if not night]:
            warn(f"{listed(lacking)}: left out, for lack of features. {_WHY_NONE}")
        places = Places(results.layout, [one for one in current if found[one.id]])
        return cls(results, nights, places, recipe.parameters("clean"))

    def shared_columns(self) -> Columns:
        """What every night has."""
        caps = [self.places.labels(n.id, n.array.axes["channel"]) for n in self.nights]
        channels, other_channels = _common(caps)
        measures, other_measures = _common([n.array.axes.get("measure", []) for n in self.nights])
        if not channels:
            apart = next(n for n, c in zip(self.nights, caps, strict=True) if c != caps[0])
            raise SleeplakeError(
                f"The recordings share no EEG channel: {self.nights[0].id} has {listed(caps[0])}, "
                f"and {apart.id} has {listed(apart.array.axes['channel'])}. Choose those of one "
                "montage with recordings=."
            )
        if unshared := other_measures + other_channels:
            warn(
                f"The states use the {len(channels)} EEG channels and {len(measures)} other "
                f"measures that all recordings have. Left out: {listed(unshared)}."
            )
        points = [[None if np.isnan(x) else x for x in p] for p in self._points(channels).tolist()]
        return Columns(channels, list(self.nights[0].array.axes["feature"]), measures, points)

    def require(self, columns: Columns) -> None:
        """Refuse nights that were recorded too differently for a model of these columns."""
        for night in self.nights:
            own = set(night.array.axes["channel"])
            lacking = [name for name in columns.channels if name not in own]
            if 2 * len(lacking) > len(columns.channels):
                raise SleeplakeError(
                    f"{night.id} lacks most of the model's EEG channels: {listed(lacking)}. Fit a "
                    "model on the channels that it has, with clean.channels in the recipe."
                )
            here = self._points(self.places.labels(night.id, columns.channels))
            away = np.linalg.norm(here - np.array(columns.positions, float), axis=1)
            if 2 * np.sum(away > SAME_PLACE_M) > len(away):
                raise SleeplakeError(
                    f"{night.id} has the model's channel names at other places on the head. "
                    "Fit a model for its cap."
                )

    def _points(self, labels: list[str]) -> NDArray[np.float64]:
        coordinates = self.places.coordinates(labels)
        return np.column_stack([coordinates[axis][1] for axis in "xyz"])


def _common(sets: Sequence[Sequence[str]]) -> tuple[list[str], list[str]]:
    """The names that are in every set, and the others."""
    shared = set(sets[0]).intersection(*sets)
    every = dict.fromkeys(name for names in sets for name in names)
    return [name for name in every if name in shared], [n for n in every if n not in shared]


def _stored_night(
    results: Results, recipe: Recipe, recording: Recording, subject: str, epoch: float
) -> StoredNight | None:
    if not has_features(results, recipe, recording):
        return None
    array = results.stored_array("features", recording.id)
    provenance = results.provenance("features", recording.id)
    if array is None or provenance is None or stored_name("epoch", epoch) not in array.axes:
        return None
    night = Night(recording, results, recipe.parameters())
    hypnogram, onsets = night.hypnogram, np.asarray(array.read(stored_name("onset", epoch)))
    return StoredNight(
        id=recording.id,
        subject=subject,
        epoch=epoch,
        onsets=onsets,
        stages=_stages_at(hypnogram, onsets + epoch / 2),
        lights=(None, None) if hypnogram is None else (hypnogram.lights_off, hypnogram.lights_on),
        is_automatic=recording.model_of(night.scorer) is not None,
        array=array,
        provenance=provenance,
    )


def _stages_at(hypnogram: Hypnogram | None, times: NDArray[np.float64]) -> NDArray[np.int8]:
    if hypnogram is None or not len(hypnogram):
        return np.full(len(times), Stage.UNSCORED, np.int8)
    return stages_at(hypnogram, times + _ROUNDING_S)
