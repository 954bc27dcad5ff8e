"""A linear model of each channel, with covariates."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from sleeplake.errors import SleeplakeError, warn
from sleeplake.model.options import flag
from sleeplake.stats import circular, linear, permuted, wording
from sleeplake.stats.answers import Account, answer
from sleeplake.stats.clusters import Over, Permutations
from sleeplake.stats.covariates import Covariates, Measures, by_person, typed, varying_within
from sleeplake.stats.designs import Tested
from sleeplake.stats.estimates import Floats
from sleeplake.stats.formulas import Formula
from sleeplake.stats.means import require_dimension
from sleeplake.stats.people import Nights
from sleeplake.stats.robust import robust_errors, wild_bootstrap


def regression(
    values: xr.DataArray,
    *,
    formula: str,
    test: str,
    reference: Mapping[str, Any] | None = None,
    covariates: Measures | None = None,
    subject: str | None = None,
    robust: bool = False,
    clusters: bool | str = False,
    over: Over = "all",
    permutations: int = 2000,
    seed: int = 0,
) -> pd.DataFrame:
    """The effect of one term of a linear model, adjusted for the others, for each channel.

    `formula` is the right side of one of statsmodels, such as ``"group + age + sex"``, over the
    columns of ``recordings`` and the measures of each night that `covariates` names. Text is a
    factor, and `reference` gives a factor's reference level, as in ``{"group": "control"}``. `test`
    names the term. It gets an ``estimate`` with its 95% interval and ``t``, or ``F`` if it has
    several columns. A person's nights are averaged first. Angles get a MANOVA of cosine and sine.

    Give ``robust=True`` to compare groups. Without it everybody is taken to vary alike, and p is
    too small if the smaller group varies more, as patients do. With it the estimate is the same,
    its standard error is the sandwich HC2, and ``df`` is Bell and McCaffrey's.

    With `clusters`, which is as in `independent`, ``p_cluster`` comes from flipping the signs of
    the covariates' residuals if `robust` (a wild bootstrap), and otherwise from Freedman and Lane's
    permutation of them (Winkler et al., 2014).

    >>> import xarray as xr
    >>> people = {"group": ["control"] * 3 + ["patient"] * 3, "age": [20, 30, 40, 40, 50, 60]}
    >>> columns = {name: ("recording", column) for name, column in people.items()}
    >>> values = xr.DataArray([9, 7, 7, 5, 3, 3], columns, "recording")
    >>> test = sl.stats.regression(values, formula="group + age", test="group", robust=True)
    >>> test.estimate.round(6).tolist()
    [-2.0]
    """
    require_dimension(values, "recording")
    how, parsed = Permutations.asked(clusters, over, permutations, seed), Formula.parse(formula)
    if within := [name for name in parsed.columns if name in values.dims]:
        raise SleeplakeError(
            f"{within[0]!r} is a dimension, and no column of recordings. Take it out of the "
            "formula, or use stats.mixed to compare within the same people."
        )
    nights = Nights.of(values, subject)
    known = Covariates.of(values, parsed.columns, covariates, nights.rows.notna().any(axis=1))
    by_night = typed(known.frame, parsed, reference)
    frame = by_person(by_night, nights.person)
    term = Tested.of(parsed, frame, test, frame.index)
    for name in varying_within(by_night[term.columns], nights.person[by_night.index]):
        warn(
            f"{name!r} differs between a person's nights, and its mean is tested across people. "
            "For its effect within people, use stats.mixed."
        )
    sample, are_angles = nights.means(by_night.index).to_numpy(), nights.unit is not None
    columns = _term_test(term, sample, are_angles, flag("robust", robust))
    account = Account(
        wording.regression(parsed.text, term, are_angles, robust),
        wording.FLIPPED_RESIDUALS if robust else wording.FREEDMAN_LANE,
        people=len(frame),
        averaged=len(by_night),
        left_out=known.left_out,
        by=term.columns,
        subject=subject,
        adjusted_for=[name for name in parsed.columns if name not in term.columns],
    )
    if robust:
        design = partial(wild_bootstrap, term.model, sample)
    else:
        design = partial(permuted.freedman_lane, term.model, sample, are_angles=are_angles)
    table = answer(nights.cells, term.labels() | columns, account, design, how)
    if term.covariates and not are_angles:
        by_people = pd.DataFrame(term.model.matrix, frame.index)
        table.attrs["adjustment"] = linear.Adjustment(by_people, term.covariates).to_json()
    return table


def _term_test(term: Tested, sample: Floats, are_angles: bool, robust: bool) -> dict[str, Any]:
    if are_angles and robust:
        raise SleeplakeError(
            "The values are angles, for which there is no robust form. Leave robust= out, or test "
            "their np.cos and np.sin."
        )
    if are_angles:
        return circular.term_test(term.model, sample)
    if not robust and term.levels and (times := linear.excess_spread(term.model, sample)):
        warn(
            f"The smaller group varies {times:.1f} times as widely as the rest, which makes p too "
            "small. Give robust=True, which allows for that."
        )
    errors = robust_errors if robust else linear.pooled_errors
    return linear.term_test(term.model, sample, errors, of_two_groups=term.levels is not None)
