"""What the report says and shows of a night's scoring, whoever made it."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from sleeplake import plot
from sleeplake.recipes.reporting import (
    Findings,
    Report,
    Studied,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _hypnogram(study: Studied, night: Findings) -> Figure | None:
    from sleeplake.plot.groups import PAGE_WIDTH, labelled
    from sleeplake.plot.style import new_figure

    if night.scorer is None:
        return None
    scoring = study.lake.hypnogram(night.id, scorer=night.scorer)
    cycles = night.table("cycles") if night.is_current("cycles") else True
    count = 1 if scoring.probabilities is None else 2
    figure = new_figure(PAGE_WIDTH, 2.2 * count)
    axes = figure.subplots(count, squeeze=False)[:, 0]
    plot.hypnogram(scoring, cycles=cycles, ax=axes[0])
    if count == 2:
        plot.probabilities(scoring, ax=axes[1])
    return labelled(figure, [night])


def _scoring(night: Findings) -> str:
    if night.scorer is None:
        return "Sleep stages were not scored"
    if method := night.manifest["hypnograms"][night.scorer].get("made_with") or night.model:
        return f"Sleep stages were scored automatically (method {method})"
    return "Sleep stages came from the supplied hypnograms"


def _was_used(library: str, night: Findings) -> bool:
    return night.steps["staging"].options["method"] in (library, "consensus")


STAGING = Report(
    _scoring,
    libraries={name: partial(_was_used, name) for name in ("yasa", "gssc")},
    tables={"staging": "Automatic staging"},
    figures={"Hypnogram": _hypnogram},
    order=10,
    always=True,
)
FIT = Report(tables={"hypnogram_fit": "Fit of the hypnogram to the signal"}, order=11)
