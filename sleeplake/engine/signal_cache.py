"""A cache of a small signal's blocks, filled as they are computed, for the passes that follow."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from sleeplake.engine.graphs import KEPT, layered


@dataclass(eq=False)
class SignalCache:
    """For tasks that run in this process. What does not fit is computed anew in each pass."""

    spare_bytes: float = 0
    _blocks: dict[str, dict[int, NDArray[np.float32]]] = field(default_factory=dict)

    def cached(self, data: da.Array) -> da.Array:
        """The same signal, in which a block that an earlier graph computed needs no work."""
        if data.name not in self._blocks:
            if data.nbytes > self.spare_bytes:
                return data
            self.spare_bytes -= data.nbytes
        blocks, name = self._blocks.setdefault(data.name, {}), f"{KEPT}{data.name}"
        tasks: dict[Any, Any] = {
            (name, 0, i): (partial(blocks.__getitem__, i),)
            if i in blocks
            else (partial(blocks.setdefault, i), (data.name, 0, i))
            for i in range(data.numblocks[1])
        }
        return da.Array(layered(name, tasks, [data]), name, data.chunks, meta=data._meta)

    def close(self) -> None:
        """Free the blocks now. Graphs that refer to them may wait long for the collector."""
        for blocks in self._blocks.values():
            blocks.clear()
