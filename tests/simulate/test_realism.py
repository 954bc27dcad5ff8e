"""MNE, YASA, pyprep and SciPy find in a simulated night what was planted there."""

import mne
import numpy as np
import pytest
import yasa
from pyprep import NoisyChannels
from scipy import signal, stats

from sleeplake.simulate import Faults, SimulatedNight

SFREQ = 100


def as_raw(night):
    names, types = zip(*((c.name, c.type) for c in night.channels), strict=True)
    info = mne.create_info(names, night.sfreq, types)
    raw = mne.io.RawArray(night.read().astype(float) * 1e-6, info, verbose="error")
    positions = {c.name: c.position for c in night.channels if c.position}
    return raw.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))


@pytest.fixture(scope="module")
def night():
    return SimulatedNight(seed=1, hours=1.5, sfreq=SFREQ)


@pytest.fixture(scope="module")
def raw(night):
    return as_raw(night)


@pytest.fixture(scope="module")
def clean(raw):
    return raw.copy().pick("eeg").filter(0.3, 40, verbose="error").set_eeg_reference()


@pytest.fixture(scope="module")
def stages(night):
    return np.repeat(night.hypnogram.stages, 30 * SFREQ).astype(int)


def share_near(times, others, seconds):
    return np.mean(np.abs(np.subtract.outer(np.array(times), np.array(others))).min(1) < seconds)


def test_yasa_finds_slow_frontal_and_fast_parietal_spindles(night, clean, stages):
    found = yasa.spindles_detect(clean.copy().pick(["Fz", "Pz"]), hypno=stages, include=(2, 3))
    n2 = found.summary(grp_chan=True, grp_stage=True).loc[2]
    assert n2["Density"].between(1, 5).all()
    assert n2.loc["Fz", "Frequency"] < 13 < n2.loc["Pz", "Frequency"]
    planted = night.events.query("event == 'spindle'")
    assert share_near(found.summary()["Peak"], planted["peak_s"], 0.7) > 0.95


def test_yasa_finds_frontal_slow_waves(night, clean, stages):
    found = yasa.sw_detect(clean.copy().pick(["Fz", "Pz"]), hypno=stages)
    density = found.summary(grp_chan=True, grp_stage=True)["Density"]
    assert density[3, "Fz"] > max(10, 3 * density[3, "Pz"], 3 * density[2, "Fz"])
    frontal = found.summary().query("Channel == 'Fz'")
    planted = night.events.query("event == 'slow_wave'")
    assert share_near(frontal["NegPeak"], planted["peak_s"], 0.2) > 0.9


def test_coupled_spindles_peak_at_the_stated_phase(night, raw):
    slow = mne.filter.filter_data(raw.get_data("Fz")[0], SFREQ, 0.3, 2, verbose="error")
    coupled = night.events.query("coupled")
    phases = np.angle(signal.hilbert(slow))[(coupled["peak_s"] * SFREQ).round().astype(int)]
    assert stats.circmean(phases, np.pi, -np.pi) == pytest.approx(-0.3, abs=0.25)
    assert (coupled["phase_rad"] == -0.3).all()


def test_yasa_finds_the_rems(night, raw, stages):
    found = yasa.rem_detect(*raw.get_data(["LOC", "ROC"]) * 1e6, SFREQ, hypno=stages).summary()
    planted = night.events.query("event == 'rem'")["peak_s"]
    assert share_near(planted, found["Peak"], 0.1) > 0.9
    assert share_near(found["Peak"], planted, 0.1) > 0.9


def test_yasa_stages_the_night(night, raw):
    staging = yasa.SleepStaging(raw, eeg_name="C4", eog_name="LOC", emg_name="Chin")
    assert np.mean(staging.predict().as_int().to_numpy() == night.hypnogram.stages) > 0.85


def test_alpha_is_occipital_and_in_wake(raw, stages):
    def alpha(channel, stage):
        hz, power = signal.welch(raw.get_data(channel)[0, stages == stage], SFREQ)
        return power[(hz > 8) & (hz < 11)].mean()

    assert alpha("O1", 0) > 5 * max(alpha("Fz", 0), alpha("O1", 2))


def test_r_peaks_are_the_ecgs_and_are_steadier_in_n3_than_in_rem(night, raw, stages):
    peaks, _ = signal.find_peaks(raw.get_data("ECG")[0], height=500e-6)
    np.testing.assert_allclose(peaks / SFREQ, night.r_peaks, atol=1 / SFREQ)
    deep, rem = (np.diff(night.r_peaks)[stages[peaks[1:]] == stage] for stage in (3, 4))
    assert deep.mean() > rem.mean()
    assert stats.variation(deep) < stats.variation(rem)


def test_pyprep_finds_the_bad_channels_and_no_others():
    faults = Faults(flat=1, noisy=1, uncorrelated=2)
    night = SimulatedNight(channels=64, hypnogram=["N2"], faults=faults)
    finder = NoisyChannels(as_raw(night).pick("eeg"), random_state=0)
    finder.find_all_bads()
    assert set(finder.get_bads()) == set(night.bad_channels["channel"])
