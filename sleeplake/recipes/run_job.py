"""Running a recipe on one recording: what is stale is computed and stored."""

import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from dask.delayed import Delayed

from sleeplake.engine.block_size import block_length
from sleeplake.engine.graphs import as_delayed
from sleeplake.engine.signal_cache import SignalCache
from sleeplake.errors import SleeplakeError, collected_notes
from sleeplake.execution.cohort import STOPPED, Demand
from sleeplake.execution.crashes import watching_memory, working_on
from sleeplake.execution.outcome import exits_as_errors, explain, skip_note
from sleeplake.execution.progress import Progress
from sleeplake.execution.resources import spare_bytes
from sleeplake.execution.scheduling import Scheduler
from sleeplake.operations.epoch_grid import TooShortError
from sleeplake.recipes.night import Night
from sleeplake.recipes.own.values import own_value
from sleeplake.recipes.plan import UP_TO_DATE, OutdatedError, Plan
from sleeplake.recipes.recipe import Recipe, plain
from sleeplake.recipes.reuse import reused
from sleeplake.recipes.step import NotApplicableError, RoutineSkipError, Step
from sleeplake.recipes.storing import LargeArray, store_result
from sleeplake.recipes.without_signals import refuse_to_replace
from sleeplake.store.fingerprints import MARKS_INPUT
from sleeplake.store.layout import MANIFEST
from sleeplake.store.recording import EVENTS_INPUT, NO_SIGNAL, NoSignalError, Recording
from sleeplake.store.staleness import PERIOD, Provenance
from sleeplake.store.writing import Compute, task

_SECONDS_A_STEP = 0.06  # however short the recording is
_SECONDS_A_SAMPLE = 3e-8
_ATTEMPTS = 3
_AMPLE_SFREQ = 100  # for every frequency in the built-in recipes
_FAR_OVER = 2  # times the memory that a step states


class _Stale(NamedTuple):
    """A step that must run."""

    step: Step
    reason: str
    provenance: Provenance


@dataclass
class Outcome:
    """What became of one recording in a run."""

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
        built_in, own = (
            max((s.extra_bytes(options[s.name]) for s in steps if s.is_own == is_own), default=0)
            for is_own in (False, True)
        )
        return Demand(
            len(steps) * _SECONDS_A_STEP + samples * _SECONDS_A_SAMPLE,
            samples,
            channels * block_length(channels) if recording.has_signal else 0,
            built_in + own,
            may_change_process=all(step.can_be_sent for step in steps),
            unshared_bytes=own,
        )

    def do(self, recording: Recording, scheduler: Scheduler, progress: Progress) -> Outcome:
        """Bring one recording up to date. A failure is an outcome too."""
        outcome = Outcome()
        with collected_notes() as notes:
            try:
                self._run_until_settled(recording, scheduler, progress, outcome)
            except Exception as error:  # whatever it is, the other recordings go on
                failed(self.plan, outcome, explain(error))
            except KeyboardInterrupt:
                scheduler.stopping.set()
                failed(self.plan, outcome, STOPPED)
        outcome.notes += notes
        return outcome

    def _run_until_settled(
        self, recording: Recording, scheduler: Scheduler, progress: Progress, outcome: Outcome
    ) -> None:
        """Start again from the first wave whenever a change has outdated an earlier step."""
        for _ in range(_ATTEMPTS):
            try:
                with closing(self._cache(recording, scheduler)) as cache:
                    return _run_recording(self.plan, scheduler, recording, cache, progress, outcome)
            except OutdatedError as error:
                reason = str(error)
        raise SleeplakeError(
            f"It was changed {_ATTEMPTS} times while its steps ran (at last, {reason}). Run the "
            "recipe again when nobody is editing it."
        )

    def _cache(self, recording: Recording, scheduler: Scheduler) -> SignalCache:
        demand = self.demand(recording)
        if scheduler.cluster or scheduler.is_chosen_by_user or not demand.may_change_process:
            return SignalCache()
        return SignalCache(spare_bytes(scheduler.budget, demand.block_samples, demand.extra_bytes))

    def failed(self, recording: Recording, reason: str) -> Outcome:
        """Fail the steps that have no result. A process that died may have finished others."""
        outcome = Outcome()
        if reason != STOPPED:
            with suppress(Exception):  # then all of them count as failed
                plan = Plan(self.plan.recipe, self.plan.results.reloaded())
                if stale := plan.stale_steps(recording.reloaded()):
                    done = (step.name for step in plan.steps if step.name not in stale)
                    outcome.rows = dict.fromkeys(done, ("skipped", UP_TO_DATE, 0.0))
        return failed(self.plan, outcome, reason)

    def for_worker(self, recording: Recording) -> Recording:
        return recording.uncached()

    def check_sent(self) -> None:
        for step in self.plan.steps:
            step.check_sent()

    def is_in_reach(self, recording: Recording) -> bool:
        return (recording.folder / MANIFEST).exists()


def failed(plan: Plan, outcome: Outcome, reason: str) -> Outcome:
    """Mark the recording as failed, with every step that has no row yet."""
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
    """Compute and store the stale steps, wave by wave."""
    results, get = plan.results, None if scheduler.cluster else scheduler.get
    for i, wave in enumerate(plan.waves):
        if i == 0 or outcome.redone:  # a step may have added a hypnogram, or defined a table
            recording, results = recording.reloaded(), results.reloaded()

        def report(share: float, done: int = i) -> None:
            progress((done + share) / len(plan.waves))

        night = Night(recording, results, plan.parameters, get=get, cache=cache)
        if not (stale := _stale_steps(plan, wave, night, outcome)):
            continue
        if not (outcome.redone or _surely_fits(plan.recipe, recording)):
            validate(plan, recording, [step for later in plan.waves[i + 1 :] for step in later])
        try:
            with _watched(plan, night, [one.step for one in stale], scheduler, outcome):
                _run_wave(plan, night, stale, partial(scheduler.compute, progress=report), outcome)
        except Exception as error:
            if not wave[0].is_own or isinstance(error, OutdatedError):
                raise
            reason = wave[0].explain(error)
            outcome.failure = outcome.failure or reason
            outcome.rows[wave[0].name] = ("failed", reason, outcome.redone.get(wave[0].name, 0.0))


@contextmanager
def _watched(
    plan: Plan, night: Night, steps: list[Step], scheduler: Scheduler, outcome: Outcome
) -> Iterator[None]:
    """Have these steps named if they crash, and a user's also if it takes too much memory."""
    first = steps[0]
    with ExitStack() as stack:
        stack.enter_context(working_on(night.id, [s.name for s in steps], is_own=first.is_own))
        stack.enter_context(exits_as_errors())
        if first.is_own and not scheduler.cluster:
            stated = first.extra_bytes(plan.parameters[first.name])
            allowed = max(scheduler.budget.memory, _FAR_OVER * stated)
            stack.enter_context(watching_memory(first.name, allowed, outcome.notes))
        yield


def _stale_steps(plan: Plan, wave: list[Step], night: Night, outcome: Outcome) -> list[_Stale]:
    """Return the steps of a wave to compute, and give the others their rows."""
    failures = [name for name, (status, *_) in outcome.rows.items() if status == "failed"]
    now, stale = plan.current_state(night), []
    with plan.turn:
        for step in (step for step in wave if step.name not in failures):
            # After a new start, the digests tell whether a step that has run must run once more.
            redone = () if step.name in outcome.redone else outcome.redone
            if lacking := [name for name in failures if name in plan.recipe.waits_for(step.name)]:
                outcome.rows[step.name] = ("failed", f"It needs [{lacking[0]}], which failed.", 0.0)
            elif reason := plan.why_run(step, night, now, redone):
                outcome.rows.pop(step.name, None)
                stale.append(_Stale(step, reason, plan.provenance(step, night, now)))
            else:
                outcome.rows.setdefault(step.name, ("skipped", UP_TO_DATE, 0.0))
    return stale


def _surely_fits(recipe: Recipe, recording: Recording) -> bool:
    """Whether `validate` can be spared. Only a low rate can make a built-in option bad."""
    return recipe.is_built_in and (recording.manifest.sfreq_hz or 0) >= _AMPLE_SFREQ


def validate(plan: Plan, recording: Recording, steps: list[Step]) -> None:
    """Refuse a step's bad option before any step has worked and written.

    A user's step is not validated, since it may compute while it is built.
    """
    night = Night(recording, plan.results, plan.parameters, is_validating=True)
    for step in (step for step in steps if not step.is_own and step.name not in plan.validated):
        with collected_notes(), suppress(NotApplicableError, TooShortError):
            _built(plan, night, step, night.options(step.name))
            plan.validated.add(step.name)


def _run_wave(
    plan: Plan, night: Night, stale: list[_Stale], compute: Compute, outcome: Outcome
) -> None:
    """Compute steps in one graph, so that they share their passes over the signal."""
    began = time.perf_counter()
    with ExitStack() as on_failure:
        tasks, skips = [], {}
        for step, _, provenance in stale:
            values, made = _build(plan, night, step, provenance)
            tasks += _writes(plan, night, step, values, made, on_failure)
            skips[step.name] = made.skipped
        plan.check_unchanged(((one.step, one.provenance) for one in stale), night)
        try:
            outcome.notes += [note for notes in compute(tasks) for note in notes]
        finally:
            seconds = (time.perf_counter() - began) / len(stale)
            outcome.redone |= {one.step.name: seconds for one in stale}
        on_failure.pop_all()
    for step, reason, _ in stale:
        for name in step.omits(plan.parameters[step.name]):  # other options may have written it
            night.results.discard(name, night.id)
        skipped = skips[step.name]
        outcome.rows[step.name] = ("skipped" if skipped else "ran", skipped or reason, seconds)


def _build(
    plan: Plan, night: Night, step: Step, provenance: Provenance
) -> tuple[Mapping[str, Any], Provenance]:
    """Build a step's lazy outputs, and add its notes or the reason for a skip to the provenance."""
    copied = reused(night, plan.outputs(step), provenance) if step.is_reusable else None
    # Notes on chosen events also tell of the other labels, which the digest does not cover.
    if copied and not any(name.startswith(EVENTS_INPUT) for name in provenance.inputs):
        return copied
    options = {key: plan.parameters[step.name][key] for key in step.defaults}
    night.requests.clear()
    with collected_notes() as notes:
        try:
            values = _built(plan, night, step, options)
            requests = {repr(request): request for request in night.requests}.values()
            provenance = replace(provenance, signals=plain([*map(night.describe, requests)]))
        except (NotApplicableError, TooShortError) as reason:
            if str(reason) == NO_SIGNAL:
                refuse_to_replace(night, step)
            values, is_routine = dict.fromkeys(step.outputs), isinstance(reason, RoutineSkipError)
            provenance = replace(provenance, skipped=str(reason), routine=is_routine)
            if not is_routine:
                notes.append(skip_note([step.name], str(reason)))
            elif step.is_own:  # whether it makes a table may not be known yet
                values = {step.name: own_value(None, step.name, "", {}, night.id)}
    if copied:
        values, provenance = copied
    return values, replace(provenance, notes=notes)


def _built(plan: Plan, night: Night, step: Step, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """Call a step's `build`. If it needs a signal that the night lacks, that is a routine skip."""
    if not night.recording.has_signal and _needs_signal(plan.recipe, step):
        raise RoutineSkipError(NO_SIGNAL)
    try:
        return step.build(night, **options)
    except NoSignalError:
        raise RoutineSkipError(NO_SIGNAL) from None


def _needs_signal(recipe: Recipe, step: Step) -> bool:
    """Marks concern just the steps that read samples. Whether a user's does, shows as it runs."""
    options = recipe.sections.get(step.name, step.defaults)
    if not step.is_own and any(used.startswith(MARKS_INPUT) for used in step.used(options)):
        return True
    earlier = (recipe.steps[name] for name in recipe.earlier(step.name) if name in recipe.sections)
    return any(_needs_signal(recipe, one) for one in earlier if not one.supplies)


def _writes(
    plan: Plan,
    night: Night,
    step: Step,
    values: Mapping[str, Any],
    provenance: Provenance,
    on_failure: ExitStack,
) -> list[Delayed]:
    """Make the tasks that compute and store the step's outputs, each returning its notes."""
    general = (*plan.recipe.suppliers("hypnogram"), *plan.recipe.inherited, PERIOD)
    declared = {name: plan.parameters[name] for name in general if name in plan.parameters}
    declared |= provenance.parameters
    defaults = {name: usual for name, usual in plan.recipe.defaults.items() if name in declared}
    tasks, provenance = [], replace(provenance, outputs=list(plan.outputs(step)))
    for name in plan.outputs(step):
        store = partial(store_result, night.results, night.id, provenance, declared, defaults)
        provenance = replace(provenance, signals=None)  # once is enough
        needs = [values[name]]
        if large := LargeArray.of(night.results, name, night.id, values[name]):
            on_failure.callback(night.results.abandon, name, night.id, large.folder)
            needs = [large.rest, large.chunks_written]
        tasks.append(task("store", partial(store, name), *map(as_delayed, needs)))
    return tasks
