import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.simulate import SimulatedNight, Travel

STAGES = ["W"] + ["N2"] * 24 + ["N3"] * 7 + ["REM"]
DENSE = ("event_extent", "travelling_waves", "connectivity", "infraslow", "heart")
RECIPE = {
    "clean": {"interpolate": "auto"},
    "spindles": {},
    "slow_waves": {},
    **{step: {} for step in DENSE},
}
CAPS = ["a", "b"]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning"),
]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two caps, with waves heading either side of the nose, and a short night of one channel."""
    folder = tmp_path_factory.mktemp("dense")
    lake, shared = (
        sl.Lake(folder / "lake"),
        {"sfreq": 80, "hypnogram": STAGES, "infraslow_hz": 0.02},
    )
    nights = {
        "a": SimulatedNight(
            channels=22, travel=Travel(direction_deg=340, speed_m_per_s=1.5), **shared
        ),
        "b": SimulatedNight(
            seed=1, channels=24, travel=Travel(direction_deg=20, speed_m_per_s=1.5), **shared
        ),
        "c": SimulatedNight(channels=["C3"], ecg=False, sfreq=80, hypnogram=["N2"] * 4),
    }
    with warnings.catch_warnings(action="ignore", category=sl.SleeplakeWarning):
        for id, night in nights.items():
            edf, hypnogram = night.write(folder / f"{id}.edf")
            lake.ingest(edf, hypnogram=hypnogram)
        lake.mark("a", channels="Oz", spans=[(100, 108), (200, 320, "Fz")])
        runs = lake.run(RECIPE)
    return SimpleNamespace(lake=lake, runs=runs.set_index(["recording", "step"]), nights=nights)


def test_each_step_runs_or_says_why_not(study):
    runs = study.runs
    assert set(runs.loc[CAPS, "status"]) == {"ran"}
    reasons = ("4 measured EEG", "12 measured EEG", "two channels", "no clean bout", "no ECG")
    for step, reason in zip(DENSE, reasons, strict=True):
        assert runs.loc[("c", step), "status"] == "skipped"
        assert reason in runs.loc[("c", step), "reason"]


def test_directions_are_averaged_on_the_circle(study):
    lake = study.lake
    for table in ("travelling_wave_summary", "travelling_waves"):
        headings = lake.measure(table, "direction_deg", stage="N3")
        np.testing.assert_allclose(headings, [340, 20], atol=10)
        assert abs((sl.stats.group_mean(headings).item() + 180) % 360 - 180) < 10


def test_maps_count_the_waves_and_leave_out_what_was_not_measured(study):
    lake = study.lake
    waves = lake.sql("from travelling_waves where recording = 'a' and stage = 'N2'")
    maps = lake.sql("from travelling_wave_maps where recording = 'a' and stage = 'N2'")
    maps = maps.set_index("channel")
    origins = (maps["origin_share"] * maps["count"]).round().loc[lambda count: count > 0]
    assert origins.to_dict() == waves["origin"].value_counts().to_dict()
    assert maps.loc["Oz", ["origin_share", "involvement"]].isna().all()
    assert maps.loc["Fz", "count"] == (~waves["time_s"].between(200, 320)).sum() < len(waves)
    assert maps.loc["Cz", "clean_min"] - maps.loc["Fz", "clean_min"] == pytest.approx(2)
    by_cycle = lake.measure("travelling_wave_maps_by_cycle", "involvement", stage="N2")
    assert by_cycle.dims == ("recording", "cycle", "channel")


def test_a_span_that_was_filled_with_an_estimate_is_not_searched(study):
    recipe = {"name": "filled", "clean": {"interpolate_spans": True}, "travelling_waves": {}}
    study.lake.run(recipe, recordings="a")
    maps = study.lake.sql("from travelling_wave_maps where stage = 'N2'", analysis="filled")
    minutes = maps.set_index("channel")["clean_min"]
    assert minutes["Cz"] - minutes["Fz"] == pytest.approx(121 / 60)


def test_pairs_stay_pairs_in_measures_and_tests(study):
    lake = study.lake
    stored = lake.measure("connectivity", "psi", stage=["N2", "N3"], band="delta")
    assert stored.dims == ("recording", "stage", "channel", "other")
    direct = sl.connectivity(lake.open("b"), method="psi", stages="N3").sel(
        stage="N3", band="delta"
    )
    ours = stored.sel(recording="b", stage="N3", channel=direct.channel, other=direct.other)
    np.testing.assert_allclose(ours, direct, atol=1e-5)
    minutes = stored.clean_min.sel(recording="a", stage="N2", channel="Cz")
    assert minutes.sel(other="Pz") - minutes.sel(other="Fz") == pytest.approx(124 / 60)
    assert np.isnan(stored.sel(recording="a", other="Oz")).all()
    test = sl.stats.paired(stored, by="stage", levels=["N3", "N2"]).set_index(["channel", "other"])
    change = stored.sel(channel="C3", other="O2").diff("stage").mean().item()
    assert test.loc[("C3", "O2"), "difference"] == pytest.approx(change)
    seeded = stored.sel(other="Cz")
    assert "p_cluster" in sl.stats.paired(seeded, by="stage", clusters=True, permutations=20)
    mean = lake.topography("connectivity", "psi", stage="N3", band="delta")
    assert mean.sel(channel="C3", other="O2") == pytest.approx(
        stored.sel(stage="N3", channel="C3", other="O2").mean()
    )
    regions = lake.measure("region_connectivity", "wpli", stage="N2", band="sigma")
    assert regions.dims == ("recording", "region", "other_region")
    with pytest.raises(sl.SleeplakeError, match="Did you mean 'delta'"):
        lake.measure("connectivity", "psi", band="dleta")


def test_the_heart_leaves_out_marked_spans(study):
    lake, nights = study.lake, study.nights
    beats = lake.sql("from heartbeats where recording = 'a'")
    assert not beats["peak_s"].between(100, 108).any()
    planted = pd.Series(nights["a"].r_peaks).loc[lambda times: times.between(30, 750)]
    rate = lake.measure("heart", "heart_rate_bpm", stage="N2").sel(recording="a")
    assert rate == pytest.approx(60 / planted.diff().mean(), abs=0.2)


def test_extents_and_phases_come_from_the_stored_events(study):
    lake = study.lake
    direct = sl.event_extent(lake.sql("from slow_waves where recording = 'b'"), lake.open("b"))
    expected = direct.compute().query("stage == 'N3'")["is_local"].mean()
    shares = lake.measure("slow_wave_extent_summary", "local_share", stage="N3")
    assert shares.sel(recording="b") == pytest.approx(expected)
    rhythm = lake.measure("infraslow", "frequency_hz")
    assert rhythm.median() == pytest.approx(0.02, abs=0.003)
    assert abs(sl.stats.group_mean(lake.measure("infraslow", "phase_mean_rad")).median()) < 0.6


def test_a_seed_and_one_detector_are_enough(study):
    lake = study.lake
    recipe = {
        "name": "seeded",
        "slow_waves": {},
        "event_extent": {},
        "travelling_waves": {"delays": False},
        "connectivity": {"seed": "Fz", "reference": "laplacian", "stages": ["N3"]},
    }
    assert set(lake.run(recipe, recordings="b")["status"]) == {"ran"}
    chosen = {"recordings": "b", "analysis": "seeded"}
    stored = lake.measure("connectivity", "wpli", stage="N3", band="sigma", **chosen)
    direct = sl.connectivity(sl.laplacian(lake.open("b")), method="wpli", seed="Fz")
    np.testing.assert_allclose(
        stored[0], direct.sel(stage="N3", band="sigma", channel=stored.channel), atol=1e-4
    )
    for empty in ("spindle_extents", "travelling_wave_delays", "region_connectivity"):
        assert lake.sql(f"from {empty}", analysis="seeded").empty


def test_figures_show_the_values_and_explain_wrong_input(study):
    lake = study.lake
    stored = lake.measure("connectivity", "psi", stage="N3", band="delta", recordings="b")
    ax = sl.plot.connectivity(stored).axes[0]
    first, last = (ax.get_yticklabels()[i].get_text() for i in (0, -1))
    assert first.startswith("Fp")
    assert ax.images[0].get_array()[0, -1] == stored.sel(channel=first, other=last).item()
    assert sum(ax.images[0].get_clim()) == 0
    delays = lake.sql("from travelling_wave_delays")
    with pytest.raises(sl.SleeplakeError, match="several values of recording"):
        sl.plot.travelling_wave(delays, lake.open("b"))
    with pytest.raises(sl.SleeplakeError, match="no wave at 3 s"):
        sl.plot.travelling_wave(delays.query("recording == 'b'"), lake.open("b"), time_s=3)
    with pytest.raises(sl.SleeplakeError, match="by='beat'"):
        sl.plot.heart(lake.sql("from heart"))


def test_the_report_has_a_part_and_a_sentence_for_each(study, tmp_path):
    lake = study.lake
    sl.write_report(lake, tmp_path / "report")
    page = (tmp_path / "report" / "pages" / "b.html").read_text("utf-8")
    for title in (
        "Local and global events",
        "Travelling waves",
        "Connectivity",
        "Infraslow rhythm",
        "Heart rate",
    ):
        assert title in page
    text = (tmp_path / "report" / "index.html").read_text("utf-8")
    for words in ("Nir et al.", "Massimini et al.", "Vinck et al.", "Lecci et al.", "RMSSD"):
        assert words in text
    assert "cannot be shown" not in page + text
