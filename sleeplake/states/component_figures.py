"""Figures of components: through a night, and over the head."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sleeplake.analyses.architecture.figures import hypnogram
from sleeplake.analyses.architecture.transitions import LABELS
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.model.stage import Stage
from sleeplake.plot.heads import colour_scale, draw_head
from sleeplake.plot.style import (
    DIVERGING,
    FAINT,
    INK,
    STAGE_COLOURS,
    new_figure,
    open_frame,
    plain,
)
from sleeplake.plot.time_axis import HOUR, time_axis
from sleeplake.states.cohort import Columns, StoredNight

_MOST_BARS = 7  # channels side by side; more make a head map
_MOST_DOTS = 70  # more would hide the colours of so small a map


def components_over_night(scores: pd.DataFrame, names: list[str], night: StoredNight) -> Figure:
    has_stages = int((night.stages >= Stage.W).any())
    scored = scores[scores["stage"].isin(LABELS)]
    rows, widths = len(names) + has_stages, [1] if scored.empty else [4, 1]
    figure = new_figure(10, 0.8 + 1.2 * rows)
    grid = figure.add_gridspec(rows, len(widths), width_ratios=widths)
    lines = [figure.add_subplot(grid[row, 0]) for row in range(rows)]
    if has_stages:
        hypnogram(Hypnogram(night.stages, night.epoch, night.onsets[0]), cycles=False, ax=lines[0])
    own = scores[scores["recording"] == night.id]
    for row, name in enumerate(names, has_stages):
        lines[row].plot((own["onset_s"] + night.epoch / 2) / HOUR, own[name], color=INK, lw=0.6)
        lines[row].set_ylabel(name.upper())
        if not scored.empty:
            beside = figure.add_subplot(grid[row, 1], sharey=lines[row])
            _stage_boxes(beside, scored.dropna(subset=name), name)
            beside.tick_params(labelleft=False, labelbottom=row == rows - 1)
            beside.set_title("All recordings" if row == has_stages else "", size="small")
    span = night.onsets[0] / HOUR, (night.onsets[-1] + night.epoch) / HOUR
    for ax in lines:
        ax.set_xlim(span)
        time_axis(ax)
        ax.xaxis.label.set_visible(ax is lines[-1])
        ax.tick_params(labelbottom=ax is lines[-1])
        open_frame(ax)
    lines[0].set_title(plain(night.id))
    figure.align_ylabels(lines)
    return figure


def _stage_boxes(ax: Axes, scored: pd.DataFrame, name: str) -> None:
    values = [scored.loc[scored["stage"] == label, name] for label in LABELS]
    look: dict[str, Any] = {"medianprops": {"color": "white"}, "widths": 0.65, "showfliers": False}
    boxes = ax.boxplot(values, tick_labels=LABELS, patch_artist=True, **look)["boxes"]
    for box, label in zip(boxes, LABELS, strict=True):
        box.set(facecolor=STAGE_COLOURS[label], linewidth=0)
    open_frame(ax)


def loading_maps(loadings: pd.DataFrame, columns: Columns) -> Figure:
    """A row for each component, on one scale: the EEG's features, and then the body's."""
    positions = np.array(columns.positions, float)
    has_maps = np.isfinite(positions).all(axis=1).sum() > _MOST_BARS
    widths = [1.0] * len(columns.features) if has_maps else [7.0]
    if columns.measures:
        widths.append(0.9 + 0.2 * len(columns.measures))
    figure = new_figure(sum(widths) + 1.5, 1.3 + 1.15 * loadings.shape[1])
    grid = figure.subplots(loadings.shape[1], len(widths), width_ratios=widths, squeeze=False)
    size = len(columns.channels) * len(columns.features)
    for axes, name in zip(grid, loadings.columns, strict=True):
        weights = loadings[name].to_numpy()
        eeg, limit = weights[:size].reshape(len(columns.channels), -1), np.abs(weights).max()
        if has_maps:
            _heads(axes, eeg, positions, limit)
        else:
            _channel_bars(axes[0], eeg, columns, limit, is_first=name == loadings.columns[0])
        if columns.measures:
            colours = colour_scale(weights, (-limit, limit), DIVERGING).to_rgba(weights[size:])
            axes[-1].bar(range(len(colours)), weights[size:], color=colours, ec=INK, lw=0.4)
            _bar_frame(axes[-1], columns.measures, limit)
        axes[0].set_ylabel(f"{name.upper()} loading")
    for ax, feature in zip(grid[0], columns.features if has_maps else (), strict=False):
        ax.set_title(_spoken(feature), size="small")
    for ax in grid[:-1].ravel():
        ax.tick_params(labelbottom=False)
    return figure


def _heads(axes: Any, eeg: Any, positions: Any, limit: float) -> None:
    coords = {axis: ("channel", positions[:, i]) for i, axis in enumerate("xyz")}
    for ax, values in zip(axes, eeg.T, strict=False):
        values = xr.DataArray(values, coords, "channel")
        scale = draw_head(ax, values, limits=(-limit, limit), cmap=DIVERGING)
        for dots in ax.collections:
            if dots.get_gid() == "electrodes":
                dots.set_visible(len(positions) <= _MOST_DOTS)
    bar = ax.figure.colorbar(scale, cax=ax.inset_axes((1.08, 0.05, 0.07, 0.9)))
    bar.ax.tick_params(labelsize="x-small")


def _channel_bars(ax: Axes, eeg: Any, columns: Columns, limit: float, *, is_first: bool) -> None:
    names = columns.channels
    if len(names) > _MOST_BARS:
        eeg, names = eeg.mean(axis=0, keepdims=True), [f"mean of {len(names)} channels"]
    width = 0.8 / len(names)
    for i, (name, values) in enumerate(zip(names, eeg, strict=True)):
        ax.bar(np.arange(len(values)) - 0.4 + (i + 0.5) * width, values, width, label=plain(name))
    _bar_frame(ax, columns.features, limit)
    if is_first:
        place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 4}
        ax.legend(frameon=False, fontsize="small", **place)


def _bar_frame(ax: Axes, names: list[str], limit: float) -> None:
    labels = [_spoken(name) for name in names]
    ax.set_xticks(range(len(names)), labels, rotation=45, ha="right", rotation_mode="anchor")
    ax.set_ylim(-1.05 * limit, 1.05 * limit)
    ax.axhline(0, color=FAINT, linewidth=0.6)
    ax.tick_params(labelsize="small")
    open_frame(ax)


def _spoken(name: str) -> str:
    first, *rest = name.split("_")
    return plain(
        " ".join([first.upper() if first in ("eog", "emg", "sdnn", "rmssd") else first, *rest])
    )
