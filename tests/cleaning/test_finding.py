import re
import warnings
from dataclasses import replace

import dask
import mne
import numpy as np
import pytest

import sleeplake as sl
from benchmarks.cleaning import detection, heartbeat
from sleeplake.analyses.cleaning.bad_spans import find_bad_spans
from sleeplake.analyses.cleaning.ica import model_of
from sleeplake.engine.block_size import BLOCK_SAMPLES
from sleeplake.engine.signal import Signal
from sleeplake.simulate import Faults, SimulatedNight
from tests.cleaning.nights import AUTO, add, clean, lake_of, nan_spans, simulated_raw, swing
from tests.examples import in_blocks, noise, write_edf

pytestmark = pytest.mark.slow


def planted(**more):
    faults = Faults(flat=1, noisy=1, uncorrelated=1, loose=1, movements=4, **more)
    stages = ["N2"] * 8 + ["N3"] * 8 + ["REM"] * 4
    return SimulatedNight(seed=2, channels=32, sfreq=100, hypnogram=stages, faults=faults)


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    folder, night = tmp_path_factory.mktemp("faulty"), planted(heartbeat_uv=80)
    edf, hypnogram = night.write(folder / "s.edf")
    lake = lake_of(folder, edf, hypnogram=hypnogram)
    said = clean(lake, **AUTO, ica={"exclude": "ecg"})
    return night, lake, said


def test_planted_faults_are_found_and_little_else(faulty):
    night, lake, _ = faulty
    channels = lake.table("bad_channels")
    shares = {k: a / b for k, (a, b) in detection(night, channels, lake.table("bad_spans")).items()}
    assert shares.pop("good channels flagged") == 0
    assert shares.pop("clean seconds flagged") < 0.02
    assert set(shares.values()) == {1}
    by_fault = channels.merge(night.bad_channels, on="channel").set_index("fault")
    assert by_fault.reason["flat"] == "flat"
    assert "deviation" in by_fault.reason["noisy"]
    assert by_fault.interpolated.sum() == 3
    assert 0.2 < by_fault.window_share["loose"] < 0.8
    assert "interpolation, the average reference" in lake.table("quality").choices.item()
    quality = lake.table("quality").iloc[0]
    assert (quality.n_bad_channels, quality.flagged, quality.reference) == (4, False, "average")


def test_a_planted_heartbeat_goes_and_the_spindle_band_stays_where_it_is_strong(faulty):
    _, lake, _ = faulty
    assert lake.table("ica_components").query("removed").suggested.tolist() == ["ecg"]
    heart, sigma, *_ = (a / b for a, b in heartbeat(lake, "s", planted(heartbeat_uv=0)).values())
    assert heart < 0.1
    assert sigma == pytest.approx(1, abs=0.03)


def test_every_channel_keeps_about_as_much_of_the_spindle_band_as_with_mnes_own_fit(faulty):
    _, lake, _ = faulty
    ours = lake._prepared("s", None)
    signal = ours.before_ica().sel(channel=ours.ica.channel[ours.ica.fitted]).compute()
    raw = sl.to_mne(sl.bandpass(signal, 1))
    fitted = mne.preprocessing.ICA(ours.ica.sizes["component"], rng=0, max_iter=50, verbose="error")
    with warnings.catch_warnings(action="ignore"):  # the simulated background is Gaussian
        maps, unmixing, _ = model_of(fitted.fit(raw, verbose="error"))
    sources = np.nan_to_num(unmixing @ sl.bandpass(signal, 8, 16).values)
    ecg = sl.bandpass(lake.open("s", channels=["ECG"]), 8, 16).values
    heart = abs(np.corrcoef(ecg, sources)[0, 1:]).argmax()
    theirs = ours.ica.copy(deep=True)
    theirs["maps"].loc[{"channel": signal.channel.values}] = maps
    theirs["unmixing"].loc[{"channel": signal.channel.values}] = unmixing
    theirs["removed"] = theirs.component == heart
    twin = planted(heartbeat_uv=0).read(0, ours.raw.sizes["time"])[: ours.raw.sizes["channel"]]
    truth, *kept = (
        (sl.bandpass(one.signal(), 12, 15) ** 2).mean("time").sel(channel=signal.channel).values
        for one in (
            replace(ours, raw=ours.raw.copy(data=twin), ica=None),
            ours,
            replace(ours, ica=theirs),
        )
    )
    assert kept[0].sum() / kept[1].sum() == pytest.approx(1, abs=0.02)
    np.testing.assert_array_less((kept[1] - kept[0]) / truth, 0.05)


def test_the_cleaned_signal_does_not_depend_on_where_blocks_end(faulty):
    _, lake, _ = faulty
    with dask.config.set({BLOCK_SAMPLES: 2**19}):
        in_pieces = lake.cleaned("s")
    assert in_pieces.data.numblocks[1] > 3
    np.testing.assert_allclose(in_pieces, lake.cleaned("s"), atol=5e-3)


def test_real_slow_waves_are_kept(data, tmp_path):
    night = data / "sleep/ucddb/ucddb018"
    lake = lake_of(tmp_path, night.with_suffix(".edf"), hypnogram=night.with_suffix(".txt"))
    assert clean(lake, **AUTO) == ""
    assert "the recorded reference" in lake.table("quality").choices.item()
    signal = lake.cleaned("s").compute()
    for stage in (sl.Stage.N2, sl.Stage.N3):
        assert np.isnan(signal.values[0, signal.stage.values == stage]).mean() < 0.05


def test_a_childs_slow_waves_raise_the_limit(tmp_path):
    raw = simulated_raw()
    add(raw, None, 0, 120, lambda t: 260 * np.sin(2 * np.pi * 0.8 * t))
    lake = lake_of(tmp_path, raw)
    clean(lake, bad_spans="auto")
    assert lake.table("bad_spans").empty
    clean(lake, bad_spans={"peak_to_peak": 400})
    assert lake.table("quality").bad_time_share.item() > 0.9


def test_each_kind_of_span_is_found_and_hum_is_none(tmp_path):
    rng = np.random.default_rng(0)
    rows = 10 * rng.standard_normal((5, 200 * 250))
    rows[0, 20 * 250 : 26 * 250] = 3
    rows[1, 50 * 250 : 53 * 250] = 500
    rows[2, 80 * 250 : 82 * 250] += 0.5 * swing(np.arange(500) / 250)
    rows[3] += 400 * np.sin(2 * np.pi * 60 * np.arange(200 * 250) / 250)
    rows[:, 120 * 250 : 130 * 250] = 0
    signals = zip(["F3", "F4", "C3", "C4", "O1"], rows.clip(-500, 500), strict=True)
    lake = lake_of(tmp_path, write_edf(tmp_path / "s.edf", {k: (x, 250) for k, x in signals}))
    clean(lake, bad_spans="auto")
    spans = lake.table("bad_spans")
    assert spans.channel.tolist() == ["F3", "F4", "C3", ""]
    assert spans.reason.tolist() == ["flat", "clipped", "peak_to_peak", "flat"]
    np.testing.assert_allclose(spans.start_s, [19.75, 49.75, 79.75, 119.75], atol=0.25)
    np.testing.assert_allclose(spans.end_s, [26.25, 53.25, 82.25, 130.25], atol=0.25)


def test_spans_do_not_depend_on_where_blocks_end():
    _, signal = noise(4, 30_001, sfreq=101)
    for start in range(990, 29_000, 2000):
        signal[start % 3, start : start + 40] += 2000
    signal[:, 15_500:15_900] = np.nan
    limits = [(-np.inf, np.inf)] * 4
    layouts = (30_001, 1000, (17, 983, 29_001))
    tasks = [find_bad_spans(Signal.of(in_blocks(signal, sizes)), limits) for sizes in layouts]
    whole, *others = dask.compute(*tasks)
    assert len(whole.spans) == 15
    assert others == [whole, whole]


def test_a_quiet_fault_costs_only_its_part_of_the_night(tmp_path):
    raw = simulated_raw(19, 900)
    raw._data[3, 500 * 100 :] = 20e-6 * np.random.default_rng(0).standard_normal(400 * 100)
    lake = lake_of(tmp_path, raw)
    clean(lake, bad_channels="auto")
    row = lake.table("bad_channels").squeeze()
    assert (row.channel, row.whole_night, "correlation" in row.reason) == ("O1", False, True)
    ((start, end),) = nan_spans(lake.cleaned("s").sel(channel="O1"))
    assert 350 <= start <= 500
    assert end == 900


def test_egis_flat_reference_is_good_and_joins_the_average(tmp_path):
    lake = lake_of(tmp_path, simulated_raw(257, 12))
    clean(lake, **AUTO)
    assert lake.table("bad_channels").empty
    assert lake.table("bad_spans").empty
    raw = sl.bandpass(lake.open("s"), 1, 30)
    clean(lake, bandpass=[1, 30], bad_spans="auto", interpolate="auto", reference="auto")
    ours = lake.cleaned("s")
    np.testing.assert_allclose(ours[-1], -raw.mean("channel"), atol=1e-3)


def test_many_bad_channels_flag_the_recording(tmp_path):
    raw = simulated_raw(6)
    raw._data[:2] = 0
    lake = lake_of(tmp_path, raw)
    assert "Over 25% of the channels" in clean(lake, bad_channels="auto")
    assert lake.table("quality").flagged.item()
    assert lake.table("bad_channels").reason.tolist() == ["flat", "flat"]


@pytest.mark.parametrize(("channels", "seconds"), [(1, 10), (19, 10), (19, 2), (32, 10)])
def test_short_and_sparse_recordings_run(tmp_path, channels, seconds):
    lake = lake_of(tmp_path, simulated_raw(channels, seconds))
    clean(lake, **AUTO, ica={"n_components": 3})
    assert lake.table("bad_channels").empty
    with pytest.warns(sl.SleeplakeWarning, match="distorted"):
        assert np.isfinite(lake.cleaned("s")).all()


def test_a_gap_is_neither_bad_nor_filled(data, tmp_path):
    lake = lake_of(tmp_path, data / "awkward/gap.edf")
    clean(lake, **AUTO)
    assert lake.table("bad_spans").empty
    assert lake.table("bad_channels").empty
    assert nan_spans(lake.cleaned("s")[0]) == [[10, 70]]


def test_unconnected_inputs_do_not_take_the_working_channel_with_them(tmp_path):
    raw = simulated_raw(5)
    raw._data[:4] = 0
    add(raw, raw.ch_names[4:], 60, 62, swing)
    lake = lake_of(tmp_path, raw)
    clean(lake, bad_channels="auto", bad_spans="auto")
    assert nan_spans(lake.cleaned("s")[4]) == [[59.5, 62.5]]
    assert lake.table("bad_spans").reason.tolist() == ["peak_to_peak"]


def test_time_marked_on_all_channels_does_not_make_one_bad_all_night(tmp_path):
    raw = simulated_raw(19, 900)
    raw._data[3, 300 * 100 :] = 20e-6 * np.random.default_rng(0).standard_normal(600 * 100)
    lake = lake_of(tmp_path, raw)
    lake.mark("s", spans=[(550, 900)])
    clean(lake, bad_channels="auto")
    row = lake.table("bad_channels").squeeze()
    assert (row.channel, row.whole_night) == ("O1", False)


def test_an_outage_is_bad_time_and_not_bad_channels(tmp_path):
    raw = simulated_raw(8, 600)
    for i, name in enumerate(raw.ch_names):
        add(raw, [name], 400 + 2 * i, 600, swing)
    lake = lake_of(tmp_path, raw)
    clean(lake, bad_channels="auto", bad_spans="auto")
    assert lake.table("bad_channels").empty
    assert not lake.table("quality").flagged.item()
    assert nan_spans(lake.cleaned("s")[0]) == [[399.5, 600]]


@pytest.mark.parametrize("gain", [1, 6])
def test_a_ceiling_that_costs_deep_sleep_is_warned_of(data, tmp_path, gain):
    night = data / "sleep/ucddb/ucddb018.edf"
    raw = mne.io.read_raw_edf(night, preload=True, verbose="error")
    raw.apply_function(lambda volts: gain * volts)
    stages = sl.Hypnogram(np.loadtxt(night.with_suffix(".txt"), int))
    lake = lake_of(tmp_path, raw, hypnogram=stages)
    remedy = re.search(r"N3.*peak_to_peak = (\d+)", clean(lake, bad_spans="auto"))
    assert bool(remedy) == (gain == 6)
    if remedy:
        before = lake.table("quality")["bad_time_s"].item()
        assert "N3" not in clean(lake, bad_spans={"peak_to_peak": int(remedy[1])})
        assert lake.table("quality")["bad_time_s"].item() < before / 2


def test_a_ceiling_that_lowers_delta_power_by_a_few_percent_is_warned_of(data, tmp_path):
    night = data / "sleep/dynamo/segment.edf"
    raw = mne.io.read_raw_edf(night, preload=True, verbose="error")
    lake, power, is_warned = sl.Lake(tmp_path / "lake"), {}, {}
    recipe = {"name": "large", "clean": {"bad_spans": "auto"}, "bandpower": {}}
    for id, gain in {"whole": 3, "cut": 3.5}.items():
        larger = raw.copy()
        larger.apply_function(lambda volts, gain: gain * volts, gain=gain)
        lake.ingest(larger, hypnogram=night.with_suffix(".txt"), codes="yasa", id=id)
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            lake.run(recipe, recordings=id)
        is_warned[id] = any("parts of N3" in str(one.message) for one in told)
        rows = lake.table("bandpower", recordings=id).query("stage == 'N3' and band == 'delta'")
        power[id] = rows["absolute_uv2"].item() / gain**2
    assert 0.9 < power["cut"] / power["whole"] < 0.98
    assert is_warned == {"whole": False, "cut": True}
