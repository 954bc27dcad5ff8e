"""The progress bar of an ingest or a run."""

import sys
import threading
from collections.abc import Callable

from tqdm import tqdm

Progress = Callable[[float], None]
"""A callback for the share of one recording's work that is done."""


class Bar(tqdm):  # type: ignore[type-arg]
    """The progress of several recordings at once."""

    def __init__(self, label: str, total: int) -> None:
        form = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        # In a log file a bar is redrawn rarely, since every drawing stays there.
        pause = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 10
        super().__init__(total=total, desc=label, bar_format=form, delay=2, mininterval=pause)

    def part(self) -> Progress:
        """Return the callback for one recording."""
        reached = 0.0

        def progress(share: float) -> None:
            nonlocal reached
            with self.get_lock():
                step, reached = max(share - reached, 0), max(share, reached)
                self.update(min(step, self.total - self.n))

        return progress


# Tqdm's own lock is a semaphore, which Python reports as leaked when a run is stopped.
Bar.set_lock(threading.RLock())
