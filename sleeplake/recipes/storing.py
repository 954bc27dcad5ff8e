"""The last task of a step: writing one of its outputs, on whichever worker computed it."""

from dataclasses import dataclass, replace

import pandas as pd
import pyarrow as pa
import xarray as xr

from sleeplake.errors import Note
from sleeplake.store.layout import fingerprint
from sleeplake.store.own_results import OwnResult
from sleeplake.store.parquet import write_parquet
from sleeplake.store.plain_arrays import Draft
from sleeplake.store.results import Results
from sleeplake.store.staleness import Parameters, Provenance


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
        write_parquet(results.file(name, id), rows, made.to_json())
