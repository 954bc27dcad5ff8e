"""Warnings of what no method removes: on altered real nights, and not on those left alone."""

import warnings

import numpy as np
import pytest
from scipy import signal

import sleeplake as sl
from benchmarks.limits import Night
from sleeplake.engine.signal import make_signal
from sleeplake.errors import collected_notes


@pytest.fixture(scope="module")
def night(data):
    return Night.read(data, "Prerau example")


def eeg(night):
    rows = night.samples[None].astype(np.float32)
    return make_signal(rows, night.sfreq, ["C3"], hypnogram=night.hypnogram)


@pytest.mark.slow
@pytest.mark.parametrize("recipe", [{"clean": {"bandpass": "auto"}}, {"signal_checks": {}}])
def test_unlike_highpasses(tmp_path, night, recipe):
    lake = sl.Lake(tmp_path / "lake")
    steep = signal.butter(4, 1, "high", fs=night.sfreq, output="sos")
    nights = {
        "plain": night,
        "mild": night.highpassed(0.1),
        "stated": night.highpassed(0.3),
        "same": night.highpassed(0.3),
        "unstated": night._replace(samples=signal.sosfiltfilt(steep, night.samples)),
    }
    for id, one in nights.items():
        one.ingest(lake, id)
    with warnings.catch_warnings(action="ignore", category=sl.SleeplakeWarning):
        lake.run(recipe | {"psd": {}, "bandpower": {}})

    def power(ids, band="delta", column="absolute_uv2"):
        return lake.measure("bandpower", column, band=band, stage="N3", recordings=ids)

    power(["plain", "mild"])
    power(["stated", "same"])
    power(["plain", "stated"], "sigma")
    unlike = ["plain", "stated"]
    for ask in (
        lambda: power(unlike),
        lambda: power(unlike, "sigma", "relative"),
        lambda: lake.psd(recordings=unlike),
        lambda: lake.table("wide", recordings=unlike),
    ):
        with pytest.warns(sl.SleeplakeWarning, match=r"none known \(plain\); 0.3 Hz \(stated\)"):
            ask()
    with pytest.warns(sl.SleeplakeWarning, match=r"high-pass filters: .* Hz \(unstated\)"):
        power(["plain", "unstated"])


@pytest.mark.slow
def test_heavy_noise_is_a_floor_and_a_low_pass_hides_the_answer(tmp_path, night):
    lake = sl.Lake(tmp_path / "lake")
    night.noisy(10).ingest(lake, "noisy")
    for high, expected in [(40, True), (30, None)]:
        with collected_notes():
            lake.run({"clean": {"bandpass": [0.3, high]}, "psd": {}, "parameterize": {}})
        fits = lake.table("spectral_fits").query("stage == 'N3'")
        assert fits.has_noise_floor.tolist() == [expected]


def test_a_noise_floor(tmp_path, night):
    def fitted(one, **options):
        return sl.parameterize(sl.psd(eeg(one), stages="N3"), **options).fits.iloc[0]

    plain = fitted(night)
    with pytest.warns(sl.SleeplakeWarning, match="noise floor"):
        noisy = fitted(night.noisy(0.3))
    assert (plain.has_noise_floor, noisy.has_noise_floor) == (False, True)
    assert noisy.aperiodic_exponent < plain.aperiodic_exponent - 0.3
    assert not fitted(night.noisy(0.3), freq_range=(1, 12)).has_noise_floor

    lake = sl.Lake(tmp_path / "lake")
    night.noisy(0.3).ingest(lake, "noisy")
    with pytest.warns(sl.SleeplakeWarning, match="noisy: .*noise floor"):
        lake.run({"psd": {"stages": "N3"}, "parameterize": {}})
    assert lake.measure("spectral_fits", "has_noise_floor").item() == 1


@pytest.mark.slow
def test_automatic_n3_of_a_small_eeg(data):
    night = Night.read(data, "UCD night")
    assert sl.auto_stage(eeg(night)).minutes()["N3"] > 60
    with pytest.warns(sl.SleeplakeWarning, match="The EEG is small"):
        assert sl.auto_stage(eeg(night.scaled(0.5))).minutes()["N3"] < 10
