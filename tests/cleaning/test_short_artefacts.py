import mne
import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from benchmarks import cleaning_real as real
from sleeplake.analyses.cleaning.short_artefacts import USUAL_LIMITS, find_short_artefacts
from sleeplake.engine.signal import Signal, make_signal
from sleeplake.operations.interpolation import patched
from sleeplake.operations.masking import BadSpan, crowded, masked
from sleeplake.simulate import Faults, SimulatedNight
from tests.cleaning.nights import clean, lake_of, nan_spans, simulated_raw
from tests.examples import in_blocks

pytestmark = pytest.mark.slow

SHORT = dict.fromkeys(["muscle", "sweat", "pops"], "auto")


def night_with(channels=4, **faults):
    stages = ["N2"] * 10 + ["N3"] * 6 + ["REM"] * 4
    off = dict.fromkeys(["eog", "emg", "ecg"], False)
    faults = Faults(**faults)
    return SimulatedNight(channels=channels, sfreq=128, hypnogram=stages, faults=faults, **off)


def signal_of(night):
    return make_signal(night.read(), night.sfreq, night.channels, hypnogram=night.hypnogram)


def spans_of(signal):
    found = find_short_artefacts(Signal.of(signal), USUAL_LIMITS).compute()
    return pd.DataFrame(found, columns=BadSpan._fields)


@pytest.mark.parametrize("field", SHORT)
def test_each_planted_artefact_is_found_on_its_channel_and_little_else(field):
    night = night_with(**{field: 4})
    found, planted = spans_of(signal_of(night)), night.artefacts
    for one in planted.itertuples():
        own = found[(found.channel == one.channel) & (found.reason == one.fault)]
        overlap = own.end_s.clip(upper=one.end_s) - own.start_s.clip(lower=one.start_s)
        assert overlap.clip(lower=0).sum() > 0.85 * (one.end_s - one.start_s)
    found = found[found.channel != ""]  # where artefacts meet, such a span lies over their own
    slack = 6 if field == "sweat" else 1
    assert (found.end_s - found.start_s).sum() < (planted.end_s - planted.start_s + 2 * slack).sum()


@pytest.mark.parametrize("mains", [50, 60])
def test_hum_an_offset_a_drift_and_a_gap_are_no_artefacts(mains):
    signal = signal_of(night_with(mains_hz=mains, mains_uv=500))
    signal += 50_000 + 5 * signal.time.values.astype("f4")
    signal[:, 20_000:23_001] = np.nan
    assert spans_of(signal).empty


def test_artefacts_do_not_depend_on_where_blocks_end():
    signal = signal_of(night_with(muscle=30, sweat=2, pops=30))[:, :-59]
    signal[1, 30_010:30_500] = np.nan
    whole, *others = (spans_of(in_blocks(signal, n)) for n in (10**5, 4999, (17, 983, 75_741)))
    assert len(whole) > 40
    for other in others:
        pd.testing.assert_frame_equal(other, whole)


@pytest.fixture(scope="module")
def cap(tmp_path_factory):
    folder, night = tmp_path_factory.mktemp("cap"), night_with(32, muscle=120, pops=20, flat=1)
    edf, hypnogram = night.write(folder / "s.edf")
    lake = lake_of(folder, edf, hypnogram=hypnogram)
    lake.mark("s", spans=[(100, 110), (300, 330, "Cz")])
    assert clean(lake, **real.ALL_ON | {"bad_channels": {"windows": 1}}) == ""
    return night, lake


def test_beta_power_on_a_cap_is_as_without_the_artefacts(cap):
    night, lake = cap

    def beta(signal):
        return sl.bandpower(signal).sel(band="beta").compute()

    intact, spoiled = (
        beta(sl.rereference(sl.interpolate_bads(signal_of(one), night.bad_channels.channel)))
        for one in (night_with(32), night)
    )
    assert (spoiled / intact).mean() > 1.5
    by_stage = (beta(lake.cleaned("s")) / intact).mean("channel").sel(stage=["N2", "N3", "REM"])
    np.testing.assert_allclose(by_stage, 1, atol=0.05)


def test_the_shares_are_those_of_the_signal_and_the_map(cap):
    night, lake = cap
    shares, cleaned = lake.table("channel_quality").set_index("channel"), lake.cleaned("s")
    np.testing.assert_allclose(shares.removed_share, cleaned.isnull().mean("time"), atol=1e-4)
    np.testing.assert_allclose(shares.removed_share, 10 / 600, atol=0.005)
    taken = real.lost(lake, "s").mean(axis=1)
    np.testing.assert_allclose(shares.removed_share + shares.interpolated_share, taken, atol=1e-4)
    np.testing.assert_allclose(lake.removed("s", cell=5).share.mean("time"), taken, atol=1e-4)
    assert shares.interpolated_share["Cz"] >= 30 / 600
    assert lake.table("quality").interpolated_share.item() == pytest.approx(
        shares.interpolated_share.mean()
    )
    spans = lake.table("bad_spans")
    assert (spans.interpolated == (spans.channel != "")).all()
    assert lake.table("bad_channels").channel.tolist() == night.bad_channels.channel.tolist()


def test_the_map_says_why(cap):
    night, lake = cap
    taken = lake.removed("s", cell=0.5)

    def why(channel, time):
        return taken.reason.meanings[
            taken.reason.sel(channel=channel).sel(time=time, method="nearest").item()
        ]

    flat = night.bad_channels.channel.item()
    planted = night.artefacts.query("channel != @flat")
    agree = [why(one.channel, one.start_s + 0.5) == one.fault for one in planted.itertuples()]
    assert np.mean(agree) > 0.85
    assert [why(flat, 5), why("O1", 105), why("Cz", 315)] == ["bad channel", "marked", "marked"]
    legend = sl.plot.removed(taken).axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["bad channel", "muscle", "pop", "marked"]
    with pytest.raises(sl.SleeplakeError, match="cell, in seconds"):
        lake.removed("s", cell=0)
    with pytest.raises(sl.SleeplakeError, match=r"Lake\.removed"):
        sl.plot.removed(lake.table("bad_spans"))


def test_a_stretch_is_mnes_interpolation_and_joins_without_a_step():
    raw = simulated_raw(32, 30)
    raw._data[5] += 200e-6
    signal, name = sl.from_mne(raw), raw.ch_names[5]
    holed = masked(signal, [BadSpan(10, 14, name), BadSpan(13, 16, "O1"), BadSpan(20, 21)])
    ours = patched(holed).compute()
    raw.info["bads"] = [name]
    theirs = 1e6 * mne.io.Raw.interpolate_bads(raw.copy(), verbose="error").get_data()[5]
    np.testing.assert_allclose(ours[5, 1000:1250], theirs[1000:1250], atol=1e-2)
    np.testing.assert_array_equal(ours[:, :950], signal[:, :950])
    assert np.nanmax(abs(np.diff(ours[5] - signal[5]))) < 25
    assert nan_spans(ours[5]) == [[20, 21]]
    for sizes in (333, (990, 20, 1990)):
        np.testing.assert_allclose(patched(in_blocks(holed.compute(), sizes)), ours, atol=1e-3)


def test_nothing_is_interpolated_from_under_half_of_the_channels(tmp_path):
    raw = simulated_raw(32, 30)
    lake = lake_of(tmp_path, raw)
    spans = [(10, 20, name) for name in raw.ch_names[:16]] + [(15, 18, raw.ch_names[16])]
    lake.mark("s", spans=spans)
    clean(lake, interpolate_spans="auto")
    assert nan_spans(lake.cleaned("s")[0]) == [[15, 18]]
    first = lake.table("channel_quality").iloc[0]
    assert (first.removed_share, first.interpolated_share) == pytest.approx((3 / 30, 7 / 30))


def test_a_channels_own_overlapping_spans_count_once():
    spans = [BadSpan(0, 5, "a"), BadSpan(1, 6, "a"), BadSpan(4, 9, "b"), BadSpan(6, 7, "c")]
    assert crowded(spans, 1) == [BadSpan(4, 7)]
    assert crowded(spans, 2) == crowded([], 0) == []


def test_each_option_works_alone_and_a_mark_gives_time_back(tmp_path):
    night = night_with(muscle=3, pops=3)
    lake = lake_of(tmp_path, sl.to_mne(signal_of(night)))
    clean(lake, pops=True)
    assert lake.table("bad_spans").reason.tolist() == ["pop"] * 3
    clean(lake, pops=1000)
    assert lake.table("bad_spans").empty
    lake.mark("s", spans=[(0, 600)], good=True)
    clean(lake, **SHORT)
    assert lake.table("bad_spans").empty


def test_a_rate_too_low_for_muscle_is_noted_or_refused(tmp_path):
    lake = lake_of(tmp_path, simulated_raw(2, 1, sfreq=64))
    assert clean(lake, **SHORT) == ""
    assert "no search for muscle" in lake.table("quality").choices.item()
    for options, message in (
        ({"muscle": True}, "at least 80 Hz"),
        ({"sweat": "yes"}, "Give 'auto'"),
        ({"pops": 75e-6}, "in µV"),
        ({"interpolate_spans": True}, "interpolate_spans needs at least 4"),
    ):
        with pytest.raises(sl.SleeplakeError, match=message):
            clean(lake, **options)


def test_real_sleep_its_spindles_and_its_eye_movements_stay(data, tmp_path):
    lake = sl.Lake(tmp_path)
    events = real.ingest_dreams(lake, data / "sleep/dreams")
    real.ingest_scored(lake, [data / "sleep/dynamo/segment.edf"])
    eyes = real.ingest_eyes(lake, data / "sleep/yasa")
    clean(lake, **real.ALL_ON)
    assert max(real.nrem_lost(lake, id) for id in [*events, "segment"]) <= 0.08
    assert np.concatenate([real.untouched(lake, *one) for one in events.items()]).mean() >= 0.97
    assert real.untouched(lake, "eyes", eyes).mean() >= 0.97
