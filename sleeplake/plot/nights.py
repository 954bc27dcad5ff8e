"""A night's scoring along time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sleeplake.analysis.cycles import sleep_cycles
from sleeplake.analysis.epoch_runs import checked_hypnogram, runs
from sleeplake.hypnogram import Hypnogram
from sleeplake.plot.style import FAINT, INK, STAGE_COLOURS, canvas, open_frame
from sleeplake.stage import Stage

HOUR = 3600
TIME_LABEL = "Time from the start of the recording (h)"
ROWS = (Stage.N3, Stage.N2, Stage.N1, Stage.REM, Stage.W)
"""From the bottom of a hypnogram to the top."""


def hypnogram(
    hypnogram: Hypnogram, *, cycles: bool | pd.DataFrame = True, ax: Axes | None = None
) -> Figure:
    """The stages through the night, with the sleep cycles numbered above them.

    `cycles` may be a table from `sl.cycles`; an incomplete cycle is dashed. Artefact and unscored
    epochs break the line, and dotted lines mark lights off and on.

    >>> figure = sl.plot.hypnogram(hypnogram)
    """
    edges = epoch_edges(checked_hypnogram(hypnogram))
    figure, ax = canvas(ax, 8, 2.4)
    ax.plot(*staircase(hypnogram), color=FAINT, linewidth=0.6)
    for row, stage in enumerate(ROWS):
        first, stop = runs(hypnogram.stages == stage)
        bars = list(zip(edges[first], edges[stop] - edges[first], strict=True))
        colour = STAGE_COLOURS[stage.name]
        ax.broken_barh(bars, (row - 0.17, 0.34), color=colour, lw=0, zorder=3, gid=stage.name)
    for seconds in (hypnogram.lights_off, hypnogram.lights_on):
        if seconds is not None:
            ax.axvline(seconds / HOUR, color=INK, linestyle=":", linewidth=0.8)
    rows = [stage.name for stage in ROWS]
    if cycles is not False and _draw_cycles(ax, _cycle_rows(hypnogram, cycles), len(rows)):
        rows.append("Cycle")
    ax.set_yticks(range(len(rows)), rows)
    ax.set(xlim=(edges[0], edges[-1]), ylim=(-0.5, len(rows) - 0.5), xlabel=TIME_LABEL)
    open_frame(ax)
    return figure


def epoch_edges(hypnogram: Hypnogram) -> NDArray[np.float64]:
    """In hours from the start of the recording."""
    return (hypnogram.offset + hypnogram.epoch * np.arange(len(hypnogram) + 1.0)) / HOUR


def staircase(hypnogram: Hypnogram) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The hours and the row of each corner of the usual line. NaN where there is no stage."""
    heights = np.full(len(hypnogram), np.nan)
    for row, stage in enumerate(ROWS):
        heights[hypnogram.stages == stage] = row
    return np.repeat(epoch_edges(hypnogram), 2)[1:-1], np.repeat(heights, 2)


def _cycle_rows(hypnogram: Hypnogram, cycles: bool | pd.DataFrame) -> pd.DataFrame:
    if not isinstance(cycles, pd.DataFrame):
        return sleep_cycles(hypnogram)
    return cycles[cycles["kind"] == "cycle"].rename(columns={"number": "cycle"})


def _draw_cycles(ax: Axes, cycles: pd.DataFrame, row: int) -> bool:
    behind = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    for cycle in cycles.to_dict("records"):
        ends = (cycle["start_s"] / HOUR, cycle["end_s"] / HOUR)
        dashes = "-" if cycle["complete"] else "--"
        ax.plot(ends, (row, row), color=INK, lw=0.8, linestyle=dashes, marker="|", gid="cycle")
        middle = sum(ends) / 2
        ax.text(middle, row, cycle["cycle"], ha="center", va="center", size="small", bbox=behind)
    return not cycles.empty
