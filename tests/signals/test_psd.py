from itertools import groupby

import mne
import numpy as np
import pytest

import sleeplake as sl
from tests.examples import in_blocks, noise, simulated


def mne_psd(signal, stage, size, overlap):
    """MNE's Welch on each run of the stage, weighted by the run's length."""
    samples, spectra, lengths, start = signal.values.astype(float), [], [], 0
    for code, run in groupby(signal.stage.values.tolist()):
        length = len(list(run))
        if code == sl.Stage[stage] and length >= size:
            part = samples[:, start : start + length]
            spectrum, frequencies = mne.time_frequency.psd_array_welch(
                part, signal.sfreq, n_fft=size, n_overlap=overlap, verbose="error"
            )
            spectra.append(spectrum)
            lengths.append(length)
        start += length
    return np.average(spectra, axis=0, weights=lengths), frequencies, sum(lengths) / signal.sfreq


def assert_equals_mne(signal, block, window, overlap):
    ours = sl.psd(in_blocks(signal, block), window=window, overlap=overlap).compute()
    size = round(window * signal.sfreq)
    assert ours.stage.values.tolist() == ["W", "N1", "N2", "N3", "REM"]
    for stage in ours.stage.values:
        power, frequencies, seconds = mne_psd(signal, stage, size, int(size * overlap))
        np.testing.assert_allclose(ours.sel(stage=stage), power, rtol=2e-5)
        np.testing.assert_allclose(ours.frequency, frequencies)
        np.testing.assert_allclose(ours.seconds.sel(stage=stage), seconds)


@pytest.mark.parametrize(
    ("sfreq", "window", "overlap"),
    [
        (100, 4, 0.5),
        (128, 2, 0),
        (200, 4, 0.75),
        (250, 8.192, 0.5),
        (256, 4, 0.5),
        (500, 1.01, 0.5),
    ],
)
def test_equals_mne_across_block_seams(sfreq, window, overlap):
    assert_equals_mne(simulated(hours=0.35, sfreq=sfreq), 17_001, window, overlap)


def test_equals_mne_on_the_real_night(data, tmp_path):
    night, lake = data / "sleep/ucddb/ucddb018", sl.Lake(tmp_path)
    lake.ingest(f"{night}.edf", hypnogram=f"{night}.txt", codes="yasa")
    assert_equals_mne(lake.open("ucddb018").compute(), 500_000, 4, 0.5)


def test_an_absent_stage_is_nan_with_no_seconds():
    power = sl.psd(noise(hypnogram=sl.Hypnogram(["N2"] * 4))[1]).compute()
    assert power.sel(stage="REM").isnull().all()
    assert power.seconds.sel(channel="E0").values.tolist() == [0, 0, 120, 0, 0]


def test_nan_costs_only_its_own_windows():
    _, signal = noise(hypnogram=sl.Hypnogram(["N2"] * 4))
    signal[0, 6000:] = np.nan
    power = sl.psd(signal, overlap=0).sel(stage="N2").compute()
    np.testing.assert_allclose(power[:1], mne_psd(signal[:1, :6000], "N2", 400, 0)[0], rtol=2e-5)
    assert power.seconds.values.tolist() == [60, 120, 120]


def test_a_sine_has_its_power_in_microvolts_squared():
    _, signal = noise(1, hypnogram=sl.Hypnogram(["W"] * 6))
    sine = signal.copy(data=50 * np.sin(2 * np.pi * 10 * signal.time.values)[None])
    power = sl.psd(sine.isel(channel=0), stages="W", fmin=5, fmax=15, taper="hann")
    assert power.dims == ("stage", "frequency")
    assert float(power.sum()) * 0.25 == pytest.approx(50**2 / 2, rel=1e-5)


def test_an_unscored_signal_is_analysed_whole_and_says_so():
    with pytest.warns(sl.SleeplakeWarning, match="no scored stages"):
        power = sl.psd(noise()[1])
    assert float(power.seconds.sel(stage="UNSCORED", channel="E0")) == 200


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 2048}, "seconds, not samples"),
        ({"overlap": 50}, "overlap is 50"),
        ({"fmax": 70}, "Nyquist"),
        ({"taper": "hanng"}, "Unknown taper"),
        ({"stages": ["N4"]}, "Unknown stage 'N4'"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        sl.psd(noise(hypnogram=sl.Hypnogram(["N2"]))[1], **options)
