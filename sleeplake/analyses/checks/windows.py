"""Measuring a few windows of a night, which is enough for what lasts all night."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask
import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from sleeplake.engine.blocks import Block
from sleeplake.engine.signal import Signal
from sleeplake.engine.windows import map_windows
from sleeplake.model.stage import Stage
from sleeplake.operations.sampling import spread_windows

WINDOW_S = 30.0

Samples = NDArray[np.float32]
Values = NDArray[np.floating[Any]]


def measured(
    measure: Callable[[Samples], Values], view: Signal, most: int, stages: Sequence[Stage] = ()
) -> Delayed:
    """The list of ``measure(samples)`` for evenly spread windows, within `stages` if named."""
    windows = spread_windows(view, seconds=WINDOW_S, most=most, spacing=WINDOW_S, stages=stages)
    windows = windows[np.diff(windows)[:, 0] >= round(WINDOW_S * view.sfreq)]
    if stages:
        first, last = view.stages.spans(stages).T
        windows = windows[((windows[:, :1] >= first) & (windows[:, 1:] <= last)).any(axis=1)]
    return map_windows(partial(_centred, measure), view.data, windows)


def later(function: Callable[..., Any], *known: Any) -> Any:
    """``function(*known, ...)`` as a task. Dask does not search what is known for other tasks."""
    return dask.delayed(partial(function, *known), name=function.__name__)


def median_of_windows(parts: Sequence[Values]) -> tuple[Values, NDArray[np.int_]]:
    """The median where a window has a value, which artefacts do not move, and their number."""
    ordered = np.sort(np.array(parts), axis=0)  # NaN comes last
    count = np.isfinite(ordered).sum(axis=0)
    middle = (np.maximum([(count - 1) // 2, count // 2], 0)).astype(np.intp)
    return np.take_along_axis(ordered, middle, axis=0).mean(axis=0), count


def _centred(measure: Callable[[Samples], Values], window: Block) -> Values:
    """Rows are centred. One with any NaN in it is all NaN."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return measure(window.data - window.data.mean(axis=1, keepdims=True))
