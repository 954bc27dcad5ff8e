"""``[psd]``: spectra by stage."""

from typing import Any

from sleeplake.analysis.welch import psd
from sleeplake.pipeline.step import Night, Step, options_of
from sleeplake.pipeline.steps.clean import cleaned

_KEPT = ("stage", "channel", "frequency", "seconds", "x", "y", "z", "bad")


def _psd(night: Night, **options: Any) -> dict[str, Any]:
    power = psd(cleaned(night), **options)
    return {"psd": power.drop_vars([name for name in power.coords if name not in _KEPT])}


STEPS = (Step("psd", _psd, options_of(psd), ("psd",), ("signal", "hypnogram"), uses=("clean",)),)
