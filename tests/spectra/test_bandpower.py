import numpy as np
import pytest
import xarray as xr
from scipy.integrate import simpson
from scipy.signal import welch

import sleeplake as sl
from sleeplake.engine.signal import make_signal
from tests.events.recordings import dreams
from tests.examples import in_blocks, noise

MEAN = {"average": "mean", "window": "hamming"}
NAMES = ["Delta", "Theta", "Alpha", "Sigma", "Beta", "Gamma"]


def scored(stages=("N2",) * 7, **options):
    return noise(hypnogram=sl.Hypnogram(stages, offset=options.pop("offset", 0)), **options)


@pytest.mark.parametrize("relative", [False, True])
def test_stages_equal_yasa(data, relative, no_compute):
    import yasa

    samples, _ = dreams(data)
    signal = make_signal(samples[None], 200, ["Cz"], hypnogram=sl.Hypnogram([2] * 25 + [3] * 35))
    with no_compute():
        found = sl.bandpower(in_blocks(signal, 50_000), relative=relative, stages=["N2", "N3"])
    hypno = signal["stage"].to_numpy()
    expected = yasa.bandpower(samples, 200, hypno=hypno, relative=relative, welch_kwargs=MEAN)
    np.testing.assert_allclose(found.sel(channel="Cz"), expected[NAMES], rtol=1e-5)


@pytest.mark.parametrize("relative", [False, True])
def test_epochs_equal_yasa(data, relative, no_compute):
    import yasa

    samples, signal = dreams(data)
    with no_compute():
        found = sl.bandpower(in_blocks(signal, 4321), relative=relative, by="epoch")
    epochs = samples.reshape(60, -1)
    expected = yasa.bandpower(epochs, 200, relative=relative, welch_kwargs=MEAN)
    np.testing.assert_allclose(found.sel(channel="Cz"), expected[NAMES], rtol=1e-5)
    assert found["onset_s"].to_numpy().tolist() == list(range(0, 1800, 30))


def test_own_bands_of_any_spectra_equal_yasa(data):
    import yasa

    spectra = sl.psd(dreams(data)[1], window=5, stages=["N2", "N3"]).compute()
    bands = {"high": (11.3, 15.1), "low": (0.6, 4.5)}
    found = sl.bandpower(spectra.transpose("frequency", ...), bands=bands, relative=True)
    listed = [(low - 1e-6, high, name) for name, (low, high) in bands.items()]
    expected = yasa.bandpower_from_psd_ndarray(spectra.to_numpy(), spectra["frequency"], listed)
    np.testing.assert_allclose(found.transpose("band", ...), expected, rtol=1e-5)


def test_epochs_follow_the_hypnogram_and_need_half_of_their_windows():
    _, signal = scored(["W", "N2", "N2", "N3", "N2", "W"], offset=7)
    signal[0, 3700:4000] = signal[1, 3700:5500] = np.nan
    found = sl.bandpower(signal.sel(time=slice(20, None)), by="epoch", stages="N2").compute()
    assert found["onset_s"].to_numpy().tolist() == [37, 67, 127]
    assert found.isel(epoch=0, band=0).isnull().to_numpy().tolist() == [False, True, False]
    np.testing.assert_allclose(found["seconds"][0], [30 * 12 / 14, 0, 30])
    assert sl.bandpower(signal, by="epoch", stages="REM").compute().shape == (0, 3, 6)


def test_usual_bands_that_do_not_fit_are_dropped_aloud():
    with pytest.warns(sl.SleeplakeWarning, match="gamma"):
        found = sl.bandpower(scored(sfreq=64)[1], relative=True).sel(stage="N2")
    assert found["band"].to_numpy().tolist() == ["delta", "theta", "alpha", "sigma", "beta"]
    np.testing.assert_allclose(found.sum("band"), 1, rtol=1e-5)


def test_a_flat_channel_has_no_relative_power():
    assert sl.bandpower(xr.zeros_like(scored()[1]), relative=True).isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bands": {"ripple": (40, 80)}}, "ripple"),
        ({"bands": {"thin": (10.01, 10.2)}}, "two or more"),
        ({"bands": [(1, 4, "delta")]}, "Map each name"),
        ({"by": "epochs"}, "Did you mean 'epoch'"),
        ({"by": "epoch", "epoch": 2}, "longer than an epoch"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        sl.bandpower(scored()[1], **options)


def test_options_of_a_signal_are_refused_for_spectra():
    with pytest.raises(sl.SleeplakeError, match="apply to a signal"):
        sl.bandpower(sl.psd(scored()[1]), by="epoch")


@pytest.mark.parametrize("count", [2, 3, 4, 5, 40])
def test_uneven_frequencies_are_integrated_as_scipy_does(count):
    rng = np.random.default_rng(count)
    hertz, power = 1 + np.cumsum(rng.uniform(0.2, 1, count)), rng.uniform(1, 2, count)
    spectrum = xr.DataArray(power, {"frequency": hertz})
    found = sl.bandpower(spectrum, bands={"all": (hertz[0], hertz[-1])})
    assert found.item() == pytest.approx(simpson(power, x=hertz), rel=1e-6)


def test_short_scored_epochs_warn_until_the_epoch_fits_them(tmp_path):
    stages = (["W"] * 5 + ["N2"] * 5) * 6
    amplitude = np.repeat([10 if stage == "W" else 40 for stage in stages], 400)
    samples = amplitude * np.sin(2 * np.pi * 2 * np.arange(len(amplitude)) / 100)
    lake = sl.Lake(tmp_path / "lake")
    raw = sl.to_mne(make_signal(samples[None], 100, ["Cz"]))
    lake.ingest(raw, id="s", hypnogram=sl.Hypnogram(stages, epoch=4))
    with pytest.warns(sl.SleeplakeWarning, match=r"30 s, which mix stages.*epoch = 20\."):
        lake.run({"bandpower": {}})
    lake.run({"bandpower": {"epoch": 20}})
    delta = lake.measure("bandpower", "absolute_uv2", stage="W", band="delta", period="halves")
    in_wake = welch(samples[:400], 100, "hamming", 400)[1][2:17]  # 0.5 to 4 Hz
    np.testing.assert_allclose(delta.squeeze(), simpson(in_wake, dx=0.25), rtol=1e-3)

    on_the_grid = sl.Hypnogram(np.repeat(["W", "N2"], 24), epoch=5)
    lake.ingest(raw, id="s", hypnogram=on_the_grid, replace=True)
    lake.run({"bandpower": {}})
    assert "mix" not in str(lake.provenance("bandpower_by_epoch")["notes"].item())


@pytest.mark.parametrize(("scored", "advice"), [(4, r"4\."), (1, "4, which mixes them least")])
def test_the_advice_for_short_epochs_leaves_the_window_alone(tmp_path, scored, advice):
    stages = (["W"] * 7 + ["N2"] * 8) * 4
    amplitude = np.repeat([10 if stage == "W" else 40 for stage in stages], 100 * scored)
    samples = amplitude * np.sin(2 * np.pi * 2 * np.arange(len(amplitude)) / 100)
    lake = sl.Lake(tmp_path / "lake")
    raw = sl.to_mne(make_signal(samples[None], 100, ["Cz"]))
    lake.ingest(raw, id="s", hypnogram=sl.Hypnogram(stages, epoch=scored))
    with pytest.warns(sl.SleeplakeWarning, match=f"epoch = {advice}"):
        lake.run({"bandpower": {}})
    if scored >= 4:
        lake.run({"bandpower": {"epoch": scored}})
        delta = lake.measure("bandpower", "absolute_uv2", stage="W", band="delta", period="halves")
        in_wake = welch(samples[:400], 100, "hamming", 400)[1][2:17]
        np.testing.assert_allclose(delta.squeeze(), simpson(in_wake, dx=0.25), rtol=1e-3)
