"""Work on a few short windows of a signal."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.tokenize import tokenize
from dask.utils import funcname
from numpy.typing import NDArray

from sleeplake.engine.block_size import CUT
from sleeplake.engine.blocks import Block
from sleeplake.engine.graphs import layered
from sleeplake.engine.reading import reader_behind

_LARGE_BLOCK = 2**22


def map_windows(
    work: Callable[..., Any],
    data: da.Array,
    windows: NDArray[np.int64],
    given: Sequence[Delayed] = (),
) -> Delayed:
    """The list of ``work(block, *given)``, with a `Block` for each ``start, stop`` of `windows`.

    The windows are cut from the blocks that other work reads, and keep none of them in memory.
    A few windows of a large stored signal are read by themselves.
    """
    name = f"{funcname(work)}-{tokenize(work, data, windows, *given)}"
    edges = np.cumsum([0, *data.chunks[1]]).tolist()
    read = reader_behind(data) if _are_sparse(windows, data) else None
    tasks: dict[Any, Any] = {}
    for i, (start, stop) in enumerate(windows.tolist()):
        cuts: dict[Any, Any] = {
            (f"{CUT}{name}", i, j): (
                partial(_cut, max(start - edges[j], 0), stop - edges[j]),
                (data.name, 0, j),
            )
            for j in range(np.searchsorted(edges, start, "right") - 1, np.searchsorted(edges, stop))
        }
        if read:
            cuts = {(f"window-{name}", i): (partial(read, start, stop),)}
        tasks |= cuts
        tasks[name, i] = (partial(_on_window, work, start), list(cuts), *(g.key for g in given))
    tasks[name] = (list, [(name, i) for i in range(len(windows))])
    return Delayed(name, layered(name, tasks, [data, *given]))


def _are_sparse(windows: NDArray[np.int64], data: da.Array) -> bool:
    """Whether the blocks that they lie in are too large to be read for their sake."""
    return bool(np.prod(data.chunksize) >= _LARGE_BLOCK and len(windows) <= 2 * data.numblocks[1])


def _cut(start: int, stop: int, data: NDArray[np.float32]) -> NDArray[np.float32]:
    return data[:, start:stop].copy()


def _on_window(work: Callable[..., Any], start: int, pieces: list[Any], *given: Any) -> Any:
    samples = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
    return work(Block(samples, start, start, start + samples.shape[1]), *given)
