"""WFDB, XDF, and what MNE's readers of Persyst, ANT, Neuroscan and Neuroelectrics leave open."""

import ctypes
import pickle
import struct
from datetime import datetime, timedelta
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.io import savemat

import sleeplake as sl
from sleeplake.errors import SleeplakeError, SleeplakeWarning
from sleeplake.readers.recordings import draft, is_recording, read_recording, unread_format
from tests.recordings.reading import channels, matrix, noise, physical, read_noting
from tests.recordings.writers import write_edf


def simulated(*shape):
    return np.random.default_rng(0).normal(0, 20, shape)


def assert_pieces_agree(source):
    for group in pickle.loads(pickle.dumps(source.groups)):
        whole, end = group.read(0, group.n_samples), group.n_samples
        spans = np.sort(np.random.default_rng(1).integers(0, end, (8, 2))).tolist()
        for start, stop in [*spans, (end - 1, end), (3, end)]:
            np.testing.assert_array_equal(group.read(start, stop), whole[:, start:stop])


def types_of(source):
    return {name: channel.type for name, channel in channels(source).items()}


@pytest.fixture
def wfdb():
    return pytest.importorskip("wfdb")


def write_record(folder, name="n1", header="", seconds=90):
    """A frame of 1/50 s holds two samples of C3 and one of the ECG. One of C3's is invalid."""
    frames = noise(seconds * 50, 3)
    frames[100, 1] = -32768
    frames.astype("<i2").tofile(folder / f"{name}.dat")
    signals = f"{name}.dat 16x2 50(10)/µV 16 0 0 0 0 C3-A2\n{name}.dat 16 20000 16 0 0 0 0 ECG\n"
    (folder / f"{name}.hea").write_text(f"{name} 2 50 {header}\n{signals}", "utf-8")
    eeg = np.where(frames[:, :2] == -32768, np.nan, (frames[:, :2] - 10.0) / 50).ravel()
    return folder / f"{name}.hea", eeg, frames[:, 2] / 20


@pytest.mark.parametrize("header", ["4500 23:10:00 04/03/2020", ""])
def test_wfdb_rates_units_and_invalid_samples(wfdb, tmp_path, header):
    path, eeg, ecg = write_record(tmp_path, header=header)
    source = read_recording(path)
    assert source.start == (datetime(2020, 3, 4, 23, 10) if header else None)
    assert [group.sfreq for group in source.groups] == [100, 50]
    np.testing.assert_allclose(physical(source)["C3"], eeg, rtol=1e-6)
    np.testing.assert_allclose(physical(source)["ECG"], ecg, rtol=1e-6)
    assert_pieces_agree(source)


def test_wfdb_segments_make_one_recording_with_a_gap(wfdb, tmp_path):
    _, first, _ = write_record(tmp_path, "n_01", "1000", 20)
    _, second, _ = write_record(tmp_path, "n_02", "500", 10)
    layout = "n_layout 2 50 0\n~ 0x2 50/uV 16 0 0 0 0 C3-A2\n~ 0 20000/mV 16 0 0 0 0 ECG\n"
    (tmp_path / "n_layout.hea").write_text(layout)
    (tmp_path / "n.hea").write_text("n/4 2 50 2000\nn_layout 0\nn_01 1000\n~ 500\nn_02 500\n")
    assert [path.name for path in tmp_path.iterdir() if is_recording(path)] == ["n.hea"]
    source = read_recording(tmp_path / "n.hea")
    assert source.groups[0].gaps == ((2000, 3000),)
    expected = np.concatenate([first, np.full(1000, np.nan), second])
    np.testing.assert_allclose(physical(source)["C3"], expected, rtol=1e-6)
    assert_pieces_agree(source)


def test_a_wfdb_signal_that_a_segment_lacks_is_missing_there(wfdb, tmp_path):
    _, _, ecg = write_record(tmp_path, "n_01", "1000", 20)
    np.zeros(1000, "<i2").tofile(tmp_path / "n_02.dat")
    (tmp_path / "n_02.hea").write_text("n_02 1 50 500\nn_02.dat 16x2 50/uV 16 0 0 0 0 C3-A2\n")
    layout = "n_layout 2 50 0\n~ 0x2 50/uV 16 0 0 0 0 C3-A2\n~ 0 20000/mV 16 0 0 0 0 ECG\n"
    (tmp_path / "n_layout.hea").write_text(layout)
    (tmp_path / "n.hea").write_text("n/3 2 50 1500\nn_layout 0\nn_01 1000\nn_02 500\n")
    source = read_recording(tmp_path / "n.hea")
    expected = np.concatenate([ecg, np.full(500, np.nan)])
    np.testing.assert_allclose(physical(source)["ECG"], expected, rtol=1e-6)
    assert_pieces_agree(source)


@pytest.mark.parametrize(
    ("ending", "notes", "event"),
    [
        ("st", {1: "W", 1500: "2 OA", 3000: "R"}, ["OA", 30, 60]),
        (
            "st",
            {
                1: "SLEEP-S0 30 W C3",
                1500: "SLEEP-S2 30 S2 C3",
                2000: "MCAP-A1 7 S2 C3",
                3000: "SLEEP-REM 30 REM C3",
            },
            ["MCAP-A1", 40, 47],
        ),
        (
            "arousal",
            {0: "W", 1500: "N2", 2000: "(resp_hypopnea", 2600: "resp_hypopnea)", 3000: "R"},
            ["resp_hypopnea", 40, 52],
        ),
    ],
)
def test_wfdb_annotation_files_give_stages_and_events(wfdb, tmp_path, ending, notes, event):
    write_record(tmp_path, header="4500")
    samples, texts = np.array(list(notes)), list(notes.values())
    wfdb.wrann("n1", ending, samples, ['"'] * len(texts), aux_note=texts, write_dir=tmp_path)
    wfdb.wrann("n1", "qrs", samples, ["N"] * len(texts), write_dir=tmp_path)
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(tmp_path)
    assert [sl.Stage(code).name for code in lake.hypnogram("n1").stages] == ["W", "N2", "REM"]
    assert lake.table("scored_events")[["label", "start_s", "end_s"]].values.tolist() == [event]
    wfdb.wrann("n1", "apn", samples, ["A"] * len(texts), write_dir=tmp_path)
    with pytest.warns(SleeplakeWarning, match=r"file 'n1\.apn'.*might be events"):
        lake.ingest(tmp_path / "n1.hea", id="again")


@pytest.mark.parametrize("text", ["Lights off", "2", "2 OA"])
@pytest.mark.parametrize("header", [{}, {"fs": 50}, {"custom_labels": [(42, "z", "Own kind")]}])
def test_a_wfdb_note_at_the_first_sample_is_read_once(wfdb, tmp_path, text, header):
    path = write_record(tmp_path, header="4500")[0]
    notes = {"aux_note": [text, "Tone"], "write_dir": tmp_path}
    wfdb.wrann("n1", "one", np.array([0, 125]), ['"', '"'], **notes, **header)
    source = read_recording(path)
    assert [one[:3] for one in source.annotations] == [(0, 0, text), (2.5, 0, "Tone")]
    assert not source.left_out


def test_wfdb_annotations_keep_their_own_rate_and_get_past_a_remark(wfdb, tmp_path):
    path = write_record(tmp_path, header="4500")[0]
    notes = {"aux_note": ["## my remark", "Tone"], "fs": 1000, "write_dir": tmp_path}
    wfdb.wrann("n1", "one", np.array([0, 2500]), ['"', '"'], **notes)
    source = read_recording(path)
    assert [one[:3] for one in source.annotations] == [(0, 0, "## my remark"), (2.5, 0, "Tone")]
    assert not source.left_out


def test_a_wfdb_stage_that_opens_its_file_is_no_definition(wfdb, tmp_path):
    path = write_record(tmp_path, header="4500")[0]
    (tmp_path / "n1.st").write_bytes(b"\x00\x58\x04\xfc2 OA\0\0")
    found = [one[:3] for one in read_recording(path).annotations]
    assert found == [(0, 30, "Sleep stage 2"), (0, 30, "OA")]


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(draft, "find_spec", lambda name: None)
    with pytest.raises(SleeplakeError, match=r"needs the library wfdb.*sleeplake\[formats\]"):
        read_recording(write_record(tmp_path)[0])


def test_an_old_library_is_named(wfdb, tmp_path, monkeypatch):
    monkeypatch.setattr(wfdb, "__version__", "4.3.1")
    with pytest.raises(SleeplakeError, match=r"wfdb 4\.3\.1 is too old.*sleeplake\[formats\]"):
        read_recording(write_record(tmp_path)[0])


def write_xdf(path, streams):
    """Each stream has a type, a rate, labels, stamps, rows, and how far its clock is behind."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def sample(stamp, row):
        if isinstance(row, str):
            return struct.pack("<BdBB", 8, stamp, 1, len(row)) + row.encode()
        return struct.pack("<Bd", 8, stamp) + row.astype("<f4").tobytes()

    head = [b"XDF:", chunk(1, b"<info><datetime>2020-03-04T23:50:00+0100</datetime></info>")]
    body = []
    for id, (kind, rate, labels, stamps, rows, behind) in enumerate(streams, 1):
        described = "".join(
            f"<channel><label>{x}</label><unit>microvolts</unit></channel>" for x in labels
        )
        xml = (
            f"<info><name>{kind}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
            f"<channel_count>{len(labels)}</channel_count><channel_format>"
            f"{'float32' if len(labels) > 1 or rate else 'string'}</channel_format>"
            f"<desc><channels>{described}</channels></desc></info>"
        )
        head += [chunk(2, struct.pack("<I", id) + xml.encode())]
        head += [chunk(4, struct.pack("<Idd", id, stamps[0] - behind, behind))]
        for first in range(0, len(stamps), 37):
            part = list(map(sample, stamps[first : first + 37] - behind, rows[first : first + 37]))
            body.append(
                (stamps[first], chunk(3, struct.pack("<IBI", id, 4, len(part)) + b"".join(part)))
            )
    path.write_bytes(b"".join([*head, *(content for _, content in sorted(body))]))
    return path


def test_xdf_streams_stay_aligned_over_pauses_and_drifting_clocks(tmp_path):
    pyxdf = pytest.importorskip("pyxdf")
    # The EEG's clock is 2% fast and pauses for 20 s. The belt holds the time of each sample.
    stamps = 1000 + np.arange(6120) / 102 + 20 * (np.arange(6120) >= 3060)
    jitter, belt = simulated(6120) * 1e-4, 999.5 + np.arange(810) / 10
    path = write_xdf(
        tmp_path / "s.xdf",
        [
            ("Resp", 10, ["Thorax"], belt, belt[:, None] - 1000, -300),
            ("EEG", 100, ["C3", "C4"], stamps + jitter, simulated(6120, 2), 55),
            ("Markers", 0, ["Marker"], stamps[[500, 6000]], ["Lights off", "Tone"], 7),
            ("Gaze", 0, ["x", "y"], stamps[:2], simulated(2, 2), 0),
        ],
    )
    source, notes = read_noting(path)
    assert (source.start, source.utc_offset) == (datetime(2020, 3, 4, 23, 50), timedelta(hours=1))
    assert types_of(source) == {"Thorax": "resp", "C3": "eeg", "C4": "eeg"}
    assert "clock times are off by up to 1.2 s" in notes
    assert [(item.name, item.might_be) for item in source.left_out] == [("Gaze", "events")]
    values = physical(source)
    recorded = np.flatnonzero(np.isfinite(values["C3"]))
    assert recorded[[0, 3059, 3060, -1]].tolist() == [0, 3059, 5060, 8119]
    theirs = pyxdf.load_xdf(path, select_streams=2)[0][0]["time_series"]
    np.testing.assert_array_equal(values["C4"][recorded], theirs[:, 1])
    onsets = [annotation.onset_s for annotation in source.annotations]
    np.testing.assert_allclose(onsets, recorded[[500, 6000]] / 100, atol=0.002)
    is_shared = recorded % 10 == 0
    at_belt = values["Thorax"][recorded[is_shared] // 10]
    np.testing.assert_allclose(at_belt, stamps[is_shared] - 1000, atol=0.1)
    assert_pieces_agree(source)


@pytest.mark.parametrize("lost", [0, 40])
def test_xdf_markers_keep_their_times_or_lost_samples_are_reported(tmp_path, lost):
    pytest.importorskip("pyxdf")
    stamps, times = 1000 + np.arange(6000) / 100, np.array([5, 5.1, 5.8, 6, 6.9, 50])
    stamps[2000:] += lost / 100
    eeg = ("EEG", 100, ["C3", "C4"], stamps + simulated(6000) * 1e-3, simulated(6000, 2), 0)
    path = write_xdf(tmp_path / "s.xdf", [eeg, ("Markers", 0, ["M"], 1000 + times, ["a"] * 6, 0)])
    # Stimulus programs often state a rate for their markers.
    path.write_bytes(path.read_bytes().replace(b"<nominal_srate>0<", b"<nominal_srate>1<"))
    source, notes = read_noting(path)
    assert ("do not keep a steady rate" in notes) == bool(lost)
    if not lost:
        np.testing.assert_allclose([one.onset_s for one in source.annotations], times, atol=0.002)


def test_an_eeg_stream_that_begins_late_is_pointed_out(tmp_path):
    pytest.importorskip("pyxdf")
    belt = ("Resp", 10, ["Thorax"], 990 + np.arange(200) / 10, simulated(200, 1), 0)
    eeg = ("EEG", 100, ["C3", "C4"], 1000 + np.arange(1000) / 100, simulated(1000, 2), 0)
    source, notes = read_noting(write_xdf(tmp_path / "s.xdf", [belt, eeg]))
    assert np.flatnonzero(np.isfinite(physical(source)["C3"]))[0] == 1000
    assert "offset=10.0" in notes


def test_an_xdf_that_is_cut_short_keeps_its_whole_chunks(tmp_path):
    pytest.importorskip("pyxdf")
    rows = simulated(370, 2).astype("f4")
    path = write_xdf(
        tmp_path / "s.xdf", [("EEG", 100, ["C3", "C4"], np.arange(370) / 100, rows, 0)]
    )
    path.write_bytes(path.read_bytes()[:-100])
    source, notes = read_noting(path)
    assert "Damaged parts" in notes
    np.testing.assert_array_equal(matrix(source), rows[:333].T)


def write_persyst(path, labels, more=""):
    noise(6000, len(labels)).astype("<i2").tofile(path.with_suffix(".dat"))
    path.write_text(
        f"[FileInfo]\nFile={path.stem}.dat\nSamplingRate=100\nCalibration=0.02\nDataType=0\n"
        f"WaveformCount={len(labels)}\n[Patient]\nSex=\nHand=\nBirthDate=01/01/90\n"
        "TestDate=03/04/2020\nTestTime=23:59:00\n[ChannelMap]\n"
        + "".join(f"{label}-Ref={number}\n" for number, label in enumerate(labels, 1))
        + more
    )
    return path


@pytest.mark.parametrize("resumed", [86_490, 90])
def test_persyst_pauses_become_gaps_also_over_midnight(tmp_path, resumed):
    more = f"[SampleTimes]\n0=86340\n1000=86350.02\n3000={resumed}\n[Comments]\n40,2,0,1,Arousal\n"
    source = read_recording(write_persyst(tmp_path / "s.lay", ["C3", "C4"], more))
    assert (source.duration, source.groups[0].gaps) == (180, ((3000, 15_000),))
    assert source.annotations[0][:3] == (160, 2, "Arousal")
    np.testing.assert_allclose(matrix(source)[:, 15_000:], noise(6000, 2)[3000:].T * 0.02, 1e-6)


def test_spare_inputs_are_not_eeg_in_any_format(tmp_path):
    spare = ["POL E", "POL $A1", "E", "$A2", "POL BP1", "POL DC01", "X12/BP1", "EEG Mark1"]
    source, _ = read_noting(write_persyst(tmp_path / "s.lay", ["C3", "POL T3", "A1", *spare]))
    assert [name for name, kind in types_of(source).items() if kind == "eeg"] == ["C3", "T3", "A1"]


def test_four_eye_electrodes_beside_the_forehead_are_no_net(tmp_path):
    labels = ["AF3", "AF8", "E1", "E2", "E3", "E4", "E1-E4"]
    source = read_recording(write_edf(tmp_path / "s.edf", dict.fromkeys(labels, noise(4, 100))))
    assert types_of(source) == {name: "eeg" if "F" in name else "eog" for name in labels}
    assert [name for name, one in channels(source).items() if one.position] == ["AF3", "AF8"]


def write_ant(path, values):
    """With libeep, whose Python binding cannot set the start."""
    library = next(Path(pytest.importorskip("antio").__file__).parent.glob("libeep/*Eep.*"))
    eep = ctypes.CDLL(str(library))
    pytest.importorskip("antio.libeep")  # which initialises it
    names, about = eep.libeep_create_channel_info(), eep.libeep_create_recinfo()
    for label in (b"C3", b"C4"):
        eep.libeep_add_channel(names, label, b"CPz", b"uV")
    file = eep.libeep_write_cnt(bytes(path), 100, names, 0)
    eep.libeep_set_start_date_and_fraction(about, ctypes.c_double(43894.5), ctypes.c_double(0.25))
    eep.libeep_add_recording_info(file, about)
    eep.libeep_add_samples(file, values.astype("f4").ctypes.data_as(ctypes.c_void_p), len(values))
    eep.libeep_close(file)
    return path


IMPEDANCE_AT_10_S = [1000], [0], ["impedance"], [], {"start": [], "stop": []}


def test_ant_pauses_come_from_the_file_of_segments(tmp_path, monkeypatch):
    path = write_ant(tmp_path / "s.cnt", simulated(3000, 2))
    with monkeypatch.context() as patch:  # libeep cannot write an impedance check
        patch.setattr("antio.parser.read_triggers", lambda file: IMPEDANCE_AT_10_S)
        assert "may have been paused at 10 s" in read_noting(path)[1]
    rows = [(43894.5 + 25 / 86_400, 0.75, 1500), (43894.5 + 60 / 86_400, 0.25, 500)]
    lines = "".join(f"{day:.17e} {fraction} {count}\n" for day, fraction, count in rows)
    path.with_suffix(".seg").write_text(f"NumberSegments=      3\n{lines}")
    source = read_recording(path)
    assert (source.duration, source.groups[0].gaps) == (65, ((1000, 2550), (4050, 6000)))
    values = matrix(source)
    np.testing.assert_allclose(values[:, np.isfinite(values[0])], simulated(3000, 2).T, atol=0.01)


@pytest.mark.parametrize(
    ("stored", "step", "block"), [("<i2", 0.1, 1), ("<i4", 0.001, 1), ("<i2", 0.1, 40)]
)
def test_neuroscan_without_a_count_of_samples(tmp_path, stored, step, block):
    values = np.round(simulated(2, 4000) / step).astype(stored)
    header = bytearray(900 + 2 * 75)
    header[225:243] = b"03/04/20\0\00023:50:00"
    struct.pack_into("<H4xH", header, 370, 2, 100)
    struct.pack_into("<ifi", header, 886, len(header) + values.nbytes, 0, 2 * block * (block > 1))
    for index, label in enumerate((b"C3", b"C4")):
        struct.pack_into("<10s9xff32xf8xf", header, 900 + 75 * index, label, index, 1, 204.8, step)
    samples = values.reshape(2, -1, block).swapaxes(0, 1).tobytes()
    (path := tmp_path / "s.cnt").write_bytes(header + samples + struct.pack("<Bll", 2, 0, 0))
    source, notes = read_noting(path)
    assert f"{8 * values.itemsize} bits are assumed" in notes
    np.testing.assert_allclose(matrix(source), values * step, rtol=1e-5)
    assert_pieces_agree(source)


def test_any_piece_of_a_neuroelectrics_file_can_be_read(tmp_path):
    header = (
        b"<nedf><NEDFversion>1.4</NEDFversion><AccelerometerData>ON</AccelerometerData>"
        b"<NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer>"
        b"<EEGSettings><TotalNumberOfChannels>2</TotalNumberOfChannels><EEGSamplingRate>500"
        b"</EEGSamplingRate><NumberOfRecordsOfEEG>5003</NumberOfRecordsOfEEG><EEGMontage><a>C3</a>"
        b"<a>C4</a></EEGMontage></EEGSettings><StepDetails><StartDate_firstEEGTimestamp>"
        b"1583365800000</StartDate_firstEEGTimestamp></StepDetails></nedf>"
    )
    words = noise(5003, 2).astype(">i4").view("u1").reshape(5003, 2, 4)[:, :, 1:]
    frames = np.hstack([words.reshape(5003, 6), np.zeros((5003, 4), "u1")])
    blocks = (bytes(6) + frames[first : first + 5].tobytes() for first in range(0, 5003, 5))
    (path := tmp_path / "s.nedf").write_bytes(header.ljust(10240, b"\0") + b"".join(blocks))
    source, whole = read_recording(path), mne.io.read_raw(path, preload=True, verbose="error")
    np.testing.assert_allclose(matrix(source)[:2], whole.get_data("eeg", units="uV"), rtol=1e-6)
    assert_pieces_agree(source)


@pytest.mark.parametrize("is_flat", [True, False])
def test_scoring_in_an_eeglab_field_is_named_unless_it_is_used(tmp_path, is_flat):
    eeg = {"nbchan": 1, "pnts": 9000, "srate": 100.0, "trials": 1, "data": simulated(1, 9000)}
    eeg |= {"VisualHypnogram": [1, 4, 2], "etc": {"stages": [], "artifacts": [[3.0, 5.0]]}}
    savemat(path := tmp_path / "s.set", eeg if is_flat else {"EEG": eeg})
    lake, codes = sl.Lake(tmp_path / "lake"), {1: "W", 2: "REM", 4: "N2"}
    with pytest.warns(SleeplakeWarning) as caught:
        lake.ingest(path)
    with pytest.warns(SleeplakeWarning, match="might be artefacts"):
        lake.ingest(path, id="scored", hypnogram=path, codes=codes, epoch=30)
    notes = lake.table("recordings").warnings.tolist()
    assert ["'VisualHypnogram'" in text for text in notes] == [True, False]
    assert all("'etc.artifacts'" in text and "etc.stages" not in text for text in notes)
    assert "might be stages" in str(caught[0].message)


def test_formats_that_are_not_read_are_named(tmp_path):
    for name in ("a.TRC", "b.edf.zip", "c.eeg", "d.eeg", "d.vhdr", "e.txt", "f.bdf.gz", "g.zip"):
        (tmp_path / name).write_bytes(bytes(16))
    named = [path.name for path in sorted(tmp_path.iterdir()) if unread_format(path)]
    assert named == ["a.TRC", "b.edf.zip", "c.eeg"]
    with pytest.raises(SleeplakeError, match=r"\(Micromed\)\. Export it as EDF"):
        read_recording(tmp_path / "a.TRC")
