import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sleeplake as sl
from tests.events.recordings import dreams
from tests.examples import in_blocks, noise

SCORED = {"hypnogram": sl.Hypnogram(["N2"] * 3 + ["N3"] * 4)}


def test_waveform_equals_the_mean_of_yasa_s_epochs(data, no_compute):
    import yasa

    samples, signal = dreams(data)
    signal = in_blocks(signal, 25_000)
    with no_compute():
        lazy = sl.event_locked(signal, sl.slow_waves(signal), before=0.5, after=1.5)
    found = lazy.compute().sel(channel="Cz")
    waves = yasa.sw_detect(samples, 200, hypno=signal["stage"].to_numpy())
    epochs = waves.get_sync_events("NegPeak", time_before=0.5, time_after=1.5)
    for code, stage in epochs.groupby("Stage"):
        ours = found.sel(stage=sl.Stage(code).name)
        assert ours["count"] == stage["Event"].nunique()
        np.testing.assert_allclose(ours, stage.groupby("Time")["Amplitude"].mean(), atol=1e-4)
    assert found.sel(stage="REM").isnull().all()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("morlet", {"n_cycles": 5}),
        ("morlet", {"n_cycles": [2, 6, 13, 9]}),
        ("multitaper", {"n_cycles": [3, 7, 7, 10]}),
        ("multitaper", {"n_cycles": 4, "time_bandwidth": 2}),
    ],
)
def test_time_frequency_equals_mne_on_wide_epochs(data, method, options):
    import mne

    samples, signal = dreams(data)
    spindles = sl.spindles(signal).compute().query("stage == 'N2'")
    frequencies = [3, 9.5, 13, 20]
    found = sl.time_frequency(
        in_blocks(signal, 9000), spindles, method=method, frequencies=frequencies, **options
    ).sel(stage="N2", channel="Cz")
    peaks = np.rint(spindles["peak_s"].to_numpy() * 200).astype(int)
    epochs = samples[peaks[:, None] + np.arange(-600, 601)][:, None]
    transform = getattr(mne.time_frequency, f"tfr_array_{method}")
    expected = transform(epochs, 200, frequencies, output="avg_power", **options)
    assert found["count"] == len(spindles)
    np.testing.assert_allclose(found["lag"], np.arange(-50, 51) / 50)
    np.testing.assert_allclose(found, expected[0, :, 400:801:4], rtol=1e-4)


@pytest.mark.parametrize("block", [77, 5000, 20_000])
def test_events_at_ends_and_gaps_are_left_out(block):
    samples, signal = noise(**SCORED)
    signal[1, 5050] = np.nan
    events = pd.DataFrame({"peak_s": [198.99, 0.99, 1, 50, 50, 100, 199, 500, np.nan]})
    found = sl.event_locked(in_blocks(signal, block), events, stages=["N2", "N3"]).compute()
    assert found["count"].to_numpy().tolist() == [[3, 1, 3], [2, 2, 2]]
    np.testing.assert_allclose(found[0, 1], samples[1, :201], rtol=1e-6)
    expected = (samples[2, 9900:10101] + samples[2, -201:]) / 2
    np.testing.assert_allclose(found[1, 2], expected, rtol=1e-6)


def test_channels_bands_and_recordings_are_kept_apart():
    samples, signal = noise(recording="a", **SCORED)
    events = pd.DataFrame(
        [("a", "E0", "slow", 10), ("a", "E1", "fast", 20), ("b", "E0", "slow", 30)],
        columns=["recording", "channel", "band", "peak_s"],
    )
    found = sl.event_locked(signal.sel(time=slice(5, None)), events).sel(stage="N2").compute()
    assert found["count"].sum() == 2
    assert found.sel(band="slow", channel="E0", lag=0) == samples[0, 1000]
    assert found.sel(band="fast", channel="E1", lag=0) == samples[1, 2000]
    single = sl.event_locked(signal.sel(channel="E1"), events).sel(stage="N2")
    xr.testing.assert_equal(single, found.sel(channel="E1"))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"recording": "b"}, {}, "those of b"),
        ({"channel": "LOC/ROC"}, {}, "drop the events' column"),
        ({"stage": 2}, {}, "Use labels"),
        ({}, {"at": "peak"}, "Did you mean 'peak_s'"),
        ({}, {"before": -1}, "before"),
        ({}, {"method": "wavelet"}, "Unknown method"),
        ({}, {"frequencies": [60]}, "Nyquist"),
        ({}, {"n_cycles": [3, 4]}, "2 values for 29"),
        ({}, {"time_bandwidth": 4}, "multitaper"),
        ({}, {"method": "multitaper", "n_cycles": 1, "time_bandwidth": 9}, "tapers"),
    ],
)
def test_refusals(columns, options, message):
    events = pd.DataFrame({"peak_s": [10.0]}).assign(**columns)
    with pytest.raises(sl.SleeplakeError, match=message):
        sl.time_frequency(noise(recording="a", **SCORED)[1], events, **options)
