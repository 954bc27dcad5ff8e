"""The passes over a cohort's features, and the folds of cross-validation, as dask tasks."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from dask.delayed import Delayed
from tqdm import tqdm

from sleeplake.errors import SleeplakeError, listed, warn
from sleeplake.execution.outcome import grouped
from sleeplake.execution.scheduling import scheduling
from sleeplake.states.cohort import Columns, StoredNight
from sleeplake.states.decoding import Decoder, Path, Settings
from sleeplake.states.pca import Moments, Pca
from sleeplake.store import writing


@dataclass(frozen=True)
class Fold:
    """A model, and the nights that it has not seen."""

    pca: Pca
    decoder: Decoder
    held_out: list[Path]


def task(function: Callable[..., Any], *fixed: Any) -> Callable[..., Delayed]:
    """A delayed call whose first arguments dask does not search for further tasks."""
    return partial(writing.task, function.__name__.strip("_"), partial(function, *fixed))


def computed(tasks: Sequence[Delayed], label: str) -> list[Any]:
    """On dask's active scheduler, or else on as many threads as fit the usual memory."""
    form = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    with scheduling() as active, tqdm(total=1, desc=label, bar_format=form, delay=5) as bar:
        return list(active.compute(tasks, lambda done: bar.update(max(done - bar.n, 0))))


def shared_pca(nights: Sequence[StoredNight], columns: Columns, settings: Settings) -> Pca:
    pca = task(_pca, columns, settings)(_summed_moments(nights, columns))
    return computed([pca], "Principal components")[0]  # type: ignore[no-any-return]


def paths(nights: Sequence[StoredNight], columns: Columns, pca: Pca) -> list[Path]:
    """The nights' components, after a warning of whatever a night could not contribute."""
    found = computed([task(_noted_path, night, columns, pca)() for night in nights], "Scoring")
    for line in grouped((path.night.id, note) for path, note in found if note):
        warn(line)
    return [path for path, _ in found]


def held_out_groups(nights: Sequence[StoredNight], folds: int | None) -> list[set[str]]:
    """The subjects of each fold: one each, or dealt in turn into so many `folds`."""
    subjects = sorted({night.subject for night in nights})
    if len(subjects) < 2:
        raise SleeplakeError(
            f"Holding a subject out takes at least two, and there is only {listed(subjects)}. "
            "Add recordings of other people."
        )
    count = min(folds or len(subjects), len(subjects))
    return [set(subjects[i::count]) for i in range(count)]


def fold_tasks(
    nights: Sequence[StoredNight],
    columns: Columns,
    settings: Settings,
    groups: Sequence[set[str]],
    state_counts: Sequence[int],
) -> list[Delayed]:
    """A `Fold` for each group and number of states, from three reads of each night.

    A fold's moments are the cohort's less its own, so no night's moments have to be kept.
    """
    total = _summed_moments(nights, columns)
    pcas = [
        task(_pca_without, [n for n in nights if n.subject in group], columns, settings)(total)
        for group in groups
    ]
    by_night = [task(_projections, night, columns)(pcas) for night in nights]
    folds = []
    for i, (group, pca) in enumerate(zip(groups, pcas, strict=True)):
        projected = task(_of_fold, i)(by_night)
        folds += [task(_fold, group, count, settings)(pca, projected) for count in state_counts]
    return folds


def personal_scores(decoder: Decoder, own: list[Path]) -> pd.DataFrame:
    tuned = decoder.tuned(own)
    return pd.concat(map(tuned.scores, own))


def _summed_moments(nights: Sequence[StoredNight], columns: Columns) -> Delayed:
    parts = [task(_moments, night, columns)() for night in nights]
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=False)
        parts = [task(operator.add)(*pair) for pair in pairs] + parts[len(parts) // 2 * 2 :]
    return parts[0]


def _moments(night: StoredNight, columns: Columns) -> Moments:
    return Moments.of(*night.standardised(columns))


def _pca(columns: Columns, settings: Settings, moments: Moments) -> Pca:
    return Pca.fit(moments, [feature for feature, _ in columns.pairs], settings.min_variance)


def _pca_without(
    held_out: list[StoredNight], columns: Columns, settings: Settings, moments: Moments
) -> Pca:
    for night in held_out:
        moments -= _moments(night, columns)
    return _pca(columns, settings, moments)


def _projections(night: StoredNight, columns: Columns, pcas: list[Pca]) -> list[Path]:
    values, good = night.standardised(columns)
    return [Path(night, pca.transform(values, good)) for pca in pcas]


def _noted_path(night: StoredNight, columns: Columns, pca: Pca) -> tuple[Path, str]:
    values, good = night.standardised(columns)
    path = Path(night, pca.transform(values, good))
    if not good.any():
        return path, "no epoch is good, so it has neither components nor states."
    flat = list(compress(columns.pairs, np.logical_not(values.any(axis=0))))
    names = dict.fromkeys(channel or feature for feature, channel in flat)
    note = f"features of {listed(names)} are missing or constant all night, and count as average."
    return path, note if flat else ""


def _of_fold(index: int, by_night: list[list[Path]]) -> list[Path]:
    return [night[index] for night in by_night]


def _fold(group: set[str], n_states: int, settings: Settings, pca: Pca, every: list[Path]) -> Fold:
    training = [path for path in every if path.night.subject not in group]
    held_out = [path for path in every if path.night.subject in group]
    return Fold(pca, Decoder.fit(training, n_states, settings), held_out)
