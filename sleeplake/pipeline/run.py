"""Running a recipe: what is stale is computed and stored, one recording at a time."""

import time
import uuid
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache, partial
from importlib import metadata
from typing import Any

import dask
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from sleeplake import catalog
from sleeplake.engine.graphs import as_delayed
from sleeplake.errors import collected_notes
from sleeplake.pipeline.outcome import announce, explain
from sleeplake.pipeline.recipe import Recipe
from sleeplake.pipeline.scheduling import Progress, Scheduler
from sleeplake.pipeline.step import Night, NotApplicableError, Step
from sleeplake.store.layout import Layout, refuse_other_case
from sleeplake.store.location import DamagedError
from sleeplake.store.parquet import write_parquet
from sleeplake.store.recording import Recording
from sleeplake.store.results import Provenance, Results, changes, staging_method

_LIBRARIES = "sleeplake numpy scipy numba dask xarray zarr mne yasa pyprep specparam gssc"


@dataclass
class _Outcome:
    rows: dict[str, tuple[str, str, float]] = field(default_factory=dict)
    """Each step's status, reason and seconds."""
    notes: list[str] = field(default_factory=list)
    failure: str | None = None
    computed: bool = False


def run_recipe(
    layout: Layout, recipe: Recipe, recordings: list[Recording], scheduler: Scheduler
) -> pd.DataFrame:
    """Bring the recordings' results up to date. Returns this run's rows of the table ``runs``."""
    refuse_other_case("recipe name", recipe.name, layout.analyses())
    started = datetime.now(UTC).replace(tzinfo=None)
    work = partial(_run_recording, Results(layout, recipe.name), recipe, scheduler)
    largest = max((r.manifest["n_samples"] for r in recordings), default=0)
    done = scheduler.each(work, recordings, label=f"Running {recipe.name}", samples=largest)
    outcomes = {recording.id: outcome for recording, outcome in zip(recordings, done, strict=True)}
    rows = [
        (id, recipe.name, step, *row, started)
        for id, outcome in outcomes.items()
        for step, row in outcome.rows.items()
    ]
    runs = catalog.table("runs")
    log = runs.to_arrow(pd.DataFrame(rows, columns=[column.name for column in runs.columns]))
    # A recipe that fits no recording is bad input, and leaves the lake as it was.
    if any(outcome.computed or not outcome.failure for outcome in done):
        name = f"{started:%Y%m%dT%H%M%S%f}-{uuid.uuid4().hex[:8]}.parquet"
        write_parquet(layout.root / "runs" / name, log)
    failures = [(id, outcome.failure) for id, outcome in outcomes.items() if outcome.failure]
    announce({id: outcome.notes for id, outcome in outcomes.items()}, failures, len(outcomes))
    return log.to_pandas()


def _run_recording(
    results: Results, recipe: Recipe, scheduler: Scheduler, recording: Recording, progress: Progress
) -> _Outcome:
    outcome = _Outcome()
    waves = [[step for step in wave if step.outputs] for wave in recipe.waves()]
    waves = [wave for wave in waves if wave]
    try:
        for i, wave in enumerate(waves):
            night = Night(recording.reloaded(), results, recipe.parameters())

            def report(share: float, done: int = i) -> None:
                progress((done + share) / len(waves))

            _run_wave(night, recipe, wave, partial(scheduler.compute, progress=report), outcome)
        results.declare(recipe.parameters())
    except Exception as error:  # whatever it is, the other recordings go on
        outcome.failure = explain(error)
        for step in (step for wave in waves for step in wave):
            outcome.rows.setdefault(step.name, ("failed", outcome.failure, 0.0))
    return outcome


def _run_wave(
    night: Night, recipe: Recipe, steps: list[Step], compute: Any, outcome: _Outcome
) -> None:
    began = time.perf_counter()
    stale: dict[str, tuple[str, str]] = {}
    tasks = []
    for step in steps:
        provenance = _provenance(night, recipe, step)
        if reason := _why_run(night, step, provenance):
            tasks += _writes(night, step, provenance)
            skipped = provenance["skipped"]
            stale[step.name] = ("skipped", skipped) if skipped else ("ran", reason)
        else:
            outcome.rows[step.name] = ("skipped", "up to date", 0.0)
    if not tasks:
        return
    outcome.computed = True
    night.results.declare(recipe.parameters())
    outcome.notes += [note for notes in compute(tasks) for note in notes]
    seconds = (time.perf_counter() - began) / len(stale)
    outcome.rows.update({name: (*row, seconds) for name, row in stale.items()})


def _provenance(night: Night, recipe: Recipe, step: Step) -> Provenance:
    fingerprints = night.recording.fingerprints(staging_method(night.parameters))
    return {
        "step": step.name,
        "step_version": step.version,
        "parameters": recipe.parameters(step.name),
        "inputs": {name: fingerprints.get(name) for name in sorted(recipe.inputs(step.name))},
        "versions": _versions(),
        "notes": [],
        "skipped": None,
    }


def _why_run(night: Night, step: Step, wanted: Provenance) -> str | None:
    for name in step.outputs:
        try:
            found = night.results.provenance(name, night.id)
        except DamagedError:
            return f"{name} was damaged"
        if found is None:
            return "no result yet"
        if reason := changes(found, wanted["parameters"], wanted["inputs"]):
            return reason
        if found["step_version"] != step.version:
            return "the method was corrected"
    return None


def _writes(night: Night, step: Step, provenance: Provenance) -> list[Delayed]:
    """Tasks that compute and store the step's outputs, each returning its notes."""
    with collected_notes() as notes:
        try:
            values = step.build(night, **night.parameters[step.name])
        except NotApplicableError as reason:
            values, provenance["skipped"] = dict.fromkeys(step.outputs), str(reason)
            notes.append(f"[{step.name}] was skipped: {reason}")
    provenance["notes"] = notes
    return [
        dask.delayed(partial(_store, night.results, name, night.id, provenance), name="store")(
            as_delayed(values[name])
        )
        for name in step.outputs
    ]


def _store(results: Results, name: str, id: str, provenance: Provenance, value: Any) -> list[str]:
    remarks = dict(getattr(value, "attrs", {}))
    notes = [*provenance["notes"], *remarks.pop("notes", ())]
    provenance = provenance | {"notes": notes}
    if catalog.is_table(name):
        results.write_table(name, id, value, provenance | {"remarks": remarks})
    else:
        arrays = value.to_dataset(name=name) if isinstance(value, xr.DataArray) else value
        results.write_array(name, id, arrays, provenance)
    return notes


@cache
def _versions() -> dict[str, str]:
    versions = {}
    for name in _LIBRARIES.split():
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions
