"""The steps that a recipe can name: each analysis's ``steps.STEPS``, and those of users."""

import importlib
import importlib.util
import pkgutil
from collections.abc import Callable
from functools import cache

from sleeplake.recipes.step import Step

_ANALYSES = "sleeplake.analyses"

own_steps: dict[str, Callable[[], Step]] = {}
"""Each describes itself when a recipe is loaded, as what its code reads may have changed."""


@cache
def all_steps() -> dict[str, Step]:
    """Find the built-in steps, in the order of the report."""
    folders = pkgutil.iter_modules(importlib.import_module(_ANALYSES).__path__)
    names = [f"{_ANALYSES}.{folder.name}.steps" for folder in folders]
    modules = [importlib.import_module(name) for name in names if importlib.util.find_spec(name)]
    steps = [step for module in modules for step in module.STEPS]
    return {step.name: step for step in sorted(steps, key=lambda step: step.report.order)}


def find_step(name: str) -> Step | None:
    return own_steps[name]() if name in own_steps else all_steps().get(name)
