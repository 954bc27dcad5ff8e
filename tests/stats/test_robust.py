"""Robust regression against statsmodels, Welch's test, and a bootstrap by hand."""

from itertools import product

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr
from scipy import stats

import sleeplake as sl
from sleeplake.errors import collected_notes


def study(people=21):
    """The patients are fewer, and vary three times as widely. Two values are missing."""
    rng, person = np.random.default_rng(0), np.arange(people)
    columns = {
        "group": np.where(person < people // 3, "patient", "control"),
        "site": np.array(list("xyz"))[person % 3],
        "age": rng.uniform(20, 70, people),
    }
    values = rng.normal(size=(people, 3)) * np.where(person < people // 3, 3, 1)[:, None]
    values[[4, 6], [1, 2]] = np.nan
    coords = {name: ("recording", column) for name, column in columns.items()}
    return xr.DataArray(values, coords | {"frequency": range(3)}, ("recording", "frequency"))


def robust(values, formula, test, **options):
    with collected_notes() as notes:
        table = sl.stats.regression(values, formula=formula, test=test, robust=True, **options)
    assert not any("varies" in note for note in notes)
    return table


def frames(values):
    return [one.to_dataframe("y").dropna() for one in values.T]


def satterthwaite_df(design, contrast):
    """As Imbens and Kolesár (2016) write it, from the eigenvalues of G'G."""
    unfitted = np.eye(len(design)) - design @ np.linalg.pinv(design)
    g = unfitted * (contrast @ np.linalg.pinv(design)) / np.sqrt(np.diag(unfitted))
    eigenvalues = np.linalg.eigvalsh(g.T @ g)
    return eigenvalues.sum() ** 2 / np.sum(eigenvalues**2)


@pytest.mark.parametrize(
    ("test", "column"), [("group", "group[T.patient]"), ("age", "age"), ("site[T.z]", "site[T.z]")]
)
def test_errors_equal_statsmodels_hc2(test, column):
    table = robust(study(), "group + age + site", test)
    for row, frame in zip(table.itertuples(), frames(study()), strict=True):
        fit = smf.ols("y ~ group + age + site", frame).fit(cov_type="HC2")
        df = satterthwaite_df(fit.model.exog, fit.params.index == column)
        estimate, error, t = fit.params[column], fit.bse[column], fit.tvalues[column]
        np.testing.assert_allclose(
            [row.estimate, row.se, row.df, row.p, row.ci_high],
            [
                estimate,
                error,
                df,
                2 * stats.t.sf(abs(t), df),
                stats.t.isf(0.025, df, estimate, error),
            ],
        )
    assert "(HC2) and Bell and McCaffrey's" in sl.stats.methods(table)


def test_two_groups_alone_give_welchs_t():
    values = study()
    welch = stats.ttest_ind(values[:7], values[7:], equal_var=False, nan_policy="omit")
    np.testing.assert_allclose(robust(values, "group", "group").t, welch.statistic)


def wald(frame, formula, term):
    fit = smf.ols(f"y ~ {formula}", frame).fit(cov_type="HC2")
    tested = np.eye(len(fit.params))[fit.params.index.str.startswith(term)]
    return fit.wald_test(tested, use_f=False, scalar=True).statistic


def test_several_levels_give_statsmodels_wald_statistic_on_hotellings_scale():
    table = robust(study(), "site + age", "site")
    theirs = [wald(frame, "site + age", "site") for frame in frames(study())]
    np.testing.assert_allclose(table.F * 2 * (table.df + 1) / table.df, theirs)
    # Three groups of n have 6 / (2 · 3 · (2/3)² / (n − 1)) − 1 degrees of freedom.
    assert robust(study(), "site", "site").df[0] == pytest.approx(2.25 * 6 - 1)


@pytest.mark.parametrize("term", ["group", "site"])
def test_p_cluster_equals_every_flip_fitted_by_statsmodels(term):
    values, formula = study(9), f"{term} + age"
    table = robust(values, formula, term, clusters="max")
    heights = []
    for frame, row in zip(frames(values), table.itertuples(), strict=True):
        left = smf.ols("y ~ age", frame).fit().resid
        design = smf.ols(f"y ~ {formula}", frame)
        tested = np.flatnonzero([name.startswith(term) for name in design.exog_names])
        scale = row.df / (len(tested) * (row.df + len(tested) - 1))
        heights.append([])
        for signs in product((1, -1), repeat=8):
            fit = sm.OLS(left.to_numpy() * np.r_[1, signs][left.index], design.exog).fit(
                "pinv", "HC2"
            )
            estimate, covariance = fit.params[tested], fit.cov_params()[np.ix_(tested, tested)]
            heights[-1].append(scale * estimate @ np.linalg.solve(covariance, estimate))
    greatest, observed = np.max(heights, axis=0), np.array(heights)[:, :1]
    np.testing.assert_allclose(table.p_cluster, (greatest >= observed * (1 - 1e-9)).mean(axis=1))
    assert "all 256 sign flips" in sl.stats.methods(table)


def test_a_group_of_one_has_no_p_but_one_person_at_a_site_does_no_harm():
    values = study()
    values[1:7, 0] = np.nan
    assert robust(values, "group + age", "group", clusters="max").p_cluster.isna().tolist() == [
        True,
        False,
        False,
    ]
    alone = study().assign_coords(site=("recording", ["x"] * 20 + ["y"]))
    columns = ["estimate", "se", "df"]
    np.testing.assert_allclose(
        robust(alone, "group + site", "group")[columns],
        robust(alone[:20], "group", "group")[columns],
    )


def test_angles_and_a_name_in_place_of_true_are_refused():
    with pytest.raises(sl.SleeplakeError, match="no robust form"):
        robust(sl.stats.as_angle(study(), "rad"), "group", "group")
    with pytest.raises(sl.SleeplakeError, match="robust must be true or false, not 'HC3'"):
        sl.stats.regression(study(), formula="group", test="group", robust="HC3")
