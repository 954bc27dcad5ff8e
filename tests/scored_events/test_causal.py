"""Causal filters: against MNE and SciPy, and from a file to the means around stimuli."""

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.signal

import sleeplake as sl
from sleeplake.engine.signal import make_signal
from sleeplake.errors import collected_notes
from sleeplake.operations.band_design import causal_taps
from sleeplake.operations.filters import bandpass_taps
from tests.examples import in_blocks, noise, write_edf

CLEAN = {"bandpass": [0.3, 40], "notch": 50, "resample": 125}
CUES = np.arange(20, 220, 20.0)


@pytest.mark.parametrize("band", [(0.3, 40), (0.3, None), (None, 30), (12, 15)])
def test_the_design_is_mnes_minimum_phase_filter(band):
    usual, theirs = (
        mne.filter.create_filter(None, 100, *band, phase=phase, verbose="error")
        for phase in ("zero", "minimum")
    )
    np.testing.assert_allclose(causal_taps(usual), theirs, atol=1e-6)
    gains = np.abs([np.fft.rfft(h, 2**14) for h in (causal_taps(bandpass_taps(100, *band)), usual)])
    np.testing.assert_allclose(*gains, atol=1e-3)


@pytest.mark.parametrize("band", [(0.3, 40), (None, 30)])
@pytest.mark.parametrize("block", [700, 20_000])
def test_each_stretch_equals_scipys_lfilter_whatever_the_blocks(band, block, no_compute):
    samples, _ = noise()
    samples[0, 5000:5100] = samples[1, 6999] = samples[1, 7400] = samples[2, :1400] = np.nan
    signal = in_blocks(make_signal(samples, 100, list("abc")), block)
    with no_compute():
        ours = sl.bandpass(signal, *band, causal=True)
    taps = causal_taps(bandpass_taps(100, *band))
    theirs = np.full_like(samples, np.nan)
    for row, target in zip(samples, theirs, strict=True):
        for span in np.ma.clump_unmasked(np.ma.masked_invalid(row)):
            state = scipy.signal.lfilter_zi(taps, 1) * row[span.start]
            target[span] = scipy.signal.lfilter(taps, 1, row[span], zi=state)[0]
    np.testing.assert_allclose(ours, theirs, atol=2e-6 * np.nanmax(np.abs(samples)))


def test_an_amplifiers_offset_is_removed():
    _, signal = noise()
    plain, offset = (sl.bandpass(one, causal=True) for one in (signal, signal + 20_000))
    np.testing.assert_allclose(offset, plain, atol=0.05)


@pytest.mark.parametrize(
    "apply",
    [
        lambda signal: sl.bandpass(signal, 0.3, 40, causal=True),
        lambda signal: sl.notch(signal, 30, causal=True),
        lambda signal: sl.resample(signal, 64, causal=True),
        lambda signal: sl.resample(signal, 250, causal=True),
    ],
)
def test_nothing_reaches_back_even_soon_after_a_gap(apply):
    _, signal = noise()
    signal = in_blocks(signal.where((signal.time < 97) | (signal.time >= 99)), 3333)
    change = abs(apply(signal + 100 * (signal.time >= 100)) - apply(signal)).compute()
    assert change.sel(time=slice(None, 99.999)).max() < 1e-3
    assert change.sel(time=slice(100, 100.1)).max() > 50


def test_causal_resampling_keeps_a_wave_and_delays_it_by_about_two_samples():
    time = np.arange(10_000) / 500
    signal = make_signal(100 * np.sin(2 * np.pi * 5 * time)[None], 500, ["Fz"])
    ours = sl.resample(signal, 250, causal=True).sel(time=slice(1, 10.999))
    wave = 2j * np.mean(ours.values * np.exp(-2j * np.pi * 5 * ours.time.values))
    assert abs(wave) == pytest.approx(100, rel=0.005)
    assert 1 < -np.angle(wave) / (2 * np.pi * 5) * 250 < 3


@pytest.fixture(scope="module")
def lake(data, tmp_path_factory):
    """Real EEG as it is, and with a planted trough of 100 µV from 0.1 to 0.9 s after each cue."""
    folder = tmp_path_factory.mktemp("cues")
    raw = mne.io.read_raw_edf(data / "sleep/nrem30/S00.edf", verbose="error")
    eeg = raw.get_data(["Fz", "Cz"], start=90_000, stop=150_000) * 1e6
    lag = np.arange(eeg.shape[1]) / 250 - CUES[:, None]
    response = (-100 * np.sin(np.pi * (lag - 0.1) / 0.8) ** 2 * (abs(lag - 0.5) < 0.4)).sum(axis=0)
    lake = sl.Lake(folder / "lake")
    for name, (fz, cz) in {"sham": eeg, "cued": eeg + response}.items():
        edf = write_edf(folder / f"{name}.edf", {"Fz": (fz, 250), "Cz": (cz, 250)})
        lake.ingest(edf, hypnogram=sl.Hypnogram(["N2"] * 8))
        lake.add_events(name, pd.DataFrame({"start_s": CUES}), label="cue")
        lake.mark(name, spans=[(55, 56)])  # a filter starts anew 4 s before a cue
    for causal in (False, True):
        stimuli = {"labels": "cue", "causal": causal, "wavelets": {"frequencies": [2, 10]}}
        lake.run({"name": f"causal-{causal}".lower(), "clean": CLEAN, "stimuli": stimuli})
    return lake


def planted(lake, name, analysis):
    means = lake.array(name, analysis=analysis).sel(label="cue", stage="N2", channel="Fz")
    return (means.sel(recording="cued") - means.sel(recording="sham")).compute()


@pytest.mark.slow
def test_a_planted_response_stays_after_its_cue(lake):
    usual, causal = (planted(lake, "stimulus_waveform", f"causal-{x}") for x in ("false", "true"))
    assert usual.sel(lag=-0.4) > 5
    assert abs(causal.sel(lag=slice(None, 0.1))).max() < 0.02  # a step of the EDF is 0.015 µV
    assert -100 < causal.min() < -60
    assert 0.4 < causal.idxmin() < 0.5
    power = planted(lake, "stimulus_time_frequency", "causal-true").sel(frequency=2)
    assert abs(power.sel(lag=slice(None, -0.7))).max() < 1e-3 * power.max()


@pytest.mark.slow
def test_the_phase_is_the_same_and_the_methods_say_which_filter(lake, tmp_path):
    usual, causal = (lake.table("stimuli", analysis=f"causal-{x}") for x in ("false", "true"))
    assert causal.phase_rad.count() == 2 * (len(CUES) - 1)
    np.testing.assert_array_equal(causal.phase_rad, usual.phase_rad)
    report = sl.write_report(lake, tmp_path, analysis="causal-true")
    assert "causal (minimum-phase)" in report.read_text("utf-8")


@pytest.mark.slow
def test_the_functions_give_the_steps_mean(lake):
    cleaned = lake.cleaned("cued", analysis="causal-true", causal=True)
    ours = sl.event_locked(cleaned, lake.table("scored_events"), before=2, after=3)
    stored = lake.array("stimulus_waveform", analysis="causal-true").sel(recording="cued")
    np.testing.assert_allclose(ours.sel(stage="N2"), stored.sel(label="cue", stage="N2"), atol=1e-4)


@pytest.mark.slow
def test_a_zero_phase_high_pass_is_pointed_out_where_it_matters(lake):
    with pytest.warns(sl.SleeplakeWarning, match="causal = true in"):
        lake.run(
            {"name": "unchosen", "clean": CLEAN, "stimuli": {"labels": "cue"}}, recordings="cued"
        )
    with pytest.warns(sl.SleeplakeWarning, match="cannot undo"):
        sl.bandpass(lake.cleaned("cued", analysis="unchosen"), causal=True)

    def warns(signal, column="start_s", **options):
        with collected_notes() as notes:
            sl.event_locked(signal, pd.DataFrame({column: CUES}), **options)
        return any("before its stimulus" in note for note in notes)

    raw = lake.open("cued")
    assert warns(sl.rereference(sl.resample(sl.bandpass(raw), 100), "Cz").sel(channel="Fz"))
    assert not warns(sl.bandpass(raw), "peak_s")
    assert not warns(sl.bandpass(raw), before=0)
    assert not warns(sl.bandpass(raw, None, 30))
    assert not warns(sl.bandpass(raw, causal=True))
