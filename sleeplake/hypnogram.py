"""A night's scoring: one stage for each epoch."""

from dataclasses import dataclass
from datetime import datetime, time

import numpy as np
from numpy.typing import NDArray

from sleeplake.stage import SCORED


@dataclass(frozen=True, eq=False)
class Hypnogram:
    """One stage for each epoch of a night."""

    stages: NDArray[np.int8]
    """`Stage` codes."""
    epoch: float = 30.0
    """Seconds in an epoch."""
    offset: float = 0.0
    """Seconds from the start of the recording to the start of the first epoch."""
    start: datetime | time | None = None
    """The clock time of the first epoch, where the file gives one."""
    probabilities: NDArray[np.float32] | None = None
    """From an automatic scorer: a row for each epoch, with W, N1, N2, N3 and REM."""
    lights_off: float | None = None
    """Seconds from the start of the recording, where known."""
    lights_on: float | None = None

    def __len__(self) -> int:
        return len(self.stages)

    @property
    def onsets(self) -> NDArray[np.float64]:
        """Each epoch's start, in seconds from the start of the recording."""
        return self.offset + self.epoch * np.arange(len(self), dtype=np.float64)

    def minutes(self) -> dict[str, float]:
        """The minutes spent in W, N1, N2, N3 and REM."""
        return {s.name: float(np.sum(self.stages == s)) * self.epoch / 60 for s in SCORED}
