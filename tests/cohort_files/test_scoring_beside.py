"""A person's scoring that lies beside its recording is used, or else it is named."""

import json

import edfio
import numpy as np
import pytest

import sleeplake as sl
from sleeplake.errors import collected_notes
from sleeplake.readers.cohort import find_recordings
from tests.cohort_files.test_discovery import make, pairs
from tests.hypnograms.test_containers import CHANGES, WITH_AN_AROUSAL, alice

WAVE = 50 * np.sin(np.arange(1800))
THREE_MINUTES = edfio.Edf([edfio.EdfSignal(WAVE, 10, label="C3", physical_dimension="uV")])
STAGES = "onset\tduration\tstage\n0\t60\tW\n60\t120\tN2\n"
EEG = "sub-1/eeg/sub-1_task-sleep"


def noted(folder):
    with collected_notes() as notes:
        return pairs(folder), " ".join(notes)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.rml", alice(CHANGES)),
        ("a.xml", WITH_AN_AROUSAL["Wonambi"]),
        ("a.edf.XML", WITH_AN_AROUSAL["Profusion"]),
        ("a.annot", WITH_AN_AROUSAL["Luna annot"]),
        ("a.ids", "0,60,W\n60,120,N2\n"),
        ("a.vis", "0\n1 0\n3 2\n9 e\n"),
        ("a.stg.txt", "Epoch\tUser-Defined Stage\tCAST-Defined Stage\n1\t0\t7\n2\t2\t7\n"),
        ("a.whatever", "W\nN1\nN2\n"),
    ],
    ids=lambda value: value[:10],
)
def test_pairing_goes_by_content(tmp_path, name, content):
    others = {name: content, "a.log": "1\n2\n", "a.trg": "1\n2\n1\n", "a.png": b"\x89PNG"}
    assert pairs(make(tmp_path, "a.edf", others)) == {"a": name}


@pytest.mark.parametrize("name", ["a.xml", "a.annot", "a.xls", "a_scoring.bak"])
def test_what_might_be_scoring_is_named(tmp_path, name):
    found, notes = noted(make(tmp_path, "a.edf", {name: "<nothing/>"}))
    assert found == {"a": None}
    assert f"file {name!r}, because no sleep stages" in notes


def test_an_export_comes_before_the_programs_own_file(tmp_path):
    found, notes = noted(make(tmp_path, "a.edf a.txt", {"a.rml": alice(CHANGES)}))
    assert found == {"a": "a.txt"}
    assert "'a.rml', because another hypnogram" in notes


@pytest.mark.parametrize("ending", ["hypnogram.tsv", "acq-scoring_events.tsv", "desc-a_stages.csv"])
def test_bids_scoring_under_other_names(tmp_path, ending):
    others = {
        f"{EEG}_{ending}": STAGES,
        f"{EEG}_events.tsv": "onset\tduration\tvalue\n1\t0\t1\n2\t0\t2\n",
        f"sub-1/eeg/sub-1_task-nap_{ending}": STAGES.replace("N2", "N1"),
    }
    with pytest.warns(sl.SleeplakeWarning, match=f"task-nap_{ending}', because the stages"):
        found = pairs(make(tmp_path, f"{EEG}_eeg.edf", others))
    assert found == {"sub-1_task-sleep": f"{EEG}_{ending}"}


def test_bids_scoring_goes_to_the_device_that_it_names(tmp_path):
    scoring = f"{EEG}_acq-PSGScoring_events.tsv"
    make(tmp_path, f"{EEG}_acq-PSG_eeg.edf {EEG}_acq-ear_eeg.edf", {scoring: STAGES})
    found, notes = noted(tmp_path)
    assert found == {"sub-1_task-sleep_acq-PSG": scoring, "sub-1_task-sleep_acq-ear": None}
    assert "acq-ear_eeg.edf was not used" in notes


def test_bids_derivatives_are_named(tmp_path):
    scoring = f"derivatives/scored/{EEG}_hypnogram.tsv"
    assert scoring in noted(make(tmp_path, f"{EEG}_eeg.edf", {scoring: STAGES}))[1]


def test_bids_levels_reach_the_lake_and_a_misfit_does_not_fail_it(tmp_path):
    other = EEG.replace("sub-1", "sub-2")
    files = {
        f"{EEG}_acq-scoring_events.tsv": "onset\tduration\tstaging\n0\t60\t1\n60\t120\t2\n",
        f"{EEG}_acq-scoring_events.json": json.dumps({"staging": {"Levels": {1: "W", 2: "REM"}}}),
        f"{other}_hypnogram.tsv": STAGES.replace("120", "1200"),
    } | {f"{name}_eeg.edf": THREE_MINUTES.to_bytes() for name in (EEG, other)}
    lake = sl.Lake(tmp_path / "lake")
    with pytest.warns(sl.SleeplakeWarning, match="sub-2_task-sleep_hypnogram.tsv was not used"):
        assert set(lake.ingest(make(tmp_path / "bids", "", files)).status) == {"ingested"}
    assert lake.hypnogram("sub-1_task-sleep").stages.tolist() == [0, 0, 4, 4, 4, 4]


def test_a_recording_by_itself_names_the_scoring_beside_it(tmp_path):
    make(tmp_path, "", {"a.edf": THREE_MINUTES.to_bytes(), "a.ids": "0,60,W\n60,120,N2\n"})
    lake = sl.Lake(tmp_path / "lake")
    with pytest.warns(sl.SleeplakeWarning, match=r"a\.ids lies beside.*ingest the folder"):
        lake.ingest(tmp_path / "a.edf")
    assert lake.ingest(tmp_path).status.tolist() == ["updated"]
    assert lake.hypnogram("a").minutes()["N2"] == 2


def sheet(folder, column, values, encoding="utf-8"):
    lines = [f"id;path;{column}", *(f"s{i};a.edf;{value}" for i, value in enumerate(values))]
    files = {"a.edf": THREE_MINUTES.to_bytes(), "c.csv": "\n".join(lines).encode(encoding)}
    return make(folder, "", files) / "c.csv"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["70", "70", "about 71.5"], "not numbers: 'about 71.5'"),
        (["70", "#DIV/0!", "#DIV/0!", "#REF!"], "not numbers: '#DIV/0!', '#REF!'"),
        (["Control", "control", "patient"], "'Control' and 'control'"),
        (["night 1", "Night_1", "night 2"], "'Night_1' and 'night 1'"),
    ],
)
def test_a_column_that_would_mislead_is_reported(tmp_path, values, message):
    with pytest.warns(sl.SleeplakeWarning, match=message):
        entries = find_recordings(sheet(tmp_path, "x", values))
    assert [entry.meta["x"] for entry in entries] == values


@pytest.mark.parametrize("values", [["A+", "A-", "A"], ["1-10", "11-0", "x"], ["a", "b", "c", "4"]])
def test_plain_text_needs_no_word(tmp_path, values):
    assert len(find_recordings(sheet(tmp_path, "x", values))) == len(values)


def test_facts_that_clash_with_the_lakes_are_reported(tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(sheet(tmp_path, "group;age", ["Control;30"]))
    with pytest.warns(sl.SleeplakeWarning) as caught:
        lake.ingest(tmp_path / "a.edf", meta={"group": "control", "Age": "about 40"})
    assert "'Control' and 'control'" in str(caught[0].message)
    assert "others have 'about 40'" in str(caught[1].message)


@pytest.mark.parametrize(
    ("encoding", "values"),
    [
        ("cp1251", ["Иванов", "контроль", "ж"]),
        ("cp1251", ["КОНТРОЛЬ", "ПАЦИЕНТ"]),
        ("gbk", ["对照组", "患者"]),
        ("gbk", ["对照", "失眠"]),
        ("gbk", ["男", "女"]),
        ("cp950", ["對照組", "患者"]),
        ("cp932", ["対照群", "患者"]),
        ("cp932", ["コントロール", "ふみん"]),
        ("cp949", ["대조군", "환자"]),
        ("cp949", ["남", "여"]),
        ("cp1252", ["Ärzte", "37 °C", "µV", "Größe"]),
    ],
)
def test_code_pages_are_read_and_reported(tmp_path, encoding, values):
    with pytest.warns(sl.SleeplakeWarning, match="encoding="):
        entries = find_recordings(sheet(tmp_path, "x", values, encoding))
    assert [entry.meta["x"] for entry in entries] == values


def test_a_named_code_page_is_no_guess(tmp_path):
    lake, path = sl.Lake(tmp_path / "lake"), sheet(tmp_path, "site", ["Łódź"], "cp1250")
    lake.ingest(path, encoding="cp1250")
    assert lake.table("recordings").site.tolist() == ["Łódź"]
    for encoding in ("ascii", "cyrilic"):
        with pytest.raises(sl.SleeplakeError, match=f"encoding '{encoding}'"):
            lake.ingest(path, encoding=encoding)
