"""Lists of events in the layouts that programs write, from the file to the lake."""

import ast
import csv
import json
import re
from collections import Counter
from datetime import time

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.cli import main
from sleeplake.readers.hypnograms import describe_scoring
from tests.hypnograms.reading import spelled
from tests.hypnograms.test_containers import (
    NIGHT,
    WORDS,
    each,
)

DOMINO = "Signal ID: FlowD\\flow\nStart Time: 14.03.2020 23:59:00\nUnit: s\nSignal Type: Impuls\n\n"
DOMINO_EVENTS = (
    f"{DOMINO}14.03.2020 23:59:55,000-00:00:11,000; 16;Hypopnea; N1\n"
    "15.03.2020 00:01:02,000-00:01:15,000; 13;Apnea; N2\n"
)
TWO = [["Hypopnea", 55, 71], ["Apnea", 122, 135]]


@pytest.fixture
def add(shared, tmp_path):
    """Add a file with this content, under a scorer of the test's own."""

    def add(content, show=("label", "start_s", "end_s"), **options):
        (tmp_path / "a.txt").write_text(content)
        options |= {"scorer": tmp_path.name, "replace": True}
        added = shared.add_events("s", tmp_path / "a.txt", **options)
        return added[list(show)].round(3).to_numpy().tolist()

    return add


def calls_in(message):
    """The options of each call that a message suggests."""
    found = re.findall(r"((?:column='[^']*', )?columns=\{[^}]*\}(?:, unit='\w+')?)", message)
    parsed = (ast.parse(f"f({call})", mode="eval").body for call in found)
    return [{word.arg: ast.literal_eval(word.value) for word in call.keywords} for call in parsed]


LAYOUTS = {
    "Domino events": DOMINO_EVENTS,
    "Profusion events": "23:59:55,2,N1,Hypopnea,0:16.0\n00:01:02,5,N2,Apnea,0:13.0,91\n",
    "RemLogic export": "Sleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]\n"
    "S1\t23.59.55\tHypopnea\t16\nS2\t00.01.02\tApnea\t13\n",
    "ranges": "23:59:55-00:00:11\tHypopnea\tN1\n00:01:02-00:01:15\tApnea\tN2\n",
    "grouped by kind": "time,duration,event\n00:01:02,0:13,Apnea\n23:59:55,0:16,Hypopnea\n",
    "aligned": "Time      Type      Side  Duration  Low\n23:59:55  Hypopnea              16   89\n"
    "00:01:02  Apnea     left        13   90\n",
    "numbered stages": "Start,End,Stage,Event\n55,71,1,Hypopnea\n122,135,2,Apnea\n",
    "ends first": "Hypopnea;00:00:11;23:59:55\nApnea;00:01:15;00:01:02\n",
    "minutes and seconds": "23:59:55;2;N1;Hypopnea;0:16\n00:01:02;5;N2;Apnea;0:13\n",
    "row names of R": "onset duration label\n1 55 16 Hypopnea\n2 122 13 Apnea\n",
    "printed by pandas": "   onset  duration description\n0     55        16    Hypopnea\n"
    "1    122        13       Apnea\n",
    "unnamed in pandas": ",0,1,2\n0,55,71,Hypopnea\n1,122,135,Apnea\n",
    "timedeltas": "onset,duration,label\n0 days 00:00:55,16,Hypopnea\n0 days 00:02:02,13,Apnea\n",
    "from MNE without a start": "onset,duration,description\n1970-01-01 00:00:55,16,Hypopnea\n"
    "1970-01-01 00:02:02,13,Apnea\n",
    "two durations": "onset,Length,Duration (s),label\n55,1600,16,Hypopnea\n122,1300,13,Apnea\n",
    "an id": "Event ID,Start,End,Type\n1,55,71,Hypopnea\n2,122,135,Apnea\n",
    "a person's name": "Name,Start,End,Type\nAB,55,71,Hypopnea\nAB,122,135,Apnea\n",
    "a log": "23:59:55\tHypopnea - Dur: 16.0 sec.\n00:01:02\tApnea - Dur: 13 sec.\n",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_of_two_events(add, tmp_path, name):
    assert add(LAYOUTS[name]) == TWO
    found = describe_scoring(tmp_path / "a.txt")
    is_described = name[0].isupper()
    assert (found.basis == "recognised", found.layout == name) == (is_described, is_described)
    assert found.hypnogram is None


def test_ucddb_and_domino_markers(add):
    header = " Time     Type   PB/CS  Duration  Low\n"
    rows = "23:59:55  HYP-O        16   89.5\n00:01:02  APNEA-C  PB  13   91.5\n"
    assert add(header + rows) == [["HYP-O", 55, 71], ["APNEA-C", 122, 135]]
    markers = f"{DOMINO}23:59:30,000; Lights off\n00:00:00,000; Toilet\n"
    assert add(markers) == [["Lights off", 30, 30], ["Toilet", 60, 60]]


@pytest.mark.parametrize("stage", ["2", "N2"])
def test_a_detector_s_table_keeps_its_short_events(add, stage):
    rows = f"30.5,31.1,0.6,{stage}\n60,60.8,0.8,{stage}\n90,91.2,1.2,{stage}\n"
    found = add(f"Start,End,Duration,Stage\n{rows}", ["start_s", "end_s"], label="spindle")
    assert found == [[30.5, 31.1], [60, 60.8], [90, 91.2]]


@pytest.mark.parametrize("starts", [[30.5], [30.5, 60.2, 95], [30, 30.75, 31.5, 32.25]])
def test_events_of_one_length_are_no_epochs(add, starts):
    rows = "".join(f"{start},0.75,{2 + at % 2}\n" for at, start in enumerate(starts))
    assert add(f"Start,Duration,Stage\n{rows}", ["start_s"]) == [[start] for start in starts]


def test_a_domino_export_of_no_events(add):
    with pytest.warns(sl.SleeplakeWarning, match="holds no events"):
        assert add(DOMINO) == []


def test_an_event_without_a_start_costs_only_itself(add):
    content = "Start,End,Stage\n,31.1,2\n60,60.8,2\n90,91.2,3\n"
    with pytest.warns(sl.SleeplakeWarning, match="line 2, because there is no usable start"):
        assert add(content) == [["event", 60, 60.8], ["event", 90, 91.2]]


def test_a_row_of_units(add):
    assert add("onset,duration,label\nms,ms,\n55000,16000,Hypopnea\n122000,13000,Apnea\n") == TWO


@pytest.mark.parametrize(
    ("onsets", "message"),
    [("96|1,020", "thousands"), ("1,020|6.5", "thousands"), ("45440.9|45441.1", "days")],
)
def test_times_that_a_spreadsheet_has_changed(add, onsets, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        add("onset;label\n" + "".join(f"{onset};a\n" for onset in onsets.split("|")))


@pytest.mark.parametrize("spelling", ["EEG-C4-P4", "EEG C4-P4", "C4-P4 (eeg)"])
def test_a_channel_keeps_its_reference(add, spelling):
    content = f"onset,duration,channel\n5,1,{spelling}\n9,1,C4-A1 (eeg)\n"
    assert add(content, ["channel"]) == [["C4-P4"], ["C4"]]


def test_a_pair_that_the_recording_lacks_is_reported(add):
    with pytest.warns(sl.SleeplakeWarning, match="no channel C4-O2, so its events were put on C4"):
        add("onset,duration,channel\n5,1,C4-O2\n")


@pytest.mark.parametrize(
    ("content", "choice"),
    [
        ("1 55 71\n1 122 135\n" * 2, 1),
        ("bis von\n71 55\n135 122\n", 1),
        ("bis SpO2 von\n71 90 55\n135 91 122\n", 1),
        ("bis x von\n71 9 55\n135 8 122\n", 1),
        ("onset,end,duration\n55,71,16000\n122,135,13000\n", 0),
        ("onset_ms,duration\n55000,16000\n122000,13000\n", 0),
        ("sample,length\n5500,1600\n12200,1300\n", 0),
        ("von,Ende\n55,71\n", 0),
    ],
)
def test_a_refusal_gives_a_call_that_works(add, content, choice):
    with pytest.raises(sl.SleeplakeError) as refusal:
        add(content)
    options = calls_in(str(refusal.value))[choice]
    assert add(content, ["start_s", "end_s"], **options)[0] == [55, 71]


@pytest.mark.parametrize(
    ("content", "choice"),
    [
        ("W 60\nN1 90\nN2 150\nR 180\n", 1),
        ("stage,time\nW,60\nN1,30\nN2,60\nR,30\n", 2),
        ("1 W\n3 N1\n4 N2\n6 R\n", 3),
    ],
)
@pytest.mark.filterwarnings("ignore:.*how long its last stage")
def test_a_refusal_of_stages_gives_a_call_that_works(tmp_path, content, choice):
    (tmp_path / "a.txt").write_text(content)
    with pytest.raises(sl.SleeplakeError) as refusal:
        sl.read_hypnogram(tmp_path / "a.txt")
    options = calls_in(str(refusal.value))[choice]
    assert spelled(sl.read_hypnogram(tmp_path / "a.txt", **options)) == NIGHT


@pytest.mark.parametrize(
    ("content", "spans"),
    [
        ("100 101.5\n120 120.8\n", [[100, 101.5], [120, 120.8]]),
        ("100,101.5\n", [[100, 101.5]]),
        ("100 1.5\n", [[100, 101.5]]),
        ("100 1\n120 2\n", [[100, 101], [120, 122]]),
        ("10\t11.5\ta\n20\t20\tb\n", [[10, 11.5], [20, 20]]),
        ("0,1\n10.0,11.5\n20.5,21.0\n", [[10, 11.5], [20.5, 21]]),
    ],
)
def test_plain_lists(add, content, spans):
    assert add(content, ["start_s", "end_s"]) == spans


@pytest.mark.parametrize("content", ["10 5\n40 20\n", "10 15 2\n40 60 3\n", "40 60\n10 15\n"])
@pytest.mark.filterwarnings("ignore:.*Left out of")
def test_a_plain_list_with_two_readings_begins_with_its_starts(add, content):
    with pytest.warns(sl.SleeplakeWarning, match="The first was taken"):
        assert add(content, ["start_s", "end_s"]) == [[10, 15], [40, 60]]


def test_labels_from_a_column_of_unknown_meaning(add):
    content = "onset,duration,tech\n5,1,AB\n9,1,CD\n"
    with pytest.warns(sl.SleeplakeWarning, match="labels .* were taken from 'tech'") as caught:
        add(content)
    assert add(content, ["label"], **calls_in(str(caught[0].message))[0]) == [["AB"], ["CD"]]
    assert add(content, ["label"], label="tone") == [["tone"], ["tone"]]


def test_nothing_vanishes_from_a_dataframe(shared, tmp_path):
    def add(columns=None, **table):
        options = {"scorer": tmp_path.name, "replace": True, "columns": columns}
        added = shared.add_events("s", pd.DataFrame(table), **options)
        return added[["label", "start_s", "end_s"]].to_numpy().tolist()

    for label in ("Arousal", "Artefact"):
        with pytest.raises(sl.SleeplakeError, match=f"{label}.* has no time"):
            add(onset=[0, None, 9], duration=[30, 10, 1], label=["W", label, "tone"])
    among_stages = add(onset=[0, 5, 30], duration=[30, 10, 30], name=["W", "Artefact", "MT"])
    assert among_stages == [["Artefact", 5, 15]]
    marks = add(event_id=[1, 2], onset=[5, 9], type=["REM", "tone"], ch_names=[("C4",), ()])
    assert marks == [["REM", 5, 5], ["tone", 9, 9]]
    unknown = {"onset": [55, 122], "dt": [16, 13], "was": ["Hypopnea", "Apnea"]}
    with pytest.warns(sl.SleeplakeWarning) as caught:
        add(**unknown)
    lengths, labels = (calls_in(str(one.message))[0]["columns"] for one in caught)
    assert add(lengths | labels, **unknown) == TWO


def test_the_start_in_yasa_s_json(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps({"values": WORDS, "start": "2020-03-14T23:59:30"}))
    assert sl.read_hypnogram(tmp_path / "a.json").start.time() == time(23, 59, 30)


def test_a_warning_gives_calls_that_work(add):
    content = "onset,dt,label\n55,16,Hypopnea\n122,13,Apnea\n"
    with pytest.warns(sl.SleeplakeWarning, match="might be times") as caught:
        add(content)
    if_so, if_not = calls_in(str(caught[0].message))
    assert add(content, **if_so) == TWO
    assert add(content, ["end_s"], **if_not) == [[55], [122]]


def test_columns_by_name_and_number(add, shared, tmp_path, capsys):
    content = "Liste\nonset;von;Dauer;was\n1;55;16;Hypopnea\n2;122;13;Apnea\n"
    columns = {"start": 2, "duration": "Dauer", "label": 4}
    assert add(content, columns=columns) == TWO
    table = pd.read_csv(tmp_path / "a.txt", sep=";", skiprows=1)
    assert shared.add_events("s", table, scorer="t", columns=columns).end_s.tolist() == [71, 135]
    words = ["--recording", "s", "--scorer", "c", "--columns", "start=von,duration=3,label=was"]
    assert main(["events", shared.path, str(tmp_path / "a.txt"), *words]) == 0
    assert "Hypopnea,1" in capsys.readouterr().out
    for wrong, message in [
        ({"start": "bis"}, r"No table fits.*'von' \('55'\)"),
        ({"begin": 1}, "Unknown meaning"),
        ({"start": 2, "end": 2}, "two meanings"),
        ([1, 2], "Give each meaning"),
    ]:
        with pytest.raises(sl.SleeplakeError, match=message):
            add(content, columns=wrong)


def test_columns_for_a_hypnogram(edf, tmp_path, capsys):
    file = tmp_path / "a.csv"
    file.write_text("a,b,c\n" + each("{label},N3,{start}\n", WORDS))
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(edf)
    lake.add_hypnogram("s", file, columns={"stage": "a", "start": 3})
    assert spelled(lake.hypnogram("s")) == NIGHT
    assert main(["hypnogram", str(file), "--columns", "stage=b"]) == 0
    assert next(csv.DictReader(capsys.readouterr().out.splitlines()))["n3_min"] == "3.0"


def test_domino_s_real_events_are_all_there(data, tmp_path):
    file = data / "psg/domino/Flow Events - 28.05.2024.txt"
    rows = [line.split(";") for line in file.read_text("latin1").splitlines()[5:] if line]
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(file.with_name("AP05.edf"))
    added = lake.add_events("AP05", file)
    assert added["label"].tolist() == [row[2] for row in rows]
    assert len(rows) == 321
    # Domino rounds the durations that it prints.
    np.testing.assert_allclose(added.end_s - added.start_s, [int(r[1]) for r in rows], atol=0.51)


def test_the_real_files_give_all_their_events(data):
    def counts(pattern):
        found = describe_scoring(next((data / "hypnograms").glob(pattern)))
        assert found.basis == "recognised"
        assert not [item for item in found.account.left_out() if item.might_be]
        return Counter(event.label for event in found.events)

    sheet = openpyxl.load_workbook(data / "hypnograms/isruc/1_1.xlsx", read_only=True).active
    cells = [row[4] for row in sheet.iter_rows(2, 881, values_only=True) if row[4]]
    noted = Counter(",".join(cells).split(","))
    assert counts("isruc/*") == noted - Counter(["L Out", "L On"])
    text = next((data / "hypnograms/remlogic").iterdir()).read_text("latin1")
    assert counts("remlogic/*") == Counter(re.findall(r"\t(MCAP-A\d)\t", text))
    text = next((data / "hypnograms/noxturnal").iterdir()).read_text("utf-16")
    labels = (line.split(",")[2] for line in text.splitlines()[2:])
    assert counts("noxturnal/*") == Counter(one for one in labels if len(one) > len("Éveil"))
