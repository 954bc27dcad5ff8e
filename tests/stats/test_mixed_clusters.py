"""The wild bootstrap of a mixed model against simpler tests, and against refitting by hand."""

from itertools import product

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from scipy import linalg, stats

import sleeplake as sl
from benchmarks.false_positives import repeated_nights
from sleeplake.errors import collected_notes


def study(people=8, nights=2, frequencies=5):
    rng, person = np.random.default_rng(0), np.repeat(np.arange(people), nights)
    night, is_patient = np.tile(np.arange(nights), people), person < people * 3 // 8
    columns = {
        "subject": [f"p{i:02}" for i in person],
        "night": [f"n{i}" for i in night],
        "group": np.where(is_patient, "patient", "control"),
        "age": rng.uniform(20, 70, people)[person],
    }
    values = 2 * rng.normal(size=(people, frequencies))[person]
    values += rng.normal(size=values.shape)
    values[:, :3] += (1.5 * night + 2 * night * is_patient + 3 * is_patient)[:, None]
    coords = {name: ("recording", column) for name, column in columns.items()}
    coords |= {"recording": [f"r{i:02}" for i in range(len(person))]}
    coords |= {"frequency": np.arange(1.0, frequencies + 1)}
    return xr.DataArray(values, coords, ("recording", "frequency"))


def mixed(values, formula, test, **options):
    with collected_notes():
        return sl.stats.mixed(values, formula=formula, test=test, **options)


def all_flips(people):
    return np.array([(1, *rest) for rest in product((1, -1), repeat=people - 1)])


def p_of_greatest(heights):
    return (np.abs(heights).max(axis=1)[:, None] >= np.abs(heights[0]) - 1e-9).mean(axis=0)


@pytest.mark.parametrize("clusters", [True, "tfce", "max"])
def test_two_balanced_nights_give_the_paired_test(clusters):
    values = study()
    table = mixed(values, "night", "night", clusters=clusters)
    exact = sl.stats.paired(values, by="night", levels=["n1", "n0"], clusters=clusters)
    np.testing.assert_allclose(table.t_robust, exact.t)
    pd.testing.assert_frame_equal(table[["cluster", "p_cluster"]], exact[["cluster", "p_cluster"]])
    assert table.p_cluster.nunique() > 1
    assert "all 128 sign flips of each person's whole block" in sl.stats.methods(table)
    assert "sandwich" in sl.stats.methods(table)


@pytest.mark.parametrize(
    ("formula", "test", "weights"),
    [("group * night", "group:night", [-1, 1]), ("group + night", "group", [0.5, 0.5])],
)
def test_balanced_groups_give_welchs_test_of_changes_or_means(formula, test, weights):
    values = study()
    each = weights @ values.data.reshape(8, 2, -1)
    flipped = all_flips(8)[:, :, None] * (each - each.mean(axis=0))
    t = stats.ttest_ind(flipped[:, :3], flipped[:, 3:], axis=1, equal_var=False).statistic
    table = mixed(values, formula, test, clusters="max")
    np.testing.assert_allclose(table.t_robust, t[0])
    np.testing.assert_allclose(table.p_cluster, p_of_greatest(t))


def test_three_balanced_nights_give_hotellings_test():
    values = study(nights=3)
    changes = np.diff(values.data.reshape(8, 3, -1), axis=1).transpose(2, 0, 1)

    def hotelling(one):
        return 8 * one.mean(0) @ np.linalg.solve(np.cov(one.T), one.mean(0)) * 6 / (7 * 2)

    f = np.array([[hotelling(signs[:, None] * one) for one in changes] for signs in all_flips(8)])
    table = mixed(values, "night", "night", clusters="max")
    np.testing.assert_allclose(table.F_robust, f[0])
    np.testing.assert_allclose(table.p_cluster, p_of_greatest(f))


def refitted(frame, formula, column):
    """The sandwich t of every flip, from whole matrices and a least-squares fit each."""
    person = frame.subject.str[1:].astype(int).to_numpy()
    fit, same = (
        smf.mixedlm(f"y ~ {formula}", frame, groups="subject").fit(),
        person[:, None] == person,
    )
    whiten = linalg.inv(linalg.sqrtm(fit.scale * np.eye(len(frame)) + fit.cov_re.iloc[0, 0] * same))
    design = patsy.dmatrix(formula, frame, return_type="dataframe")
    x, others, y = (
        whiten @ one.to_numpy() for one in (design, design.drop(columns=column), frame.y)
    )
    explained = others @ np.linalg.lstsq(others, y)[0]
    weights, hat = np.linalg.pinv(x)[design.columns.get_loc(column)], x @ np.linalg.pinv(x)
    enlarge = linalg.inv(linalg.sqrtm(np.eye(len(y)) - hat * same))
    for signs in all_flips(11):
        drawn = explained + signs[person] * (y - explained)
        shares = np.bincount(person, weights * (enlarge @ (drawn - hat @ drawn)))
        yield weights @ drawn / np.linalg.norm(shares)


@pytest.mark.parametrize("test", ["group", "night", "group:night"])
def test_missing_nights_and_values_give_the_bootstrap_by_hand(test):
    values = study(people=11, frequencies=3).drop_isel(recording=[3, 12])
    values[:2, 0] = values[9, 1] = np.nan
    values = values[np.random.default_rng(1).permutation(20)]
    formula = "group * night + age" if ":" in test else "group + night + age"
    table = mixed(values, formula, test, clusters="max")
    frames = (values[:, i].to_dataframe("y").dropna() for i in range(3))
    t = np.transpose([list(refitted(frame, formula, table.term[0])) for frame in frames])
    np.testing.assert_allclose(table.t_robust, t[0], rtol=1e-3)
    np.testing.assert_allclose(table.p_cluster, p_of_greatest(t), atol=1.5 / len(t))


def test_a_planted_interaction_is_found_where_it_is():
    values = repeated_nights(0, channels=12)
    planted = values.channel.isin(["E2", "E3", "E4", "E5"])
    values = values + 3 * planted * (values.group == "patient") * (values.night == "second")
    table = mixed(values.T, "group * night + age", "group:night", clusters=True)
    best = sl.stats.cluster_table(table).iloc[0]
    assert (best.channels, best.p_cluster <= 0.05) == ("E2, E3, E4, E5", True)
    assert best.mass == pytest.approx(table.t_robust[planted.data].sum())
    assert best.peak_t_robust == table.t_robust.max()


def test_a_condition_with_slopes_in_several_nights_gives_the_paired_test():
    values = study(nights=4, frequencies=2)
    stages = [values[::2], values[1::2].assign_coords(values[::2].coords)]
    values = xr.concat(stages, pd.Index(["N2", "N3"], name="stage"))
    table = mixed(values, "stage", "stage", slopes="stage", clusters="max")
    exact = sl.stats.paired(values, by="stage", levels=["N3", "N2"], clusters="max")
    np.testing.assert_allclose(table[["t_robust", "p_cluster"]], exact[["t", "p_cluster"]])


def test_a_row_without_a_fit_or_with_a_group_of_one_is_in_no_cluster():
    values = study()
    values[2:6, 0], values[:, 1] = np.nan, 5
    with pytest.warns(sl.SleeplakeWarning) as said:
        table = sl.stats.mixed(values, formula="group + night", test="group", clusters="max")
    assert "1 of 5 tests have no p_cluster" in str(said[0].message)
    assert table.p.notna().tolist() == [True, False, True, True, True]
    rest = mixed(values[:, 2:], "group + night", "group", clusters="max")
    np.testing.assert_array_equal(table.p_cluster, [np.nan, np.nan, *rest.p_cluster])


@pytest.mark.parametrize(
    ("test", "size", "clusters", "warns"),
    [
        ("group:night", 30, True, True),
        ("group:night", 30, False, False),
        ("group:night", 90, True, False),
        ("night", 30, True, False),
    ],
)
def test_clusters_of_an_interaction_with_a_small_group_come_with_a_warning(
    test, size, clusters, warns
):
    values = repeated_nights(0, channels=1, size=size)
    with collected_notes() as notes:
        sl.stats.mixed(values, formula="group * night", test=test, clusters=clusters and "max")
    patients = values[values.group == "patient"].dropna("recording").subject.to_series()
    message = f"rests on {patients.duplicated().sum()} people in its smallest group"
    assert [message in note for note in notes if "rests on" in note] == [True] * warns
