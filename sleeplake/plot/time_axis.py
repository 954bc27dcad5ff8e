"""An axis of time whose data are in hours, and whose ticks suit the length that it shows."""

import re
from collections.abc import Sequence
from typing import Any, cast

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, MaxNLocator

HOUR = 3600
_UNITS = {"h": HOUR, "min": 60, "s": 1}
_FEWEST_UNITS = 2
_UNIT_OF_LABEL = re.compile(rf"\(({'|'.join(_UNITS)})\)$")


def time_unit(seconds: float) -> tuple[str, int]:
    """The unit in which to tell so long a time, and its seconds."""
    fitting = (one for one in _UNITS.items() if abs(seconds) >= _FEWEST_UNITS * one[1])
    return next(fitting, ("s", 1))


def time_axis(ax: Axes, label: str = "Time from the start of the recording") -> None:
    """Name the x axis. Under two hours its ticks are minutes, and under two minutes seconds.

    The data stay in hours, so whatever else is drawn on these axes keeps its place.
    """
    ax.xaxis.set_major_locator(_Places("auto", steps=[1, 2, 5, 10], integer=True))
    ax.xaxis.set_major_formatter(_Numbers())
    ax.set_xlabel(f"{label} ({_unit_of(ax.xaxis)[0]})")


def _unit_of(axis: Any) -> tuple[str, int]:
    left, right = axis.get_view_interval()
    return time_unit(round((right - left) * HOUR))


class _Places(MaxNLocator):
    def __call__(self) -> Sequence[float]:
        per_hour = HOUR / _unit_of(self.axis)[1]
        left, right = cast(Axis, self.axis).get_view_interval()
        return [tick / per_hour for tick in self.tick_values(left * per_hour, right * per_hour)]


class _Numbers(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{round(x * HOUR / _unit_of(self.axis)[1], 6) + 0:g}")

    def set_locs(self, locs: list[float]) -> None:
        """Limits can change until the figure is drawn, and the labels' unit must follow them."""
        super().set_locs(locs)
        own, unit = cast(Axis, self.axis).axes, _unit_of(self.axis)[0]
        for ax in own.get_shared_x_axes().get_siblings(own):
            ax.xaxis.label.set_text(_UNIT_OF_LABEL.sub(f"({unit})", ax.get_xlabel()))
