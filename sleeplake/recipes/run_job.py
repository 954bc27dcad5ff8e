"""Running a recipe on one recording: what is stale is computed and stored."""

import time
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from functools import partial

from dask.delayed import Delayed

from sleeplake.engine.block_size import block_length
from sleeplake.engine.graphs import as_delayed
from sleeplake.engine.signal_cache import SignalCache
from sleeplake.errors import collected_notes
from sleeplake.execution.cohort import STOPPED, Demand
from sleeplake.execution.outcome import explain, skip_note
from sleeplake.execution.progress import Progress
from sleeplake.execution.resources import spare_bytes
from sleeplake.execution.scheduling import Scheduler
from sleeplake.recipes.large_arrays import LargeArray
from sleeplake.recipes.night import Night
from sleeplake.recipes.plan import UP_TO_DATE, Plan
from sleeplake.recipes.step import NotApplicableError, RoutineSkipError, Step
from sleeplake.recipes.storing import store_result
from sleeplake.store.fingerprints import Fingerprints
from sleeplake.store.layout import MANIFEST
from sleeplake.store.recording import Recording
from sleeplake.store.results import Provenance
from sleeplake.store.writing import Compute, task

_SECONDS_A_STEP = 0.06  # however short the recording is
_SECONDS_A_SAMPLE = 3e-8
_Stale = tuple[Step, str, Provenance]
"""A step, why it runs, and what its results will say of their making."""


@dataclass
class Outcome:
    rows: dict[str, tuple[str, str, float]] = field(default_factory=dict)
    """Each step's status, reason and seconds."""
    notes: list[str] = field(default_factory=list)
    failure: str | None = None
    redone: dict[str, float] = field(default_factory=dict)
    """The seconds of each step that was computed, or was being computed when something failed."""


@dataclass(frozen=True)
class RunJob:
    """A recipe, as the work that each recording needs."""

    plan: Plan

    def demand(self, recording: Recording) -> Demand:
        samples, channels = recording.manifest.n_samples, recording.manifest.n_channels
        steps, options = self.plan.steps, self.plan.parameters
        return Demand(
            len(steps) * _SECONDS_A_STEP + samples * _SECONDS_A_SAMPLE,
            samples,
            channels * block_length(channels),
            max((step.extra_bytes(options[step.name]) for step in steps), default=0),
            # A user's step may rely on what this process has set up, and on all of its memory.
            may_change_process=not any(step.code for step in steps),
        )

    def do(self, recording: Recording, scheduler: Scheduler, progress: Progress) -> Outcome:
        outcome = Outcome()
        with collected_notes() as notes:
            try:
                with closing(self._cache(recording, scheduler)) as cache:
                    _run_recording(self.plan, scheduler, recording, cache, progress, outcome)
            except Exception as error:  # whatever it is, the other recordings go on
                failed(self.plan, outcome, explain(error))
            except KeyboardInterrupt:
                scheduler.stopping.set()
                failed(self.plan, outcome, STOPPED)
        outcome.notes += notes
        return outcome

    def _cache(self, recording: Recording, scheduler: Scheduler) -> SignalCache:
        demand = self.demand(recording)
        if scheduler.cluster or scheduler.is_chosen_by_user or not demand.may_change_process:
            return SignalCache()
        return SignalCache(spare_bytes(scheduler.budget, demand.block_samples, demand.extra_bytes))

    def failed(self, recording: Recording, reason: str) -> Outcome:
        return failed(self.plan, Outcome(), reason)

    def for_worker(self, recording: Recording) -> Recording:
        return Recording(recording.folder, recording.manifest)  # without what it has read since

    def is_in_reach(self, recording: Recording) -> bool:
        return (recording.folder / MANIFEST).exists()


def failed(plan: Plan, outcome: Outcome, reason: str) -> Outcome:
    outcome.failure = reason
    for step in plan.steps:
        outcome.rows.setdefault(step.name, ("failed", reason, outcome.redone.get(step.name, 0.0)))
    return outcome


def _run_recording(
    plan: Plan,
    scheduler: Scheduler,
    recording: Recording,
    cache: SignalCache,
    progress: Progress,
    outcome: Outcome,
) -> None:
    results, get = plan.results, None if scheduler.cluster else scheduler.get
    for i, wave in enumerate(plan.waves):
        if i == 0 or outcome.redone:  # a step may have added a hypnogram, or defined a table
            recording, results = recording.reloaded(), results.reloaded()
            fingerprints = plan.fingerprints(recording)

        def report(share: float, done: int = i) -> None:
            progress((done + share) / len(plan.waves))

        night = Night(recording, results, plan.parameters, get=get, cache=cache)
        if not (stale := _stale_steps(plan, wave, night, fingerprints, outcome)):
            continue
        if not outcome.redone:
            validate(plan, recording, [step for later in plan.waves[i + 1 :] for step in later])
        try:
            _run_wave(plan, night, stale, partial(scheduler.compute, progress=report), outcome)
        except Exception as error:
            if not wave[0].code:
                raise
            reason = wave[0].explain(error)
            outcome.failure = outcome.failure or reason
            outcome.rows[wave[0].name] = ("failed", reason, outcome.redone.get(wave[0].name, 0.0))


def _stale_steps(
    plan: Plan, wave: list[Step], night: Night, fingerprints: Fingerprints, outcome: Outcome
) -> list[_Stale]:
    """The steps to compute. The others get their rows."""
    failures = [name for name, (status, *_) in outcome.rows.items() if status == "failed"]
    stale = []
    with plan.turn:
        for step in wave:
            if lacking := plan.builds_on(step, failures):
                outcome.rows[step.name] = ("failed", f"It needs [{lacking[0]}], which failed.", 0.0)
            elif reason := plan.why_run(step, night, fingerprints, outcome.redone):
                stale.append((step, reason, plan.provenance(step, fingerprints)))
            else:
                outcome.rows[step.name] = ("skipped", UP_TO_DATE, 0.0)
    return stale


def validate(plan: Plan, recording: Recording, steps: list[Step]) -> None:
    """Refuse a step's bad option before any step has worked and written.

    A user's step is not validated, since it may compute while it is built.
    """
    night = Night(recording, plan.results, plan.parameters, is_validating=True)
    for step in (step for step in steps if not step.code and step.name not in plan.validated):
        with collected_notes(), suppress(NotApplicableError):
            step.build(night, **night.options(step.name))
            plan.validated.add(step.name)


def _run_wave(
    plan: Plan, night: Night, stale: list[_Stale], compute: Compute, outcome: Outcome
) -> None:
    """Compute steps in one graph, so that they share their passes over the signal."""
    began = time.perf_counter()
    with ExitStack() as on_failure:
        tasks = [
            one for step, _, made in stale for one in _writes(plan, night, step, made, on_failure)
        ]
        plan.check_sources((step for step, _, _ in stale), night)
        try:
            outcome.notes += [note for notes in compute(tasks) for note in notes]
        finally:
            seconds = (time.perf_counter() - began) / len(stale)
            outcome.redone |= {step.name: seconds for step, _, _ in stale}
        on_failure.pop_all()
    for step, reason, provenance in stale:
        for name in step.omits(plan.parameters[step.name]):  # other options may have written it
            night.results.discard(name, night.id)
        skipped = provenance["skipped"]
        outcome.rows[step.name] = ("skipped" if skipped else "ran", skipped or reason, seconds)


def _writes(
    plan: Plan, night: Night, step: Step, provenance: Provenance, on_failure: ExitStack
) -> list[Delayed]:
    """Tasks that compute and store the step's outputs, each returning its notes."""
    options = {key: plan.parameters[step.name][key] for key in step.defaults}
    with collected_notes() as notes:
        try:
            values = step.build(night, **options)
        except NotApplicableError as reason:
            values, provenance["skipped"] = dict.fromkeys(step.outputs), str(reason)
            provenance["routine"] = isinstance(reason, RoutineSkipError)
            if not provenance["routine"]:
                notes.append(skip_note([step.name], str(reason)))
    provenance["notes"] = notes
    declared = {name: plan.parameters[name] for name in plan.recipe.suppliers("hypnogram")}
    declared |= provenance["parameters"]
    defaults = {name: usual for name, usual in plan.recipe.defaults.items() if name in declared}
    store = partial(store_result, night.results, night.id, provenance, declared, defaults)
    tasks = []
    for name in plan.outputs(step):
        needs = [values[name]]
        if large := LargeArray.of(night.results, name, night.id, values[name]):
            on_failure.callback(night.results.abandon, name, night.id, large.folder)
            needs = [large.rest, large.chunks_written]
        tasks.append(task("store", partial(store, name), *map(as_delayed, needs)))
    return tasks
