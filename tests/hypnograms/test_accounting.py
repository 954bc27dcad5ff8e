"""Nothing in a scoring file vanishes: it is used, of no use, or named."""

import re

import pytest

from sleeplake.errors import Note, SleeplakeError, collected_notes
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.readers.accounting import Account
from sleeplake.readers.hypnograms import describe_scoring
from tests.hypnograms.reading import read, spelled
from tests.hypnograms.test_containers import RK, each, workbook

LABELS = ["W", "W", "N1", "N2", "N2", "R"]


def described(folder, content, **options):
    (folder / "a.txt").write_text(content)
    return describe_scoring(folder / "a.txt", **options)


def warned(found):
    return " ".join(text for text in found.remarks if not isinstance(text, Note))


def test_what_a_reader_forgets_is_reported():
    account = Account("a.csv")
    account.expect("line", [1, 2, 3, 4, 5])
    account.use("line", 1, "an event")
    account.skip("line", 2, "it is a comment")
    account.doubt("line", 3, "it is odd")
    with collected_notes() as notes:
        account.report()
    assert [(isinstance(text, Note), text) for text in notes] == [
        (True, "Left out of a.csv: line 3, because it is odd."),
        (False, "Left out of a.csv: lines 4, 5, because no rule covers it. That might be events."),
    ]


def test_every_line_and_column_has_a_fate(tmp_path):
    content = "Export\nonset,duration,event,SpO2\n" + each("{start},30,{label},9{n}\n", LABELS)
    found = described(tmp_path, content + "# checked\n40,3,Arousal\n5,0,Lights off\n\nTotal: 6")
    fates = {(item.kind, item.name): (item.fate, item.why) for item in found.account.items}
    assert {name for kind, name in fates if kind == "line"} == {*range(1, 12), 13}
    assert [fates["line", line][1] for line in (3, 10, 11)] == ["a stage", "an event", "the lights"]
    assert fates["column", "SpO2"][0] == "not understood"
    assert (found.basis, found.lights_off, warned(found)) == ("guessed", 5, "")
    assert found.columns == {"start": "onset", "duration": "duration", "stage": "event"}
    assert "taking 'onset' for the start" in found.remarks[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("onset,duration,label\n10,2,arousal\n,3,arousal\n50,2,arousal", "line 3.*no usable start"),
        ("onset,label\n10,tone\n20,tone\n30,tone\n,tone", "line 5.*might be events"),
        ("\t3\tarousal\n10\t2\tarousal\n50\t2\tarousal", "line 1.*no usable start"),
        ("onset,duration,event\n0,60,W\n60,30,N1\n,3,arousal", "line 4.*no usable start"),
        ("onset,duration,event\n0,60,W\n5,x,arousal\n60,30,N1", "line 3.*end or duration"),
        ("onset,dt,label\n10,2,arousal\n50,3,arousal", "column 'dt'.*might be times"),
        ("W\t0\nW\t1\nN1\t0\nN2\t0\nN2\t0", "column 2.*might be artefacts"),
        ("stage,lights\nW,1\nW,0\nN1,0", "column 'lights'.*might be lights"),
        ("Lights off: 22:41\nW\nW\nN1", "line 1.*might be lights"),
        ("night 1 from 22:41:00\nW\nW\nN1", "line 1.*might be times"),
        ("Signal ID: a\nSignal Type: Impuls\n" + "1:00:00-1:00:09;9;A\n" * 2 + "1:05", "line 5"),
    ],
)
def test_what_might_matter_is_named(tmp_path, content, message):
    assert re.search(message, warned(described(tmp_path, content)))


def test_lights_in_a_title_are_placed_by_the_clock(tmp_path):
    content = "Lights off: 23:59:40\nLights on: 00:00:50\n23:59:30;W\n00:00:00;W\n00:00:30;N1"
    hypnogram, notes = read(tmp_path, content)
    assert (hypnogram.lights_off, hypnogram.lights_on, notes) == (10, 80, "")


def test_other_sheets_are_read_or_named(tmp_path):
    stages = [("Epoch", "Stage"), *enumerate(LABELS, 1)]
    events = [("onset", "duration", "label"), (40, 3, "Arousal"), (5, 0, "Lights off")]
    found = describe_scoring(workbook(tmp_path / "a.xlsx", Stages=stages, Events=events))
    assert ([e[:3] for e in found.events], found.lights_off) == ([(40, 3, "Arousal")], 5)
    assert warned(found) == ""
    found = describe_scoring(workbook(tmp_path / "b.xlsx", A=stages, B=events, C=events))
    assert (found.events, "column='C'" in warned(found)) == ([], True)
    found = describe_scoring(workbook(tmp_path / "c.xlsx", A=stages, B=[("Lights out", "22:10")]))
    assert re.search("sheet 'B'.*might be lights", warned(found))


def test_a_legend_explains_the_codes_and_is_no_night(tmp_path):
    legend = "0,Wake\n1,N1\n2,N2\n3,N3\n5,REM\n"
    hypnogram, notes = read(tmp_path, f"{legend}\nepoch,stage\n" + each("{n},{label}\n", RK))
    assert (spelled(hypnogram), notes) == ("W W N1 N2 N2 R", "")
    kinds = "".join(f'<kind id="k{s}" name="{s}"/>' for s in ("W", "N1", "N2", "N3", "REM"))
    with pytest.raises(SleeplakeError, match="as a legend"):
        read(tmp_path, f"<a><kinds>{kinds}</kinds></a>")


@pytest.mark.parametrize(
    "content",
    [
        "Wake\nNREM\nREM",
        "NREM\nWake\nREM",
        "onset,duration,event\n0,30,Wake\n30,30,NREM\n60,30,REM",
        "epoch,state\n1,QS\n2,AS\n3,AS",
    ],
)
def test_infants_and_animals_stages_are_said_to_be_unsupported(tmp_path, content):
    with pytest.raises(SleeplakeError, match="Infants' and animals' stages") as refusal:
        read(tmp_path, content)
    assert "UNSCORED" not in str(refusal.value)


def test_nrem_in_memory_is_not_taken_for_a_slip():
    with pytest.raises(SleeplakeError, match=r"'NREM'\. Infants' and animals'"):
        Hypnogram(["W", "NREM"])
