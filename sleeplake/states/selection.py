"""Choosing the number of states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sleeplake.errors import warn
from sleeplake.states.cohort import Columns
from sleeplake.states.decoding import Decoder, Path, Settings
from sleeplake.states.scoring import agreement_of
from sleeplake.states.training import Fold, computed, fold_tasks, held_out_groups, task


def compare_counts(
    paths: list[Path], columns: Columns, settings: Settings, counts: list[int], folds: int | None
) -> pd.DataFrame:
    """How well each number of states fits each subject who was held out."""
    nights = [path.night for path in paths if path.good.any()]
    if len({night.subject for night in nights}) > 1:
        fitted = fold_tasks(nights, columns, settings, held_out_groups(nights, folds), counts)
        tasks = [task(_fold_rows)(fold) for fold in fitted]
    else:
        warn("With one subject nobody can be held out, so BIC and AIC are of the training data.")
        tasks = [task(_training_rows, paths, count, settings)() for count in counts]
    rows = [row for many in computed(tasks, "Choosing the number of states") for row in many]
    return pd.DataFrame(rows).sort_values(["n_states", "subject"], ignore_index=True)


def best_count(selection: pd.DataFrame) -> int:
    """The last count before a further state fails to lower both the median BIC and AIC."""
    medians = selection.groupby("n_states")[["bic", "aic"]].median()
    improves = (medians.diff().iloc[1:] < 0).all(axis=1)
    if improves.all():
        warn(
            f"BIC and AIC still fall at {medians.index[-1]} states, the most that were tried. "
            "See `selection`, and consider giving n_states."
        )
    return int(medians.index[improves.cummin().sum()])


def _fold_rows(fold: Fold) -> list[dict[str, Any]]:
    return _rows(fold.decoder, fold.held_out)


def _training_rows(paths: list[Path], count: int, settings: Settings) -> list[dict[str, Any]]:
    return _rows(Decoder.fit(paths, count, settings), paths)


def _rows(decoder: Decoder, paths: Sequence[Path]) -> list[dict[str, Any]]:
    rows = []
    for subject in dict.fromkeys(path.night.subject for path in paths if path.good.any()):
        own = [path for path in paths if path.night.subject == subject]
        row = {"n_states": len(decoder.labels), "subject": subject}
        criteria = decoder.hmm.criteria([path.points for path in own])
        scores = pd.concat(map(decoder.scores, own))
        found = agreement_of(scores, {path.night.id: path.night for path in own})
        measures = {k: getattr(found, k) if found else np.nan for k in ("accuracy", "kappa")}
        rows.append(row | criteria | measures)
    return rows
