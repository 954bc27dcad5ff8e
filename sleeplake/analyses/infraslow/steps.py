"""``[infraslow]``, with the spindles' phases if the recipe detects them."""

from typing import Any

import dask
import pandas as pd

from sleeplake.analyses.infraslow.infraslow import BoutPlan, Rhythms, infraslow
from sleeplake.analyses.infraslow.peak import FREQUENCIES
from sleeplake.analyses.infraslow.report import REPORT
from sleeplake.engine.signal import Signal
from sleeplake.recipes.night import Night
from sleeplake.recipes.remarks import references_of, remarked
from sleeplake.recipes.step import CLEANED, NotApplicableError, Step, options_of

_DEFAULTS = {key: value for key, value in options_of(infraslow).items() if key != "spindles"}
_DEFAULTS |= {"reference": None}


def _build(night: Night, reference: Any, **options: Any) -> dict[str, Any]:
    view = Signal.of(night.cleaned(reference))
    if options["stages"] is None and not view.stages.is_scored:
        raise NotApplicableError("there is no hypnogram to find N2 in. Add one, or [staging].")
    plan = BoutPlan.of(view, **options)
    if obstacle := plan.obstacle(night.prepared().left_out.shared):
        raise NotApplicableError(obstacle)
    spindles = None
    if night.parameters.get("spindles") is not None:
        spindles = night.lazy_table("spindles")
    found = plan.run(view, spindles)
    tables = (found.table, dask.delayed(_spectra)(found), found.phases)
    return remarked(dict(zip(_OUTPUTS, tables, strict=True)), **references_of(view.array))


def _spectra(found: Rhythms) -> pd.DataFrame:
    rows = found.table[["channel"]].merge(pd.DataFrame({"frequency_hz": FREQUENCIES}), "cross")
    return rows.assign(power=found.spectra.ravel())


_OUTPUTS = ("infraslow", "infraslow_spectra", "infraslow_phases")
_USES = (*CLEANED, "spindles")
STEPS = (Step("infraslow", _build, _DEFAULTS, _OUTPUTS, _USES, report=REPORT),)
