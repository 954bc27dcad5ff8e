"""What real exports carry beside their stages, and times that are not seconds from the start."""

from datetime import UTC, datetime

import pytest

from sleeplake.errors import SleeplakeError
from sleeplake.model.hypnogram import Hypnogram
from tests.hypnograms.reading import read, spelled

NIGHT = "W W N1 N2 N2 R"
LABELS = NIGHT.split()


def rows(template, step=30, first=0, labels=LABELS):
    return "".join(
        template.format(s=label, t=first + step * i, n=i + 1) + "\n"
        for i, label in enumerate(labels)
    )


SAME_NIGHT = {
    "a list's total": rows("{s}") + "Total: 6 epochs",
    "a list's end": rows("{s}") + "END",
    "a remark": rows("{s}") + "\nScored by AB on 3 May",
    "minutes by stage": "onset,stage\n" + rows("{t},{s}") + "\nW,1.0\nN1,0.5\nN2,1.0\nR,0.5",
    "a summary": "epoch\tstage\n" + rows("{n}\t{s}") + "Summary\nStage\tEpochs\nW\t2\nN2\t2",
    "a page number": "onset;stage\n" + rows("{t};{s}") + "Page 1 of 1",
    "a short first row": "W\n" + rows("{s}, {s}, {s}", labels=LABELS[1:]),
    "pandas's header": "0\n" + rows("{s}"),
    "an event in the stage column": "onset,stage\n" + rows("{t},{s}") + "60,Arousal\n71.5,Cough",
    "an event by epoch": "epoch,stage\n" + rows("{n},{s}") + "3,Hypopnea",
    "a note about scoring": "onset,duration,type\n0,0,Scoring\n" + rows("{t},30,{s}"),
    "unnamed durations": "0,60,W\n60,30,N1\n90,60,N2\n150,30,R",
    "a slow wave": "onset,event\n" + rows("{t},{s}") + "101.2,SW",
    "remarks in a list": "W, lights off\nW\nN1\nN2 arousal\nN2\nR",
    "n/a for events": "onset\tduration\tstage\n" + rows("{t}\t30\t{s}") + "30\t2\tn/a",
    "a title like a remark": "A recording of 3 May\n" + rows("{s}"),
    "a short artefact": "onset,duration,event\n" + rows("{t},30,{s}") + "95,3.125,Artefact",
    "an eye movement": "onset,duration,event\n0,60,W\n60,30,N1\n65,1.250,REM\n90,60,N2\n150,30,R",
    "STAGES": rows("{t},30,{s}", labels=["SW", "SW", "Stage1", "SlpStg2", "Stage2", "SR"]),
    "Russian": "Время;Стадия\n"
    + rows("{t};{s}", labels=["Бодрствование"] * 2 + ["Стадия 1", "Стадия 2", "Стадия 2", "ФБС"]),
    "a rate and onsets": "Sampling rate: 256 Hz\nonset,stage\n" + rows("{t},{s}", 7680),
    "a rate and seconds": "Sampling rate: 256 Hz\nonset,stage\n" + rows("{t},{s}"),
    "positions alone": "Type,Description,Position,Length\n" + rows("Comment,{s},{t},1", 15000, 1),
    "EEGLAB": "number\ttype\tlatency\tduration\n" + rows("{n}\t{s}\t{t}\t7500", 7500, 1),
    "changes in samples": "fs = 100\nstart_sample,end_sample,stage\n"
    "0,6000,W\n6000,9000,N1\n9000,15000,N2\n15000,18000,R",
    "Luna's elapsed times": "".join(
        f"{s}\t.\t.\t0+00:0{i // 2}:{i % 2 * 3}0\t+30\t.\n" for i, s in enumerate(LABELS)
    ),
    "RemLogic as Wonambi writes it": "Time [hh:mm:ss]\tEvent\tDuration[s]\n"
    "22:00:00\tSLEEP-S0\t60\n"
    "22:01:00\tSLEEP-S1\t30\n22:01:30\tSLEEP-S2\t60\n22:02:30\tSLEEP-RE\t30\n",
    "Luna's epochs": "class\tinstance\tchannel\tstart\tstop\tmeta\n"
    + rows("{s}\t.\t.\te:{n}\te:{n}\t."),
}


@pytest.mark.parametrize("kind", SAME_NIGHT)
def test_exports_of_one_night(tmp_path, kind):
    hypnogram, notes = read(tmp_path, SAME_NIGHT[kind])
    assert (spelled(hypnogram), hypnogram.epoch, hypnogram.offset, notes) == (NIGHT, 30, 0, "")


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("W\nLights off\nW\nN1\nN2\nArousal\nN2\nR", "'Lights off', 'Arousal'"),
        ("onset,duration,stage\n" + rows("{t},7680,{s}"), "1/256 s"),
        ("epoch,stage\n" + rows("{n},{s}") + "\nTotals\n0,2\n1,1", "taken as a summary"),
    ],
)
def test_what_is_passed_over_is_reported(tmp_path, content, note):
    hypnogram, notes = read(tmp_path, content)
    assert spelled(hypnogram) == NIGHT
    assert note in notes


@pytest.mark.parametrize("last", ["15O,R", "150,Dozing"])
def test_a_slip_in_the_last_row_is_no_footer(tmp_path, last):
    with pytest.raises(SleeplakeError, match="on line 7"):
        read(tmp_path, "onset,stage\n" + rows("{t},{s}", labels=LABELS[:-1]) + last)


def test_a_short_first_row_of_codes(tmp_path):
    hypnogram, _ = read(tmp_path, "0\n0,0\n1,1\n2,0\n2,1\n5,0", codes="rk", column=1)
    assert spelled(hypnogram) == NIGHT


@pytest.mark.parametrize(
    "content",
    [
        "0\t0\n0\t1\n1\t0\n2\t0\n2\t0\n5\t1",  # SleepTrip flags artefacts
        "onset,trial_type,value\n" + rows("{t},SleepStage/{s},{n}0", labels="001225"),
    ],
)
def test_codes_beside_other_numbers(tmp_path, content):
    assert spelled(read(tmp_path, content, codes="rk")[0]) == NIGHT


def test_a_range_of_clock_times_counts_from_its_start(tmp_path):
    hypnogram, _ = read(tmp_path, "22:00:00-22:00:30;W\n22:00:30-22:01:00;N1")
    assert (spelled(hypnogram), str(hypnogram.start)) == ("W N1", "22:00:00")


@pytest.mark.parametrize("labels", ["S0 S1 S2 S1 S1 S2 S0", "1 2 2 1 0 1 1", "Stim/S102 Stim/S103"])
@pytest.mark.parametrize("step", [2, 3.1])
def test_stimuli_are_not_stages(tmp_path, labels, step):
    content = "onset\tduration\ttrial_type\n0.0\t0\tNew Segment/\n"
    content += rows("{t:.1f}\t0.002\t{s}", step, 900, labels.split() * 3)
    with pytest.raises(SleeplakeError, match="No sleep stages"):
        read(tmp_path, content, codes="rk")


def test_until_the_next_row_may_start_late(tmp_path):
    hypnogram, _ = read(tmp_path, "Wake\t12\t...\nS1\t72\t...\nS2\t102\t...\nREM\t162\t...")
    assert (spelled(hypnogram), hypnogram.offset) == (NIGHT, 12)


@pytest.mark.parametrize("cropped", [4, 14, 22])
@pytest.mark.parametrize("has_changes", [False, True])
def test_a_first_epoch_that_was_cropped(tmp_path, cropped, has_changes):
    stages = [*LABELS, "W", "N1"]
    starts = [i for i, s in enumerate(stages) if not (has_changes and i and s == stages[i - 1])]
    edges = [max(30 * i - cropped, 0) for i in (*starts, len(stages))]
    spans = zip(edges, edges[1:], starts, strict=False)
    content = "onset,end,event\n" + "".join(f"{a},{b},{stages[i]}\n" for a, b, i in spans)
    hypnogram, notes = read(tmp_path, content)
    assert (spelled(hypnogram), hypnogram.offset, notes) == (" ".join(stages), -cropped, "")


@pytest.mark.parametrize(
    "content",
    [
        "time,stage\n2020-03-04T22:00:00Z,W\n2020-03-04T22:00:30Z,N1",
        "Time (UTC),stage\n2020-03-04 22:00:00,W\n2020-03-04 22:00:30,N1",
        "timestamp,stage\n1583359200,W\n1583359230,N1",
        "start,duration,stage\n1583359200000,30000,W\n1583359230000,30000,N1",
    ],
)
def test_utc_is_kept_and_named(tmp_path, content):
    hypnogram, notes = read(tmp_path, content)
    assert (spelled(hypnogram), hypnogram.start) == ("W N1", datetime(2020, 3, 4, 22, tzinfo=UTC))
    assert "time zone UTC" in notes


def test_stated_zones_bridge_the_end_of_summer_time(tmp_path):
    times = ["02:59:00+02:00", "02:59:30+02:00", "02:00:00+01:00", "02:00:30+01:00"]
    content = "".join(f"2020-10-25T{at},{s}\n" for at, s in zip(times, LABELS, strict=False))
    hypnogram, notes = read(tmp_path, content)
    assert (spelled(hypnogram), notes) == ("W W N1 N2", "")


@pytest.mark.parametrize(
    ("content", "advice", "followed"),
    [
        (
            "onset,stage\n" + rows("{t},{s}", 7680),
            "'Sampling rate: 256 Hz'",
            "Sampling rate: 256 Hz\n",
        ),
        ("1 W\n3 N1\n4 N2\n6 R\n", "the numbers of epochs", "epoch stage\n"),
    ],
)
def test_advice_leads_to_the_night(tmp_path, content, advice, followed):
    with pytest.raises(SleeplakeError, match=advice):
        read(tmp_path, content)
    assert spelled(read(tmp_path, followed + content)[0]) == NIGHT


def test_a_column_that_a_program_scored_is_automatic(tmp_path):
    content = "stage_hum,stage_ai\nW,W\nN1,N2\nN2,N2"
    assert read(tmp_path, content, column="stage_hum")[0].model is None
    assert read(tmp_path, content, column="stage_ai")[0].model == "stage_ai"


def test_labels_in_memory_are_those_of_files():
    assert spelled(Hypnogram(["W", "WAKE", "S1", "Sleep stage 2", "N4", "R", "ART", "?"])) == (
        "W W N1 N2 N3 R A ?"
    )
