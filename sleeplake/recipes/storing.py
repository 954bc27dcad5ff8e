"""Writing a step's outputs, on whichever worker computed them.

An array that grows with the night is written while it is computed, so that it is never whole.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import NDArray

from sleeplake.engine.graphs import layered
from sleeplake.errors import Note
from sleeplake.store.layout import Layout, fingerprint
from sleeplake.store.location import Location
from sleeplake.store.own_results import OwnResult
from sleeplake.store.plain_arrays import (
    CHUNK_BYTES,
    Draft,
    Inventory,
    Outline,
    is_plain,
    write_chunk,
)
from sleeplake.store.results import Results
from sleeplake.store.staleness import Parameters, Provenance

_LARGEST_HELD_BYTES = 2**24


@dataclass(frozen=True)
class OwnValue:
    """What a user's step gave for one recording, ready to be stored."""

    form: OwnResult
    content: pa.Table | xr.Dataset | None
    attrs: dict[str, object]


def store_result(
    results: Results,
    id: str,
    provenance: Provenance,
    declared: Parameters,
    defaults: Parameters,
    name: str,
    value: pd.DataFrame | xr.DataArray | xr.Dataset | OwnValue | None,
    draft: Draft | None = None,
) -> list[str]:
    """Write one output of a step with its provenance, and return its notes."""
    remarks = dict(getattr(value, "attrs", {}))
    notes = [*provenance.notes, *remarks.pop("notes", ())]
    routine: list[str] = [note for note in notes if isinstance(note, Note)]
    provenance = replace(provenance, notes=notes, routine_notes=routine)
    # A worker that cannot see the lake would start another on its own disk.
    results.layout.require()
    if isinstance(value, OwnValue):
        with results.unless_removed(id):
            results.define(name, replace(value.form, made_with=fingerprint(provenance.parameters)))
        results = results.reloaded()
    # Only now, so that options which give no result make no other result stale.
    results.declare(declared, defaults)
    if isinstance(value, OwnValue):
        _write_own(results, name, id, value, replace(provenance, remarks=remarks))
    elif results.is_table(name):
        results.write_table(name, id, value, replace(provenance, remarks=remarks))
    else:
        arrays = value.to_dataset(name=name) if isinstance(value, xr.DataArray) else value
        results.write_array(name, id, arrays, provenance, draft)
    return notes


def _write_own(results: Results, name: str, id: str, value: OwnValue, made: Provenance) -> None:
    # Until some recording gives a result, it is open whether the step makes a table or an array.
    is_open = not results.own_results[name].columns
    if is_open or not results.is_table(name):
        results.write_array(name, id, value.content, made)
    if results.is_table(name):
        rows = results.definition(name).to_arrow() if value.content is None else value.content
        results.write_rows(name, id, rows, made.to_json())


@dataclass(frozen=True)
class LargeArray:
    """A lazy result whose large variables are written chunk by chunk."""

    folder: Location
    chunks_written: Delayed
    """Gives the store as `Draft`."""
    rest: xr.Dataset
    """The result without those variables."""

    @classmethod
    def of(cls, results: Results, name: str, id: str, value: Any) -> "LargeArray | None":
        """Plan the writing of a value. None for one that can be computed whole first."""
        arrays = value.to_dataset(name=name) if isinstance(value, xr.DataArray) else value
        if not isinstance(arrays, xr.Dataset):
            return None
        large = {key: one for key, one in arrays.data_vars.items() if _is_large(one.variable)}
        if not large or not is_plain(arrays):
            return None
        folder = results.new_store(name, id)
        lazy = {key: _on_a_grid(one.data) for key, one in large.items()}
        outlines = {
            key: Outline(
                one.dims, one.shape, one.dtype, one.attrs, [*map(int, lazy[key].chunksize)]
            )
            for key, one in large.items()
        }
        written = _writing(results.layout, Draft(folder, outlines, {}), lazy)
        return cls(folder, written, arrays.drop_vars(large))


def _is_large(variable: xr.Variable) -> bool:
    is_lazy = variable.chunks is not None and math.prod(map(len, variable.chunks)) > 1
    return is_lazy and variable.dtype.kind in "fiub" and variable.nbytes > _LARGEST_HELD_BYTES


def _on_a_grid(data: da.Array) -> da.Array:
    """Rechunk into equal chunks, each of which joins a few successive blocks."""
    chunk, axis = list(data.chunksize), int(np.argmax(data.numblocks))
    chunk[axis] = 1
    chunk[axis] = min(max(CHUNK_BYTES // (math.prod(chunk) * data.itemsize), 1), data.shape[axis])
    return data.rechunk(tuple(chunk), threshold=math.inf, method="tasks")


def _writing(layout: Layout, store: Draft, lazy: dict[Hashable, da.Array]) -> Delayed:
    name = f"store-{store.folder.name}"
    tasks: dict[Any, Any] = {
        (name, i, *place): (partial(_write, layout, store, key, place), (data.name, *place))
        for i, (key, data) in enumerate(lazy.items())
        for place in np.ndindex(data.numblocks)
    }
    tasks[name] = (partial(_with_files, store), list(tasks))
    return Delayed(name, layered(name, tasks, list(lazy.values())))


def _write(
    layout: Layout, store: Draft, key: Hashable, place: tuple[int, ...], part: NDArray[Any]
) -> Inventory:
    layout.require()  # a worker that cannot see the lake would start another on its own disk
    return write_chunk(store, key, place, part)


def _with_files(store: Draft, parts: list[Inventory]) -> Draft:
    return replace(store, files={path: entry for part in parts for path, entry in part.items()})
