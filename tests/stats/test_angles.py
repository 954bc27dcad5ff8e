"""Tests of angles against statsmodels, enumeration, and the figures of pycircstat2 0.1.15."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from statsmodels.multivariate.manova import MANOVA

import sleeplake as sl
from tests.plot.looking import assert_legible, drawn


def degrees(angles, **columns):
    coords = {name: ("recording", column) for name, column in columns.items()}
    return sl.stats.as_angle(xr.DataArray(angles, coords, "recording"), "deg")


def phases(people=18, size=3, turn=1.0):
    """They straddle ±π, where a plain mean fails."""
    rng, group = np.random.default_rng(0), np.resize(["a", "b"], people)
    columns = {"group": group, "age": rng.uniform(20, 70, people)}
    columns["site"] = np.resize(list("xyz"), people)
    angles = rng.vonmises(np.pi + turn * (group[:, None] == "b"), 6, (people, size))
    coords = {name: ("recording", column) for name, column in columns.items()}
    values = xr.DataArray(angles, coords | {"frequency": range(size)}, ("recording", "frequency"))
    return sl.stats.as_angle(values, "rad")


def manova(angles, formula, term, **columns):
    frame = pd.DataFrame({"c": np.cos(angles), "s": np.sin(angles), **columns}).dropna()
    found = MANOVA.from_formula(f"c + s ~ {formula}", frame).mv_test().results[term]["stat"]
    return found.loc["Wilks' lambda", ["F Value", "Num DF", "Den DF", "Pr > F"]].astype(float)


def test_rayleigh_and_the_v_test_give_the_known_figures():
    table = sl.stats.rayleigh(degrees([45, 55, 81, 96, 110, 117, 132, 154]))
    np.testing.assert_allclose(table.loc[0, ["mean", "z"]], [99, 5.448], rtol=1e-3)
    assert 0.001 < table.p[0] < 0.002
    table = sl.stats.rayleigh(degrees([66, 75, 86, 88, 88, 93, 97, 101, 118, 130]), towards=90)
    assert table.u[0] == pytest.approx(4.248, abs=2e-3)
    with pytest.raises(sl.SleeplakeError, match="holds no angles"):
        sl.stats.rayleigh(np.cos(phases()))


@pytest.mark.parametrize("turn", [0, 290])
def test_two_groups_give_the_known_figures_wherever_zero_lies(turn):
    first, second = (
        [94, 65, 45, 52, 38, 47, 73, 82, 90, 40, 87],
        [77, 70, 61, 45, 50, 35, 48, 65, 36],
    )
    values = degrees((np.r_[first, second] + turn) % 360, group=["a"] * 11 + ["b"] * 9)
    row = sl.stats.independent(values, by="group").iloc[0]
    assert (round(row.F, 2), round(row.p, 2), row.df) == (1.61, 0.22, 18)
    means = [stats.circmean(one, 360) for one in (first, second)]
    assert row.mean_b == pytest.approx((means[1] + turn) % 360)
    assert row.difference == pytest.approx(means[0] - means[1])


def test_scattered_angles_get_no_p_from_a_test_that_needs_a_direction():
    values = degrees(np.arange(12) * 31.0, group=list("ab" * 6))
    with pytest.warns(sl.SleeplakeWarning, match="too scattered"):
        assert sl.stats.independent(values, by="group").p.isna().all()


@pytest.mark.parametrize("test", ["group", "site"])
def test_regression_of_angles_equals_a_manova(test):
    values = phases()
    values[3, 1] = np.nan
    with pytest.warns(sl.SleeplakeWarning, match="lack the values"):
        table = sl.stats.regression(np.degrees(values), formula=f"{test} + age", test=test)
    for row, angles in enumerate(values.data.T):
        expected = manova(angles, f"{test} + age", test, **{test: values[test], "age": values.age})
        np.testing.assert_allclose(
            table.loc[row, ["F", "df_term", "df", "p"]].astype(float), expected
        )


def test_the_correlation_of_angles_is_mardias():
    values = phases(size=1)
    c, s, x = np.cos(values.data[:, 0]), np.sin(values.data[:, 0]), values.age.data
    xc, xs, cs = (stats.pearsonr(a, b)[0] for a, b in ((x, c), (x, s), (c, s)))
    row = sl.stats.correlation(values, covariate="age").iloc[0]
    assert row.r**2 == pytest.approx((xc**2 + xs**2 - 2 * xc * xs * cs) / (1 - cs**2))
    assert row.p == pytest.approx(manova(values.data[:, 0], "x", "x", x=x).iloc[-1])
    with pytest.raises(sl.SleeplakeError, match="is an angle"):
        sl.stats.correlation(np.cos(values), covariate=values)


def test_a_distance_from_the_peak_keeps_the_sign_of_its_correlation():
    values = phases()
    values = sl.stats.as_angle(
        values / 20 + (75 - values.age) / 25 * xr.DataArray([1, -1, 1], dims="frequency"), "rad"
    )
    distance = abs(values).mean("frequency")
    with pytest.raises(sl.SleeplakeError, match="unclear whether it holds angles"):
        sl.stats.correlation(distance, covariate="age")
    expected = stats.pearsonr(distance, values.age)[0]
    assert expected < -0.9
    table = sl.stats.correlation(sl.stats.as_angle(distance, None), covariate="age")
    assert table.r[0] == pytest.approx(expected)
    assert (sl.stats.correlation(abs(values), covariate="age").r < -0.9).all()
    with pytest.warns(sl.SleeplakeWarning, match="r has no sign"):
        sl.stats.correlation(abs(values[:, 0]), covariate="age")  # abs changes none of these


def hotelling(steps):
    points, n = np.column_stack([steps.real, steps.imag]), len(steps)
    mean = points.mean(axis=0)
    return n * mean @ np.linalg.solve(np.cov(points.T), mean) * (n - 2) / (2 * (n - 1))


def test_paired_angles_equal_hotellings_test_and_every_swap():
    values = phases(14).assign_coords(subject=("recording", np.arange(14) // 2))
    table = sl.stats.paired(values, by="group", clusters="max")
    steps = np.exp(1j * values.data[::2]) - np.exp(1j * values.data[1::2])
    null = np.array(
        [[hotelling(one * signs) for one in steps.T] for signs in product((1, -1), repeat=7)]
    )
    np.testing.assert_allclose(table.F, null[0])
    np.testing.assert_allclose(table.p_cluster, (null.max(1)[:, None] >= null[0] - 1e-9).mean(0))


@pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
@pytest.mark.parametrize(
    "run",
    [
        lambda values, **options: sl.stats.independent(values, by="group", **options),
        lambda values, **options: sl.stats.regression(
            values, formula="group", test="group", **options
        ),
    ],
)
def test_permutations_of_angles_agree_with_every_split(run):
    values = phases(7, turn=1.5)
    splits = (np.isin(range(7), rows) for rows in combinations(range(7), 3))
    null = np.array([run(values.assign_coords(group=("recording", one))).F.max() for one in splits])
    table = run(values, clusters="max", permutations=5040)
    exact = (null[:, None] >= table.F.to_numpy() - 1e-9).mean(axis=0)
    np.testing.assert_allclose(table.p_cluster, exact, atol=0.02)


def test_nights_and_the_tests_of_a_cluster_are_averaged_on_the_circle():
    nights = degrees([350, 30, 340, 0, 5, 25], subject=list("aabbcc"))
    assert sl.stats.rayleigh(nights)["mean"][0] == pytest.approx(stats.circmean([10, 350, 15], 360))
    values = phases()
    table = sl.stats.independent(values, by="group", clusters=True, permutations=50)
    figure = sl.plot.cluster_values(table, values)
    inside = values.data[::2][:, table.cluster.eq(1).fillna(False).to_numpy(bool)]
    dots = drawn(figure.axes[0], "people")[0].get_offsets()[:, 1]
    np.testing.assert_allclose(np.sort(dots % (2 * np.pi)), np.sort(stats.circmean(inside, axis=1)))
    assert_legible(figure)
