import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sleeplake.errors import SleeplakeError
from sleeplake.readers.recordings import is_recording, read_recording
from sleeplake.readers.recordings.edf import read_edf_annotations
from tests.recordings.reading import channels, matrix, noise, physical, read_noting
from tests.recordings.writers import START, write_edf

MICROVOLTS = {"V": 1e6, "mV": 1e3}


def test_every_real_file_equals_edfio(data):
    paths = [p for p in (data / "formats").rglob("*") if p.suffix.lower() in (".edf", ".bdf")]
    assert len(paths) == 12
    for path in paths:
        source, _ = read_noting(path)
        read = edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf
        signals = read(path, header_encoding="utf-8").signals
        ours = zip(channels(source).values(), physical(source).values(), signals, strict=True)
        for channel, values, signal in ours:
            assert channel.label == signal.label.strip()
            assert len(values) / source.duration == pytest.approx(signal.sampling_frequency)
            scale = MICROVOLTS.get(signal.physical_dimension, 1)
            assert_allclose(values, signal.data * scale, rtol=1e-9, atol=abs(channel.gain) * 1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "mne_testing_data/EDF/subsecond_starttime.edf",
        "mne_testing_data/EDF/test_edf_overlapping_annotations.edf",
        "mne_testing_data/BDF/multiple_annotation_chans.bdf",
        "pyedflib/test_utf8.edf",
    ],
)
def test_annotations_and_start_equal_edfio(data, name):
    path = data / "formats" / name
    theirs = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path)
    source = read_recording(path)
    assert source.start == datetime.combine(theirs.startdate, theirs.starttime)
    assert sorted(
        (round(a.onset_s, 6), a.duration_s, a.description) for a in source.annotations
    ) == (sorted((round(a.onset, 6), a.duration or 0, a.text) for a in theirs.annotations))


def test_a_file_of_annotations_is_no_recording(data):
    path = data / "hypnograms/sleep_edf/SC4001EC-Hypnogram.edf"
    start, annotations = read_edf_annotations(path)
    theirs = mne.read_annotations(path)
    assert start == datetime(1989, 4, 24, 16, 13)
    assert [a[:3] for a in annotations] == [
        (a["onset"], a["duration"], a["description"]) for a in theirs
    ]
    assert not is_recording(path)
    with pytest.raises(SleeplakeError, match="as the hypnogram"):
        read_recording(path)


@pytest.mark.parametrize(
    ("name", "seconds", "report"),
    [
        ("units", 10, "O2 is blank or unknown; uV is assumed"),
        ("gap", 80, ""),
        ("record_count_unknown", 10, "size shows 10"),
        ("cut_short", 9, "9 of its 10"),
        ("broken_range", 10, "Position is empty"),
    ],
)
def test_awkward_files_give_the_stated_answer(data, name, seconds, report):
    source, notes = read_noting(data / "awkward" / f"{name}.edf")
    assert report in notes
    assert len(notes.splitlines()) == bool(report)
    expected = 50 * np.sin(2 * np.pi * 10 * np.arange(200 * seconds) / 200)
    if name == "gap":
        expected[2000:14000] = np.nan
    for channel, values in zip(channels(source).values(), physical(source).values(), strict=True):
        assert channel.calibrated == (channel.name != "Position")
        if channel.calibrated:
            assert_allclose(values, expected, atol=0.05)


@given(
    sizes=st.lists(st.sampled_from([1, 7, 64, 100, 5000]), min_size=1, max_size=5),
    record_s=st.sampled_from([0.5, 1, 5, 30]),
    n_records=st.integers(1, 5),
    is_bdf=st.booleans(),
    cut=st.tuples(st.floats(0, 1), st.floats(0, 1)).map(sorted),
)
def test_files_written_by_edfio_round_trip(tmp_path, sizes, record_s, n_records, is_bdf, cut):
    rng = np.random.default_rng(1)
    file, signal = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    signals = [
        signal(
            rng.normal(0, 30, n * n_records),
            n / record_s,
            label=f"S{i}",
            physical_range=(-200, 300),
        )
        for i, n in enumerate(sizes)
    ]
    path = tmp_path / "made.edf"
    notes = [edfio.EdfAnnotation(0.25, 0.125, "Éveil @@ 1"), edfio.EdfAnnotation(0.3, 0, "x@@S0")]
    file(signals, data_record_duration=record_s, annotations=notes).write(path)
    source = read_recording(path)
    assert source.annotations == ((0.25, 0.125, "Éveil @@ 1", ""), (0.3, 0, "x", "S0"))
    for ours, theirs in zip(physical(source).values(), signals, strict=True):
        assert_allclose(ours, theirs.data, atol=1e-9)
    for group in source.groups:
        start, stop = (round(part * group.n_samples) for part in cut)
        digital = np.array([signals[int(c.name[1:])].digital for c in group.channels])
        assert_array_equal(
            pickle.loads(pickle.dumps(group.read))(start, stop), digital[:, start:stop]
        )


# Bytes of the header of two signals and the annotations that say how the samples are laid out.
LAYOUT = [*range(8), *range(184, 192), *range(236, 256), *range(256 + 3 * 216, 256 + 3 * 224)]


@settings(max_examples=300)
@given(
    position=st.sampled_from(LAYOUT) | st.integers(0, 1023),
    junk=st.binary(min_size=1, max_size=8) | st.from_regex(rb"\A[-0-9e. ]{1,8}\Z"),
)
def test_a_damaged_header_gives_the_right_samples_or_an_error(tmp_path, position, junk):
    signals = {"S1": noise(6, 50), "S2": noise(6, 50, seed=1)}
    path = write_edf(tmp_path / "a.edf", signals, unit="%", onsets=range(6), variant="EDF+C")
    content = bytearray(path.read_bytes())
    junk = junk[: 1024 - position]
    content[position : position + len(junk)] = junk
    path.write_bytes(content)
    try:
        source, _ = read_noting(path)
    except SleeplakeError as error:
        assert error.__cause__ is None, "refused by accident, not by a check"  # noqa: PT017
        return
    group = source.groups[0]
    stored = np.delete(
        group.read(0, group.n_samples), [i for g in group.gaps for i in range(*g)], 1
    )
    assert_array_equal(stored[:2], [values.ravel() for values in signals.values()])
    assert group.sfreq == pytest.approx(50, rel=0.0012)


@pytest.mark.parametrize(
    ("position", "text", "message"),
    [
        (252, b"9999", "9999 channels"),
        (244, b"99999999", "31 days"),
        (244, b"0.000001", "a rate of"),
        (256 + 3 * 216, b"99999999", "one record takes"),
        (256 + 3 * 216, b"150     ", "do not make"),
        (236, b"3 ", "do not make"),
        (256 + 3 * 216, b"70      ", "do not make"),
    ],
)
def test_absurd_headers_are_refused(tmp_path, position, text, message):
    path = write_edf(tmp_path / "a.edf", dict.fromkeys(["C3", "C4", "Cz"], noise(6, 100)))
    with path.open("r+b") as file:
        file.seek(position)
        file.write(text)
    with pytest.raises(SleeplakeError, match=message):
        read_recording(path)


def test_a_wrong_rate_is_not_taken_for_a_file_cut_short(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"C3": noise(10, 200), "SpO2": noise(10, 1)})
    path.write_bytes(path.read_bytes().replace(b"200     1 ", b"270     1 "))
    with pytest.raises(SleeplakeError, match="do not make"):
        read_recording(path)


@pytest.mark.parametrize(("variant", "report"), [("EDF+D", ""), ("EDF+C", "has 1 gaps")])
def test_gaps_keep_true_time_at_every_rate(tmp_path, variant, report):
    signals = {"C3": noise(4, 100), "SpO2": noise(4, 2)}
    path = write_edf(tmp_path / "a.edf", signals, onsets=[0.25, 1.25, 7.75, 8.75], variant=variant)
    source, notes = read_noting(path)
    assert report in notes
    assert source.start == START.replace(microsecond=250_000)
    assert [group.gaps for group in source.groups] == [((200, 750),), ((4, 15),)]
    eeg = source.groups[0]
    assert_array_equal(eeg.read(740, 760)[0], [0] * 10 + list(signals["C3"][2, :10]))
    assert not eeg.read(300, 400).any()


def test_impossible_time_stamps(tmp_path):
    signals = {"C3": noise(3, 100)}
    with pytest.raises(SleeplakeError, match="48 hours"):
        read_recording(write_edf(tmp_path / "a.edf", signals, onsets=[0, 1, 10**9]))
    with pytest.raises(SleeplakeError, match="overlap"):
        read_recording(write_edf(tmp_path / "a.edf", signals, onsets=[0, 5, 2]))
    path = write_edf(tmp_path / "a.edf", signals, onsets=[0, 0, 0], variant="EDF+C")
    source, notes = read_noting(path)
    assert source.duration == 3
    assert "time stamps" in notes


def test_the_patient_stays_out_and_simulation_is_noticed(tmp_path):
    source = read_recording(write_edf(tmp_path / "a.edf", {"C3": noise(2, 100)}))
    assert source.simulated
    assert b"Made_Up" not in pickle.dumps(source)


def test_a_slow_channel_of_a_large_file_takes_little_memory(tmp_path):
    signals = {"C3": np.tile(noise(1, 20_000), (500, 1)), "SpO2": noise(500, 1)}
    slow = read_recording(write_edf(tmp_path / "a.edf", signals)).groups[1]
    tracemalloc.start()
    values = slow.read(0, 500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(values, signals["SpO2"].T)
    assert peak < 100_000


def test_one_huge_record_is_read_in_pieces_from_several_threads(tmp_path):
    signals = {"C3": noise(2, 1_100_000), "C4": noise(2, 1_100_000, seed=1)}
    (group,) = read_recording(write_edf(tmp_path / "a.edf", signals, record_s=11_000)).groups
    with ThreadPoolExecutor(4) as pool:
        parts = pool.map(lambda i: group.read(i, i + 200_000), range(0, 2_200_000, 200_000))
    assert_array_equal(np.hstack(list(parts)), [values.ravel() for values in signals.values()])


def test_a_file_that_shrinks_or_vanishes_is_an_error(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"C3": noise(4, 100)})
    source = read_recording(path)
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(SleeplakeError, match="became shorter"):
        matrix(source)
    path.unlink()
    with pytest.raises(SleeplakeError, match="Cannot read the samples"):
        matrix(source)


def test_reading_edf_needs_no_heavy_import(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"C3": noise(2, 100)})
    code = (
        "import sys; from sleeplake.readers.recordings import read_recording;"
        "before = set(sys.modules); read_recording(sys.argv[1]);"
        "print({'pandas', 'scipy.signal', 'matplotlib'} & (set(sys.modules) - before))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True) == "set()\n"
