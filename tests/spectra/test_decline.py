"""The decline of slow-wave activity, in a night and in a group."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, signal

import sleeplake as sl
from benchmarks.limits import Night
from sleeplake.analyses.spectra.figures import swa_course
from tests.examples import write_edf
from tests.plot.looking import assert_legible


def cohort(people, seed=0, tau=2.0):
    """Made-up cycles, of people who differ in their start and time constant."""
    rng = np.random.default_rng(seed)
    hours = 0.6 + 1.6 * np.arange(5) + rng.normal(0, 0.2, (people, 5))
    starts, taus = rng.normal(160, 25, (people, 1)), tau * rng.lognormal(0, 0.2, (people, 1))
    levels = (starts * np.exp(-hours / taus) + 45) * rng.lognormal(0, 0.12, hours.shape)
    levels[np.arange(5) >= rng.integers(3, 6, (people, 1))] = np.nan
    labels = {"recording": [f"s{i}" for i in range(people)], "cycle": range(1, 6)}
    return xr.DataArray(levels, labels), xr.DataArray(hours, labels)


def test_from_file_to_table(tmp_path):
    """Cycles of 20, 20 and 5 minutes of N2, in which a slow sine shrinks from 60 µV."""
    stages = ["W"] * 10 + (["N2"] * 40 + ["REM"] * 10) * 2 + ["N2"] * 10 + ["N1"] * 20
    sizes = np.repeat([60.0, 30, 10], [60, 50, 30]).repeat(3000)
    row = sizes * np.sin(2 * np.pi * 2.125 * np.arange(len(sizes)) / 100)
    lake = sl.Lake(tmp_path / "lake")
    for id, scored in (("three", stages), ("one", ["N2"] * len(stages))):
        file = write_edf(tmp_path / f"{id}.edf", {"C3-M2": (row, 100)})
        lake.ingest(file, hypnogram=sl.Hypnogram(scored))
    lake.run({"bandpower": {}})
    done = lake.run({"bandpower": {}, "swa_decline": {}})
    assert set(done.query("status == 'ran'").step) == {"swa_decline"}

    table = lake.table("swa_decline").set_index("recording")
    columns = ["n_cycles", "first_uv2", "last_uv2", "decline_pct", "interval_h"]
    assert table.loc["three", columns].tolist() == pytest.approx([2, 1800, 450, 75, 25 / 60], 1e-3)
    assert table.loc["one", columns].isna().tolist() == [False, False, True, True, True]
    hours = lake.measure("swa_course", "time_h", recordings="three")
    np.testing.assert_allclose(hours.squeeze() * 60, [10, 35, 52.5])

    lake.mark("three", spans=[(300, 1260)])
    lake.run({"bandpower": {}, "swa_decline": {"min_clean_min": 4.5}})
    row = lake.table("swa_decline", recordings="three").iloc[0]
    assert row.n_cycles == 2
    assert np.isnan(row.decline_pct)  # the second cycle does not stand in for the first


@pytest.mark.slow
def test_the_real_night_against_scipy(tmp_path, data):
    night, lake = Night.read(data, "UCD night"), sl.Lake(tmp_path / "lake")
    night.ingest(lake, "ucd")
    lake.run({"cycles": {"split_nrem_min": 120}, "bandpower": {}, "swa_decline": {}})
    hertz, power = signal.welch(night.samples.reshape(-1, 3840), 128, "hamming", 512)
    delta = np.trapezoid(power[:, (hertz >= 0.5) & (hertz <= 4)], dx=0.25)
    onsets, is_deep = night.hypnogram.onsets, np.isin(night.hypnogram.stages, (2, 3))
    first, _, last = (
        delta[is_deep & (onsets >= cycle.start_s) & (onsets < cycle.end_s)].mean()
        for cycle in lake.table("cycles").query("kind == 'cycle'").itertuples()
    )
    decline = lake.measure("swa_decline", "decline_pct").item()
    assert decline == pytest.approx(100 * (1 - last / first), abs=1)
    assert decline > 70


@pytest.mark.parametrize("is_straight", [False, True])
def test_the_group_fit_is_scipys(is_straight):
    levels, hours = cohort(12)
    levels = 150 - 15 * hours if is_straight else levels
    known = levels.notnull().values
    (start, tau, floor), _ = optimize.curve_fit(
        lambda t, start, tau, floor: start * np.exp(-t / tau) + floor,
        hours.values[known],
        levels.values[known],
        (100, 1, 50),
        bounds=(0, np.inf),
    )
    fit = sl.stats.decline(levels, hours).iloc[0]
    assert [fit.start, fit.tau_h, fit.floor] == pytest.approx(
        [start, tau, floor], rel=0.005, abs=1e-6
    )
    assert (fit.n_people, fit.n_cycles) == (12, known.sum())


def test_a_person_counts_once():
    levels, hours = cohort(8)
    again = [*range(8), 0, 0, 0]
    labels = {"recording": list("abcdefghijk"), "subject": ("recording", again)}
    repeated = (one.isel(recording=again).assign_coords(labels) for one in (levels, hours))
    once, more = sl.stats.decline(levels, hours), sl.stats.decline(*repeated)
    np.testing.assert_allclose(more.drop(columns="n_cycles"), once.drop(columns="n_cycles"))


@pytest.mark.slow
def test_the_interval_covers_the_populations_time_constant():
    true = sl.stats.decline(*cohort(1000, seed=999)).tau_h.item()
    fits = (sl.stats.decline(*cohort(12, seed)).iloc[0] for seed in range(60))
    assert 52 <= sum(fit.tau_h_low <= true <= fit.tau_h_high for fit in fits) < 60


def test_groups_channels_and_the_figure():
    levels, hours = cohort(16)
    slower, _ = cohort(16, tau=4)
    levels[8:] = slower[8:]
    levels = levels.assign_coords(group=("recording", ["a"] * 8 + ["b"] * 8))
    both = xr.concat([levels, 2 * levels], xr.DataArray(["Fz", "Cz"], dims="channel"))
    table = sl.stats.decline(both, hours[::-1], by="group").set_index(["group", "channel"])
    alone = sl.stats.decline(levels[8:], hours).iloc[0]
    assert table.loc["b"].tau_h.tolist() == [alone.tau_h] * 2
    assert table.loc["b"].start.tolist() == pytest.approx([alone.start, 2 * alone.start])
    assert table.tau_h["a", "Fz"] < alone.tau_h
    assert_legible(swa_course(levels, hours, "group"))


def test_no_fit_from_too_little_or_without_a_decline():
    levels, hours = cohort(8)
    for values in (levels[:4], levels[:, :2], 400 - levels, 0 * hours + 100):
        with pytest.warns(sl.SleeplakeWarning, match="1 of 1 declines have no fit"):
            assert sl.stats.decline(values, hours).filter(like="tau").isna().all(axis=None)


def test_bad_input():
    levels, hours = cohort(8)
    for arguments, words in (
        ((levels, hours[:5]), "no time"),
        ((hours, levels.assign_attrs(units="%")), "hours is in %"),
        ((levels - 100, hours), "negative"),
        ((levels.mean("cycle"), hours), "need 'cycle'"),
    ):
        with pytest.raises(sl.SleeplakeError, match=words):
            sl.stats.decline(*arguments)


@pytest.mark.filterwarnings("ignore:.*have no fit")
def test_flat_groups_seldom_get_a_time_constant():
    rng = np.random.default_rng(0)
    axes = {"recording": list("abcdefghij"), "cycle": [1, 2, 3, 4]}
    hours = xr.DataArray(np.tile([0.7, 2.3, 4, 5.7], (10, 1)), axes)
    fits = [
        sl.stats.decline(hours.copy(data=rng.normal(100, 15, (10, 4))), hours) for _ in range(20)
    ]
    assert pd.concat(fits)["tau_h"].notna().sum() <= 2
    assert "resamples of the people" in sl.stats.methods(fits[0])
