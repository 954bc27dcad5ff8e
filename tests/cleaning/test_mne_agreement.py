import mne
import numpy as np
import pytest
import xarray as xr

import sleeplake as sl
from sleeplake.analyses.cleaning.ica import model_of
from sleeplake.engine.signal import make_signal
from sleeplake.model.channel import Channel
from sleeplake.operations.components import component_sources, without_components
from tests.cleaning.nights import clean, eeglab_sample, lake_of, nan_spans
from tests.examples import in_blocks, noise, simulated

BADS = ["Fpz", "C3", "Pz", "T8"]


@pytest.fixture(scope="module")
def sample(data):
    return eeglab_sample(data)


def interpolated_by_mne(raw, bads, **options):
    raw = raw.copy()
    raw.info["bads"] = bads
    return 1e6 * raw.interpolate_bads(verbose="error", **options).get_data()


@pytest.mark.parametrize("origin", ["auto", (0, 0.01, 0.04)])
def test_interpolation_equals_mnes(sample, origin, no_compute):
    with no_compute():
        ours = sl.interpolate_bads(in_blocks(sl.from_mne(sample), 7000), BADS, origin=origin)
    np.testing.assert_allclose(ours, interpolated_by_mne(sample, BADS, origin=origin), atol=1e-3)
    assert ours.channel[ours.interpolated].values.tolist() == ["Fpz", "C3", "T8", "Pz"]
    assert not ours.bad.any()


def test_a_neighbour_that_is_nan_is_left_out_for_that_while(sample):
    signal = sl.from_mne(sample).compute()
    signal.loc["CP1", 50:60] = np.nan
    signal.loc[:, 100:101] = np.nan
    ours = sl.interpolate_bads(in_blocks(signal, 7000), "C3").compute()
    row, during = sample.ch_names.index("C3"), np.isnan(signal.sel(channel="CP1").values)
    theirs = np.where(
        during, *(interpolated_by_mne(sample, bads)[row] for bads in (["C3", "CP1"], ["C3"]))
    )
    theirs[np.isnan(signal.values[0])] = np.nan
    np.testing.assert_allclose(ours[row], theirs, atol=1e-3)
    np.testing.assert_array_equal(ours.drop_sel(channel="C3"), signal.drop_sel(channel="C3"))


def test_interpolation_refuses_what_it_cannot_do():
    with pytest.raises(sl.SleeplakeError, match="position"):
        sl.interpolate_bads(noise()[1], "E1")
    with pytest.raises(sl.SleeplakeError, match="at least 4 good"):
        sl.interpolate_bads(simulated(hours=0.01), "Cz")
    with pytest.raises(sl.SleeplakeError, match="in metres"):
        sl.interpolate_bads(simulated(19, hours=0.01), "Cz", origin=(0, 0, 40))


@pytest.mark.parametrize("method", ["fastica", "infomax", "picard"])
def test_removal_and_sources_equal_mnes(sample, method):
    raw = sample.copy().pick("eeg").crop(0, 40)
    fitted = mne.preprocessing.ICA(6, method=method, rng=0, max_iter=200, verbose="error")
    fitted.fit(raw.copy().filter(1, None, verbose="error"), verbose="error")
    maps, unmixing, mean = model_of(fitted)
    model = xr.Dataset(
        {
            "maps": (("channel", "component"), maps),
            "unmixing": (("component", "channel"), unmixing),
            "mean": ("channel", mean),
            "fitted": ("channel", np.ones(30, bool)),
        },
        {"channel": raw.ch_names, "component": range(6)},
    )
    signal = in_blocks(sl.from_mne(raw), 2000)
    theirs = 1e6 * fitted.apply(raw.copy(), exclude=[0, 3], verbose="error").get_data()
    np.testing.assert_allclose(without_components(signal, model, [0, 3]), theirs, atol=1e-3)
    sources = fitted.get_sources(raw).get_data()
    np.testing.assert_allclose(component_sources(signal, model), sources, atol=1e-4)


def test_real_blinks_are_suggested_and_no_real_channel_is_flagged(sample, tmp_path):
    lake = lake_of(tmp_path, sample)
    clean(lake, bad_channels="auto", notch="auto", ica={"n_components": 12})
    assert lake.table("bad_channels").empty
    assert lake.table("quality").mains_hz.item() == 60
    ica = lake.ica("s")
    suggested = ica.maps.isel(component=(ica.suggested == "eog").values)
    assert abs(suggested).idxmax("channel").values.tolist() == ["Fpz"]
    assert not ica.removed.any()


def test_a_stretch_goes_to_mne_and_back_with_its_times():
    signal = simulated(hypnogram=["W", "N2", "N2", "REM"], sfreq=100)
    signal.loc["Cz", 40:41] = np.nan
    signal.loc[:, 70:72] = np.nan
    stretch = in_blocks(signal, 1000).sel(time=slice(20, 100))
    raw = sl.to_mne(stretch)
    assert raw.first_time == 20
    np.testing.assert_allclose(raw.get_data(), 1e-6 * stretch.fillna(0), rtol=1e-6)
    assert raw.get_data(reject_by_annotation="omit", picks="Fz").shape[1] <= 8001 - 201
    raw.set_annotations(raw.annotations)
    back = sl.from_mne(raw)
    np.testing.assert_allclose(back, stretch, rtol=1e-6)
    for name in ("time", "stage", "x", "z"):
        np.testing.assert_allclose(back[name], stretch[name], atol=1e-9)


def test_units_types_and_empty_channels_reach_mne():
    channels = [Channel("Cz", "Cz", "eeg"), Channel("Pz", "Pz", "eeg")]
    channels += [Channel("LOC", "LOC", "eog"), Channel("SpO2", "SpO2", "spo2", unit="%")]
    values = np.array([[50.0], [np.nan], [20], [97]]) * np.ones(100)
    raw = sl.to_mne(make_signal(values, 100, channels))
    assert raw.get_channel_types() == ["eeg", "eeg", "eog", "misc"]
    assert raw.info["bads"] == ["Pz"]
    np.testing.assert_allclose(raw.get_data()[:, 0], [50e-6, 0, 20e-6, 97])
    np.testing.assert_allclose(sl.from_mne(raw)[:, 0], [50, 0, 20, 97])


def test_to_mne_refuses_a_signal_that_is_too_large(no_compute):
    with no_compute(), pytest.raises(sl.SleeplakeError, match="Select up to 41 s"):
        sl.to_mne(noise()[1], memory="100kB")


def test_from_mne_is_lazy_and_unmoved_by_later_changes(tmp_path, no_compute):
    values, signal = noise()
    raw = sl.to_mne(signal)
    raw.annotations.append(10, 5, "bad movement")
    raw.save(tmp_path / "night_raw.fif", verbose="error")
    for source in (raw, mne.io.read_raw(tmp_path / "night_raw.fif", verbose="error")):
        with no_compute():
            ours = sl.from_mne(source, hypnogram=sl.Hypnogram(["N3"]))
            whole = sl.from_mne(source, reject_by_annotation=False)
        source.load_data(verbose="error").apply_function(lambda x: 0 * x)
        np.testing.assert_allclose(whole, values, rtol=1e-6)
        assert nan_spans(ours[0]) == [[10, 15]]
        assert int((ours.stage == sl.Stage.N3).sum()) == 3000
