"""Writing an array that grows with the night while it is computed, so that it is never whole."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import NDArray

from sleeplake.engine.graphs import layered
from sleeplake.store.layout import Layout
from sleeplake.store.location import Location
from sleeplake.store.plain_arrays import CHUNK_BYTES, Begun, Inventory, is_plain, write_chunk
from sleeplake.store.results import Results

_LARGEST_HELD_BYTES = 2**24


@dataclass(frozen=True)
class LargeArray:
    folder: Location
    chunks_written: Delayed
    """Gives the store as `Begun`."""
    rest: xr.Dataset
    """The result, with values that take no memory in place of those that are written."""

    @classmethod
    def of(cls, results: Results, name: str, id: str, value: Any) -> "LargeArray | None":
        """None for a result that can be computed first and written then."""
        arrays = value.to_dataset(name=name) if isinstance(value, xr.DataArray) else value
        if not isinstance(arrays, xr.Dataset):
            return None
        large = {key: one for key, one in arrays.data_vars.items() if _is_large(one.variable)}
        if not large or not is_plain(arrays):
            return None
        folder = results.new_store(name, id)
        lazy = {key: _on_a_grid(one.data) for key, one in large.items()}
        empty = {
            key: one.variable.copy(data=np.broadcast_to(np.zeros((), one.dtype), one.shape))
            for key, one in large.items()
        }
        return cls(folder, _writing(results.layout, folder, lazy), arrays.assign(empty))


def _is_large(variable: xr.Variable) -> bool:
    is_lazy = variable.chunks is not None and math.prod(map(len, variable.chunks)) > 1
    return is_lazy and variable.dtype.kind in "fiub" and variable.nbytes > _LARGEST_HELD_BYTES


def _on_a_grid(data: da.Array) -> da.Array:
    """With equal chunks, each of which joins a few blocks that follow each other in time."""
    chunk, axis = list(data.chunksize), int(np.argmax(data.numblocks))
    chunk[axis] = 1
    chunk[axis] = min(max(CHUNK_BYTES // (math.prod(chunk) * data.itemsize), 1), data.shape[axis])
    return data.rechunk(tuple(chunk), threshold=math.inf)


def _writing(layout: Layout, folder: Location, lazy: dict[Hashable, da.Array]) -> Delayed:
    name = f"store-{folder.name}"
    chunks = {key: list(data.chunksize) for key, data in lazy.items()}
    tasks: dict[Any, Any] = {
        (name, i, *place): (
            partial(_write, layout, folder, key, chunks[key], place),
            (data.name, *place),
        )
        for i, (key, data) in enumerate(lazy.items())
        for place in np.ndindex(data.numblocks)
    }
    tasks[name] = (partial(_begun, folder, chunks), list(tasks))
    return Delayed(name, layered(name, tasks, list(lazy.values())))


def _write(
    layout: Layout,
    folder: Location,
    key: Hashable,
    chunk: list[int],
    place: tuple[int, ...],
    part: NDArray[Any],
) -> Inventory:
    layout.require()  # a worker that cannot see the lake would start another on its own disk
    return write_chunk(folder, key, chunk, place, part)


def _begun(folder: Location, chunks: dict[Hashable, list[int]], parts: list[Inventory]) -> Begun:
    return Begun(folder, chunks, {path: entry for part in parts for path, entry in part.items()})
