"""``[connectivity]``: all four measures, between channels and between regions."""

from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd

from sleeplake.analyses.connectivity.connectivity import (
    Matrices,
    Network,
    between_regions,
    connectivity,
    connectivity_obstacle,
)
from sleeplake.analyses.connectivity.pair_measures import METHODS
from sleeplake.analyses.connectivity.report import REPORT
from sleeplake.engine.signal import Signal
from sleeplake.errors import note
from sleeplake.model.options import flag
from sleeplake.recipes.night import Night
from sleeplake.recipes.remarks import references_of, remarked
from sleeplake.recipes.step import CLEANED, NotApplicableError, Step, options_of

_DEFAULTS = {key: value for key, value in options_of(connectivity).items() if key != "method"}
_DEFAULTS |= {"regions": True, "pairs": True, "reference": None}


def _build(
    night: Night, reference: Any, regions: Any, pairs: Any, **options: Any
) -> dict[str, Any]:
    keeps_estimates = flag("interpolated", options["interpolated"])
    signal = night.cleaned(reference, measured=not keeps_estimates)
    if obstacle := connectivity_obstacle(Signal.of(signal), options["seed"], keeps_estimates):
        raise NotApplicableError(obstacle)
    network = Network.of(signal, **options)
    names, matrices = network.view.names, network.matrices()
    outer = {"stage": [stage.name for stage in network.stages], "band": list(network.bands)}
    tables = dict.fromkeys(("connectivity", "region_connectivity"), pd.DataFrame())
    if flag("pairs", pairs):
        labels = outer | {"channel": names, "other": [names[row] for row in network.others]}
        tables["connectivity"] = dask.delayed(partial(_table, labels))(matrices)
    members = network.members(regions) if options["seed"] is None else None
    if members:
        labels = outer | {"region": list(members), "other_region": list(members)}
        means = dask.delayed(partial(between_regions, list(members.values())))(matrices)
        tables["region_connectivity"] = dask.delayed(partial(_table, labels))(means)
    elif not pairs:
        raise NotApplicableError("pairs is false, and there are no regions. Set pairs = true.")
    elif members is not None:
        note("No channel lies in a built-in region, so region_connectivity is empty.")
    return remarked(tables, **references_of(signal))


def _table(labels: dict[str, list[str]], found: Matrices) -> pd.DataFrame:
    """A row for each stage, band and pair that has any clean time."""
    seconds = np.broadcast_to(found.seconds[:, None], found.values[:, 0].shape)
    kept = seconds > 0
    places = zip(labels.items(), np.nonzero(kept), strict=True)
    columns = {key: pd.Categorical.from_codes(codes, names) for (key, names), codes in places}
    values = {method: found.values[:, i][kept] for i, method in enumerate(METHODS)}
    return pd.DataFrame(columns | values | {"clean_min": seconds[kept] / 60})


_OUTPUTS = ("connectivity", "region_connectivity")
STEPS = (Step("connectivity", _build, _DEFAULTS, _OUTPUTS, CLEANED, report=REPORT),)
