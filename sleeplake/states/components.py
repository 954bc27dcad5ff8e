"""Principal or independent components: their loadings, and how they differ between stages."""

import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sleeplake.analyses.architecture.transitions import LABELS
from sleeplake.errors import SleeplakeError, listed, unknown, warn
from sleeplake.states.cohort import Columns, StoredNight
from sleeplake.states.pca import Floats, largest_positive
from sleeplake.states.training import computed, task
from sleeplake.store.layout import resolve_id

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Components:
    """Linear combinations of the standardised features.

    `scores` has their values in each epoch. `loadings` has a column for each, and a row for each
    ``feature`` and ``channel``. The channel is empty for eyes, muscles and heart.

    >>> model = sl.states.fit(lake, restarts=1)
    >>> model.ica().loadings.columns[:2].tolist()
    ['ic1', 'ic2']
    """

    scores: pd.DataFrame
    _nights: Mapping[str, StoredNight]

    def __init__(self, prefix: str, weights: Floats, columns: Columns) -> None:
        names = [f"{prefix}{i + 1}" for i in range(weights.shape[1])]
        index = pd.MultiIndex.from_tuples(columns.pairs, names=["feature", "channel"])
        self.loadings = pd.DataFrame(weights, index, names)
        self._columns = columns

    def __repr__(self) -> str:
        return f"<Components {listed(self.loadings.columns)} of {len(self.loadings)} features>"

    def stage_effects(self) -> pd.DataFrame:
        """Each component's level in each stage, from statsmodels' linear mixed model.

        The model is ``component ~ 0 + stage + (0 + stage | subject)``, fitted by REML. The columns
        are ``component, stage, estimate, se, ci_low, ci_high, p, converged``. The 95% interval and
        p, for a level of zero, are Wald's, which are too narrow with few subjects.

        >>> model = sl.states.fit(lake, restarts=1, min_variance=0.2)
        >>> levels = model.stage_effects().set_index(["component", "stage"]).estimate
        >>> bool(levels["pc1", "W"] > levels["pc1", "N3"])
        True
        """
        from statsmodels.tools.sm_exceptions import ModelWarning

        names = list(self.loadings.columns)
        rows = self.scores[self.scores["stage"].isin(LABELS)].dropna(subset=names)
        subjects = rows["recording"].map({id: n.subject for id, n in self._nights.items()})
        if subjects.nunique() < 2:
            raise SleeplakeError(
                f"A mixed model needs hypnograms of at least two subjects, not "
                f"{subjects.nunique()}. For one, use scores.groupby('stage')."
            )
        stages = pd.get_dummies(rows["stage"], dtype=float)
        stages = stages[[label for label in LABELS if label in stages]]
        fits = [task(_mixed_model, rows[name], stages, subjects)() for name in names]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)  # of each optimiser that it tries
            warnings.filterwarnings("ignore", module="statsmodels")
            table = pd.concat(computed(fits, "Mixed models"), ignore_index=True)
        if failed := table.loc[~table["converged"], "component"].unique().tolist():
            warn(
                f"The mixed model of {listed(failed)} did not converge, as is usual with few "
                "subjects. Do not rely on its intervals and p-values."
            )
        return table

    def plot_components(self, recording: str | None = None) -> "Figure":
        """A night's components under its hypnogram, beside the cohort's values in each stage.

        The first recording is shown unless another is named.

        >>> model = sl.states.fit(lake, restarts=1)
        >>> figure = model.plot_components("s02")
        """
        from sleeplake.states.component_figures import components_over_night

        id = next(iter(self._nights)) if recording is None else resolve_id(recording, self._nights)
        night = self._nights[id]
        return components_over_night(self.scores, list(self.loadings.columns), night)

    def plot_loadings(self, components: str | Iterable[str] | None = None) -> "Figure":
        """The loadings: head maps for the EEG, and bars for eyes, muscles and heart.

        With too few electrode positions for a map, the EEG gets bars too.

        >>> model = sl.states.fit(lake, restarts=1)
        >>> figure = model.plot_loadings("pc1")
        """
        from sleeplake.states.component_figures import loading_maps

        return loading_maps(self.loadings[self._chosen(components)], self._columns)

    def _chosen(self, components: str | Iterable[str] | None) -> list[str]:
        known = list(self.loadings.columns)
        names = [components] if isinstance(components, str) else list(components or known)
        for name in names:
            if name not in known:
                raise unknown("component", name, known)
        return list(dict.fromkeys(names))


def independent(principal: Components, seed: int) -> Components:
    """Extended Infomax on the rescaled components, applied to them as they are."""
    from picard import picard

    points = principal.scores[principal.loadings.columns].to_numpy(np.float64)
    good = points[np.isfinite(points[:, 0])]
    if good.shape[1] < 2:
        raise SleeplakeError("ICA needs at least two components. Fit with a lower min_variance.")
    solve = partial(picard, ortho=False, extended=True, whiten=False, max_iter=1000, tol=1e-6)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        unmixing = solve(((good - good.mean(0)) / good.std(0)).T, random_state=seed)[1].T
    if any("converge" in str(warning.message) for warning in caught):
        warn("ICA did not converge, so its components depend on the seed.")
    unmixing = unmixing / good.std(axis=0)[:, None]
    # Filters of length one, as the principal axes are, keep the scale of the features.
    unmixing /= np.linalg.norm(unmixing, axis=0)
    unmixing = unmixing[:, np.argsort(-(good @ unmixing).var(axis=0))]
    unmixing *= largest_positive(principal.loadings.to_numpy() @ unmixing)
    found = Components("ic", principal.loadings.to_numpy() @ unmixing, principal._columns)
    values = pd.DataFrame((points @ unmixing).astype(np.float32), columns=found.loadings.columns)
    found.scores = principal.scores[["recording", "onset_s", "stage"]].join(values)
    found._nights = principal._nights
    return found


def _mixed_model(values: pd.Series, stages: pd.DataFrame, subjects: pd.Series) -> pd.DataFrame:
    from statsmodels.regression.mixed_linear_model import MixedLM

    design, count = stages.to_numpy(), stages.shape[1]
    model = MixedLM(values.to_numpy(np.float64), design, subjects.to_numpy(object), design)
    result: Any = model.fit(reml=True)
    low, high = np.asarray(result.conf_int())[:count].T
    return pd.DataFrame(
        {
            "component": values.name,
            "stage": stages.columns,
            "estimate": result.fe_params,
            "se": result.bse_fe,
            "ci_low": low,
            "ci_high": high,
            "p": result.pvalues[:count],
            "converged": bool(result.converged),
        }
    )
