"""The page itself. Places are in inches from its top left corner."""

import textwrap
from collections.abc import Iterator
from typing import Literal

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import NullFormatter

from sleeplake.analyses.architecture.figures import hypnogram
from sleeplake.analyses.night_page.contents import Contents
from sleeplake.analyses.night_page.values import MISSING, Block, columns_of_blocks
from sleeplake.analyses.overview.stored_night import LakeLike
from sleeplake.analyses.oximetry.figures import oximetry
from sleeplake.analyses.oximetry.oximetry import RECORDING
from sleeplake.errors import listed
from sleeplake.model.event_kinds import families
from sleeplake.plot.style import INK, OTHER_COLOURS, legend, new_figure, open_frame, plain
from sleeplake.plot.time_axis import HOUR, time_axis

PURPOSE = "For research only. Not for diagnosis or treatment."

_WIDTH, _HEIGHT = 210 / 25.4, 297 / 25.4
_MARGIN = 0.6
_TEXT_WIDTH = _WIDTH - 2 * _MARGIN
_BOLD_WIDTH = 0.86 * _TEXT_WIDTH  # text is measured in the regular weight
_PLOT_LEFT = 1.85
_PANELS = {"Stages": (1.65, 1.2), "Events": (3.15, 1.4), "Oxygen": (4.85, 1.55)}
"""The top and the height of each."""
_NUMBERS_TOP, _GUTTER = 7.0, 0.3
_TEXT_PT, _SMALL_PT = 8, 7
_LINE, _SMALL_LINE = 0.16, 0.125
_GREY, _ALERT = "#555555", "#B03000"
_COLOURS = {"breathing": OTHER_COLOURS[3], "desaturation": OTHER_COLOURS[1]}


def night_page(lake: LakeLike, recording: str, analysis: str | None = None) -> Figure:
    """One night on a sheet of A4: hypnogram, scored events, oxygen and the usual numbers.

    It reads stored results, of which ``lake.run("recommended")`` gives all. What is missing is
    shown with its reason, and stale results, automatic stages and simulated data are named.
    The page is for research, and says so.

    >>> sl.plot.night_page(lake, "s01").savefig("s01.pdf")
    """
    night = Contents.read(lake, recording, analysis)
    page = new_figure(_WIDTH, _HEIGHT)
    page.set_layout_engine("none")
    _write_header(page, night)
    _draw_panels(page, night)
    columns = columns_of_blocks(night)
    width = (_TEXT_WIDTH + _GUTTER) / len(columns) - _GUTTER
    bottom = _NUMBERS_TOP
    for i, blocks in enumerate(columns):
        top = _NUMBERS_TOP
        for block in blocks:
            top = _write_block(page, block, _MARGIN + i * (width + _GUTTER), top, width)
        bottom = max(bottom, top)
    _write_notes(page, night, bottom)
    return page


def _write_header(page: Figure, night: Contents) -> None:
    facts = night.facts
    _write(page, _MARGIN, 0.42, PURPOSE, weight="bold")
    _write_title(page, facts["recording"])
    about = [f"{facts['duration_s'] / HOUR:.1f} h"]
    if pd.notna(facts["start_time"]):
        about[0] += f" from {facts['start_time']:%Y-%m-%d %H:%M}"
    about.append(f"analysis {night.analysis}" if night.analysis else "not analysed yet")
    _write(page, _MARGIN, 0.87, _wrapped(", ".join(about), _TEXT_WIDTH, _TEXT_PT, 1)[0])
    for i, line in enumerate(_wrapped(" ".join(_alerts(night)), _BOLD_WIDTH, _TEXT_PT, 3)):
        _write(page, _MARGIN, 1.03 + i * 0.145, line, weight="bold", colour=_ALERT)


def _write_title(page: Figure, id: str) -> None:
    """A long id gets smaller letters, since it is often its end that tells two nights apart."""
    for size in range(13, _SMALL_PT - 1, -1):
        if (shown := _wrapped(id, _BOLD_WIDTH, size, 1)[0]) == id:
            break
    _write(page, _MARGIN, 0.62, shown, size, weight="bold")


def _alerts(night: Contents) -> Iterator[str]:
    if night.facts["simulated"]:
        yield "Simulated data."
    if night.hypnogram is not None and night.hypnogram.model:
        yield f"Automatic stages ({night.hypnogram.model})."
    if any(result.stale for result in night.results.values()):
        yield "Some results are stale: run the recipe again."
    if RECORDING in set(night.results["oximetry"].rows.get("over", ())):
        yield "The oxygen values include wake."
    for period in night.results["analysed_period"].rows.dropna(axis=1).to_dict("records"):
        start, end = period.get("start_s", 0), period.get("end_s", 0)
        if 0 < end - start < night.facts["duration_s"] - 1:
            yield f"Analysed from {start / HOUR:.2f} to {end / HOUR:.2f} h."
    if night.exclusion:
        yield f"Excluded from the study: {night.exclusion}"


def _draw_panels(page: Figure, night: Contents) -> None:
    axes = []
    for title, (top, height) in _PANELS.items():
        width = _WIDTH - _MARGIN - _PLOT_LEFT
        place = _PLOT_LEFT / _WIDTH, 1 - (top + height) / _HEIGHT, width / _WIDTH, height / _HEIGHT
        axes.append(page.add_axes(place, label=title))
        _write(page, _MARGIN, top - 0.16, title, weight="bold")
    stages, events, oxygen = axes
    if night.hypnogram is None:
        _leave_empty(stages, "There is no hypnogram.")
    else:
        hypnogram(night.hypnogram, cycles=False, ax=stages)
    _draw_events(events, night)
    _draw_oxygen(oxygen, night)
    for ax in axes:
        ax.set(xlim=(0, night.facts["duration_s"] / HOUR), title="")
        time_axis(ax)
        ax.tick_params(labelsize=_SMALL_PT)
        ax.yaxis.label.set_fontsize(_TEXT_PT)
        ax.grid(axis="x", color="0.9", linewidth=0.5)
        ax.set_axisbelow(True)
        open_frame(ax)
    for ax in (stages, events):
        ax.xaxis.set_major_formatter(NullFormatter())
        ax.set_xlabel("")
    oxygen.xaxis.label.set_fontsize(_TEXT_PT)


def _draw_events(ax: Axes, night: Contents) -> None:
    lanes = {}
    for kind, family in families().items():
        if len(events := night.events[night.events["kind"] == kind]):
            title = "RERA" if kind == "rera" else kind.replace("_", " ").capitalize()
            lanes[title] = events, _COLOURS.get(family, INK)
    legs = night.results["leg_movements"].rows
    if len(legs) and legs["is_periodic"].any():
        lanes["Periodic leg (detected)"] = legs[legs["is_periodic"]], OTHER_COLOURS[0]
    if not lanes:
        _leave_empty(ax, "No events of a known kind are scored.")
        return
    for row, (events, colour) in enumerate(lanes.values()):
        hours = events[["start_s", "end_s"]].to_numpy() / HOUR
        bars = [(start, end - start) for start, end in hours]
        # With an edge, and off the pixel grid, a brief event shows as well as its neighbours.
        ax.broken_barh(bars, (row - 0.35, 0.7), color=colour, lw=0.4, snap=False)
    ax.set_yticks(range(len(lanes)), list(lanes))
    ax.set_ylim(max(len(lanes), 4) - 0.5, -0.5)


def _draw_oxygen(ax: Axes, night: Contents) -> None:
    seconds = night.results["saturation"]
    if seconds.rows.empty or seconds.rows["spo2_pct"].isna().all():
        _leave_empty(ax, seconds.absence if seconds.rows.empty else "There is no valid SpO2.")
        return
    falls = night.results["desaturations"].rows
    oximetry(seconds.rows, falls if len(falls) else None, ax=ax)
    if keys := ax.get_legend():
        labels = [text.get_text() for text in keys.get_texts()]
        above = {"loc": "lower right", "borderaxespad": 0, "ncols": 2, "fontsize": _SMALL_PT}
        legend(ax, [handle for handle in keys.legend_handles if handle], labels, **above)


def _leave_empty(ax: Axes, reason: str) -> None:
    lines = _wrapped(f"Missing. {reason}", _WIDTH - _MARGIN - _PLOT_LEFT - 0.4, _TEXT_PT, 4)
    text = plain("\n".join(lines))
    ax.text(
        0.5, 0.5, text, size=_TEXT_PT, c=_GREY, ha="center", va="center", transform=ax.transAxes
    )
    ax.set_yticks([])


def _write_block(page: Figure, block: Block, left: float, top: float, width: float) -> float:
    """Returns where the next one may begin."""
    _write(page, left, top, block.heading, weight="bold")
    if block.is_stale:
        _write(page, left + width, top, "stale", weight="bold", colour=_ALERT, align="right")
    ends, height = [left / _WIDTH, (left + width) / _WIDTH], 1 - (top + 0.15) / _HEIGHT
    page.add_artist(Line2D(ends, [height, height], color=INK, linewidth=0.5))
    top += 0.21
    for title, value in block.lines:
        _write(page, left, top, title)
        colour = _GREY if value == MISSING else INK
        _write(page, left + width, top, value, colour=colour, align="right")
        top += _LINE
    for line in _wrapped(block.remark, width, _SMALL_PT, 4):
        _write(page, left, top, line, _SMALL_PT, colour=_GREY)
        top += _SMALL_LINE
    return top + 0.14


def _write_notes(page: Figure, night: Contents, top: float) -> None:
    notes = [_wrapped(note, _TEXT_WIDTH, _SMALL_PT, 3) for note in dict.fromkeys(_notes(night))]
    room = max(int((_HEIGHT - _MARGIN - top) / _SMALL_LINE), 1)
    if sum(map(len, notes)) > room:
        while sum(map(len, notes)) >= room:
            notes.pop()
        notes.append(["There are more notes in the report."])
    for i, line in enumerate(line for lines in notes for line in lines):
        _write(page, _MARGIN, top + i * _SMALL_LINE, line, _SMALL_PT, colour=_GREY)


def _notes(night: Contents) -> Iterator[str]:
    """The notes on labels come last, since they can fill the page and hide a doubt of a signal."""
    results, on_labels = night.results.values(), night.results["clinical_indices"].notes
    yield from (f"[{one.step}] is stale: {one.stale}." for one in results if one.stale)
    if night.other_scorers:
        yield f"Some events by {listed(night.other_scorers)} are not shown."
    # Each step that reads events lists their labels, after the same opening.
    openings = tuple(note.partition(":")[0] for note in on_labels)
    yield from (note for one in results for note in one.notes if not note.startswith(openings))
    yield from on_labels


def _write(
    page: Figure,
    left: float,
    top: float,
    text: str,
    size: float = _TEXT_PT,
    *,
    weight: str = "normal",
    colour: str = INK,
    align: Literal["left", "right"] = "left",
) -> None:
    place = left / _WIDTH, 1 - (top + 0.8 * size / 72) / _HEIGHT
    page.text(*place, plain(text), size=size, weight=weight, color=colour, ha=align)


def _wrapped(text: str, inches: float, size: float, most: int) -> list[str]:
    """Break a text into at `most` so many lines, which fit whatever their letters."""
    font = FontProperties(size=size)

    def fits(line: str) -> bool:
        # A letter that the font lacks, as in a Chinese id, is taken to be square.
        known = "".join(letter for letter in line if letter < "\u0500" or letter in "–…")
        points = text_to_path.get_text_width_height_descent(known, font, False)[0] if known else 0
        return bool(points + size * (len(line) - len(known)) <= 72 * inches)

    letters = int(72 * inches / size * 2)
    while True:
        lines = textwrap.wrap(text, letters, max_lines=most, placeholder="…")
        if most == 1 and len(text) > letters:  # an id has no spaces to break at
            lines = [f"{text[: letters - 1]}…"]
        if all(map(fits, lines)):
            return lines
        letters -= 1 + letters // 30
