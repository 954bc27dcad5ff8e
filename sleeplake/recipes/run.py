"""Running a recipe on a cohort, and keeping the log of what became of each recording."""

from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from itertools import compress

import pandas as pd

from sleeplake.errors import SleeplakeError, warn
from sleeplake.execution.cohort import work_through
from sleeplake.execution.outcome import announce, explain
from sleeplake.execution.scheduling import Scheduler
from sleeplake.recipes.forms import warn_of_replacing
from sleeplake.recipes.plan import UP_TO_DATE, Plan
from sleeplake.recipes.recipe import Recipe
from sleeplake.recipes.run_job import Outcome, RunJob, failed, validate
from sleeplake.recipes.run_log import RunLog
from sleeplake.store.layout import Layout, each, refuse_other_case
from sleeplake.store.recording import Recording
from sleeplake.store.results import Results


def run_recipe(
    layout: Layout,
    recipe: Recipe,
    recordings: list[Recording],
    scheduler: Scheduler | None,
    unreadable: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Bring the recordings' results up to date. Returns this run's rows of the table ``runs``.

    With no scheduler it is a dry run. `unreadable` says why other recordings could not be loaded.
    """
    refuse_other_case("recipe name", recipe.name, layout.analyses())
    plan, unreadable = Plan(recipe, Results(layout, recipe.name)), unreadable or {}
    log = RunLog(layout, recipe.name, [*(recording.id for recording in recordings), *unreadable])
    outcomes = {id: failed(plan, Outcome(), reason) for id, reason in unreadable.items()}
    for id, outcome in outcomes.items():
        log.add(id, outcome.rows, is_worth_keeping=scheduler is not None)
    if scheduler is None:
        warn_of_replacing(plan, (recording.id for recording in recordings))
        done = each(layout, partial(_foresee, plan, log), recordings)
    else:
        has_own_steps = any(step.code for step in plan.steps)
        with scheduler.as_default() if has_own_steps else nullcontext():
            done = _run_all(plan, log, recordings, scheduler)
    outcomes |= {one.id: outcome for one, outcome in zip(recordings, done, strict=True)}
    failures = [(id, outcome.failure) for id, outcome in outcomes.items() if outcome.failure]
    announce({id: outcome.notes for id, outcome in outcomes.items()}, failures, len(outcomes))
    return log.table().to_pandas()


def _run_all(
    plan: Plan, log: RunLog, recordings: list[Recording], scheduler: Scheduler
) -> list[Outcome]:
    is_known = plan.results.has_declared(plan.parameters)
    outcomes: dict[str, Outcome] = {}

    def callback(recording: Recording, outcome: Outcome) -> None:
        outcomes[recording.id] = outcome
        # A new recipe that fits no recording is bad input, and leaves the lake as it was.
        fits = is_known or bool(outcome.redone) or not outcome.failure
        log.add(recording.id, outcome.rows, is_worth_keeping=fits)

    try:
        # Only the others count as work, or one new night among many would get a single worker.
        are_done = each(plan.results.layout, plan.is_up_to_date, recordings)
        for recording in compress(recordings, are_done):
            callback(recording, _up_to_date(plan))
        stale = [recording for recording in recordings if recording.id not in outcomes]
        warn_of_replacing(plan, (recording.id for recording in stale))
        job = RunJob(plan)
        demands = [job.demand(recording) for recording in stale]
        work_through(job, stale, demands, scheduler, f"Running {log.analysis}", callback)
    finally:
        try:
            log.save()
        except SleeplakeError as error:  # a full disk has failed the recordings too
            warn(f"The table `runs` lacks this run. {error}")
    if any(not outcome.failure for outcome in outcomes.values()):
        plan.results.declare(plan.parameters, plan.recipe.defaults)
    return [outcomes[recording.id] for recording in recordings]


def _up_to_date(plan: Plan) -> Outcome:
    return Outcome({step.name: ("skipped", UP_TO_DATE, 0.0) for step in plan.steps})


def _foresee(plan: Plan, log: RunLog, recording: Recording) -> Outcome:
    outcome = Outcome()
    try:
        stale = plan.stale_steps(recording)
        validate(plan, recording, [step for step in plan.steps if step.name in stale])
        outcome.rows = _up_to_date(plan).rows
        outcome.rows |= {name: ("stale", reason, 0.0) for name, reason in stale.items()}
    except Exception as error:  # as in a run
        failed(plan, outcome, explain(error))
    log.add(recording.id, outcome.rows, is_worth_keeping=False)
    return outcome
