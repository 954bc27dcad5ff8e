"""Telling the user before ``recommended`` replaces the results of an earlier form of it."""

from collections.abc import Iterable

from sleeplake.errors import listed, warn
from sleeplake.recipes.plan import Plan
from sleeplake.recipes.recipe import RECOMMENDED, Recipe, earlier_forms
from sleeplake.recipes.reporting import spelled
from sleeplake.store.location import DamagedError
from sleeplake.store.staleness import changed_options


def warn_of_replacing(plan: Plan, ids: Iterable[str]) -> None:
    """Say what changes for the recordings whose results an earlier ``recommended`` made."""
    recipe, left = plan.recipe, list(ids)
    if recipe.name != RECOMMENDED or not plan.results.names():
        return
    if recipe.sections != Recipe.load(RECOMMENDED).sections:  # a user's own, under that name
        return
    for form in map(Recipe.load, reversed(earlier_forms())):
        changes = {
            step: {key: recipe.sections[step][key] for key in keys}
            for step, old in form.sections.items()
            if step in recipe.sections
            if (keys := changed_options(old, recipe.sections[step], {}))
        }
        if concerned := [id for id in left if _was_made_by(form, changes, plan, id)]:
            left = [id for id in left if id not in concerned]
            described = (f"[{step}] {_spelled(new)}" for step, new in changes.items())
            warn(
                f"{RECOMMENDED!r} has changed since it was run on {listed(concerned)}, and running "
                f"it replaces those results with other numbers. It now has {'; '.join(described)}. "
                f"To keep the earlier results, run the recipe {form.name!r}, now or later: it "
                "stores them under that name. Then choose between the two with analysis=."
            )


def _was_made_by(form: Recipe, steps: Iterable[str], plan: Plan, id: str) -> bool:
    """Whether these steps have stored results, and all of them with the form's options."""
    matches = []
    for name in steps:
        try:
            made = plan.results.provenance(form.steps[name].outputs[0], id)
        except DamagedError:
            continue
        if made:
            old = made.parameters[name]
            matches.append(not changed_options(old, form.sections[name], form.defaults[name]))
    return bool(matches) and all(matches)


def _spelled(options: dict[str, object]) -> str:
    """A method brings its own defaults, which would only hide the news."""
    return spelled({"method": options["method"]} if "method" in options else options)
