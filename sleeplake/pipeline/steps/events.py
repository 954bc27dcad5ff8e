"""``[spindles]`` and ``[slow_waves]``: event tables."""

from collections.abc import Callable
from typing import Any

from sleeplake.analysis.slow_waves import slow_wave_table, slow_waves
from sleeplake.analysis.spindles import spindle_table, spindles
from sleeplake.pipeline.step import Night, Step, options_of
from sleeplake.pipeline.steps.clean import cleaned


def _detection(public: Callable[..., Any], table: Callable[..., Any]) -> Step:
    name = public.__name__

    def build(night: Night, **options: Any) -> dict[str, Any]:
        return {name: table(cleaned(night), **options)}

    return Step(name, build, options_of(public), (name,), ("signal", "hypnogram"), uses=("clean",))


STEPS = (_detection(spindles, spindle_table), _detection(slow_waves, slow_wave_table))
