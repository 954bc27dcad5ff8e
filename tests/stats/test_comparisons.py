import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from statsmodels.stats.meta_analysis import effectsize_smd
from statsmodels.stats.multitest import multipletests

import sleeplake as sl
from tests.stats.null_cohorts import cohort, false_positive_rates


def close(ours, theirs, **options):
    np.testing.assert_allclose(np.asarray(ours, float), theirs, **{"rtol": 1e-9} | options)


def by_person(values):
    return values.groupby("subject").mean().transpose("subject", ...).to_numpy()


def planted(seed, size=1.5, people=24):
    values = cohort(seed, people=people)
    return values - size * ((values.y > 0.06) & (values.group == "older") & (values.stage == "N2"))


def test_independent_equals_scipy_on_each_persons_mean_with_missing_values():
    values = cohort(0, nights=3, missing=0.1).sel(stage="N2")
    with pytest.warns(sl.SleeplakeWarning, match="lack the values of some people"):
        table = sl.stats.independent(values, by="group", levels=("young", "older"))
    older, young = np.split(by_person(values), [8])
    expected = stats.ttest_ind(young, older, equal_var=False, nan_policy="omit")
    close(table.t, expected.statistic)
    close(table.df, expected.df)
    close(table.p, expected.pvalue)
    close([table.ci_low, table.ci_high], expected.confidence_interval())
    close(table.p_fdr, multipletests(expected.pvalue, method="fdr_bh")[1])
    close(table.n_b, np.isfinite(older).sum(axis=0))
    described = [
        f(x)
        for x in map(pd.DataFrame, (young, older))
        for f in (type(x).mean, type(x).std, type(x).count)
    ]
    # statsmodels approximates Hedges' factor.
    close(table.hedges_g, effectsize_smd(*described)[0], rtol=1e-3)
    assert table.channel.tolist() == values.channel.values.tolist()


def test_numbered_groups_stay_integers_beside_a_missing_one():
    group = ("recording", [1, 1, 2, 2, np.nan])
    values = xr.DataArray([1, 2, 4, 7, 9], {"group": group}, "recording")
    with pytest.warns(sl.SleeplakeWarning, match="left out"):
        table = sl.stats.independent(values, by="group")
    with pytest.warns(sl.SleeplakeWarning, match="left out"):
        means = sl.stats.group_mean(values, by="group")
    assert table[["a", "b", "difference"]].to_csv(index=False, header=False).strip() == "1,2,-4.0"
    assert means.to_series().rename(str).to_dict() == {"1": 1.5, "2": 5.5}


def test_paired_stages_equal_scipy_over_the_nights_that_have_both():
    values = cohort(1, nights=2, missing=0.1)
    with pytest.warns(sl.SleeplakeWarning, match="lack the values"):
        table = sl.stats.paired(values, by="stage")
    means = by_person(values.where(values.notnull().all("stage")))
    expected = stats.ttest_rel(means[:, 0], means[:, 1], nan_policy="omit")
    close(table.p, expected.pvalue)
    close([table.ci_low, table.ci_high], expected.confidence_interval())
    close(table.cohens_dz, expected.statistic / np.sqrt(expected.df + 1))
    close(table.mean_a - table.mean_b, table.difference)


def test_paired_nights_are_matched_by_person_and_not_by_order():
    columns = {"Subject": list("abcdcab"), "night": [1, 1, 1, 1, 2, 2, 2]}
    coords = {name: ("recording", column) for name, column in columns.items()}
    values = xr.DataArray([1, 5, 9, 7, 12, 2, 7], coords, "recording")
    with pytest.warns(sl.SleeplakeWarning, match="d: left out"):
        table = sl.stats.paired(values, by="night")
    close(table.p, [stats.ttest_rel([1, 5, 9], [2, 7, 12]).pvalue])


@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_correlation_equals_scipy(method):
    values = cohort(2, nights=2, missing=0.1).sel(stage="N2")[:, :8]
    with pytest.warns(sl.SleeplakeWarning, match="lack the values"):
        table = sl.stats.correlation(values, covariate="age", method=method)
    age = values.age.groupby("subject").first().to_numpy()
    for row, column in zip(table.itertuples(), by_person(values).T, strict=True):
        known = np.isfinite(column)
        expected = getattr(stats, f"{method}r")(age[known], column[known])
        close([row.r, row.p], [expected.statistic, expected.pvalue])
        if method == "pearson":
            close([row.ci_low, row.ci_high], expected.confidence_interval())


def test_a_covariate_is_matched_by_recording():
    values = cohort(2).sel(stage="N2", channel="E1")
    backwards = values.age.to_series()[::-1]
    expected = sl.stats.correlation(values, covariate="age")
    pd.testing.assert_frame_equal(sl.stats.correlation(values, covariate=backwards), expected)


def adjacency(values):
    info = mne.create_info(list(values.channel.values), 100, "eeg")
    return mne.channels.find_ch_adjacency(info.set_montage("GSN-HydroCel-64_1.0"), "eeg")[0]


def test_paired_clusters_equal_mnes_exact_test():
    values = planted(3, people=24)[:8]
    table = sl.stats.paired(values, by="stage", clusters=True)
    differences = (values[:, 0] - values[:, 1]).to_numpy()
    _, clusters, p, _ = mne.stats.permutation_cluster_1samp_test(
        differences, adjacency=adjacency(values), verbose="error"
    )
    assert table.cluster.max() == len(clusters) > 0
    for (members,), chance in zip(clusters, p, strict=True):
        close(table.p_cluster[members], chance)


def test_cluster_p_of_two_groups_is_that_of_every_split_in_either_direction():
    from scipy.sparse.csgraph import connected_components

    values = planted(4, 1.5, people=9).sel(stage="N2")
    neighbours, threshold = adjacency(values).toarray(), stats.t.isf(0.025, 7)

    def greatest_mass(a, b):
        t, masses = stats.ttest_ind(values.data[a], values.data[b], equal_var=False).statistic, [0]
        for inside in (t > threshold, t < -threshold):
            labels = connected_components(neighbours[inside][:, inside])[1]
            masses += np.bincount(labels, abs(t[inside])).tolist()
        return max(masses)

    exact = stats.permutation_test(
        np.split(np.arange(9), [3]), greatest_mass, alternative="greater"
    )
    for levels in (("older", "young"), ("young", "older")):
        table = sl.stats.independent(
            values, by="group", levels=levels, clusters=True, permutations=500
        )
        error = np.sqrt(exact.pvalue * (1 - exact.pvalue) / 500)
        assert table.p_cluster.min() == pytest.approx(exact.pvalue, abs=3 * error)


@pytest.mark.parametrize("test", ["independent", "correlation"])
def test_a_planted_effect_is_found_in_its_place_and_stage_and_the_seed_repeats_it(test):
    values = planted(5, 2.5)
    values = values.assign_coords(age=values.age + 100 * (values.group == "older"))
    options = {"by": "group"} if test == "independent" else {"covariate": "age"}
    table, again = (
        getattr(sl.stats, test)(values, clusters=True, permutations=100, **options) for _ in "12"
    )
    found = table[table.p_cluster <= 0.05]
    front = set(values.channel.values[values.y > 0.06])
    assert set(found.stage) == {"N2"}
    assert len(front ^ set(found.channel)) <= 0.25 * len(front)
    pd.testing.assert_frame_equal(table, again)


@pytest.mark.slow
def test_false_positives_are_near_the_level_when_people_have_several_nights():
    cohorts = 80
    rates = false_positive_rates("independent", cohorts, clusters=True, permutations=20)
    low, high = np.array(stats.binom.interval(0.99, cohorts, 0.05)) / cohorts
    assert low <= rates.p_cluster <= high
    assert rates.p_fdr <= high
    assert 0.035 < rates.p < 0.065
    assert false_positive_rates("independent", 10, subject="recording").p > 0.1


def test_what_cannot_be_tested_is_empty_and_is_not_counted():
    values = cohort(6).sel(stage="N2")[:, :4].copy()
    values[:, 0], values[1:8, 1] = 0.1, np.nan
    with pytest.warns(sl.SleeplakeWarning, match="2 of 4 tests have too few people"):
        table = sl.stats.independent(values, by="group")
    assert table.p[:2].isna().all()
    close(table.p_fdr[2:], multipletests(table.p[2:], method="fdr_bh")[1])


def test_a_column_that_looks_like_a_person_is_pointed_out():
    values = cohort(7, nights=2).rename(subject="participant_id")
    with pytest.warns(sl.SleeplakeWarning, match="subject='participant_id'"):
        sl.stats.independent(values, by="group")
    assert set(sl.stats.independent(values, by="group", subject="participant_id").n_a) == {8}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda v: v.assign_coords(subject=v.subject.str[-1]), {}, "in both groups"),
        (lambda v: v, {"by": "grup"}, "Did you mean 'group'"),
        (lambda v: v, {"by": "age"}, "levels="),
        (lambda v: v, {"by": "stage"}, "stats.paired"),
        (lambda v: v, {"levels": ["old", "young"]}, "Did you mean 'older'"),
        (lambda v: v[7:], {}, "at least 2 people"),
        (lambda v: v.where(v < 2, np.inf), {}, "infinite"),
        (lambda v: v.to_series(), {}, "DataArray"),
        (lambda v: v[[0, 0, 1, 9, 10]], {}, "more than once"),
        (lambda v: v.drop_vars("x"), {"clusters": True}, "positions"),
        (sl.stats.by_region, {"clusters": True}, "each channel"),
        (lambda v: v, {"clusters": True, "permutations": 0}, "whole number"),
        (lambda v: v, {"clusters": "tcfe"}, "Did you mean 'tfce'"),
        (lambda v: v, {"clusters": True, "over": "frequency"}, "dimension in over"),
        (lambda v: v, {"clusters": True, "over": ["stage", "channel"]}, "no neighbours"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        sl.stats.independent(change(cohort(8)), **{"by": "group"} | options)


def test_stage_contrasts_pool_stages_by_time_and_average_regions():
    rng = np.random.default_rng(9)
    dims, shape = ("recording", "stage", "channel"), (10, 3, 3)
    coords = {"stage": ["W", "N2", "N3"], "channel": ["F3", "F4", "Oz"]}
    power, minutes = rng.random(shape), rng.uniform(10, 100, shape)
    power[0, 2], minutes[0, 2] = np.nan, 0
    values = xr.DataArray(power, coords | {"clean_min": (dims, minutes)}, dims)
    table = sl.stats.stage_contrasts(values, stages={"Wake": "W", "NREM": ["N2", "N3"]})
    nrem = np.average(np.nan_to_num(power[:, 1:]), axis=1, weights=minutes[:, 1:])
    assert table[["region", "a", "b"]].values.tolist() == [
        [region, "Wake", "NREM"] for region in ("frontal", "occipital")
    ]
    for row, columns in zip(table.itertuples(), ([0, 1], [2]), strict=True):
        wake, sleep = power[:, 0, columns].mean(axis=1), nrem[:, columns].mean(axis=1)
        close([row.p, row.sd_b], [stats.ttest_rel(wake, sleep).pvalue, sleep.std(ddof=1)])
    with pytest.raises(sl.SleeplakeError, match="clean_min"):
        sl.stats.stage_contrasts(values.drop_vars("clean_min"), stages={"a": 0, "b": [2, 3]})
