"""The results of one analysis: a Parquet file or Zarr store for each recording."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from sleeplake import catalog
from sleeplake.errors import SleeplakeError
from sleeplake.store.drafts import TOKEN, new_token
from sleeplake.store.layout import Layout
from sleeplake.store.location import DamagedError, Location
from sleeplake.store.parquet import read_parquet, read_provenance, write_parquet
from sleeplake.store.recording import Recording

if TYPE_CHECKING:
    import xarray as xr

Provenance = dict[str, Any]
"""What a result was made with: docs/format.md lists the keys."""

ANALYSIS = "analysis.json"
_REMEDY = (
    "If the result was replaced, open it again. Otherwise run `sleeplake verify --clean`, and "
    "then the recipe."
)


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
        if self.has_declared(parameters):
            return
        with self.folder.locked():
            (self.folder / ANALYSIS).write_json({"parameters": self._declared() | {**parameters}})

    def has_declared(self, parameters: Mapping[str, Any]) -> bool:
        known = self._declared()
        return known == known | {**parameters}

    def _declared(self) -> dict[str, Any]:
        """What is declared now. A damaged file counts as empty, so that a run writes it anew."""
        try:
            return Results(self.layout, self.analysis).parameters
        except DamagedError:
            return {}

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
            store = f"{id}.{new_token()}.zarr"
            manifest["files"] = _write_zarr(self.folder / name / store, arrays)
            manifest["store"] = store
            manifest["axes"] = {dim: arrays[dim].to_numpy().tolist() for dim in arrays.dims}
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
        return StoredArray(folder, manifest["axes"], manifest["files"])

    def remove(self, id: str) -> None:
        for name in self.names():
            self.discard(name, id)

    def discard(self, name: str, id: str) -> None:
        """Delete one result, whatever its state, so that the next run makes it again."""
        store = None if catalog.is_table(name) else self._store_name(name, id)
        self.file(name, id).remove()
        if store:
            (self.folder / name / store).remove()

    def _store_name(self, name: str, id: str) -> str | None:
        """The store that an array's manifest names, which even a damaged one usually tells."""
        try:
            text = self.file(name, id).read().decode(errors="replace")
        except FileNotFoundError:
            return None
        named = re.search(rf'"store": ".*\.({TOKEN.pattern})\.zarr"', text)
        return named and f"{id}.{named[1]}.zarr"


@dataclass(frozen=True)
class StoredArray:
    folder: Location
    axes: dict[str, list[Any]]
    """The labels along each dimension, known without opening the store."""
    files: dict[str, dict[str, int]]

    def __contains__(self, variable: str) -> bool:
        return f"{variable}/zarr.json" in self.files

    def open(self) -> "xr.Dataset":
        """With its labels, and its variables' dimensions and types. Values are read on use."""
        import xarray as xr

        from sleeplake.store.checked_store import checked_read

        with checked_read(self.folder, self.files, _REMEDY) as store:
            return xr.open_zarr(store, consolidated=False, chunks=None, zarr_format=3)

    def load(self) -> "xr.Dataset":
        return self.open().load()

    def read(self, variable: str) -> Any:
        """One variable's values, which is much quicker than `load`."""
        import zarr

        from sleeplake.store.checked_store import checked_read

        with checked_read(self.folder, self.files, _REMEDY) as store:
            return zarr.open_array(store, path=variable, mode="r", zarr_format=3)[...]


def _write_zarr(folder: Location, arrays: "xr.Dataset") -> dict[str, dict[str, int]]:
    """Returns the size and checksum of each file."""
    from sleeplake.store.checked_store import CheckedStore
    from sleeplake.store.signals import compressors

    # Fixed-width strings are not in the Zarr v3 specification.
    texts = {k: v.astype(object) for k, v in arrays.variables.items() if v.dtype.kind in "UST"}
    arrays = arrays.drop_encoding().assign(texts).set_coords(list(arrays.coords))
    encoding = {name: {"compressors": compressors()} for name in arrays.variables}
    store: Any = CheckedStore(folder)
    try:
        arrays.to_zarr(
            store, zarr_format=3, consolidated=False, encoding=encoding, write_empty_chunks=True
        )
    except BaseException:
        folder.remove()
        raise
    return dict(sorted(store.files.items()))


def staging_method(parameters: Mapping[str, Any]) -> str | None:
    """What tells one automatic hypnogram from another: the method, and any channels named."""
    options = parameters.get("staging") or {}
    named = {k: options[k] for k in ("eeg", "eog", "emg") if options.get(k) is not None}
    return f"{options['method']} {named}" if named else options.get("method")


def changes(
    provenance: Provenance, parameters: Mapping[str, Any], inputs: Mapping[str, Any]
) -> str | None:
    """How the parameters and inputs differ from those that a result was made with."""
    changed = [
        f"the {name}" for name, old in provenance["inputs"].items() if inputs.get(name) != old
    ]
    for step, old in provenance["parameters"].items():
        new = parameters.get(step)
        if old == new:
            continue
        if old is None or new is None:
            changed.append(f"[{step}]")
        else:
            changed += [f"{step}.{key}" for key in old | new if old.get(key) != new.get(key)]
    return f"{', '.join(changed)} changed" if changed else None


def missing_result(name: str, analysis: str) -> SleeplakeError:
    return SleeplakeError(
        f"The analysis {analysis!r} has no {name!r} for these recordings. "
        "Add its step to the recipe, and run it."
    )
