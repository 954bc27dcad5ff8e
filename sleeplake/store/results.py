"""The results of one analysis: a Parquet file or Zarr store for each recording."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from sleeplake import catalog
from sleeplake.errors import SleeplakeError
from sleeplake.store.layout import Layout
from sleeplake.store.location import DamagedError, Location, checked_read
from sleeplake.store.parquet import read_parquet, read_provenance, write_parquet
from sleeplake.store.recording import Recording

if TYPE_CHECKING:
    import xarray as xr

Provenance = dict[str, Any]
"""``step``, ``parameters`` by step, ``inputs``, ``versions``, ``notes`` and ``skipped``."""

ANALYSIS = "analysis.json"
_REMEDY = "Run `sleeplake verify`, then run the recipe again."


@dataclass(frozen=True)
class Results:
    """Each file carries its own provenance, so no kill can leave the two at odds."""

    layout: Layout
    analysis: str

    @property
    def folder(self) -> Location:
        return self.layout.results / self.analysis

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """Each step's options in the latest recipe that involved it; None if it was left out."""
        return dict(((self.folder / ANALYSIS).read_json() or {}).get("parameters", {}))

    def declare(self, parameters: Mapping[str, Any]) -> None:
        """Make these the parameters that results must have been made with to be up to date."""
        known = Results(self.layout, self.analysis).parameters
        if known != known | dict(parameters):
            (self.folder / ANALYSIS).write_json({"parameters": known | dict(parameters)})

    def names(self) -> list[str]:
        return [name for name in self.folder.children() if name != ANALYSIS]

    def recording_ids(self) -> set[str]:
        """The recordings that have any result."""
        files = (file for name in self.names() for file in (self.folder / name).children())
        return {file.rpartition(".")[0] for file in files if not file.endswith(".zarr")}

    def file(self, name: str, id: str) -> Location:
        """A table's Parquet file, or an array's manifest."""
        return self.folder / name / f"{id}.{'parquet' if catalog.is_table(name) else 'json'}"

    def provenance(self, name: str, id: str) -> Provenance | None:
        if catalog.is_table(name):
            return read_provenance(self.file(name, id))
        manifest = self.file(name, id).read_json()
        return None if manifest is None else manifest["provenance"]

    def why_stale(self, provenance: Provenance, recording: Recording) -> str | None:
        """What has changed since a result was made, if anything."""
        inputs = recording.fingerprints(staging_method(self.parameters))
        return changes(provenance, self.parameters, inputs)

    def write_table(
        self, name: str, id: str, frame: pd.DataFrame | None, provenance: Provenance
    ) -> None:
        if frame is not None and len(frame.columns):
            frame = frame.assign(recording=id)
        write_parquet(self.file(name, id), catalog.table(name).to_arrow(frame), provenance)

    def read_table(self, name: str, id: str) -> pd.DataFrame:
        return read_parquet(self.file(name, id)).to_pandas()

    def write_array(
        self, name: str, id: str, arrays: "xr.Dataset | None", provenance: Provenance
    ) -> None:
        """Write a new store, point the manifest to it, and only then drop the old one."""
        manifest: dict[str, Any] = {"provenance": provenance, "store": None}
        if arrays is not None:
            store = f"{id}.{uuid.uuid4().hex[:8]}.zarr"
            _write_zarr(self.folder / name / store, arrays)
            manifest["store"] = store
            manifest["axes"] = {dim: arrays[dim].to_numpy().tolist() for dim in arrays.dims}
            manifest["sizes"] = (self.folder / name / store).file_sizes()
        old = self._store_name(name, id)
        self.file(name, id).write_json(manifest)
        if old:
            (self.folder / name / old).remove()

    def stored_array(self, name: str, id: str) -> "StoredArray | None":
        """The array, unless there is none or its step did not apply to the recording."""
        manifest = self.file(name, id).read_json()
        if manifest is None or manifest["store"] is None:
            return None
        folder = self.folder / name / manifest["store"]
        return StoredArray(folder, manifest["axes"], manifest["sizes"])

    def remove(self, id: str) -> None:
        for name in self.names():
            store = None if catalog.is_table(name) else self._store_name(name, id)
            self.file(name, id).remove()
            if store:
                (self.folder / name / store).remove()

    def _store_name(self, name: str, id: str) -> str | None:
        try:
            return (self.file(name, id).read_json() or {}).get("store")
        except DamagedError:
            return None


@dataclass(frozen=True)
class StoredArray:
    folder: Location
    axes: dict[str, list[Any]]
    """The labels along each dimension, known without opening the store."""
    sizes: dict[str, int]

    def load(self) -> "xr.Dataset":
        import xarray as xr

        with checked_read(self.folder, self.sizes, _REMEDY):
            store = self.folder.zarr_store(read_only=True)
            return xr.open_zarr(store, consolidated=False, chunks=None, zarr_format=3).load()

    def read(self, variable: str) -> Any:
        """One variable's values, which is much quicker than `load`."""
        import zarr

        sizes = {name: size for name, size in self.sizes.items() if name.startswith(f"{variable}/")}
        with checked_read(self.folder, sizes, _REMEDY):
            store = (self.folder / variable).zarr_store(read_only=True)
            return zarr.open_array(store, mode="r", zarr_format=3)[...]


def _write_zarr(folder: Location, arrays: "xr.Dataset") -> None:
    from sleeplake.store.signals import compressors

    # Fixed-width strings are not in the Zarr v3 specification.
    texts = {k: v.astype(object) for k, v in arrays.variables.items() if v.dtype.kind in "UST"}
    arrays = arrays.drop_encoding().assign(texts).set_coords(list(arrays.coords))
    encoding = {name: {"compressors": compressors()} for name in arrays.variables}
    store = folder.zarr_store(read_only=False)
    try:
        arrays.to_zarr(
            store, zarr_format=3, consolidated=False, encoding=encoding, write_empty_chunks=True
        )
    except BaseException:
        folder.remove()
        raise


def staging_method(parameters: Mapping[str, Any]) -> str | None:
    return (parameters.get("staging") or {}).get("method")


def changes(
    provenance: Provenance, parameters: Mapping[str, Any], inputs: Mapping[str, Any]
) -> str | None:
    """How the parameters and inputs differ from those that a result was made with."""
    changed = [
        f"the {name}" for name, old in provenance["inputs"].items() if inputs.get(name) != old
    ]
    for step, old in provenance["parameters"].items():
        new = parameters.get(step)
        if old is None or new is None:
            changed += [f"[{step}]"] * (old != new)
        else:
            changed += [f"{step}.{key}" for key in old | new if old.get(key) != new.get(key)]
    return f"{', '.join(changed)} changed" if changed else None


def missing_result(name: str, analysis: str) -> SleeplakeError:
    return SleeplakeError(
        f"The analysis {analysis!r} has no {name!r} for these recordings. "
        "Add its step to the recipe, and run it."
    )
