"""What must not be averaged silently: missing counts, other references, totals and methods."""

import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake import catalog
from tests.cohort.lakes import MadeUpLake
from tests.examples import noise, write_edf

RECIPE = dict.fromkeys(["psd", "bandpower", "parameterize", "slow_waves", "event_locked"], True)
RECIPE |= {"spindles": {"method": "contrast"}, "cooccurrence": {"method": "hilbert"}}


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unlike")
    lake = sl.Lake(folder / "lake")
    nights = {
        "both": (["C3-M2", "C4-M1"], 100),
        "ear": (["C3-A2"], 100),
        "slow": (["C3-M2"], 72),
        "vertex": (["C3-Cz"], 100),
    }
    for id, (names, rate) in nights.items():
        signals = {name: (noise(1, 60 * rate)[0][0], rate) for name in names}
        lake.ingest(write_edf(folder / f"{id}.edf", signals), hypnogram=sl.Hypnogram(["N2"] * 2))
    with pytest.warns(sl.SleeplakeWarning, match="slow: .* gamma|noise floor") as said:
        lake.run(RECIPE)
    assert any("gamma" in str(one.message) for one in said)
    return lake


@pytest.mark.parametrize(
    "ask",
    [
        lambda lake, ids: lake.psd(recordings=ids),
        lambda lake, ids: lake.array("spindle_waveform", recordings=ids),
        lambda lake, ids: lake.measure("spectral_fits", "aperiodic_offset", recordings=ids),
        lambda lake, ids: lake.measure("cooccurrence_summary", "count", recordings=ids),
        lambda lake, ids: lake.topography("slow_wave_summary", "density_per_min", recordings=ids),
        lambda lake, ids: lake.table("wide", recordings=ids),
    ],
)
def test_other_references_are_named(lake, ask):
    ask(lake, ["both", "ear"])
    with pytest.warns(sl.SleeplakeWarning, match=r"references: M2 \(ear\); Cz \(vertex\)"):
        ask(lake, ["ear", "vertex"])


def test_relative_power_of_other_totals_is_named(lake):
    lake.measure("bandpower", "absolute_uv2", recordings=["ear", "slow"])
    with pytest.warns(sl.SleeplakeWarning, match=r"0.5–40 Hz \(ear\); 0.5–30 Hz \(slow\)"):
        lake.topography("bandpower", "relative", recordings=["ear", "slow"])


def test_spectra_count_their_recordings(lake):
    power = lake.psd(recordings=["both", "ear"])
    assert power.n_in_cohort.sel(stage="N2").values.tolist() == [2, 1]
    np.testing.assert_array_equal(power.n_in_cohort, power.isel(frequency=4).count("recording"))
    assert "n_in_cohort" not in sl.stats.group_mean(power.isel(recording=[0])).coords


def test_queries_notice_a_corrected_method(lake, monkeypatch):
    monkeypatch.setitem(catalog.corrections(), "spindles", 99)
    with pytest.warns(sl.SleeplakeWarning, match=r"stale .* \[spindles\] was corrected"):
        lake.sql("from cooccurrence")
    assert lake.provenance("spindles").stale.notna().all()
    assert lake.provenance("slow_waves").stale.isna().all()


@pytest.mark.parametrize(("name", "remedy"), [("psd", "Lake.array"), ("wide", "Lake.table")])
def test_what_cannot_be_measured_says_what_to_use(lake, name, remedy):
    with pytest.raises(sl.SleeplakeError, match=remedy):
        lake.measure(name, "age")


def test_a_count_without_clean_minutes_is_missing(tmp_path):
    lake = MadeUpLake(tmp_path)
    for id, count, minutes in [("many", 12, 5), ("none", 0, 5), ("bad", 0, 0)]:
        lake.add(id, ["Cz"])
        cells = {"channel": "Cz", "stage": ["N2", "N3"], "count": count, "clean_min": minutes}
        lake.write("slow_wave_summary", id, pd.DataFrame(cells))
    counts = lake.measure("slow_wave_summary", "count")
    np.testing.assert_array_equal(counts.sel(stage="N2", channel="Cz"), [np.nan, 12, 0])
    for regions in (None, "central"):
        mean = lake.topography("slow_wave_summary", "count", stage="N2", regions=regions)
        assert (mean.item(), mean.n.item()) == (6, 2)
    with pytest.raises(sl.SleeplakeError, match="suits no count"):
        sl.stats.stage_contrasts(counts, stages={"N2": "N2", "NREM": ["N2", "N3"]})


def test_cycles_are_not_averaged_with_their_periods_silently(tmp_path):
    lake = MadeUpLake(tmp_path)
    lake.add("s01")
    lake.write("cycles", "s01", sl.cycles(sl.Hypnogram(["N2"] * 40 + ["REM"] * 10)))
    with pytest.warns(sl.SleeplakeWarning, match="several rows"):
        lake.measure("cycles", "duration_min")
