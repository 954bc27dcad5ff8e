"""Small made-up files in the layouts that programs and people write."""

import zipfile
from datetime import datetime, time

import openpyxl
import pytest

from sleeplake.errors import SleeplakeError
from sleeplake.readers import size_limits, text
from sleeplake.readers.hypnograms import read_hypnogram
from tests.hypnograms.reading import read, spelled

NIGHT = "W W N1 N2 N2 R"
SAME_NIGHT = {
    "German": "Wach\nWach\nStadium 1\nStadium 2\nStadium 2\nREM",
    "Spanish": "Vigilia\nvigilia\nFase I\nFase II\nfase 2\nMOR",
    "R&K numbers": "W\nW\n1\n2\n2\nR",
    "one line": "W, W, N1, N2, N2, R",
    "Luna eannot": "wake\nwake\nNREM1\nNREM2\nNREM2\nREM",
    "title": "Night of 3 May, scored twice\n\nStage\nW\nW\nN1\nN2\nN2\nR\n\n",
    "padded": '"W";;\n"W";;\n"N1";;\n"N2";;\n"N2";;\n"R";;\n;;',
    "pandas": ",0\n0,W\n1,W\n2,N1\n3,N2\n4,N2\n5,R",
    "epoch numbers": "1 W\n2 W\n3 N1\n4 N2\n5 N2\n6 R",
    "side": "Epoch,Position,Stage\n1,R,W\n2,R,W\n3,L,N1\n4,R,N2\n5,R,N2\n6,R,R\nTotal,,",
    "code and label": "stage,label\n5,W\n5,W\n3,N1\n2,N2\n2,N2\n4,R",
    "probabilities": "epoch,stage,W,N1,R\n"
    + "".join(f"{i},{s},0.9,0.1,0\n" for i, s in enumerate(NIGHT.split())),
    "decimal commas": "Onset;Duration;Stage\n0,0;60,0;W\n60,0;30,0;N1\n90,0;60,0;N2\n150,0;30,0;R",
    "unsorted": "onset,duration,stage\n150,30,R\n0,60,W\n90,60,N2\n60,30,N1",
    "minutes": "start (min),end (min),stage\n0,1,W\n1,1.5,N1\n1.5,2.5,N2\n2.5,3,R",
    "milliseconds": "onset_ms,duration_ms,stage\n0,6e4,W\n6e4,3e4,N1\n9e4,6e4,N2\n15e4,3e4,R",
    "durations alone": "stage,duration\nW,60\nN1,30\nN2,60\nR,30",
    "elapsed": "time,stage\n"
    + "".join(f"00:{i // 2:02}:{i % 2 * 30:02},{s}\n" for i, s in enumerate(NIGHT.split())),
    "jitter": "onset,duration,stage\n0,59.996,W\n60.004,29.996,N1\n90,60,N2\n149.99,30,R",
    "Visbrain ends": "*Duration_sec\t180\n*Datafile\tx\nWake\t60\nN1\t90\nN2\t150\nREM\t180",
    "MNE": "# MNE-Annotations\n# onset, duration, description\n"
    "0,60,W\n12,3,BAD_x\n60,30,N1\n90,60,N2\n150,30,R",
    "BIDS": "onset\tduration\ttrial_type\tvalue\tsample\n0\t60\tSleep stage W\t1\t0\n"
    "31\tn/a\t7\t7\t3100\n60\t30\tSleep stage 1\t2\t6000\n90\t60\tSleep stage 2\t3\t9000\n"
    "150\t30\tSleep stage R\t4\t15000",
    "lookalike events": "onset,duration,event\n0,60,W\n60,30,N1\n60,30,Artifact\n90,60,N2\n"
    "104,2,REM\n110,20,Movement\n150,30,R",
    "Luna annot": "# spindle | found by Luna\nclass\tinstance\tchannel\tstart\tstop\tmeta\n"
    "N1\t.\t.\t60\t90\t.\nN2\t.\t.\t90\t+60\t.\nR\t.\t.\t150\t180\t.\nW\t.\t.\t0\t60\t.\n"
    "spindle\t1\tC3\t95.5\t96.4\tamp=3",
    "Luna without header": "W 0 60\nN1 60 90\nN2 90 150\nR 150 180",
    "Luna epochs": "W\te:1\te:2\nN1\te:3\te:3\nN2\te:4\te:5\nR\te:6\te:6",
    "JSON records": '[{"onset": 0, "duration": 60, "stage": "W"},'
    '{"onset": 60, "duration": 30, "stage": "N1"}, {"onset": 90, "duration": 60, "stage": "N2"},'
    '{"onset": 150, "duration": 30, "stage": "R"}]',
    "JSON object": '{"id": "s1", "stages": ["W", "W", "N1", "N2", "N2", "REM"]}',
    "stray bytes": b'stage,note\nW,\xff\x81\nW,"\nN1,\x00\nN2,"\nN2,\nR,\x1a',
}


@pytest.mark.parametrize("layout", SAME_NIGHT)
def test_layouts_of_one_night(tmp_path, layout):
    hypnogram, notes = read(tmp_path, SAME_NIGHT[layout])
    assert (spelled(hypnogram), hypnogram.epoch, hypnogram.offset) == (NIGHT, 30, 0)
    assert (hypnogram.start, notes) == (None, "")


@pytest.mark.parametrize(
    ("times", "start"),
    [
        ("23:59:00|23:59:30|00:00:00|0:00:30", time(23, 59)),
        ("11:59:00 PM|11:59:30 PM|12:00:00 AM|12:00:30 AM", time(23, 59)),
        ("23.59.00|23.59.30|00.00.00|00.00.30", time(23, 59)),
        ("1/2/24 23:59|1/2/24 23:59:30|1/3/24 0:00|1/3/24 0:00:30", datetime(2024, 1, 2, 23, 59)),
        ("1/2/24 23:59|1/2/24 23:59:30|2/2/24 0:00|2/2/24 0:00:30", datetime(2024, 2, 1, 23, 59)),
        ("1/2/24 23:59|1/2/24 23:59:30|2/2/24|2/2/24 0:00:30", datetime(2024, 2, 1, 23, 59)),
        (
            "13.03.24;23.59.00|13.03.24;23.59.30|14.03.24;0.00.00|14.03.24;0.00.30",
            datetime(2024, 3, 13, 23, 59),
        ),
        ("1/2/24 22:00|1/2/24 22:00:30|1/2/24 22:01|1/2/24 22:01:30", time(22)),
        ("9/9/24 23:59|9/9/24 23:59:30|9/9/24 0:00|9/9/24 0:00:30", time(23, 59)),
        (
            "2023-12-31T23:59:00|2023-12-31T23:59:30|2024-01-01T00:00:00|2024-01-01T00:00:30",
            datetime(2023, 12, 31, 23, 59),
        ),
    ],
)
def test_clock_times(tmp_path, times, start):
    rows = zip(times.split("|"), ["W", "W", "N1", "N2"], strict=True)
    hypnogram, notes = read(tmp_path, "".join(f"{at};{stage}\n" for at, stage in rows))
    assert (spelled(hypnogram), hypnogram.start, notes) == ("W W N1 N2", start, "")


@pytest.mark.parametrize(
    ("content", "options", "stages", "epoch", "offset"),
    [
        ("onset,duration,stage\n45,60,W\n105,40,N1\n145,20,R", {}, "W W W N1 N1 R", 20, 45),
        ("0 W\n4 W\n8 N1", {}, "W W N1", 4, 0),
        ("0 W\n60 W\n120 N1", {}, "W W N1", 60, 0),
        ("Epoch length: 20 s\nW\nN1", {}, "W N1", 20, 0),
        ("Number of epochs: 2\nW\nN1", {}, "W N1", 30, 0),
        ("epoch,stage\n11,W\n12,N1", {"epoch": 20}, "W N1", 20, 200),
        ("onset,duration,stage\n60,60,W", {"epoch": 20, "offset": -5}, "W W W", 20, -5),
        ("2,0\n3,0\n4,0", {"codes": "yasa"}, "N2 N3 R", 30, 0),
        ("0\n1\n8", {"codes": "0=W, 1=rem, 8=UNSCORED"}, "W R ?", 30, 0),
        ("0\n4.0\n8", {"codes": "yasa,8=artifact"}, "W R A", 30, 0),
        ("light\nDeep\nwake", {"codes": {"Light": "N2", "deep": 3}}, "N2 N3 W", 30, 0),
        ("a,b\nW,N1\nN2,R", {"column": "B"}, "N1 R", 30, 0),
        ("W,N1\nN2,R", {"column": 2}, "N1 R", 30, 0),
        ("W\n#N/A\n# a remark\nN2", {}, "W ? N2", 30, 0),
    ],
)
def test_timing_and_options(tmp_path, content, options, stages, epoch, offset):
    hypnogram, _ = read(tmp_path, content, **options)
    assert (spelled(hypnogram), hypnogram.epoch, hypnogram.offset) == (stages, epoch, offset)


@pytest.mark.parametrize(
    ("content", "stages", "note"),
    [
        ("0\n2\n4\n-1", "W N2 R A", "YASA's codes"),
        ("epoch,stage\n1,W\n2,\n3,N2\n4,N2", "W ? N2 N2", "no stage for 1 epochs"),
        ("0 W\n30 W\n60 W\n90 N1\n180 N1", "W W W N1 ? ? N1", "no stage for 2 epochs"),
        ("stage,pulse\nW,60\n,61\nN2,55", "W ? N2", "without a stage"),
        ("W\nW\n\nN1\nN2", "W W N1 N2", "Blank lines"),
        ("Wkae\nW\nN1", "W N1", "taken as a title"),
        ("0 W\n30 W\n60 Dozing\n90 N1\n120 N1\n150 N1", "W W ? N1 N1 N1", "'Dozing'"),
    ],
)
def test_assumptions_are_reported(tmp_path, content, stages, note):
    hypnogram, notes = read(tmp_path, content)
    assert spelled(hypnogram) == stages
    assert note in notes


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("W\nN5\nN2", {}, "'N5' on line 2"),
        ("X\nW\nN2", {}, "'X' on line 1"),
        ("onset,stage\n0,W\n30,N1\n60,Dozing", {}, "'Dozing' on line 4"),
        ("W\t0\t30\nN1\t30\t30\nDozing\t60\t30\nN2\t90\t30", {}, "'Dozing' on line 3"),
        ("Dozing\t0\t30\nN1\t30\t30\nN2\t60\t30", {}, "'Dozing' on line 1"),
        ("onset,duration,event\n0,30,N1\n30,30,N2\n60,30,Sleep stage 7", {}, "stage 7"),
        ("0\n1\n2.5\n2", {}, "'2.5' on line 3"),
        ("0\n2\n5", {}, "codes=.*'rk'"),
        ("W\n1\n2\n4", {}, "codes="),
        ("0\n2\n5", {"codes": {5: "REM"}}, "does not explain: 0, 2"),
        ("0\n2", {"codes": "yassa"}, "Did you mean 'yasa'"),
        ("0\n2", {"codes": {0: "awak"}}, "stage in codes="),
        ("Anna,Ben\nW,W\nN1,N2\nR,R", {}, "'Anna', 'Ben'.*column="),
        ("stage,other\nW,1\nN1,2", {"column": "stgae"}, "Did you mean 'stage'"),
        ("onset,duration,stage\n0,60,W\n30,30,N1", {}, "line 3 overlaps"),
        ("onset,stage\n0,W\n3O,W\n60,N1", {}, "'3O' on line 3"),
        ("onset,duration,stage\n0,30,W\n30,-30,N1\n60,30,N1", {}, "'-30' on line 3"),
        ("time,stage\n59:00.0,W\n59:30.0,W", {}, "not a usable time"),
        ("12:59:00;W\n12:59:30;W\n01:00:00;N1", {}, "24-hour"),
        ("onset,stage\n0,W\n7680,W\n15360,N1", {}, "7680 apart"),
        ("W 600\nN1 690\nN2 900", {}, "start, its end or its length"),
        ("onset,duration,stage\n0,30,W\n30,3e12,N2", {}, "limit"),
        ('onset,duration,stage\n0,990,W\n990,"1,200",N2', {}, "'1,200' on line 3.*thousands"),
        ("start,stage\n45364.9993,W\n45364.9997,W\n45365,N1", {}, "spreadsheet's days"),
        ("stage\n#DIV/0!\nW\nN1", {}, "on line 2"),
        ("stage\nhalf asleep\nW\nN1", {}, "on line 2"),
        ("Stage,Time\nWake,600\nN1,690\nN2,900", {}, "{'stage': 1, 'end': 2}"),
        ("", {}, "empty"),
        (bytes(range(256)) * 4, {}, "not a text file"),
        (b"PK\x03\x04 and no more", {}, "not a readable xlsx"),
        ("[0, 1, ", {}, "JSON is damaged"),
        ("<a><b></a>", {}, "XML is damaged"),
        ('<!DOCTYPE a [<!ENTITY x "y"><!ENTITY z "&x;&x;">]><a>&z;</a>', {}, "entities"),
        ("<a><SleepStage>7</SleepStage></a>", {}, "'7' in epoch 1"),
        ("W", {"epoch": 0}, "above 0"),
        ("W", {"offset": "late"}, "number of seconds"),
    ],
)
def test_refusals(tmp_path, content, options, message):
    with pytest.raises(SleeplakeError, match=message):
        read(tmp_path, content, **options)


def test_an_offset_moves_the_lights_and_replaces_the_clock(tmp_path):
    content = (
        "time,duration,event\n23:00:00,60,W\n23:00:10,0,Lights Off\n"
        "23:01:00,30,N1\n23:01:25,0,lights on"
    )
    hypnogram, _ = read(tmp_path, content, offset=100)
    assert (hypnogram.start, hypnogram.lights_off, hypnogram.lights_on) == (None, 110, 185)


def test_workbook_with_times_on_its_second_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "none"])
    sheet = book.create_sheet()
    rows = [(time(23, 59, 30), 0.0), (time(0, 0), 2), (time(0, 0, 30), 2)]
    for row in [("Night 1",), (), ("Time", "Stage"), *rows]:
        sheet.append(row)
    book.save(tmp_path / "night.xlsx")
    hypnogram = read_hypnogram(tmp_path / "night.xlsx", codes="yasa")
    assert (spelled(hypnogram), hypnogram.start) == ("W N2 N2", time(23, 59, 30))


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "large.txt").open("wb") as file:
        file.truncate(text.MAX_TEXT_BYTES + 1)
    with pytest.raises(SleeplakeError, match="limit is 32 MB"):
        read_hypnogram(tmp_path / "large.txt")
    monkeypatch.setattr(size_limits, "MAX_UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2**21))
    with pytest.raises(SleeplakeError, match="unpacks to 2 MB"):
        read_hypnogram(tmp_path / "large.xlsx")


def test_several_nights_in_one_table_are_not_joined(tmp_path):
    with pytest.raises(SleeplakeError, match=r"several values \(a, b\)"):
        read(tmp_path, "Subject ID,stage\na,W\na,N2\nb,W\nb,W\n")
    assert spelled(read(tmp_path, "subject,stage\na,W\na,W\na,N2\n")[0]) == "W W N2"


def test_changes_in_milliseconds_need_their_unit(tmp_path):
    rows = "0,60000,W\n60000,90000,N2\n150000,30000,R\n"
    assert "it lasts 50 h" in read(tmp_path, f"onset,duration,stage\n{rows}")[1]
    hypnogram, notes = read(tmp_path, f"onset (ms),duration (ms),stage\n{rows}")
    assert (spelled(hypnogram), notes) == ("W W N2 N2 N2 R", "")
