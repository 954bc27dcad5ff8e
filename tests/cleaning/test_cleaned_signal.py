import numpy as np
import pytest

import sleeplake as sl
from sleeplake.simulate import Faults
from sleeplake.store.opening import SignalReader
from tests.cleaning.nights import AUTO, add, clean, lake_of, nan_spans, simulated_raw, swing
from tests.examples import write_edf

BAND = [0.3, 40]


def test_a_filtered_and_referenced_signal_opens_without_reading_a_sample(tmp_path, monkeypatch):
    lake = lake_of(tmp_path, simulated_raw())
    assert clean(lake, bandpass=BAND, reference="average") == ""
    with monkeypatch.context() as patch:
        patch.setattr(SignalReader, "__call__", lambda *_: pytest.fail("a sample was read"))
        ours = lake.cleaned("s")
    np.testing.assert_array_equal(ours, sl.rereference(sl.bandpass(lake.open("s"), *BAND)))
    quality = lake.table("quality").squeeze()
    assert (quality.n_channels, quality.lowpass_hz, quality.bad_time_s) == (4, 40, 0)


@pytest.mark.parametrize("interpolate", [True, False])
def test_a_loose_electrode_neither_leaks_nor_makes_a_step(tmp_path, interpolate):
    raw = simulated_raw(32, 300)
    intact = sl.rereference(sl.bandpass(sl.from_mne(raw), *BAND)).compute()
    add(raw, ["Cz"], 150, 300, swing)
    lake = lake_of(tmp_path, raw)
    clean(lake, bandpass=BAND, bad_spans="auto", interpolate=interpolate, reference="average")
    ours = lake.cleaned("s").compute()
    assert nan_spans(ours.sel(channel="Cz")) == [[149.5, 300]]
    error = (ours - intact).drop_sel(channel="Cz")
    # Left in, it would put 28 µV on every channel.
    assert abs(error).max() < (1 if interpolate else 4)
    assert nan_spans(ours.sel(channel="O1")) == ([] if interpolate else [[149.5, 149.51]])


def test_an_artefact_is_masked_before_a_filter_can_spread_it(tmp_path):
    raw = simulated_raw()
    intact = sl.bandpass(sl.from_mne(raw), *BAND).compute()
    add(raw, None, 60, 62, lambda t: 50_000 + swing(t))
    lake = lake_of(tmp_path, raw)
    clean(lake, bandpass=BAND, bad_spans="auto")
    ours = lake.cleaned("s").compute()
    assert nan_spans(ours[0]) == [[59.5, 62.5]]
    assert abs(ours - intact).max() < 100


def test_a_bad_channel_has_no_results_unless_it_is_interpolated(tmp_path):
    raw = simulated_raw(19)
    raw.info["bads"] = ["Pz"]
    lake = lake_of(tmp_path, raw, hypnogram=sl.Hypnogram(["N2"] * 4, 30, 0))
    lake.run({"clean": {"reference": "average"}, "psd": {}, "spindles": {}})
    assert lake.psd().sel(channel="Pz").isnull().all()
    assert "Pz" not in set(lake.table("spindles").channel)
    assert lake.table("bad_channels").squeeze().source == "file"
    with pytest.raises(sl.SleeplakeError, match="reference Pz is bad"):
        lake.run({"clean": {"reference": "Pz"}, "psd": {}})
    clean(lake, interpolate=True, reference="average")
    theirs = raw.interpolate_bads(verbose="error").set_eeg_reference(verbose="error")
    np.testing.assert_allclose(lake.cleaned("s"), 1e6 * theirs.get_data(), atol=1e-3)
    assert lake.table("bad_channels").interpolated.item()


def test_the_files_own_bad_annotations_apply_when_asked(tmp_path):
    raw = simulated_raw()
    raw.annotations.append(
        [10, 30, 50], [5, 2, 4], ["BAD_move", "bad", "arousal"], [[], ["C4"], []]
    )
    lake = lake_of(tmp_path, raw)
    clean(lake)
    assert nan_spans(lake.cleaned("s")[1]) == []
    for value in ("file", "auto"):
        clean(lake, bad_spans=value)
        assert [nan_spans(row) for row in lake.cleaned("s")[:2]] == [
            [[10, 15]],
            [[10, 15], [30, 32]],
        ]


def test_a_clinical_recording_stays_as_referenced_even_at_a_low_rate(tmp_path):
    rows = 1e6 * simulated_raw(2, sfreq=64).get_data()
    edf = write_edf(tmp_path / "s.edf", {"C3-A2": (rows[0], 64), "C4-A1": (rows[1], 64)})
    lake = lake_of(tmp_path, edf)
    clean(lake, **AUTO)
    said = lake.table("quality").choices.item()
    assert "a high-pass at 0.3 Hz only" in said
    assert "no interpolation, the recorded reference" in said
    np.testing.assert_array_equal(lake.cleaned("s"), sl.bandpass(lake.open("s"), 0.3))


@pytest.mark.parametrize("mains", [0, 50, 60])
def test_the_mains_is_found_and_notched_only_within_the_band(tmp_path, mains):
    lake = lake_of(tmp_path, simulated_raw(sfreq=200, faults=Faults(mains_hz=mains, mains_uv=2)))
    clean(lake, notch="auto", bandpass=[1, 80])
    expected = sl.bandpass(lake.open("s"), 1, 80)
    expected = sl.notch(expected, mains) if mains else expected
    inner = {"time": slice(10, 110)}
    np.testing.assert_allclose(lake.cleaned("s").sel(inner), expected.sel(inner), atol=1e-3)
    assert lake.table("quality").notch_hz.fillna(0).item() == mains
    clean(lake, notch="auto", bandpass="auto")
    assert lake.table("quality")[["mains_hz", "notch_hz"]].fillna(0).values.tolist() == [[mains, 0]]


@pytest.mark.parametrize("sfreq", [256, 512, 1000])
def test_a_dc_offset_does_not_become_a_tone_at_the_lower_rate(tmp_path, sfreq):
    raw = simulated_raw(2, 30, sfreq)
    expected = sl.bandpass(sl.resample(sl.from_mne(raw), 250), 1)
    add(raw, None, 0, 30, lambda t: 50_000 + 0 * t)
    lake = lake_of(tmp_path, raw)
    clean(lake, resample="auto", bandpass=[1, False])
    offset = 50_000 * float(sl.bandpass(0 * expected + 1, 1)[0, 3000])
    np.testing.assert_allclose(lake.cleaned("s") - offset, expected, atol=0.1)


def test_named_and_bipolar_references_still_work(tmp_path):
    lake = lake_of(tmp_path, simulated_raw())
    for reference, name in (("fz", "fz"), (["C3", "C4"], "C3+C4"), ([["C3", "O1"]], "bipolar")):
        clean(lake, reference=reference)
        np.testing.assert_array_equal(lake.cleaned("s"), sl.rereference(lake.open("s"), reference))
        assert lake.table("quality").reference.item() == name


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bad_channels": ["Cz"]}, "Lake.mark"),
        ({"bad_channels": "yes"}, "Give 'auto'"),
        ({"bad_spans": {"peak_to_peak": 150e-6}}, "in µV"),
        ({"bad_spans": {"ptp": 150}}, "peak_to_peak"),
        ({"bandpass": [0.3, 70]}, "Nyquist"),
        ({"bandpass": 40}, "two edges"),
        ({"notch": "fifty"}, "must be a number"),
        ({"resample": "250"}, "must be a number"),
        ({"interpolate": "spline"}, "true, false or 'auto'"),
        ({"reference": "M1"}, "Unknown channel"),
        ({"ica": "fast"}, "fastica"),
        ({"ica": {"exclude": ["heart"]}}, "ecg, eog"),
        ({"ica": {"exclude": [30]}}, "from 0 to 29"),
    ],
)
def test_a_wrong_option_is_refused_before_any_work(tmp_path, options, message):
    lake = lake_of(tmp_path, simulated_raw(seconds=10))
    with pytest.raises(sl.SleeplakeError, match=message):
        clean(lake, **options)
    assert not (tmp_path / "lake/results").exists()


def test_interpolation_between_different_references_is_warned_of(tmp_path):
    raw = simulated_raw(19, 10)
    raw.rename_channels({name: f"{name}-A{1 + i % 2}" for i, name in enumerate(raw.ch_names)})
    with pytest.warns(sl.SleeplakeWarning, match="different references"):
        sl.interpolate_bads(lake_of(tmp_path, raw).open("s"), "Cz")


def test_a_pair_is_interpolated_if_either_of_its_channels_is():
    signal = sl.interpolate_bads(sl.from_mne(simulated_raw(19, 10)), "Cz")
    pairs = sl.rereference(signal, [("Fz", "Cz"), ("Cz", "Pz"), ("C3", "P3")])
    assert pairs.interpolated.values.tolist() == [True, True, False]
