"""Permutation tests against MNE and against enumeration, on planted effects and on real sleep."""

from itertools import permutations

import mne
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from scipy import ndimage, stats

import sleeplake as sl
from benchmarks.permutations import BAND_HZ, spectra
from sleeplake.errors import collected_notes
from sleeplake.stats import clusters
from tests.plot.looking import assert_legible, channels_marked, drawn, words

pytestmark = pytest.mark.slow

ADJUSTED = {"formula": "group + age", "test": "group"}


def maps(people, *shape, effect=1.0):
    """Smooth noise with a bump in the first half of people, along frequency and then lag."""
    rng, dims = np.random.default_rng(0), ("frequency", "lag")[: len(shape)]
    values = ndimage.gaussian_filter(rng.normal(size=(people, *shape)), 1, axes=(1,)) * 2
    values[: people // 2, 2:5] += effect
    columns = {"group": np.where(np.arange(people) < people // 2, "a", "b")}
    columns |= {"age": rng.uniform(20, 70, people), "site": np.resize(list("xyz"), people)}
    coords = {name: ("recording", column) for name, column in columns.items()}
    coords["recording"] = [f"r{row:02}" for row in range(people)]
    coords |= {dim: np.arange(size) / 2 for dim, size in zip(dims, shape, strict=True)}
    return xr.DataArray(values, coords, ("recording", *dims))


def against_zero(values):
    return xr.concat([values, 0 * values], pd.Index(["N3", "W"], name="stage"))


@pytest.mark.parametrize("people", [7, 12, 22])
def test_clusters_over_frequency_and_lag_equal_mnes(people):
    values = maps(people, 9, 5, effect=2)
    table = sl.stats.paired(against_zero(values), by="stage", clusters=True, permutations=100)
    t, found, p, null = mne.stats.permutation_cluster_1samp_test(
        values.data,
        n_permutations=100,
        rng=np.random.default_rng(0),
        out_type="mask",
        verbose=False,
    )
    assert table.cluster.max() == len(found) > 0
    for inside, chance in zip(found, p, strict=True):
        np.testing.assert_allclose(table.p_cluster[inside.ravel()], chance)
    masses = sorted(t[inside].sum() for inside in found)
    np.testing.assert_allclose(np.sort(sl.stats.cluster_table(table).mass), masses)
    assert f" {len(null)} " in sl.stats.methods(table)


def test_tfce_over_channels_and_frequencies_equals_mnes():
    values = spectra(0, people=6, channels=64, frequencies=4)
    table = sl.stats.paired(against_zero(values), by="stage", clusters="tfce")
    info = mne.create_info(list(values.channel.values), 100, "eeg")
    with mne.use_log_level("error"):
        head = mne.channels.find_ch_adjacency(info.set_montage("GSN-HydroCel-64_1.0"), "eeg")[0]
        scores, _, p, _ = mne.stats.permutation_cluster_1samp_test(
            values.transpose("recording", "frequency", "channel").data.astype(float),
            threshold={"start": 0, "step": 0.2},
            adjacency=mne.stats.combine_adjacency(4, head),
        )
    np.testing.assert_allclose(table.tfce, np.abs(scores).ravel(), atol=1e-9)
    np.testing.assert_allclose(table.p_cluster, p)


def refitted(y, covariates, tested):
    """The signed root of F, from two fits by least squares."""
    full = np.column_stack([covariates, tested])
    fits = [np.linalg.lstsq(x, y) for x in (covariates, full)]
    if fits[1][2] < full.shape[1]:
        return 0
    reduced, whole = fits[0][1].item(), fits[1][1].item()
    f = (reduced - whole) / tested.shape[1] / (whole / (len(y) - full.shape[1]))
    return np.sign(fits[1][0][-1]) * np.sqrt(f)


def masses(heights, threshold):
    mass = np.zeros(len(heights))
    for inside in (heights > threshold, heights < -threshold):
        labels, count = ndimage.label(inside)
        mass += inside * ndimage.sum(np.abs(heights), labels, np.arange(count + 1))[labels]
    return mass


@pytest.mark.parametrize(("test", "missing"), [("group", False), ("group", True), ("site", False)])
def test_freedman_lane_equals_refitting_every_permutation(monkeypatch, test, missing):
    monkeypatch.setattr(clusters, "_VALUES_AT_ONCE", 5000)
    values = maps(6, 6, effect=8 * (test == "group"))
    values[:, 2:4] += 20 * (values.site == "x") * (test == "site")
    if missing:
        values[1, [1, 3]] = values[4, 2] = np.nan
    covariates = np.column_stack([np.ones(6), values.age])
    tested = pd.get_dummies(values[test].values, drop_first=True).to_numpy(float)
    null = np.zeros((720, 6))
    for cell, y in enumerate(values.data.T):
        known = np.isfinite(y)
        weights = np.linalg.lstsq(covariates[known], y[known])[0]
        for row, order in enumerate(map(list, permutations(range(6)))):
            shuffled = covariates @ weights + (y - covariates @ weights)[order]
            null[row, cell] = refitted(*(x[known[order]] for x in (shuffled, covariates, tested)))
    heights, limit = (
        (null, stats.t.isf(0.025, 3)) if test == "group" else (null**2, stats.f.isf(0.05, 2, 2))
    )
    by_mass = np.array([masses(one, limit) for one in heights])
    for method, scores in (("max", np.abs(null)), (True, by_mass)):
        with collected_notes():
            table = sl.stats.regression(values, formula=f"age + {test}", test=test, clusters=method)
        exact = (scores.max(axis=1)[:, None] >= scores[0] - 1e-9).mean(axis=0)
        np.testing.assert_allclose(table.p_cluster, np.where(scores[0] > 0, exact, np.nan))
        assert table.p_cluster.min() < 0.2
        assert "all 720 permutations of the covariates' residuals" in sl.stats.methods(table)


def test_frequencies_are_neighbours_by_value_and_not_across_a_gap():
    values = maps(12, 8, effect=0) + 5 * (maps(12, 8).group == "a")
    values = values.assign_coords(frequency=[1, 2, 3, 4, 11, 12, 13, 14])[
        :, [5, 0, 7, 2, 4, 1, 6, 3]
    ]
    found = sl.stats.cluster_table(sl.stats.independent(values, by="group", clusters=True))
    assert sorted(zip(found.frequency_from, found.frequency_to, strict=True)) == [(1, 4), (11, 14)]


@pytest.fixture(scope="module")
def planted():
    values = spectra(1, people=30, channels=64, frequencies=30, effect=3)
    return values, sl.stats.regression(values, **ADJUSTED, clusters=True, permutations=100)


@pytest.mark.parametrize("method", [True, "tfce"])
def test_an_effect_is_found_in_its_band_and_region_and_age_is_not_mistaken_for_it(planted, method):
    values = planted[0]
    table = sl.stats.regression(values, **ADJUSTED, clusters=method, permutations=100)
    is_planted = (
        table.frequency.between(*BAND_HZ) & (values.y.sel(channel=table.channel.values) > 0.06).data
    )
    is_found = table.p_cluster <= 0.05
    assert is_found[is_planted].mean() > 0.9
    assert is_planted[is_found].mean() > 0.7
    best = sl.stats.cluster_table(table).iloc[0]
    assert BAND_HZ[0] <= best.peak_frequency <= BAND_HZ[1]
    assert values.y.sel(channel=best.peak_channel) > 0.06
    unadjusted = sl.stats.independent(
        values, by="group", clusters=method, over="all", permutations=100
    )
    assert is_planted[unadjusted.p_cluster <= 0.05].mean() < 0.3


def test_the_t_tests_join_channels_alone_unless_asked_and_say_so(planted):
    values, options = planted[0][:, :, :2], {"by": "group", "clusters": True, "permutations": 50}
    with pytest.warns(sl.SleeplakeWarning, match="not corrected over frequency"):
        table = sl.stats.independent(values, **options)
    alone = sl.stats.independent(values[:, :, 1], **options)
    np.testing.assert_array_equal(table.p_cluster[64:], alone.p_cluster)
    pd.testing.assert_frame_equal(sl.stats.independent(values, **options, over="channel"), table)


def test_channels_without_positions_are_corrected_together_and_never_joined(planted):
    values = planted[0][:, :12].drop_vars(["x", "y", "z"])
    with collected_notes():
        table = sl.stats.correlation(values, covariate="age", clusters=True, permutations=50)
    assert set(sl.stats.cluster_table(table).n_channels) == {1}
    assert "over frequencies and channels" in sl.stats.methods(table)


def test_a_channel_paired_with_itself_is_not_missed_and_seeds_are_pointed_out(planted):
    one = planted[0][:, :6, 0]
    pairs = one * one.reset_coords(drop=True).rename(channel="other")
    pairs = pairs.where(pairs.channel != pairs.other)
    table = sl.stats.independent(pairs, by="group", clusters="max", permutations=50)
    assert table.p_cluster.count() == 30
    with pytest.warns(sl.SleeplakeWarning, match="not corrected across"):
        sl.stats.independent(pairs, by="group", clusters=True, permutations=50)


def test_real_n3_has_more_power_than_wake_at_low_frequencies(data, tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    with collected_notes():
        for edf in sorted((data / "sleep/nrem30").glob("*.edf")):
            lake.ingest(edf, hypnogram=edf.with_suffix(".txt"))
    power = [sl.psd(lake.open(id), stages=["W", "N3"]).compute() for id in lake.recordings()]
    power = np.log10(xr.concat(power, "recording", coords="minimal", compat="override"))
    power = power.sel(frequency=slice(1, 30))
    table = sl.stats.paired(power, by="stage", levels=["N3", "W"], clusters=True, over="all")
    best = sl.stats.cluster_table(table).query("mass > 0").iloc[0]
    # Four people have eight sign patterns, so no p is below an eighth.
    assert (best.p_cluster, best.frequency_from, best.n_channels) == (1 / 8, 1, 30)
    assert (table.query("frequency <= 4").difference > 0).all()


def patients_at_the_mean_age(values):
    frame = values.to_dataframe("v")
    slope = smf.ols("v ~ group + age", frame).fit().params["age"]
    return (frame.v - slope * (frame.age - frame.age.mean()))[frame.group == "patient"]


def test_an_adjusted_effect_is_drawn_on_the_head(planted):
    values, table = planted
    rows = table[table.frequency == table.frequency[table.t.idxmax()]]
    figure = sl.plot.difference(rows, values)
    assert channels_marked(figure.axes[0], "marked", values) == set(
        rows.channel[rows.p_cluster < 0.05]
    )
    assert "patient − control\nadjusted for age" in words(figure)
    assert_legible(figure)


def test_spectra_are_shaded_and_maps_outlined_where_the_test_is_significant(planted):
    values, table = planted
    rows = table[table.channel == table.channel[table.t.idxmax()]]
    figure = sl.plot.effect_spectra(rows, values)
    first = patients_at_the_mean_age(values.sel(channel=rows.channel.iloc[0])[:, 0])
    assert figure.axes[0].lines[0].get_ydata()[0] == pytest.approx(first.mean())
    shaded = np.zeros(len(rows), bool)
    for span in drawn(figure.axes[0], "significant"):
        shaded |= rows.frequency.between(span.get_x(), span.get_x() + span.get_width())
    assert shaded.tolist() == (rows.p_cluster < 0.05).tolist()
    assert_legible(figure)

    figure = sl.plot.effect_map(table, values)
    found = table.frequency[table.p_cluster < 0.05]
    x, y = np.concatenate(drawn(figure.axes[0], "significant")[0].get_segments()).T
    assert (x.min() + x.max()) / 2 == pytest.approx((found.min() + found.max()) / 2)
    assert np.median(y) < 20  # the front is at the top
    assert_legible(figure)
    with pytest.raises(sl.SleeplakeError, match="several values of channel"):
        sl.plot.effect_spectra(table, values)


def test_each_persons_value_in_a_cluster_comes_with_its_warning(planted):
    values, table = planted
    figure = sl.plot.cluster_values(table, values)
    inside = table[table.cluster == 1]
    means = values.sel(inside[["frequency", "channel"]].to_xarray()).mean("index")
    dots = drawn(figure.axes[0], "people")[0].get_offsets()[:, 1]
    np.testing.assert_allclose(np.sort(dots), np.sort(patients_at_the_mean_age(means)), atol=1e-5)
    assert "no independent test" in words(figure)
    assert_legible(figure)
    with pytest.raises(sl.SleeplakeError, match="Unknown cluster 999"):
        sl.plot.cluster_values(table, values, cluster=999)
