"""Keeping the results of a lake that was shared without the signals to make them again."""

from dataclasses import replace

from sleeplake.errors import SleeplakeError, listed
from sleeplake.recipes.night import Night
from sleeplake.recipes.plan import Plan
from sleeplake.recipes.step import Step
from sleeplake.store.fingerprints import MARKS_INPUT
from sleeplake.store.recording import Recording, survey
from sleeplake.store.staleness import PERIOD, changed_parameters, is_same


def refuse_to_outdate(plan: Plan, chosen: list[Recording]) -> None:
    """Raise if the recipe's options would make results stale that no run could bring back."""
    if any(one.has_signal for one in chosen):
        return
    results = plan.results
    before, after = results.declared_after({}), results.declared_after(plan.parameters)
    if all(is_same(before.get(step), after.get(step)) for step in (*before, PERIOD)):
        return
    everyone, names = survey(results.layout).recordings, results.names()
    if any(one.has_signal for one in everyone):  # their results can follow the new options
        return
    for recording in (one for one in everyone if one.manifest.n_channels):
        now = results.current_state(recording)
        then = replace(now, parameters=after, defaults={**now.defaults, **plan.recipe.defaults})
        changes = {
            change
            for name in names
            if (made := now.stored(name)) and not made.skipped and not now.why_stale(name)
            if any(used.startswith(MARKS_INPUT) for used in made.inputs)  # it read samples
            for change in changed_parameters(made, then)
        }
        if changes:
            raise SleeplakeError(
                f"This recipe changes {listed(sorted(changes))} of {results.analysis!r}, but the "
                "lake was shared without the signals to make its results again. Its results are "
                "kept. Give the recipe another name, or add your steps to that of Lake.recipe."
            )


def refuse_to_replace(night: Night, step: Step) -> None:
    """Raise if a skip would replace a result that came without its signal."""
    stored = (night.results.provenance(name, night.id) for name in step.outputs)
    if night.recording.manifest.n_channels and any(one and not one.skipped for one in stored):
        raise SleeplakeError(
            f"[{step.name}] would have to run again, but the recording was shared without its "
            "signal. Its results are kept. Run the recipe as it was, or under another name."
        )
