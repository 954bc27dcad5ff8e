"""A lazy signal from a function that reads stretches of it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
from dask._task_spec import DataNode, Task
from dask.array.core import getter
from numpy.typing import NDArray

from sleeplake.engine.block_size import READ
from sleeplake.engine.blocks import array_of_tasks

Read = Callable[[int, int], NDArray[np.float32]]


def from_reader(read: Read, shape: tuple[int, int], length: int, name: str) -> da.Array:
    """A lazy signal whose blocks come from ``read(start, stop)``."""
    spans = list(pairwise([*range(0, shape[1], length), shape[1]]))
    source = DataNode(None, _Sliceable(read))
    # Dask merges a slice of a block into a task of this form, so a short stretch is read alone.
    tasks = {
        (name, 0, i): Task((name, 0, i), getter, source, (slice(0, shape[0]), slice(*span)))
        for i, span in enumerate(spans)
    }
    return array_of_tasks(name, tasks, [], shape[0], spans)


def reader_behind(data: da.Array) -> Read | None:
    """What reads any stretch of a signal, if that is just as `from_reader` gave it."""
    if not data.name.startswith(READ):
        return None
    task = data.dask.layers[data.name][data.name, 0, 0]  # a second pass has wrapped it
    return task.args[0].value.read if getattr(task, "func", None) is getter else None


@dataclass(frozen=True, eq=False)
class _Sliceable:
    read: Read

    def __getitem__(self, index: tuple[Any, Any]) -> NDArray[np.float32]:
        rows, times = index
        if isinstance(times, slice):
            if times.stop <= times.start:  # which not every reader accepts
                return self.read(0, 1)[rows, :0]
            return self.read(times.start, times.stop)[rows, :: times.step]
        start = int(np.min(times))
        return self.read(start, int(np.max(times)) + 1)[rows, np.subtract(times, start)]
