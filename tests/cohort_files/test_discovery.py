"""Cohorts in folders, sheets and BIDS data sets, all made up here."""

import json

import edfio
import numpy as np
import openpyxl
import pytest

from sleeplake.errors import SleeplakeError, SleeplakeWarning, collected_notes
from sleeplake.ingest.recording import read_source
from sleeplake.ingest.requests import Request
from sleeplake.readers.cohort import find_recordings
from sleeplake.readers.recordings import read_recording

WAVE = 50 * np.sin(np.arange(200))
SIGNALS = [
    edfio.EdfSignal(WAVE, 100, label=label, physical_dimension=unit)
    for label, unit in (("C3", "uV"), ("X1", ""))
]
RECORDING = edfio.Edf(SIGNALS).to_bytes()
EDF_STAGES = edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 30, "Sleep stage W")]).to_bytes()
PROFUSION = "<a><SleepStage>0</SleepStage><SleepStage>9</SleepStage></a>"
NSRR = (
    "<a><ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>Wake|0</EventConcept>"
    "<Start>0</Start><Duration>30</Duration></ScoredEvent></a>"
)


def make(folder, names, contents=None):
    usual = {name: RECORDING if name.endswith(".edf") else "W\nN1\n" for name in names.split()}
    for name, content in (usual | (contents or {})).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def pairs(folder):
    entries = find_recordings(folder)
    assert [entry.problem for entry in entries if entry.problem] == []
    return {e.id: e.hypnogram and e.hypnogram.relative_to(folder).as_posix() for e in entries}


def test_a_single_recording_is_no_cohort(tmp_path):
    assert find_recordings(make(tmp_path, "a.edf") / "a.edf") is None


def test_pairing_by_name(tmp_path):
    names = "s1.edf S1.txt s10_psg.edf scoring/s10_hypnogram.csv s100.edf ._s1.edf SC4001E0-PSG.edf"
    others = {
        "SC4001EC-Hypnogram.edf": EDF_STAGES,
        "edfs/shhs1-200001.edf": RECORDING,
        "xml/shhs1-200001-nsrr.xml": NSRR,
        "xml/shhs1-200001-profusion.xml": PROFUSION,
        "s100_events.tsv": "onset\tduration\tvalue\n1\t0\t1\n2\t0\t2\n",
        "s1.json": '{"SamplingFrequency": 100}',
    }
    with pytest.warns(SleeplakeWarning, match="file 's100_events.tsv', because files of events"):
        found = pairs(make(tmp_path, names, others))
    assert found == {
        "s1": "S1.txt",
        "s10_psg": "scoring/s10_hypnogram.csv",
        "s100": None,
        "SC4001E0-PSG": "SC4001EC-Hypnogram.edf",
        "shhs1-200001": "xml/shhs1-200001-nsrr.xml",
    }


def test_a_folder_for_each_night(tmp_path):
    make(tmp_path, "a/psg.edf a/hypnogram.txt b/psg.edf c/night.edf c/stages.csv")
    assert pairs(tmp_path) == {"a_psg": "a/hypnogram.txt", "b_psg": None, "night": "c/stages.csv"}


@pytest.mark.parametrize("names", ["s1.edf s1_night2.txt", "night1/s1.edf night2/s1.txt"])
def test_another_nights_hypnogram_is_not_taken(tmp_path, names):
    with pytest.warns(SleeplakeWarning, match="match no recording"):
        assert pairs(make(tmp_path, names)) == {"s1": None}


def test_an_ambiguous_pairing_fails_alone(tmp_path):
    names = "a.edf a_scorer1.txt b_psg.edf b_eeg.edf b.txt c.edf c.txt"
    a, b1, b2, c = find_recordings(make(tmp_path, names, {"a_scorer2.txt": "W\nW"}))
    assert "a_scorer1.txt" in a.problem
    assert "a_scorer2.txt" in a.problem
    assert "b.txt could be" in b1.problem
    assert b1.problem == b2.problem
    assert (a.hypnogram, c.problem, c.hypnogram.name) == (None, None, "c.txt")


SHEET = [
    ["id", "path", "hypnogram", "Age (years)", "weight", "site", "code", "treated", "epoch"],
    ["007", "raw/a.edf", "a.txt", "27", "70.5", "Zürich", "01", "TRUE", "20"],
    ["8", "raw\\B.EDF", "", "n/a", "81", "Bern", "2", "false", ""],
]


def check_sheet(sheet):
    with collected_notes():
        first, second = find_recordings(sheet)
    folder = sheet.parent
    assert (first.id, first.path, first.hypnogram) == (
        "007",
        folder / "raw/a.edf",
        folder / "a.txt",
    )
    assert (second.id, second.path, second.hypnogram) == ("8", folder / "raw/b.edf", None)
    assert (first.options, second.options) == ({"epoch": 20}, {})
    facts = {"age_years": 27, "weight": 70.5, "site": "Zürich", "code": "01", "treated": True}
    assert repr(first.meta) == repr(facts)
    assert repr(second.meta) == repr(
        {"weight": 81.0, "site": "Bern", "code": "2", "treated": False}
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_sheet_as_text(tmp_path, encoding, separator):
    rows = [["Files of the study"], [], [name.upper() for name in SHEET[0]], SHEET[1], [], SHEET[2]]
    rows += [["", "", "", "(years)", "(kg)"], ["Total", "", "", "27", "151"]]
    content = "\r\n".join(map(separator.join, rows))
    content = content.replace("70.5", "70,5") if separator == ";" else content
    make(tmp_path, "raw/a.edf raw/b.edf a.txt", {"cohort.csv": content.encode(encoding)})
    check_sheet(tmp_path / "cohort.csv")


def test_sheet_as_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in SHEET:
        book.active.append(row)
    book.active["A2"], book.active["D2"], book.active["H2"] = 7, 27.0, True
    book.active["A2"].number_format = "000"
    book.save(make(tmp_path, "raw/a.edf raw/b.edf a.txt") / "cohort.xlsx")
    check_sheet(tmp_path / "cohort.xlsx")


def test_bad_rows_fail_alone(tmp_path):
    rows = "a,a.edf,\nb,gone.edf,\nc,,\nd,a.edf,long\ne,a.edf,30,1\nf,a.edf,\nF,a.edf,"
    make(tmp_path, "a.edf", {"cohort.csv": "id,file,epoch\n" + rows})
    good, *bad = find_recordings(tmp_path / "cohort.csv")
    assert good.problem is None
    causes = ["Line 3", "no path", "'long'", "4 cells", "2 recordings", "2 recordings"]
    assert all(cause in entry.problem for cause, entry in zip(causes, bad, strict=True))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,age\na,3", "needs a column named path"),
        ("path,age,Age\na.edf,1,2", "two columns named age"),
        ("file,edf\na.edf,a.edf", "could mean the same"),
        ("path,age", "No recordings"),
        ("", "empty"),
    ],
)
def test_unusable_sheets(tmp_path, content, message):
    with pytest.raises(SleeplakeError, match=message):
        find_recordings(make(tmp_path, "", {"cohort.csv": content}) / "cohort.csv")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("dose", "1,250", "decimals or thousands"), ("hypnogam", "a.txt", "name it hypnogram")],
)
def test_doubtful_columns(tmp_path, column, value, message):
    make(tmp_path, "a.edf", {"cohort.csv": f"path;{column}\na.edf;{value}"})
    with pytest.warns(SleeplakeWarning, match=message):
        assert find_recordings(tmp_path / "cohort.csv")[0].meta == {column: value}


def test_bids(tmp_path):
    one, two = "sub-01/ses-a/eeg/sub-01_ses-a", "sub-02/eeg/sub-02"
    frame = {"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "m"}
    sidecars = {
        "participants.tsv": "participant_id\tage\tsex\nsub-01\t27\tF\nsub-02\tn/a\tM\n",
        "sub-01/sub-01_sessions.tsv": "session_id\tdrug\nses-a\tplacebo\n",
        "task-sleep_channels.tsv": "name\ttype\tunits\nC3\tEEG\tµV\nX1\tHEOG\tµV\n",
        f"{one}_task-sleep_events.tsv": "onset\tduration\ttrial_type\n0\t30\tSleep stage W\n",
        f"{one}_space-CapTrak_electrodes.tsv": "name\tx\ty\tz\nC3\t-0.06\t0.01\t0.09\n",
        f"{one}_space-CapTrak_coordsystem.json": json.dumps(frame),
        f"{two}_task-sleep_events.tsv": "onset\ttrial_type\tvalue\n0\tS1\t1\n1\tS2\t2\n",
    }
    names = f"{one}_task-sleep_eeg.edf {two}_task-sleep_eeg.edf derivatives/{two}_eeg.edf"
    first, second = find_recordings(make(tmp_path, names, sidecars))
    assert (first.id, second.id) == ("sub-01_ses-a_task-sleep", "sub-02_task-sleep")
    assert second.meta == {"subject": "02", "task": "sleep", "sex": "M"}
    assert (first.meta["age"], first.meta["session"], first.meta["drug"]) == (27, "a", "placebo")
    assert (first.hypnogram.name, second.hypnogram) == (f"{first.id}_events.tsv", None)
    c3, x1 = read_source(Request.of(first, {}, {})).groups[0].channels
    assert (x1.type, x1.unit) == ("eog", "uV")
    assert c3.position == pytest.approx((-0.06, 0.01, 0.09))


def test_bids_units_do_not_overrule_the_recording(tmp_path):
    table = {"sub-1/eeg/sub-1_channels.tsv": "name\ttype\tunits\nC3\tEEG\tV\n"}
    with pytest.warns(SleeplakeWarning, match="different units for C3"):
        (entry,) = find_recordings(make(tmp_path, "sub-1/eeg/sub-1_eeg.edf", table))
    assert "units" not in entry.options


def test_bids_bad_channels_and_the_users_corrections(tmp_path):
    rows = "name\ttype\tunits\tstatus\nC3\tEEG\tuV\tbad\nX1\tEOG\tuV\tgood\n"
    table = {"sub-1/eeg/sub-1_channels.tsv": rows}
    (entry,) = find_recordings(make(tmp_path, "sub-1/eeg/sub-1_eeg.edf", table))
    options = entry.options_with({"types": {"X1": "emg"}, "units": None})
    channels = read_recording(entry.path, **options).groups[0].channels
    assert [(c.type, c.bad) for c in channels] == [("eeg", True), ("emg", False)]


def test_a_sheets_row_comes_before_the_cohorts_options(tmp_path):
    sheet = {"s.csv": "path,codes,scorer\na.edf,rk,first\n"}
    (entry,) = find_recordings(make(tmp_path, "a.edf", sheet) / "s.csv")
    options = entry.options_with({"codes": "yasa", "epoch": 20})
    assert options == {"codes": "rk", "epoch": 20, "scorer": "first"}
