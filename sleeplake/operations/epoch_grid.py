"""The one grid of equal epochs or windows along a signal, in step with its scoring."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sleeplake.engine.signal import Signal
from sleeplake.errors import SleeplakeError

_FEWEST_SAMPLES_MEANT = 100  # a longer window that does not fit may be a count of samples


class TooShortError(SleeplakeError):
    """A signal holds no window of an ordinary length. A recipe then skips the step."""


@dataclass(frozen=True)
class Epochs:
    """`count` adjoining epochs of `length` seconds, of which the first begins at `start`."""

    length: float
    start: float
    count: int

    @classmethod
    def within(cls, duration: float, length: float, through: float = 0.0) -> "Epochs":
        """The whole epochs of a recording, on the grid that has an edge at the time `through`."""
        start = round(through % length, 9) % length
        return cls(length, start, max(math.floor((duration - start) / length + 1e-6), 0))

    @property
    def onsets(self) -> NDArray[np.float64]:
        return self.start + self.length * np.arange(self.count, dtype=np.float64)


def window_starts(view: Signal, size: int, step: float) -> NDArray[np.int64]:
    """The first sample of each whole window of `size` samples, one every `step` seconds.

    Where all changes of stage lie on one such grid, the windows do too, even if the hypnogram
    starts late or the signal was cut. Otherwise they are counted from the signal's start.
    """
    hop = step * view.sfreq
    changes = view.stages.edges[1:-1]
    first = 0.0
    if len(changes) and (np.abs((changes - changes[0] + hop / 2) % hop - hop / 2) <= 1).all():
        first = changes[0] % hop
        first = 0.0 if min(first, hop - first) < 1 else first
    # In samples, and one step further, as a window may be shorter than its step.
    starts = np.rint(Epochs.within(view.axis.size + hop, hop, first).onsets).astype(np.int64)
    return starts[starts + size <= view.axis.size]


def samples_in(name: str, seconds: float, view: Signal) -> int:
    """The size of a window, which must fit in the signal."""
    size = round(seconds * view.sfreq)
    if size > view.axis.size and seconds < _FEWEST_SAMPLES_MEANT:
        raise TooShortError(
            f"The signal lasts {view.axis.size / view.sfreq:g} s, less than one {name} of "
            f"{seconds:g} s."
        )
    if not 2 <= size <= view.axis.size:
        raise SleeplakeError(
            f"{name} is {seconds:g} s, but must hold at least two samples and fit in the "
            f"signal's {view.axis.size / view.sfreq:g} s. It is given in seconds, not samples."
        )
    return size
