"""Scored events through the night."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sleeplake.errors import SleeplakeError
from sleeplake.model.epoch_runs import checked_hypnogram, runs
from sleeplake.model.event_kinds import families
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.model.stage import Stage
from sleeplake.plot import inputs
from sleeplake.plot.style import FAINT, INK, STAGE_COLOURS, canvas, legend, open_frame, plain
from sleeplake.plot.time_axis import HOUR, time_axis

_NAMES = {"apnoea": "Apnoea of no type", "rera": "RERA"}


def scored_events(
    events: pd.DataFrame, hypnogram: Hypnogram | None = None, *, ax: Axes | None = None
) -> Figure:
    """A tick for each apnoea, arousal and the like, in a row for each kind and scorer.

    `events` is one recording's rows of the table ``scored_events``. With a `hypnogram`, wake and
    REM are shaded.

    >>> import pandas as pd
    >>> events = pd.DataFrame({"start_s": [600], "scorer": "manual", "kind": "hypopnoea"})
    >>> figure = sl.plot.scored_events(events, hypnogram)
    """
    table = inputs.table_with(events, ["start_s", "scorer", "kind"], "the table scored_events")
    inputs.require_one(table, "recording")
    rows = {
        (kind, scorer): own["start_s"] / HOUR
        for kind in families()
        for scorer, own in table[table["kind"] == kind].groupby("scorer")
    }
    if not rows:
        raise SleeplakeError("No event has a kind. Give them one with Lake.set_event_kinds.")
    figure, ax = canvas(ax, 9, 1 + 0.3 * len(rows))
    ax.eventplot(
        list(rows.values()), lineoffsets=range(len(rows)), linelengths=0.7, lw=0.6, color=INK
    )
    has_several = len({scorer for _, scorer in rows}) > 1
    names = [
        _NAMES.get(kind, kind.replace("_", " ").capitalize())
        + (f" ({plain(scorer)})" if has_several else "")
        for kind, scorer in rows
    ]
    ax.set_yticks(range(len(rows)), names)
    ax.set(ylim=(len(rows) - 0.5, -0.5))
    ax.margins(x=0.005)
    if hypnogram is not None:
        _shade_stages(ax, checked_hypnogram(hypnogram))
    time_axis(ax)
    open_frame(ax)
    return figure


def _shade_stages(ax: Axes, hypnogram: Hypnogram) -> None:
    colours = {Stage.W: FAINT, Stage.REM: STAGE_COLOURS["REM"]}
    start, epoch = hypnogram.offset / HOUR, hypnogram.epoch / HOUR
    for stage, colour in colours.items():
        first, stop = runs(hypnogram.stages == stage)
        bars = list(zip(start + first * epoch, (stop - first) * epoch, strict=True))
        whole_height = ax.get_xaxis_transform()
        ax.broken_barh(
            bars, (0, 1), transform=whole_height, color=colour, alpha=0.3, lw=0, zorder=0
        )
    ax.set_xlim(min(0, start), max(ax.get_xlim()[1], start + epoch * len(hypnogram)))
    patches = [Patch(color=colour, alpha=0.3, lw=0) for colour in colours.values()]
    legend(ax, patches, [stage.name for stage in colours])
