"""Faults planted in noise, and real nights as they are and turned over."""

import warnings

import dask
import mne
import numpy as np
import pytest
from scipy import signal as sg

import sleeplake as sl
from sleeplake.analyses.checks.polarity import inversions
from sleeplake.analyses.checks.sites import frontal_sites
from sleeplake.engine.block_size import BLOCK_SAMPLES
from sleeplake.engine.signal import Signal, make_signal
from tests.examples import write_edf

RATE, SECONDS = 100, 360
TIME = np.arange(RATE * SECONDS) / RATE


def background(seed, uv=20):
    white = np.random.default_rng(seed).normal(size=len(TIME))
    pink = sg.lfilter([1], [1, -0.95], white)
    return uv * pink / pink.std()


def sleep(seed):
    """A sharp trough every 5 s, and a spindle on the slower rise that follows."""
    since = TIME % 5 - 2
    waves = -110 * np.exp(-((since / 0.15) ** 2)) + 45 * np.exp(-(((since - 0.55) / 0.35) ** 2))
    spindles = 20 * np.exp(-(((since - 0.55) / 0.25) ** 2))
    phases = np.random.default_rng(seed).uniform(0, 7, SECONDS)[(TIME // 5).astype(int)]
    return background(seed) + waves + spindles * np.sin(2 * np.pi * 13.5 * TIME + phases)


def checked(folder, rows, stage="N2", recipe=None):
    lake = sl.Lake(folder / "lake")
    path = write_edf(folder / "s.edf", {name: (row, RATE) for name, row in rows.items()})
    lake.ingest(path, hypnogram=sl.Hypnogram([stage] * (SECONDS // 30)))
    with warnings.catch_warnings(record=True, action="always") as said:
        lake.run({"signal_checks": {}} | (recipe or {}))
    return lake, lake.table("signal_checks"), " ".join(str(one.message) for one in said)


def found(table):
    return sorted(zip(table.finding, table.channel, strict=True))


def test_a_sound_night_has_no_rows_and_no_warning(tmp_path):
    _, table, said = checked(tmp_path, {"C3-M2": sleep(0), "C4-M1": sleep(1)}, "N3")
    assert list(table.columns) == ["recording", "channel", "finding", "value", "message"]
    assert (len(table), said) == (0, "")


def test_an_inverted_channel_is_named_until_it_is_flipped(tmp_path):
    rows = {"C3-M2": -sleep(0), "C4-M1": sleep(1), "O1-M2": -sleep(2), "F3-C3": -sleep(3)}
    lake, table, said = checked(tmp_path, rows)
    assert found(table) == [("inverted", "C3")]
    assert "Lake.flip(channels=" in said
    lake.flip("s", channels="C3")
    lake.run({"signal_checks": {}})
    assert lake.table("signal_checks").empty


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reference_on_top_of_the_head_does_not_pass_for_an_inversion(tmp_path, sign):
    vertex = sleep(0)
    rows = {"C3": 0.7 * vertex + background(1, 5), "M1": background(2), "M2": background(3)}
    _, table, _ = checked(tmp_path, {name: sign * (row - vertex) for name, row in rows.items()})
    assert found(table) == ([("inverted", "C3")] if sign < 0 else [])


@pytest.mark.parametrize("sign", [1, -1])
def test_heartbeats_say_nothing_of_polarity(sign):
    beats = 120 * np.exp(-(((TIME * (1 + 0.02 * np.sin(TIME / 9)) % 1 - 0.5) / 0.015) ** 2))
    rows = (background(0, 10) + sign * beats)[None]
    assert inverted(rows, RATE, ["C3-M2"], sl.Hypnogram(["N2"] * 12)) == []


def test_wake_and_short_sleep_are_too_little_evidence():
    for stages in (["W"] * 12, ["N2"] * 5 + ["W"] * 7):
        assert inverted(-sleep(0)[None], RATE, ["C3-M2"], sl.Hypnogram(stages)) == []


def test_copies_and_bridges(tmp_path):
    rows = {name: background(i) for i, name in enumerate(["F3", "C3", "P3", "O1", "T7", "M1"])}
    rows |= {"O2": -0.5 * rows["O1"], "P7": rows["T7"] + background(9, 1), "M2": -rows["M1"]}
    rows |= {"Fz": 0 * TIME, "Pz": 0 * TIME}
    _, table, said = checked(tmp_path, rows)
    assert found(table) == [
        *(("bridged", name) for name in ("P7", "T7")),
        *(("duplicate", name) for name in ("O1", "O2")),
    ]
    assert "O1, O2 are identical" in said
    passed = sg.sosfiltfilt(
        sg.butter(8, [0.5, 30], "band", fs=RATE, output="sos"), background(9, 1)
    )
    assert table.query("channel == 'T7'").value.item() == pytest.approx(passed.var(), rel=0.2)


def test_an_earlier_filter_shows_in_the_spectrum_and_in_quality(tmp_path):
    row = sg.sosfiltfilt(sg.butter(4, [1, 20], "band", fs=RATE, output="sos"), sleep(0))
    lake, table, said = checked(tmp_path, {"C3-M2": row}, recipe={"clean": {"bandpass": "auto"}})
    assert found(table) == [("prefiltered", "C3")] * 2
    assert table.value.tolist() == pytest.approx([1, 20], rel=0.15)
    assert "earlier high-pass" in said
    quality = lake.table("quality").iloc[0]
    assert [quality.highpass_hz, quality.lowpass_hz] == table.value.tolist()
    assert [quality.own_highpass_hz, quality.own_lowpass_hz] == [0.3, 40]


def test_a_usual_filter_in_the_header_is_a_row_and_no_warning(tmp_path):
    raw = mne.io.RawArray(sleep(0)[None] / 1e6, mne.create_info(["C3"], RATE, "eeg"), verbose=0)
    lake = sl.Lake(tmp_path)
    lake.ingest(raw.filter(0.3, 35, verbose="error"), id="s")
    lake.run({"signal_checks": {}})
    row = lake.table("signal_checks").squeeze()
    assert row.value == 35
    assert "The file states" in row.message


def test_lines_inside_the_band_and_n3_without_slow_waves(tmp_path):
    hum = sum(3 * np.sin(2 * np.pi * hertz * TIME) for hertz in (15.4, 45))
    rows = {"C3-M2": background(0, 10) + hum, "C4-M1": background(1, 10)}
    with dask.config.set({BLOCK_SAMPLES: 2**12}):
        _, table, said = checked(tmp_path, rows, "N3")
    assert found(table) == [("few_slow_waves", "C3"), ("few_slow_waves", "C4"), ("line", "C3")]
    assert table.query("finding == 'line'").value.item() == 15.4
    assert "threshold for spindles" in said


def test_an_electrode_that_is_loose_for_half_the_night_has_only_its_true_line(tmp_path):
    is_loose = TIME < SECONDS / 2
    noise = np.random.default_rng(0).normal(0, 60, (40, len(TIME))) * is_loose
    rows = {f"EEG {i}": background(i, 3) + row for i, row in enumerate(noise)}
    rows["EEG 0"] += 50 * np.sin(2 * np.pi * 23 * TIME)
    table = checked(tmp_path, rows)[1].query("finding == 'line'")
    assert table[["channel", "value"]].to_numpy().tolist() == [["EEG 0", 23]]


def inverted(rows, rate, names, hypnogram):
    view = Signal.of(make_signal(rows, rate, names, hypnogram=hypnogram))
    return [one.channel for one in inversions(view, frontal_sites(view)).compute()]


def real(data, name):
    if name.startswith("dreams"):
        rate = 100 if name[-1] == "1" else 200
        rows = np.loadtxt(data / f"sleep/dreams/excerpt{name[-1]}.txt", skiprows=1)[None]
        codes = np.loadtxt(data / f"sleep/dreams/Hypnogram_excerpt{name[-1]}.txt", skiprows=1)
        stages = np.array(["N3", "N3", "N2", "N1", "REM", "W"])[codes.astype(int)].tolist()
        return rows, rate, ["Cz-A1"], sl.Hypnogram(stages, epoch=5)
    raw = mne.io.read_raw_edf(data / f"sleep/{name}.edf", verbose="error")
    stages = sl.read_hypnogram(data / f"sleep/{name}.txt", codes="yasa")
    return raw.get_data() * 1e6, raw.info["sfreq"], raw.ch_names, stages


@pytest.mark.parametrize(
    ("name", "sign"),
    [
        ("ucddb/ucddb018", -1),
        ("dynamo/segment", 1),
        ("dreams2", 1),
        ("dreams5", 1),
        ("nrem30/S07", 1),
    ],
)
def test_real_nights_are_inverted_one_way_up_only(data, name, sign):
    rows, *rest = real(data, name)
    assert not inverted(sign * rows, *rest)
    assert inverted(-sign * rows, *rest)


def test_a_real_cap_has_its_known_filter_and_line_and_nothing_else(data, tmp_path):
    lake = sl.Lake(tmp_path)
    lake.ingest(
        data / "sleep/nrem30/S00.edf", hypnogram=data / "sleep/nrem30/S00.txt", codes="yasa"
    )
    with pytest.warns(sl.SleeplakeWarning, match="high-pass at about 0.9 Hz|line at 15.4 Hz"):
        lake.run({"signal_checks": {}})
    table = lake.table("signal_checks")
    assert set(table.finding) == {"prefiltered", "line"}
    assert {0.9, 15.4, 30.8} <= set(table.value)
