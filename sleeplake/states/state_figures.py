"""Figures of hidden states: where they lie, what they hold, and how they follow each other."""

from collections.abc import Mapping
from itertools import combinations, cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch, Patch

from sleeplake.analyses.architecture.transitions import LABELS
from sleeplake.plot.style import (
    FAINT,
    INK,
    OTHER_COLOURS,
    STAGE_COLOURS,
    canvas,
    legend,
    new_figure,
    open_frame,
)
from sleeplake.plot.time_axis import time_axis

Labels = Mapping[Any, str | None]

_MOST_POINTS = 8000
_PAIRS_IN_A_ROW = 3
_FAINTEST_ARROW = 0.002
_MOST_WITH_NUMBERS = 5
_BEND = 0.13


def states_overview(
    scores: pd.DataFrame,
    names: list[str],
    labels: Labels,
    composition: pd.DataFrame,
    course: pd.DataFrame,
) -> Figure:
    pairs = list(combinations(names, 2)) or [("onset_s", names[0])]
    rows = -(-len(pairs) // _PAIRS_IN_A_ROW)
    figure = new_figure(11, 3.2 * rows + 3.2)
    halves = figure.add_gridspec(2, height_ratios=[rows, 1])
    above, below = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    colours = _colours(labels)
    shown = scores.dropna(subset=names)
    shown = shown.sample(min(len(shown), _MOST_POINTS), random_state=0)
    points = [colours[state] for state in shown["state"]]
    for i, (x, y) in enumerate(pairs, 1):
        ax = above.add_subplot(rows, min(len(pairs), _PAIRS_IN_A_ROW), i)
        ax.scatter(shown[x], shown[y], s=5, c=points, alpha=0.7, linewidths=0, rasterized=True)
        ax.set(xlabel="Onset (s)" if x == "onset_s" else x.upper(), ylabel=y.upper())
        open_frame(ax)
    has_stages = composition[LABELS].notna().any(axis=None)
    axes = below.subplots(1, 1 + int(has_stages), squeeze=False)[0]
    if has_stages:
        _make_up(axes[0], composition)
    _course(axes[-1], course, labels, colours)
    return figure


def _make_up(ax: Axes, composition: pd.DataFrame) -> None:
    shares = composition[LABELS].fillna(0)
    places, bottoms = np.arange(len(shares)), shares.cumsum(axis=1) - shares
    for stage in LABELS:
        ax.bar(places, shares[stage], bottom=bottoms[stage], color=STAGE_COLOURS[stage])
    ax.set_xticks(places, shares.index.astype(str))
    ax.set(xlabel="State", ylabel="Share of the state's epochs", ylim=(0, 1))
    legend(ax, [Patch(color=STAGE_COLOURS[stage]) for stage in LABELS], LABELS, title="Stage")
    open_frame(ax)


def _course(ax: Axes, course: pd.DataFrame, labels: Labels, colours: Mapping[Any, Any]) -> None:
    hours = course.index.to_numpy(float) / 60
    width = np.diff(hours).min() if len(hours) > 1 else 1
    bottoms = course.cumsum(axis=1) - course
    for state in course.columns:
        ax.bar(hours, course[state], width, bottoms[state], align="edge", color=colours[state])
    ax.set(ylabel="Share of epochs", xlim=(0, hours[-1] + width), ylim=(0, 1))
    time_axis(ax)
    handles = [Patch(color=colours[state]) for state in course.columns]
    names = [_name(state, labels) for state in course.columns]
    legend(ax, handles, names, title="State", ncols=1 + len(names) // 11)
    open_frame(ax)


def transition_graph(counts: pd.DataFrame, labels: Labels) -> Figure:
    """A circle grows with the entries into its state, and an arrow with its probability."""
    size, colours, steps = len(counts), _colours(labels), counts.to_numpy(float)
    chances = steps / np.maximum(steps.sum(axis=1, keepdims=True), 1)
    entries = steps.sum(axis=0) - steps.diagonal()
    inches = max(5.0, 0.65 * size + 1)
    radii = (0.75 + 0.4 * np.sqrt(entries / max(entries.max(), 1))) * 1.25 / inches
    angles = np.pi / 2 - 2 * np.pi * np.arange(size) / size
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    figure, ax = canvas(None, inches, inches + 0.3)
    circles = []
    for i, state in enumerate(counts.index):
        circles.append(ax.add_patch(Circle(places[i], radii[i], color=colours[state], zorder=2)))
        ink = INK if np.dot(colours[state], (0.3, 0.59, 0.11)) > 0.5 else "white"
        text = f"{_name(state, labels)}\n{chances[i, i]:.3f}"
        ax.annotate(text, places[i], ha="center", va="center", color=ink, size="small")
    _arrows(ax, circles, chances)
    reach = 1.05 + radii.max()
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()
    ax.set_title("Probability of staying (in circles) and of moving (arrows)", size="medium")
    return figure


def _arrows(ax: Axes, circles: list[Any], chances: Any) -> None:
    """Among a few states each arrow bears its number. Among more, a legend gives their widths."""
    moves = np.where(np.eye(len(circles), dtype=bool), 0, chances)
    strongest = max(moves.max(), _FAINTEST_ARROW)
    taken = [complex(*circle.center) for circle in circles]
    for i, j in np.argwhere(moves >= _FAINTEST_ARROW):
        look: dict[str, Any] = {"patchA": circles[i], "patchB": circles[j], "shrinkB": 4}
        look |= {"arrowstyle": "-|>", "mutation_scale": 13, "connectionstyle": f"arc3,rad={_BEND}"}
        ends = circles[i].center, circles[j].center
        ax.add_patch(
            FancyArrowPatch(*ends, color=FAINT, lw=_width(moves[i, j] / strongest), **look)
        )
        if len(circles) <= _MOST_WITH_NUMBERS:
            taken.append(_number(ax, taken[i], taken[j], moves[i, j], taken))
    if len(circles) > _MOST_WITH_NUMBERS:
        shares = (1, 0.5, 0.1)
        lines = [Line2D([], [], color=FAINT, lw=_width(share)) for share in shares]
        names = [f"{share * strongest:.2g}" for share in shares]
        legend(ax, lines, names, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3)


def _width(strength: float) -> float:
    return 0.4 + 3 * strength


def _number(ax: Axes, start: complex, end: complex, chance: float, taken: list[complex]) -> complex:
    """Write on the arrow's curve, as far as can be from circles and other numbers."""
    along = np.linspace(0.3, 0.7, 9)
    curve = start + (end - start) * (along - 2j * _BEND * along * (1 - along))
    place = complex(curve[np.abs(curve[:, None] - taken).min(axis=1).argmax()])
    behind = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    look: dict[str, Any] = {"ha": "center", "va": "center", "size": "x-small", "bbox": behind}
    ax.text(place.real, place.imag, f"{chance:.3f}", **look)
    return place


def _name(state: Any, labels: Labels) -> str:
    return str(state) if labels[state] in (None, state) else f"{state} ({labels[state]})"


def _colours(labels: Labels) -> dict[Any, Any]:
    """The first state of each stage has the stage's colour."""
    unused: dict[str | None, str] = {stage: STAGE_COLOURS[stage] for stage in LABELS}
    others = cycle([*OTHER_COLOURS, *colormaps["Set3"](range(12))])
    return {
        state: to_rgb(unused.pop(label) if label in unused else next(others))
        for state, label in labels.items()
    }
