"""Which steps of a recipe a recording needs, and why."""

import threading
from collections.abc import Collection, Iterable
from contextlib import nullcontext
from functools import cache
from importlib import metadata

from sleeplake.errors import SleeplakeError
from sleeplake.recipes.night import Night
from sleeplake.recipes.recipe import Recipe
from sleeplake.recipes.registry import all_steps
from sleeplake.recipes.step import Step
from sleeplake.store.fingerprints import Fingerprints
from sleeplake.store.location import DamagedError
from sleeplake.store.recording import Recording
from sleeplake.store.results import Provenance, Results
from sleeplake.store.staleness import staging_method, step_versions, why_stale

UP_TO_DATE = "up to date"
_LIBRARIES = ("sleeplake", "numpy", "scipy", "numba", "dask", "xarray", "zarr")


class Plan:
    """A recipe's steps that store results, with what is the same for every recording."""

    def __init__(self, recipe: Recipe, results: Results) -> None:
        self.recipe, self.results, self.parameters = recipe, results, recipe.parameters()
        self.turn = threading.Lock() if results.layout.root.is_local else nullcontext()
        """Held while looking at results. Threads that read small local files slow each other."""
        waves = ([step for step in wave if step.outputs] for wave in recipe.waves())
        self.validated: set[str] = set()
        """The steps whose options have been found to fit one recording."""
        self.waves = [wave for wave in waves if wave]
        self.steps = [step for wave in self.waves for step in wave]
        self._shaping = {step.name: recipe.parameters(step.name) for step in self.steps}
        self._sources = {step.name: recipe.sources(step.name) for step in self.steps}
        self._inputs = {step.name: sorted(recipe.inputs(step.name)) for step in self.steps}

    def __reduce__(self) -> tuple[type["Plan"], tuple[Recipe, Results]]:
        return Plan, (self.recipe, self.results.reloaded())

    def fingerprints(self, recording: Recording) -> Fingerprints:
        return Fingerprints(recording, staging_method(self.parameters))

    def outputs(self, step: Step) -> tuple[str, ...]:
        return step.written(self.parameters[step.name])

    def provenance(self, step: Step, fingerprints: Fingerprints) -> Provenance:
        return {
            "step": step.name,
            "step_versions": step_versions(self._shaping[step.name]),
            "parameters": self._shaping[step.name],
            "inputs": {name: fingerprints[name] for name in self._inputs[step.name]},
            "versions": _versions(),
            "notes": [],
            "skipped": None,
        }

    def why_run(
        self, step: Step, night: Night, fingerprints: Fingerprints, redone: Collection[str]
    ) -> str | None:
        """None if the step's results are up to date. The steps `redone` come before it."""
        was_skipped = True
        for name in self.outputs(step):
            try:
                found = night.results.provenance(name, night.id)
            except DamagedError:
                return f"{name} was damaged"
            if found is None:
                return "no result yet"
            if reason := why_stale(found, self.parameters, self.recipe.defaults, fingerprints):
                return reason
            was_skipped &= bool(found["skipped"])
        if earlier := self.builds_on(step, redone):
            return f"it follows [{earlier[0]}]"
        return None if was_skipped else step.why_rerun(night)

    def is_up_to_date(self, recording: Recording) -> bool:
        """False also if that cannot be told. A run then says why."""
        night = Night(recording, self.results, self.parameters)
        try:
            fingerprints = self.fingerprints(recording)
            return not any(self.why_run(step, night, fingerprints, ()) for step in self.steps)
        except Exception:
            return False

    def stale_steps(self, recording: Recording) -> dict[str, str]:
        """What a run would do and why, found without computing anything."""
        fingerprints, is_scored = self.fingerprints(recording), recording.has_chosen_scorer
        night = Night(recording, self.results, self.parameters)
        stale: dict[str, str] = {}
        for step in self.steps:
            if reason := self.why_run(step, night, fingerprints, stale):
                stale[step.name] = reason
            elif "hypnogram" in self._inputs[step.name] and not is_scored:
                for scorer in stale.keys() & self.recipe.suppliers("hypnogram"):
                    stale[step.name] = f"[{scorer}] may change the hypnogram"
        return stale

    def check_sources(self, steps: Iterable[Step], night: Night) -> None:
        """Raise if the results that these steps have just read were made with other options."""
        used = {name for step in steps for name in self.recipe.earlier(step.name)}
        for name in (
            name for step in self.steps if step.name in used for name in self.outputs(step)
        ):
            found = night.results.provenance(name, night.id)
            if found is None or why_stale(
                found, self.parameters, self.recipe.defaults, found["inputs"]
            ):
                raise SleeplakeError(
                    f"Another process has replaced or removed {name!r} meanwhile. Give recipes "
                    "that run at the same time different names."
                )

    def builds_on(self, step: Step, others: Collection[str]) -> list[str]:
        return [name for name in self._sources[step.name] if name in others]


@cache
def _versions() -> dict[str, str]:
    versions = {}
    used = (name for step in all_steps().values() for name in step.report.libraries)
    for name in dict.fromkeys((*_LIBRARIES, *used)):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions
