"""The steps that a recipe can name. Each module here lists its own in ``STEPS``."""

import importlib
import pkgutil
from functools import cache

from sleeplake.pipeline.step import Step


@cache
def all_steps() -> dict[str, Step]:
    modules = (
        importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)
    )
    return {step.name: step for module in modules for step in getattr(module, "STEPS", ())}
