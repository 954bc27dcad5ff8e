import math

import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.analyses.travelling_waves.summaries import summary
from sleeplake.analyses.travelling_waves.travelling_waves import follow_waves
from sleeplake.engine.signal import make_signal
from sleeplake.recipes.step import options_of
from sleeplake.simulate import Faults, SimulatedNight, Travel
from sleeplake.simulate.scene import eeg_channels
from tests.examples import in_blocks, simulated

pytestmark = pytest.mark.slow

ONSETS = np.arange(5, 55, 2.5)
ONLY_EEG = {"eog": False, "emg": False, "ecg": False, "sfreq": 50}


def turn(degrees):
    return np.abs((np.asarray(degrees) + 180) % 360 - 180)


def spreading(source="Fpz", speed=2.0, width=np.inf, channels=64, noise=5):
    """Waves that spread over the scalp from one electrode, in white noise."""
    described = eeg_channels(channels)
    outwards = np.array([channel.position for channel in described]) - (0, 0.01, 0.045)
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True)
    start = outwards[[channel.name for channel in described].index(source)]
    metres = 0.095 * np.arccos(np.clip(outwards @ start, -1, 1))[:, None]
    samples = np.random.default_rng(0).normal(0, noise, (len(described), 6000))
    for onset in ONSETS:
        time = np.arange(6000) / 100 - onset - metres / speed
        samples -= (
            120 * np.cos(2 * np.pi * time) * np.exp(-(time**2) / 0.18 - (metres / width) ** 2)
        )
    return make_signal(samples, 100, described, hypnogram=sl.Hypnogram(["N3"] * 2))


@pytest.fixture(scope="module")
def frontal():
    return spreading()


def followed(travel, channels, minutes, **options):
    """The planted waves of a night of N2, each with the one that was found there."""
    hypnogram = ["N2"] * 2 * minutes
    night = SimulatedNight(
        channels=channels, hypnogram=hypnogram, travel=travel, **ONLY_EEG, **options
    )
    signal = make_signal(night.read(), 50, night.channels, hypnogram=night.hypnogram)
    found = sl.travelling_waves(sl.interpolate_bads(signal, night.bad_channels["channel"]))
    planted = night.events.query("event == 'slow_wave'")[["peak_s", "direction_deg"]]
    pairs = {"left_on": "peak_s", "right_on": "time_s", "suffixes": ("_planted", "")}
    return pd.merge_asof(planted, found.compute(), direction="nearest", tolerance=0.3, **pairs)


@pytest.mark.parametrize(("channels", "speed"), [(256, 3), (32, 1.5)])
def test_planted_waves_are_recovered_in_any_direction_despite_bad_channels(channels, speed):
    faults = Faults(noisy=channels // 32, flat=1, uncorrelated=channels // 32)
    waves = followed(Travel(direction_deg=None, speed_m_per_s=speed), channels, 20, faults=faults)
    assert waves["time_s"].notna().all()
    assert waves["speed_m_per_s"].notna().mean() > 0.75
    waves["error"] = turn(waves["direction_deg"] - waves["direction_deg_planted"])
    by_quarter = waves.groupby(waves["direction_deg_planted"] // 90)
    assert len(by_quarter) == 4
    assert (by_quarter["error"].median() < 15).all()
    np.testing.assert_allclose(by_quarter["speed_m_per_s"].median(), speed, rtol=0.25)


def test_simultaneous_waves_get_no_speed_beyond_chance():
    assert sl.travelling_waves(spreading(speed=math.inf)).compute()["speed_m_per_s"].count() == 0
    waves = followed(Travel(speed_m_per_s=math.inf), 32, 40)
    assert len(waves) > 50
    assert waves["speed_m_per_s"].notna().mean() < 0.1


@pytest.mark.parametrize(("source", "degrees"), [("Fpz", 180), ("T7", 90), ("Oz", 0), ("T8", 270)])
def test_direction_is_clockwise_from_the_nose(source, degrees):
    waves = sl.travelling_waves(spreading(source, speed=5)).compute()
    assert len(waves) == len(ONSETS)
    assert (turn(waves["direction_deg"] - degrees) < 15).all()
    np.testing.assert_allclose(waves["speed_m_per_s"], 5, rtol=0.25)
    assert (waves["globality"] == 1).all()


def test_the_electrodes_own_noise_does_not_hide_a_fast_wave():
    waves = sl.travelling_waves(spreading("E26", speed=7, channels=256, noise=50)).compute()
    assert waves["speed_m_per_s"].count() >= 0.9 * len(ONSETS)
    assert waves["speed_m_per_s"].median() == pytest.approx(7, rel=0.25)


def test_a_wave_that_spreads_to_all_sides_gets_no_direction():
    waves = sl.travelling_waves(spreading("Cz", speed=1)).compute()
    assert len(waves) == len(ONSETS)
    assert waves["direction_deg"].count() == 0


@pytest.mark.parametrize(("speed", "expected"), [(6, 6), (math.inf, math.nan)])
def test_the_speed_of_a_stage_is_not_that_of_its_slowest_waves(speed, expected):
    travel = Travel(direction_deg=None, speed_m_per_s=speed)
    night = SimulatedNight(channels=64, hypnogram=["N3"] * 30, travel=travel, **ONLY_EEG)
    signal = make_signal(night.read(), 50, night.channels, hypnogram=night.hypnogram)
    options = options_of(sl.travelling_waves)
    del options["delays"]
    n3 = summary(follow_waves(signal, **options).compute()).set_index("stage").loc["N3"]
    assert n3["travelling_share"] < 0.5
    assert n3["speed_m_per_s"] == pytest.approx(expected, rel=0.25, nan_ok=True)


def test_a_local_wave_has_its_origin_and_delays():
    signal = spreading("C3", speed=1, width=0.06)
    waves = sl.travelling_waves(signal).compute()
    assert set(waves["origin"]) == {"C3"}
    assert waves["globality"].between(0.1, 0.4).all()
    delays = sl.travelling_waves(signal, delays=True).compute()
    assert len(delays) == waves["n_channels"].sum()
    assert delays.groupby("channel")["delay_s"].mean()["C1"] == pytest.approx(0.038, abs=0.008)


def test_an_interpolated_channel_is_no_origin_and_is_not_counted():
    signal = spreading("Cz", speed=1)
    signal = signal.assign_coords(interpolated=signal.channel == "Cz")
    waves = sl.travelling_waves(signal).compute()
    assert set(waves["origin"]) <= {"C1", "C2", "FCz", "CPz"}
    assert (waves["globality"] == 1).all()


def test_gaps_and_blocks(frontal, no_compute):
    holed = frontal.copy()
    holed[:, 2200:2300], holed[2, 3000:] = np.nan, np.nan
    whole = sl.travelling_waves(holed).compute()
    assert len(whole) == len(ONSETS) - 1
    assert (whole["globality"] == 1).all()
    with no_compute():
        cut = sl.travelling_waves(in_blocks(holed, 613))
    pd.testing.assert_frame_equal(cut.compute(), whole, rtol=1e-3, atol=1e-5)


def test_no_waves_give_an_empty_table(frontal):
    for signal, stages in (
        (frontal * 0, "N3"),
        (frontal, "REM"),
        (frontal[:, 1000:5000] * 100, "N3"),
        (frontal * np.nan, "N3"),
    ):
        assert sl.travelling_waves(signal, stages=stages).compute().empty


def test_unsuitable_signals_are_explained(frontal):
    with pytest.raises(sl.SleeplakeError, match="takes 12 measured EEG channels"):
        sl.travelling_waves(frontal[:8])
    with pytest.raises(sl.SleeplakeError, match="surface Laplacian"):
        sl.travelling_waves(sl.laplacian(frontal))
    with pytest.warns(sl.SleeplakeWarning, match="reference is the average"):
        sl.travelling_waves(sl.rereference(frontal))
    with pytest.warns(sl.SleeplakeWarning, match="reference is VREF"):
        sl.travelling_waves(simulated(257, sfreq=50, hypnogram=["N2"]))


def test_real_waves_that_the_detector_finds_on_many_channels_are_followed(nrem30):
    signal = sl.rereference(nrem30, ["TP9", "TP10"])
    waves = sl.travelling_waves(signal).compute()
    wide = sl.event_extent(sl.slow_waves(signal), signal).compute().query("extent >= 0.4")
    apart = np.abs(wide["peak_s"].to_numpy()[:, None] - waves["time_s"].to_numpy())
    assert len(wide) > 2
    assert (apart.min(axis=1) < 0.3).all()
    assert 1 < waves["speed_m_per_s"].median() < 7


def test_travel_changes_nothing_in_the_simulation_but_the_slow_waves():
    plain, moving = (
        SimulatedNight(hypnogram=["N2"] * 4, sfreq=50, travel=one) for one in (None, Travel())
    )
    pd.testing.assert_series_equal(plain.events["start_s"], moving.events["start_s"])
    times = np.arange(plain.n_samples) / 50
    waves = plain.events.query("event == 'slow_wave'")["peak_s"].to_numpy()
    away = np.abs(times[:, None] - waves).min(axis=1) > 1.5
    np.testing.assert_allclose(moving.read()[:, away], plain.read()[:, away], atol=1e-3)
    with pytest.raises(sl.SleeplakeError, match="speed_m_per_s is 0"):
        Travel(speed_m_per_s=0)
