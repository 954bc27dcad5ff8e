"""The dashboard's spectrogram after cleaning: how much of it is blank, and what the rest shows."""

import mne
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy.signal import welch

import sleeplake as sl
from sleeplake.analyses.overview.broken_windows import spectrogram_of_what_is_left
from sleeplake.engine.signal import Signal, make_signal


def what_is_left(samples, sfreq=100, block=None):
    signal = make_signal(samples[None].astype(np.float32), sfreq, ["Cz"])
    signal = signal.chunk(time=block) if block else signal
    return spectrogram_of_what_is_left(Signal.of(signal), 30, 40).isel(channel=0).compute()


def blank_share(ax):
    """From the pixels: the share of a row that is white."""
    ax.images[0].set_cmap("gray")
    ax.images[0].set_clim(1e3, 2e3)  # so that whatever has a value is black
    canvas = FigureCanvasAgg(ax.figure.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    left, bottom, right, top = np.rint(ax.bbox.extents).astype(int)
    return pixels[(3 * bottom + top) // 4, left + 2 : right - 2, 0].mean() / 255


@pytest.mark.parametrize("minutes", [10, 480])
def test_the_blank_share_of_the_picture_is_the_share_that_is_lost(minutes):
    rng = np.random.default_rng(0)
    samples = rng.standard_normal(minutes * 6000)
    for window in range(1, 2 * minutes, 4):
        start = window * 3000 + rng.integers(2400)
        samples[start : start + rng.choice([100, 600, 1300])] = np.nan
    ax = sl.plot.spectrogram(what_is_left(samples)).axes[0]
    assert blank_share(ax) == pytest.approx(np.isnan(samples).mean(), abs=0.005)


def test_a_broken_window_has_the_power_of_its_other_samples():
    time = np.arange(15_000) / 100
    noise = np.random.default_rng(1).standard_normal(len(time))
    samples = (
        500 + 100 * np.sin(2 * np.pi * 1.3 * time) + 10 * np.sin(2 * np.pi * 13 * time) + noise
    )
    for start, stop in ((3700, 4100), (5000, 5050), (6050, 8950), (9000, 12_000)):
        samples[start:stop] = np.nan
    power = what_is_left(samples, block=4000)

    np.testing.assert_allclose(power["lost_share"], [0, 450 / 3000, 2900 / 3000, 1, 0], rtol=1e-6)
    assert power.isnull().all("frequency").values.tolist() == [False, False, True, True, False]
    whole = sl.spectrogram(make_signal(samples[None].astype(np.float32), 100, ["Cz"]), fmax=40)
    np.testing.assert_array_equal(power[[0, 4]], whole[0, [0, 4]])
    for band, expected in (((0.5, 4), 100**2 / 2), ((12, 14), 10**2 / 2), ((20, 40), 20 / 50)):
        found = power[1].sel(frequency=slice(*band)).integrate("frequency")
        assert found == pytest.approx(expected, rel=0.1)


def test_the_time_outside_a_period_is_no_loss(tmp_path):
    noise = np.random.default_rng(0).normal(0, 2e-5, (1, 60_000))
    raw = mne.io.RawArray(noise, mne.create_info(["Cz"], 100, "eeg"), verbose="error")
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(raw, id="s", hypnogram=sl.Hypnogram([2] * 20))
    lake.mark("s", spans=[(100, 115)])
    lake.run({"period": {"from_s": 60, "to_s": 360}, "clean": {}, "overview": {}}, workers=1)
    titles = [ax.get_title() for ax in sl.plot.dashboard(lake, "s").axes]
    assert [one for one in titles if "left out" in one] == [
        "Cz after cleaning, 5.0% of the period left out"
    ]


@pytest.mark.slow
def test_a_real_night_looks_as_clean_as_it_is(data, tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    edf = data / "sleep/ucddb/ucddb018.edf"
    lake.ingest(edf, hypnogram=sl.read_hypnogram(edf.with_suffix(".txt"), codes="yasa"), id="s")
    short = {"muscle": True, "sweat": True, "pops": True}
    lake.run({"clean": {"bandpass": [0.3, 40], "bad_spans": True, **short}, "overview": {}})
    cleaned = lake.cleaned("s").to_numpy()[0]
    windows = cleaned[: len(cleaned) // 3840 * 3840].reshape(-1, 3840)
    lost = np.isnan(windows).mean(axis=1)
    assert (lost > 0).mean() > 3 * lost.mean() > 0.05

    ax = next(ax for ax in sl.plot.dashboard(lake, "s").axes if "left out" in ax.get_title())
    assert f"{lost.mean():.1%} left out" in ax.get_title()
    assert blank_share(ax) == pytest.approx(lost.mean(), abs=0.005)

    broken = np.flatnonzero((lost > 0) & (lost < 0.3))
    stored = lake.array("overview_spectrogram").sel(cleaning="after").squeeze().compute()[broken]
    # Welch's method, on the pieces of 2 s that are whole.
    pieces = np.lib.stride_tricks.sliding_window_view(windows[broken], 256, axis=1)[:, ::32]
    hertz, spectra = welch(pieces, 128, nperseg=256)
    for low, high in ((2, 4), (4, 8), (11, 16), (16, 30)):
        expected = np.nanmean(spectra[..., (hertz >= low) & (hertz <= high)], axis=(1, 2))
        found = stored.sel(frequency=slice(low - 0.25, high + 0.25)).mean("frequency")
        assert np.median(found / expected) == pytest.approx(1, abs=0.1)
