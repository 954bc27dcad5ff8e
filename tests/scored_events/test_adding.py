"""Events from outside, on their way into the lake."""

import shutil
from pathlib import Path

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.cli import main
from sleeplake.model.event_labels import has_label
from tests.examples import small_lake, snapshot, write_edf

NSRR = """<PSGAnnotation><EpochLength>30</EpochLength>
<ScoredEvents>{}</ScoredEvents></PSGAnnotation>"""
ROW = """<ScoredEvent><EventType>{}</EventType><EventConcept>{}</EventConcept><Start>{}</Start>
<Duration>{}</Duration><SignalLocation>{}</SignalLocation></ScoredEvent>"""


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return small_lake(tmp_path_factory.mktemp("events"), ids=["s01"])


@pytest.fixture
def lake(night, tmp_path):
    return sl.Lake(shutil.copytree(night.path, tmp_path / "lake"))


def stored(lake, *columns):
    table = lake.sql("from scored_events order by recording, scorer, start_s, channel")
    return table[list(columns or ["start_s", "end_s"])].fillna("").values.tolist()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("[vis1_Spindles/C3-A1]\n  100.5000\t    1.5000\n  200.0000\t    2.0000\n", {}),
        ("100.5 102\n200 202\n", {}),
        ("onset;duration;label\n100,5;1,5;spindle\n200;2;spindle\n", {}),
        ("start_ms,end_ms\n100500,102000\n200000,202000\n", {}),
        ("start_ms,end_ms\n100500,102000\n200000,202000\n", {"unit": "ms"}),
        ("10050 150\n20000 200\n", {"unit": "samples"}),
        ("onset\tduration\ttrial_type\n90.5\t1.5\tx\n190\t2\tx\n", {"offset": 10}),
        ("onset,duration,event\n0,30,W\n30,270,N2\n100.5,1.5,Arousal\n200,2,Arousal\n", {}),
    ],
)
def test_files(lake, tmp_path, text, options):
    (tmp_path / "events.txt").write_text(text)
    lake.add_events("s01", tmp_path / "events.txt", scorer="her", **options)
    np.testing.assert_allclose(stored(lake), [[100.5, 102], [200, 202]])
    assert lake.verify().empty


def test_tables_in_memory(lake):
    frame = pd.DataFrame({"onset": [5.0], "duration": [2], "label": ["=a"], "channel": "cz, Pz"})
    lake.add_events("s01", frame, scorer="a")
    lake.add_events("s01", mne.Annotations([9], [0], ["tone"]), scorer="b")
    assert stored(lake, "scorer", "label", "channel", "start_s", "end_s") == [
        ["a", "=a", "Cz", 5, 7],
        ["a", "=a", "Pz", 5, 7],
        ["b", "tone", "", 9, 9],
    ]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"start_s": [10, 7000]}, r"7000 s lies outside the recording's 600 s \(1 of 2"),
        ({"start_s": [10], "end_s": [2]}, "ends before it starts"),
        ({"start_s": [np.nan]}, "has no time"),
        ({"start_s": ["soon"]}, "holds 'soon'"),
        ({"start_s": [10], "channel": ["C9"]}, "channels C9, which the recording lacks"),
        ({"onset": range(5), "duration": [250] * 5}, "milliseconds or samples"),
        ({"onset_ms": [1000], "duration": [50]}, "'duration' does not"),
        ({"start_s": [1, 2], "recording": ["a", "b"]}, "events are of a, b"),
        ({"onset": [0, 2] * 20}, "codes of a hypnogram"),
        ({"when": [1]}, "Name their start start_s"),
    ],
)
def test_bad_events_change_nothing(lake, columns, message):
    before = snapshot(Path(lake.path))
    with pytest.raises(sl.SleeplakeError, match=message):
        lake.add_events("s01", pd.DataFrame(columns))
    assert snapshot(Path(lake.path)) == before


def test_minutes_are_doubted(lake):
    minutes = pd.DataFrame({"onset": [1, 2, 4, 6, 9]})
    with pytest.warns(sl.SleeplakeWarning, match="unit='min'"):
        lake.add_events("s01", minutes)
    assert lake.add_events("s01", minutes, unit="min", replace=True).start_s.max() == 540


def test_nothing_is_replaced_unasked(lake):
    one, other = (pd.DataFrame({"start_s": [start]}) for start in (10, 20))
    for label in ("arousal", "arousal", "tone"):
        lake.add_events("s01", one, label=label)
    with pytest.raises(sl.SleeplakeError, match="already has other events labelled tone"):
        lake.add_events("s01", other, label="tone")
    lake.add_events("s01", other, label="tone", replace=True)
    assert stored(lake, "label", "start_s") == [["arousal", 10], ["tone", 20]]


def test_the_command_line(lake, tmp_path, capsys):
    (tmp_path / "list.txt").write_text("10 1\n20 1\n")
    words = ["--recording", "s01", "--scorer", "her", "--label", "spindle", "--channel", "Cz"]
    assert main(["events", lake.path, str(tmp_path / "list.txt"), *words]) == 0
    assert "spindle,2" in capsys.readouterr().out
    assert stored(lake, "scorer", "channel", "end_s") == [["her", "Cz", 11], ["her", "Cz", 21]]


def test_they_come_along_at_ingest(tmp_path):
    notes = [(0, 60, "Sleep stage W"), (12, 0, "tone"), (1, 0, "Lights off")]
    edfio.Edf(
        [edfio.EdfSignal(np.sin(np.arange(12_000)), 100, label="EEG C3", physical_dimension="uV")],
        annotations=[edfio.EdfAnnotation(*note) for note in notes],
    ).write(tmp_path / "a.edf")
    rows = [
        ("", "Recording Start Time", 0, 120, ""),
        ("Stages|Stages", "Wake|0", 0, 30, ""),
        ("Stages|Stages", "Stage 2 sleep|2", 30, 90, ""),
        ("Arousals|Arousals", "Arousal|Arousal ()", 50, 4, "EEG C3"),
    ]
    (tmp_path / "a.xml").write_text(NSRR.format("".join(ROW.format(*row) for row in rows)))
    (tmp_path / "more.txt").write_text("70000 1000\n80000 500\n")
    sheet = tmp_path / "cohort.csv"
    sheet.write_text(
        "path,hypnogram,events,events_scorer,events_label,events_unit\n"
        "a.edf,a.xml,more.txt,second,spindle,ms\n"
    )
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(sheet)
    found = stored(lake, "scorer", "label", "channel", "start_s", "end_s")
    assert [row[:1] + row[2:] for row in found] == [
        ["manual", "C3", 50, 54],
        ["recording", "", 12, 12],
        ["second", "", 70, 71],
        ["second", "", 80, 80.5],
    ]
    assert has_label(found[0][1], ["arousal"])
    assert lake.ingest(sheet).status.tolist() == ["unchanged"]
    lake.ingest(sheet, replace=True)
    assert stored(lake, "scorer", "label", "channel", "start_s", "end_s") == found


def test_events_move_with_their_hypnogram(tmp_path):
    edf = write_edf(tmp_path / "a.edf", {"C3": (np.zeros(12_000), 100)})
    (tmp_path / "a.csv").write_text("onset,duration,event\n0,30,W\n30,60,N2\n40,3,Arousal\n")
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(edf, hypnogram=tmp_path / "a.csv", offset=30)
    assert stored(lake) == [[70, 73]]


def test_a_dreams_list(lake, data, tmp_path):
    file = data / "sleep/dreams/Visual_scoring1_excerpt2.txt"
    lake.ingest(write_edf(tmp_path / "long.edf", {"Cz": (np.zeros(180_000), 100)}))
    added = lake.add_events("long", file, scorer="expert 1")
    np.testing.assert_allclose(added[["start_s", "end_s"]], np.loadtxt(file, skiprows=1).cumsum(1))


@pytest.mark.parametrize(
    ("label", "pattern", "fits"),
    [
        ("Obstructive apnea|Obstructive Apnea", "apnoea", True),
        ("ObstructiveApnea", "apnoeas", True),
        ("Hypopnea", "apnea", False),
        ("Hypopnoea", "*pnea", True),
        ("10", "1", False),
        ("AROUSAL-APNEA", "apnoea", False),
        ("AROUSAL-APNEA", "*pnea*", False),
        ("AROUSAL-APNEA", "arousal", True),
        ("AROUSAL-APNEA", "arousal apnoea", True),
        ("Arousal (Obstructive Apnea)", "obstructive", False),
        ("Hypopnea-related desaturation", "hypopnoea", False),
        ("ApneaArousal", "apnoea", False),
        ("PLMS-HYPOPNEA", "hypopnoea", False),
        ("Leg movement after apnea", "apnoea", False),
        ("AROUSAL-LM", "LM", False),
        ("LM w/ arousal", "LM", True),
        ("HypopneaWithArousal", "hypopnoea", True),
        ("Hypopnea 4% desat", "hypopnoea", True),
        ("2 Hypopnea + Arousal", "hypopnoea", True),
        ("Respiratory Event - Dur: 15.6 sec. - Obstructive Apnea - Desat 88.0 %", "apnoea", True),
        ("Arousal - Dur: 5.0 sec. - Obstructive Apnea", "apnoea", False),
        ("Hypopnoe ohne Arousal", "hypopnoe", True),
        ("Hypopnea followed by arousal", "hypopnoea", True),
        ("Hypoapnea", "hypopnoea", True),
        ("Hypoapnea", "*apnea", True),
        ("Stimulus/S  1", "S 1", True),
    ],
)
def test_labels(label, pattern, fits):
    assert has_label(label, [pattern]) == fits


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("sample,label\n1000,tone\n2000,tone\n", {}, "does not give their rate"),
        ("onset_ms,duration\n10000,50\n20000,50\n", {}, "'duration' does not"),
        ("onset,duration_ms\n10000,50\n20000,50\n", {"unit": "ms"}, "'onset' does not"),
        ("subject,label,start_s\na,tone,10\nb,tone,20\n", {}, "events are of a, b"),
    ],
)
def test_files_that_would_be_misread(lake, tmp_path, text, options, message):
    (tmp_path / "events.csv").write_text(text)
    with pytest.raises(sl.SleeplakeError, match=message):
        lake.add_events("s01", tmp_path / "events.csv", **options)


def test_only_a_scoring_has_rows_that_are_no_events(lake):
    labels = ["BAD_jump", "light on", "S1", "Artefact"]
    lake.add_events("s01", mne.Annotations([1, 2, 3, 4], 0, labels), scorer="a")
    scoring = mne.Annotations([0, 1, 9], [30, 0, 3], ["Sleep stage W", "Lights off", "arousal"])
    lake.add_events("s01", scoring, scorer="b")
    assert [row[0] for row in stored(lake, "label")] == [*labels, "arousal"]


def test_the_annotations_of_a_cropped_raw(tmp_path):
    raw = mne.io.RawArray(np.zeros((1, 9000)), mne.create_info(["Cz"], 100, "eeg"), verbose=False)
    raw.set_meas_date(1.6e9).set_annotations(mne.Annotations([50], [0], ["S1"])).crop(20)
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(raw, id="a")
    lake.add_events("a", raw.annotations)
    assert stored(lake, "scorer", "start_s") == [["manual", 30], ["recording", 30]]


def annotated(path, notes):
    signal = edfio.EdfSignal(np.sin(np.arange(12_000)), 100, label="C3", physical_dimension="uV")
    edfio.Edf([signal], annotations=[edfio.EdfAnnotation(*note) for note in notes]).write(path)
    return path


def test_none_come_from_a_scoring_that_was_rejected(tmp_path):
    edf = annotated(tmp_path / "a.edf", [(0, 60, "Sleep stage W"), (60, 60, "Sleep stage 2")])
    (tmp_path / "a.sco").write_text("onset,duration,event\n0,30,W\n30,30000,N2\n40,3,Arousal\n")
    lake = sl.Lake(tmp_path / "lake")
    with pytest.warns(sl.SleeplakeWarning, match=r"a\.sco was not used"):
        lake.ingest(edf.parent)
    assert (len(lake.hypnogram("a")), stored(lake)) == (4, [])


def test_the_options_of_the_hypnogram_apply_to_its_events(tmp_path):
    rows = ["1,W", "2,N2", "3,N2", "3,Arousal", "4,Tief", "5,Tief", "6,N2"]
    (tmp_path / "a.csv").write_text("\n".join(["epoch,event", *rows]))
    lake = sl.Lake(tmp_path / "lake")
    edf = annotated(tmp_path / "a.edf", [])
    lake.ingest(edf, hypnogram=tmp_path / "a.csv", epoch=20, codes={"Tief": "N3"})
    assert stored(lake, "label", "start_s") == [["Arousal", 40]]


def test_ingesting_again_renews_what_came_along_and_keeps_corrections(tmp_path):
    scoring = tmp_path / "a.csv"
    scoring.write_text("onset,duration,event\n0,30,W\n30,90,N2\n40,3,Arousal\n")
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(annotated(tmp_path / "a.edf", [(5, 0, "old")]), hypnogram=scoring)
    lake.add_events("a", pd.DataFrame({"start_s": [44]}), label="Arousal", replace=True)
    with pytest.warns(sl.SleeplakeWarning, match="differ from those in the file, and were kept"):
        lake.ingest(annotated(tmp_path / "a.edf", [(6, 0, "new")]), hypnogram=scoring, replace=True)
    assert stored(lake, "label", "start_s") == [["Arousal", 44], ["new", 6]]
    lake.ingest(annotated(tmp_path / "a.edf", []), replace=True)
    assert stored(lake, "label") == [["Arousal"]]


def test_a_sheet_with_two_files_of_one_label(tmp_path):
    annotated(tmp_path / "a.edf", [])
    (tmp_path / "early.txt").write_text("10 1\n20 1\n")
    (tmp_path / "late.txt").write_text("70 1\n80 1\n")
    (sheet := tmp_path / "cohort.csv").write_text("path,events\na.edf,late.txt;early.txt\n")
    lake = sl.Lake(tmp_path / "lake")
    for replace in (False, False, True):
        lake.ingest(sheet, replace=replace)
        assert stored(lake, "start_s") == [[10], [20], [70], [80]]


def test_leaving_out_events_without_a_duration_is_reported(lake):
    lake.add_events("s01", pd.DataFrame({"start_s": [100]}), label="arousal")
    with pytest.warns(sl.SleeplakeWarning, match=r"1 events \(arousal\) have no duration"):
        lake.run({"clean": {"leave_out": "arousal"}})
