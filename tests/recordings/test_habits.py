"""What vendors' programs write that their formats do not lead one to expect."""

import re
from datetime import datetime, timedelta

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sleeplake as sl
from sleeplake.readers.recordings import read_recording, sample_files
from tests.recordings.reading import channels, matrix, noise, physical, read_noting
from tests.recordings.writers import (
    START,
    add_pns,
    simulated_uv,
    write_bdf,
    write_brainvision,
    write_mff,
    write_nihon_kohden,
)


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert re.search(old, text)
    path.write_text(re.sub(old, new, text), "utf-8")


@pytest.fixture
def mff(tmp_path):
    return write_mff(tmp_path / "a.mff", seconds=4, n_channels=33, sfreq=100, block_s=4)


def test_a_pns_block_that_is_a_sample_short(mff, tmp_path):
    values = simulated_uv(2, 0, 399)
    add_pns(mff, {"EMG": 0, "ECG": 1}, values, sfreq=100, table_length=400)
    lake = sl.Lake(tmp_path / "lake")
    with pytest.warns(sl.SleeplakeWarning, match="399 samples, 1 fewer"):
        lake.ingest(mff)
    opened = lake.open("a", channels=["E1", "EMG", "ECG"]).to_numpy()
    assert_array_equal(opened[1:, :399], values)
    assert np.isnan(opened[:, 399]).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("sensors", "order"),
    [
        ({"EMG": 1, "ECG": 2}, "PNS1 EMG ECG"),
        ({"ECG": 2, "EMG": 0}, "EMG PNS2 ECG"),
        ({"ECG": 3, "EMG": 1, "Flow": 2}, "EMG Flow ECG"),
    ],
)
def test_pns_sensors_are_placed_by_their_numbers(mff, sensors, order):
    add_pns(mff, sensors, simulated_uv(3, 0, 400), sfreq=100)
    assert read_recording(mff).order[33:] == tuple(order.split())


def test_numbers_that_fit_no_input_are_reported(mff):
    add_pns(mff, {"EMG": 5, "ECG": 9}, simulated_uv(3, 0, 400), sfreq=100)
    assert "assumed to be the first" in read_noting(mff)[1]


def test_a_nets_sensors_out_of_order(mff):
    edit(mff / "sensorLayout.xml", r"(<sensor><name>E1<.*?</sensor>)(.*)(</sensors>)", r"\2\1\3")
    assert read_recording(mff).order[:2] == ("E1", "E2")


@pytest.mark.parametrize("zeros", ["", "000"])
@pytest.mark.parametrize("first_end", [4, 1])
def test_mffs_unit_of_time(tmp_path, zeros, first_end):
    path = write_mff(tmp_path / "a.mff", seconds=8, n_channels=33, sfreq=100, pauses=[(4, 10)])
    edit(path / "epochs.xml", ">4000000<", f">{first_end}000000<")
    edit(path / "epochs.xml", r"(?=</(begin|end)Time)", zeros)
    (group,) = read_noting(path)[0].groups
    assert (group.n_samples, group.gaps) == (1800, ((400, 1400),))


@pytest.mark.parametrize("pauses", [[], [2], [1, 4]])
def test_biosemis_pause_bit(tmp_path, pauses):
    status = np.full((6, 128), 0x900000 + 255)
    status[[0, *pauses], :16] |= 1 << 16
    signals = {"C3": noise(6, 128), "Status": status}
    source, notes = read_noting(write_bdf(tmp_path / "a.bdf", signals))
    assert [annotation[:3] for annotation in source.annotations] == [
        (second, 0, "boundary") for second in pauses
    ]
    assert ("Later times may be too early" in notes) == bool(pauses)


def test_a_status_channel_of_other_numbers_shows_no_pause(tmp_path):
    signals = {"C3": noise(6, 128), "Status": 100 * noise(6, 128).astype(int)}
    assert not read_recording(write_bdf(tmp_path / "a.bdf", signals)).annotations


@pytest.mark.parametrize("is_clocked", [True, False])
def test_nihon_kohdens_blocks(tmp_path, is_clocked):
    times = [START + timedelta(seconds=s) if is_clocked else None for s in (0, 5, 60)]
    blocks = [(time, noise(3, 500, seed).astype(int) // 10) for seed, time in enumerate(times)]
    path = write_nihon_kohden(tmp_path / "a.EEG", ["C3", "CZ", "LOC"], blocks)
    theirs = mne.io.read_raw_nihon(path, preload=True, verbose="error").get_data() * 1e6
    source, notes = read_noting(path)
    (group,), ours = source.groups, matrix(source)
    assert group.gaps == (((1000, 6000),) if is_clocked else ())
    assert ("Later times may be too early" in notes) != is_clocked
    assert_allclose(ours[:, ~np.isnan(ours[0])], theirs, rtol=1e-6)
    assert {name: c.type for name, c in channels(source).items()} == {
        "C3": "eeg",
        "Cz": "eeg",
        "LOC": "eog",
    }
    lazy = read_noting(mne.io.read_raw_nihon(path, verbose="error"))[0].groups[0]
    for reader in (group, lazy):
        assert_array_equal(reader.read(450, 900), group.read(0, 1000)[:, 450:900])


@pytest.mark.parametrize("is_vectorized", [False, True])
@pytest.mark.parametrize(("decimal", "between", "skipped"), [(".", " ", 0), (",", "\t", 1)])
def test_brainvision_as_text(tmp_path, monkeypatch, is_vectorized, decimal, between, skipped):
    monkeypatch.setattr(sample_files, "BATCH_BYTES", 9973)
    path = write_brainvision(
        tmp_path / "a.vhdr", seconds=50, n_channels=3, sfreq=100, vectorized=is_vectorized
    )
    values = simulated_uv(3, 0, 5000).astype(float).round(2)
    rows = [
        ["name"] * skipped + list(map(str, row)) for row in (values if is_vectorized else values.T)
    ]
    text = "a title\r\n" * skipped + "\r\n".join(map(between.join, rows))
    path.with_suffix(".eeg").write_bytes(text.replace(".", decimal).encode())
    edit(path, "=BINARY", "=ASCII")
    layout = f"DecimalSymbol={decimal}\nSkipLines={skipped}\nSkipColumns={skipped}"
    edit(path, r"\[Binary Infos]\n.*", f"[ASCII Infos]\n{layout}")
    source = read_noting(path)[0]
    assert_allclose(matrix(source), values / 10, rtol=1e-6)
    assert_allclose(source.groups[0].read(4090, 4100), values[:, 4090:4100] / 10, rtol=1e-6)
    path.with_suffix(".eeg").write_bytes(text[: len(text) // 2].encode() + b"\n1\n1")
    with pytest.raises(sl.SleeplakeError, match="damaged"):
        read_noting(path)


@pytest.mark.parametrize(
    ("lines", "is_refused"),
    [
        ("Averaged=YES\nSegmentationType=MARKERBASED\nSegmentDataPoints=200", True),
        ("Averaged=NO\nSegmentationType=MARKERBASED\nSegmentDataPoints=50", True),
        ("SegmentationType=MARKERBASED\nSegmentDataPoints=200", False),
        ("SegmentationType=FIXTIME\nSegmentDataPoints=50", False),
    ],
)
def test_brainvision_in_segments(tmp_path, lines, is_refused):
    path = write_brainvision(tmp_path / "a.vhdr", seconds=2, n_channels=33, sfreq=100)
    edit(path, "DataFormat", f"{lines}\nDataFormat")
    if is_refused:
        with pytest.raises(sl.SleeplakeError, match="segmented or averaged"):
            read_recording(path)
    else:
        source, notes = read_noting(path)
        assert "cut into segments" in notes
        assert len(physical(source)["E1"]) == 200


@pytest.mark.filterwarnings("ignore:EDF holds the years")
@pytest.mark.parametrize("year", [1924, 1984, 1985, 2084, 2085, 2110])
def test_dates_that_edf_cannot_hold(tmp_path, year):
    pyedflib = pytest.importorskip("pyedflib", reason="the strictest reader of EDF+")
    path = write_brainvision(tmp_path / "a.vhdr", seconds=2, n_channels=33, sfreq=100)
    edit(path.with_suffix(".vmrk"), ",2024", f",{year}")
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(path)
    is_held = 1985 <= year <= 2084
    if not is_held:
        with pytest.warns(sl.SleeplakeWarning, match=f"{year}-01-01 is written as unknown"):
            lake.export_signal("a", tmp_path / "b.edf")
    lake.export_signal("a", tmp_path / "c.edf")
    expected = datetime(year if is_held else 1985, 1, 1, 23)
    with pyedflib.EdfReader(str(tmp_path / "c.edf")) as reader:
        assert reader.getStartdatetime() == expected
    assert read_recording(tmp_path / "c.edf").start == expected
