"""Events, start times and positions from the sidecars of BIDS, laid out as mne-bids writes them."""

import json
from datetime import datetime, time

import edfio
import mne
import numpy as np
import pytest

import sleeplake as sl
from sleeplake.errors import Note, collected_notes
from sleeplake.readers.cohort import find_recordings
from sleeplake.readers.recordings import read_recording
from tests.cohort_files.test_discovery import make

NAMES = ["Fp1", "Fp2", "C3", "C4", "O1", "O2"]
EEG = "sub-1/ses-a/eeg/sub-1_ses-a"
# A head of its own, so that standard positions would not pass.
CAP = (
    np.array([[-3, 11, 3], [3, 11.5, 3], [-7, 2, 10], [7, 2, 10.5], [-3, -8, 6], [3, -8, 6]]) / 100
)
LANDMARKS = {"NAS": [0, 0.11, 0], "LPA": [-0.08, 0, 0], "RPA": [0.08, 0, 0]}


def data_set(folder, sidecars, names=NAMES, **header):
    wave = 50 * np.sin(np.arange(6000))
    signals = [
        edfio.EdfSignal(wave, 100, label=n, physical_dimension="uV") for n in [*names, "EOG"]
    ]
    files = {f"{EEG}_task-nap_eeg.edf": edfio.Edf(signals, **header).to_bytes()}
    return make(folder / "bids", "", files | sidecars)


def read(root):
    with collected_notes() as notes:
        (entry,) = find_recordings(root)
        source = read_recording(entry.path, **entry.options)
    return source, " ".join(note for note in notes if not isinstance(note, Note))


def electrodes(points, names=NAMES):
    rows = ["\t".join([name, *map(str, point)]) for name, point in zip(names, points, strict=True)]
    return "\n".join(["name\tx\ty\tz", *rows, "EOG\tn/a\tn/a\tn/a"])


def frame(system, unit, **more):
    return json.dumps({"EEGCoordinateSystem": system, "EEGCoordinateUnits": unit} | more)


def positions(source):
    return [channel.position for channel in source.groups[0].channels[:-1]]


@pytest.mark.parametrize(("unit", "factor"), [("m", 1), ("cm", 100), ("mm", 1000)])
@pytest.mark.parametrize("system", ["CapTrak", "CTF", "EEGLAB"])
def test_positions_in_each_unit_and_frame(tmp_path, unit, factor, system):
    right, front, up = CAP.T * factor
    points = np.c_[right, front, up] if system == "CapTrak" else np.c_[front, -right, up]
    names = list("uvwxyz")  # which cannot show the frame
    files = {
        f"{EEG}_space-{system}_electrodes.tsv": electrodes(points, names),
        f"space-{system}_coordsystem.json": frame(system, "n/a"),
        f"sub-1/sub-1_space-{system}_coordsystem.json": json.dumps({"EEGCoordinateUnits": unit}),
        f"{EEG}_space-Other_coordsystem.json": frame("Other", "m"),
    }
    source, warned = read(data_set(tmp_path, files, names))
    np.testing.assert_allclose(positions(source), CAP, atol=1e-9)
    assert "electrode" not in warned


def test_landmarks_place_any_frame(tmp_path):
    to_device = mne.transforms.rotation(0.3, -0.2, 2) @ mne.transforms.translation(0.02, 0, -0.03)
    moved = {k: mne.transforms.apply_trans(to_device, p).tolist() for k, p in LANDMARKS.items()}
    landmarks = {
        "AnatomicalLandmarkCoordinates": moved,
        "AnatomicalLandmarkCoordinateSystem": "Other",
        "AnatomicalLandmarkCoordinateUnits": "m",
    }
    files = {
        f"{EEG}_electrodes.tsv": electrodes(1000 * mne.transforms.apply_trans(to_device, CAP)),
        f"{EEG}_coordsystem.json": frame("Other", "mm", **landmarks),
    }
    source, warned = read(data_set(tmp_path, files))
    np.testing.assert_allclose(positions(source), CAP, atol=1e-6)
    assert not warned


@pytest.mark.parametrize(
    ("system", "unit", "names", "message", "is_used"),
    [
        ("CapTrak", "mm", NAMES, "do not lie on a head", True),
        ("Other", "m", NAMES, "known axes", False),
        ("CapTrak", "m", list("uvwxyz"), "none of their names", False),
    ],
)
def test_doubtful_positions_are_reported(tmp_path, system, unit, names, message, is_used):
    files = {
        f"{EEG}_electrodes.tsv": electrodes(CAP, names),
        "coordsystem.json": frame(system, unit),
    }
    source, warned = read(data_set(tmp_path, files))
    assert message in warned
    assert np.allclose(positions(source), CAP) == is_used


BLANK = {}
DATED = {"recording": edfio.Recording(startdate=datetime(2021, 3, 4).date()), "starttime": time(22)}
OWN = datetime(2021, 3, 4, 22)


@pytest.mark.parametrize(
    ("header", "stated", "start", "warning"),
    [
        (BLANK, "1921-03-29T22:41:07.000000Z", datetime(1921, 3, 29, 22, 41, 7), ""),
        (BLANK, "2021-03-04T22:41:07+02:00", datetime(2021, 3, 4, 22, 41, 7), ""),
        (DATED, "1921-03-29T22:00:00", OWN, ""),
        (DATED, "2021-03-04T16:30:00Z", OWN, ""),
        (DATED, "1921-03-29T00:00:00", OWN, ""),
        (DATED, "n/a", OWN, ""),
        (DATED, "2021-03-04T23:00:00", OWN, "scans.tsv says 23:00:00"),
        (DATED, "last night", OWN, "'last night'"),
    ],
)
def test_start_times(tmp_path, header, stated, start, warning):
    rows = f"eeg/other_eeg.edf\t2000-01-01T01:01:01\neeg/sub-1_ses-a_task-nap_eeg.edf\t{stated}"
    files = {"sub-1/ses-a/sub-1_ses-a_scans.tsv": f"filename\tacq_time\n{rows}"}
    source, warned = read(data_set(tmp_path, files, **header))
    assert source.start == start
    assert warning in warned if warning else not warned


def ingested_events(tmp_path, rows, annotations=()):
    files = {f"{EEG}_task-nap_events.tsv": f"onset\tduration\ttrial_type\tvalue\tsample\n{rows}"}
    notes = [edfio.EdfAnnotation(*one) for one in annotations]
    lake = sl.Lake(tmp_path / "lake")
    root = data_set(tmp_path, files, annotations=notes)
    assert lake.ingest(root).status.tolist() == ["ingested"]
    events = lake.table("scored_events")
    return events[["scorer", "label", "start_s", "end_s"]].to_numpy().tolist()


def test_events_that_the_recording_has_too_count_once(tmp_path):
    rows = "10\t5\tarousal\t1\t1000\n20\tn/a\ttone\t2\t2000\n40\t2\tBAD_move\t3\t4000\n"
    own = [(10, 4, "arousal"), (30, 1, "cough"), (40, 2, "BAD_move")]
    assert ingested_events(tmp_path, rows, own) == [
        ["recording", "arousal", 10, 15],
        ["recording", "tone", 20, 20],
        ["recording", "cough", 30, 31],
    ]


@pytest.mark.parametrize(
    "stages",
    ["", "0\t30\tSleep stage W\t4\t0\n30\t30\tSleep stage N2\t5\t3000\n"],
    ids=["alone", "among stages"],
)
def test_bad_spans_and_lights_count_as_the_recordings_own(tmp_path, stages):
    rows = "3\t0\tLights off\t1\t300\n40\t2\tBAD_move\t3\t4000\n50\t1\tBAD_move\t3\t5000\n"
    ingested_events(tmp_path, stages + rows, [(40, 2, "BAD_move")])
    lake = sl.Lake(tmp_path / "lake")
    assert lake.table("annotations")["onset_s"].tolist()[-2:] == [40, 50]
    lake.run({"clean": {"bad_spans": "file"}})
    missing = np.flatnonzero(np.isnan(lake.cleaned(lake.recordings()[0]).values[0]))
    assert missing.tolist() == [*range(4000, 4200), *range(5000, 5100)]
    if stages:
        assert lake.hypnogram(lake.recordings()[0]).lights_off == 3
    else:
        assert lake.table("annotations")["description"][0] == "Lights off"


def test_a_light_that_flashes_is_a_stimulus(tmp_path):
    rows = "".join(f"{at}\t0.1\tlight on\t1\t{at}00\n" for at in range(5, 50, 3))
    assert len(ingested_events(tmp_path, rows)) == 15


def test_a_header_alone_is_no_fault(tmp_path):
    assert ingested_events(tmp_path, "") == []


def test_faulty_events_do_not_fail_the_recording(tmp_path):
    with pytest.warns(sl.SleeplakeWarning, match="outside the recording"):
        found = ingested_events(tmp_path, "10\t5\tarousal\t1\t1000\n900\t1\ttone\t2\t90000\n")
    assert found == [["recording", "arousal", 10, 15]]
