"""The dashboard on a recording's page."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sleeplake import plot
from sleeplake.recipes.reporting import (
    Findings,
    Report,
    Studied,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _dashboard(study: Studied, night: Findings) -> Figure | None:
    if study.analysis is not None and not night.steps:
        return None
    return plot.dashboard(study.lake, night.id, study.analysis)


REPORT = Report(figures={"Dashboard": _dashboard}, order=0, always=True)
