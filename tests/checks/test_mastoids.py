"""Every layout is made from the same potentials, so the right answer is a plain subtraction."""

from dataclasses import replace

import mne
import numpy as np
import pytest

import sleeplake as sl
from sleeplake.engine.signal import make_signal
from sleeplake.model.channel import Channel
from sleeplake.model.montage import interpret
from sleeplake.store.recording import load_recording
from sleeplake.store.results import Results

NAMES = ["Fp1", "F3", "F4", "C3", "C4", "Cz", "O1", "M1", "M2", "TP9", "TP10", "FCz"]
AT = dict(zip(NAMES, np.random.default_rng(0).normal(0, 30, (len(NAMES), 300)), strict=True))
AT |= {"A1": AT["M1"], "A2": AT["M2"], "": AT["FCz"], "LE": (AT["M1"] + AT["M2"]) / 2}
OPPOSITE = {"1": "M2", "3": "M2", "4": "M1", "z": "LE"}


def recorded(labels, bad=()):
    labels = labels.split()
    rows = [AT[label.partition("-")[0]] - AT[label.partition("-")[2]] for label in labels]
    meanings = interpret(labels)
    short = [meaning.names[0] for meaning in meanings]
    channels = [
        Channel(n if short.count(n) == 1 else a, a, "eeg", reference=m.reference, bad=a in bad)
        for n, a, m in zip(short, labels, meanings, strict=True)
    ]
    return make_signal(np.array(rows), 100, channels)


@pytest.mark.parametrize(
    ("labels", "electrodes"),
    [
        ("C3 C4 Cz M1 M2", "C3 C4 Cz"),
        ("C3-Cz C4-Cz F3-Cz A1-Cz A2-Cz", "C3 C4 F3"),
        ("C3-A2 C4-A1", "C3 C4"),
        ("C3 C4 A1 A2 C3-A2 C4-A1", "C3 C4"),
        ("C3-M1 C4-M1 Cz-M1 M2-M1", "C3 C4 Cz"),
        ("C3-A1 C4-A2 A1-A2", "C3 C4"),
        ("C3-M2 F3-M2 F4-M1 F3-F4 Fp1-F3", "C3 F3 F4 Fp1"),
        ("C3-LE C4-LE Cz-LE M1-LE", "C3 C4 Cz"),
        ("C3-LE C4-LE A1-A2", "C3 C4"),
        ("C3 C4 F3-C3 M1 C4-M2", "C3 C4 F3"),
    ],
)
def test_any_layout_gives_the_same_columns(labels, electrodes, no_compute):
    with no_compute():
        result = sl.rereference(recorded(labels), "mastoids")
    assert sorted(result.channel.values) == electrodes.split()
    for name in electrodes.split():
        right = AT[name] - AT[OPPOSITE[name[-1]]]
        np.testing.assert_allclose(result.sel(channel=name), right, atol=1e-4)
    assert result.reference.sel(channel=["C3"]).item() == "M2"
    if labels != "C3-A2 C4-A1":
        linked = sl.rereference(recorded(labels), "linked_mastoids")
        np.testing.assert_allclose(linked.sel(channel="C3"), AT["C3"] - AT["LE"], atol=1e-4)
        assert set(linked.reference.values) == {"M1+M2"}


@pytest.mark.parametrize(
    ("labels", "reference", "reason"),
    [
        ("C3-A2 C4-A1", "linked_mastoids", "links C3, C4 .* to both mastoids"),
        ("C3-A1", "mastoids", r"C3 \(reference: M1\) to the opposite"),
        ("Fp1-O1 F3-O1", "mastoids", "ears in this signal are: none"),
        ("C3 C4", "mastoids", "names={'C3': 'C3-M2'}"),
        ("C3 C4", "mastoid", "can also be: average, mastoids"),
    ],
)
def test_the_impossible_is_explained(labels, reference, reason):
    with pytest.raises(sl.SleeplakeError, match=reason):
        sl.rereference(recorded(labels), reference)


def test_a_channel_out_of_reach_is_left_out_aloud():
    with pytest.warns(sl.SleeplakeWarning, match="leaves out Cz"):
        result = sl.rereference(recorded("C3-M2 C4-M1 Cz-M1"), "mastoids")
    assert result.channel.values.tolist() == ["C3", "C4"]


def test_a_bad_mastoid_is_avoided_or_spreads_its_flag():
    result = sl.rereference(recorded("C3 C4 M1 M2 TP9 TP10", bad=["M2"]), "mastoids")
    np.testing.assert_allclose(result.sel(channel="C3"), AT["C3"] - AT["TP10"], atol=1e-4)
    assert result.channel.values.tolist() == ["C3", "C4", "TP9"]
    with pytest.warns(sl.SleeplakeWarning, match="needs M2, which is marked bad, so C3"):
        result = sl.rereference(recorded("C3 C4 M1 M2", bad=["M2"]), "mastoids")
    assert result.bad.values.tolist() == [True, False]
    with pytest.raises(sl.SleeplakeError, match="no channel would be left"):
        sl.rereference(recorded("C3 C4 M1 M2", bad=["M2"]), "linked_mastoids")


def test_nan_reaches_only_the_channels_that_use_it():
    signal = recorded("C3 C4 M1 M2")
    signal[3, :10] = np.nan
    assert sl.rereference(signal, "mastoids").isnull().sum("time").values.tolist() == [10, 0]


@pytest.mark.parametrize(
    ("net", "pair"),
    [("GSN-HydroCel-129", ["E57", "E100"]), ("GSN-HydroCel-257", ["E94", "E190"])],
)
def test_on_a_net_the_nearest_good_electrodes_stand_in(net, pair):
    montage = mne.channels.make_standard_montage(net)
    noise = np.random.default_rng(0).normal(0, 1e-5, (len(montage.ch_names), 50))
    raw = mne.io.RawArray(noise, mne.create_info(montage.ch_names, 100, "eeg"), verbose="error")
    signal = sl.from_mne(raw.set_montage(montage))
    ours = sl.rereference(signal, "linked_mastoids")
    theirs = raw.copy().set_eeg_reference(pair, verbose="error").drop_channels(pair)
    np.testing.assert_allclose(ours, theirs.get_data() * 1e6, atol=1e-4)
    midline = {name for name, at in montage.get_positions()["ch_pos"].items() if abs(at[0]) < 1e-4}
    opposite = sl.rereference(signal, "mastoids")
    assert set(opposite.channel.values[opposite.reference == "M1+M2"]) == midline
    flagged = signal.assign_coords(bad=signal.channel == pair[0])
    assert not sl.rereference(flagged, "linked_mastoids").bad.sel(channel="E11")


def test_a_real_cap_agrees_with_mne(data):
    raw = mne.io.read_raw_edf(data / "sleep/nrem30/S05.edf", verbose="error").crop(0, 5)
    ours = sl.rereference(sl.from_mne(raw.load_data(verbose="error")), "linked_mastoids")
    raw.set_eeg_reference(["TP9", "TP10"], verbose="error").drop_channels(["TP9", "TP10"])
    np.testing.assert_allclose(ours, raw.get_data() * 1e6, atol=1e-3)


def test_a_clinical_file_gives_its_own_derivations_from_its_raw_electrodes(data, tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    with pytest.warns(sl.SleeplakeWarning):
        lake.ingest(data / "formats/rsleep/subject1.edf", id="s")
    ours = sl.rereference(lake.open("s", channels=["C3", "C4", "M1", "M2"]), "mastoids")
    theirs = lake.open("s", channels=["C3-M2", "C4-M1"])
    for mine, other in zip(ours.values, theirs.values, strict=True):
        assert np.corrcoef(np.diff(mine), np.diff(other))[0, 1] > 0.99


@pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
def test_the_mean_of_the_mastoids_in_a_nox_file_is_not_taken_for_their_difference(data, tmp_path):
    file, lake = data / "formats/rsleep/subject1.edf", sl.Lake(tmp_path / "lake")
    lake.ingest(file, id="new")
    assert lake.table("channels").query("label == 'M1M2'").type.item() == "misc"
    lake.ingest(file, id="s01", names={"M1M2": "M1-M2"})  # as earlier releases read it
    assert "M1-M2" in lake.open("s01").channel
    raw = mne.io.read_raw_edf(file, include=["C4", "M1", "M2"], verbose="error")
    c4, m1, m2 = raw.get_data(["C4", "M1", "M2"], units="uV")
    linked = sl.rereference(lake.open("s01"), "linked_mastoids")
    # The file's own C4-M1 is a constant 3 µV above its C4 less its M1.
    assert np.ptp(linked.loc["C4"].values - (c4 - (m1 + m2) / 2)) < 0.01
    with pytest.raises(sl.SleeplakeError, match="cannot be made"):
        sl.rereference(lake.open("s01", channels=["C3-M2", "C4-M1", "M1M2"]), "linked_mastoids")

    lake.run({"psd": {"reference": "linked_mastoids"}}, recordings="s01")
    results, recording = Results(lake._layout, "default"), load_recording(lake._layout, "s01")
    made = results.provenance("psd", "s01")
    assert results.why_stale(made, recording) is None
    assert "M1M2" in results.why_stale(replace(made, parents=None), recording)
