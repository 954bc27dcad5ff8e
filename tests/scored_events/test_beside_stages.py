"""What a scoring file holds beside its stages: flags, events, lights and a start."""

import ast
import json
import re

import numpy as np
import pytest
from scipy.io import savemat

import sleeplake as sl
from tests.hypnograms.reading import spelled
from tests.hypnograms.test_containers import (
    NIGHT,
    RK,
    WONAMBI_AROUSAL,
    WORDS,
    each,
    hero,
    rater,
    workbook,
)
from tests.scored_events.test_layouts import DOMINO_EVENTS


def ingested(edf, file, **options):
    lake = sl.Lake(file.parent / "lake")
    lake.ingest(edf, hypnogram=file, **options)
    events = lake.table("scored_events")[["label", "start_s", "end_s"]]
    return lake.hypnogram("s"), sorted(events.to_numpy().tolist())


def write_flagged(kind, path):
    """The night, with its fourth epoch rejected."""
    flags = [0, 0, 0, 1, 0, 0]
    if kind == "Wonambi":
        parts = rater("a", WORDS).split("Good")
        path.write_text(f"<a>{'Good'.join(parts[:4])}Poor{'Good'.join(parts[4:])}</a>")
    elif kind == "ScoringHero":
        epochs, events = json.loads(hero(WORDS, clean=1))
        epochs[3]["clean"] = 0
        path.write_text(json.dumps([epochs, events]))
    elif kind == "Hume":
        marks = np.array([["[0]", 9001, 4, np.nan]], object)
        fields = {"win": 30, "srate": 100, "stages": RK, "MarkedEvents": marks}
        savemat(path, {"stageData": fields}, appendmat=False)
    elif kind == "SleepTrip":
        fields = {"epochs": np.array(WORDS, object), "epochlength": 30, "excluded": flags}
        savemat(path, {"scoring": fields}, appendmat=False)
    else:
        rows = (
            f"{s},{f if kind == 'rejected' else 1 - f}\n" for s, f in zip(WORDS, flags, strict=True)
        )
        path.write_text(f"stage,{kind}\n{''.join(rows)}")


@pytest.mark.parametrize(
    "kind", ["Wonambi", "ScoringHero", "Hume", "SleepTrip", "rejected", "clean"]
)
def test_a_scorer_s_flags_become_events(edf, tmp_path, kind):
    write_flagged(kind, tmp_path / "a.txt")
    hypnogram, events = ingested(edf, tmp_path / "a.txt")
    assert (spelled(hypnogram), events) == (NIGHT, [["Artefact epoch", 90, 120]])


def test_a_run_that_keeps_flagged_epochs_says_how_to_leave_them_out(edf, tmp_path):
    write_flagged("rejected", tmp_path / "a.txt")
    lake = sl.Lake(tmp_path / "lake")
    lake.ingest(edf, hypnogram=tmp_path / "a.txt")
    with pytest.warns(sl.SleeplakeWarning, match="marked as artefact are analysed") as caught:
        lake.run({"name": "unaware", "psd": {}})
    (remedy,) = re.findall(r"leave_out = (\[.+?\]) in", "".join(str(w.message) for w in caught))
    lake.run({"name": "kept", "clean": {"leave_out": []}, "psd": {}})
    lake.run({"name": "out", "clean": {"leave_out": ast.literal_eval(remedy)}, "psd": {}})
    spans = lake.table("bad_spans", analysis="out")[["start_s", "end_s"]]
    assert spans.drop_duplicates().to_numpy().tolist() == [[90, 120]]


def test_flags_that_add_hypnogram_leaves_are_named(shared, tmp_path):
    write_flagged("rejected", tmp_path / "a.txt")
    with pytest.warns(sl.SleeplakeWarning, match="Artefact epoch.*Lake.add_events"):
        shared.add_hypnogram("s", tmp_path / "a.txt", scorer="flags", active=False)


def test_artefacts_over_scored_epochs_are_events(edf, tmp_path):
    others = "35\t40\tArtefact\n90\t30\tArtefact\n7\t2\tBAD_jump\n"
    content = "onset\tduration\tlabel\n" + each("{start}\t30\t{label}\n", WORDS) + others
    (tmp_path / "a.tsv").write_text(content)
    hypnogram, events = ingested(edf, tmp_path / "a.tsv")
    assert spelled(hypnogram) == NIGHT
    assert events == [["Artefact", 35, 75], ["Artefact", 90, 120], ["BAD_jump", 7, 9]]


def test_events_beside_each_epoch(edf, tmp_path):
    noted = ["L Out", None, "OA,AR", None, "Awake", "L On"]
    rows = [(i + 1, s, 96, 60, noted[i], "R") for i, s in enumerate(WORDS)]
    header = ("Epoch", "Stage", "SpO2", "HR", "Events", "BPOS")
    hypnogram, events = ingested(edf, workbook(tmp_path / "a.xlsx", Sheet1=[header, *rows]))
    assert events == [["AR", 60, 90], ["Awake", 120, 150], ["OA", 60, 90]]
    assert (hypnogram.lights_off, hypnogram.lights_on) == (0, 150)


def test_twin_s_log_gives_the_lights_and_the_events(edf, tmp_path):
    stages = [("Epoch", "User-Defined Stage"), *enumerate([7, 0, 1, 2, 2, 7], 1)]
    log = [
        ("Date", "Time & Epoch#", "Annotation Text", "Record Type"),
        ("03/14/20", "23:59:00   1", "Recording Started", "10"),
        ("03/14/20", "23:59:59   2", "Lights Out", "10"),
        ("03/15/20", "00:00:00   3", "Stage - N1", "10"),
        ("03/15/20", "00:00:35   4", "Arousal - Dur: 4.5 sec. - PLM", "10"),
        ("03/15/20", "00:01:25   5", "Lights On", "10"),
    ]
    hypnogram, events = ingested(edf, workbook(tmp_path / "a.xlsx", Log=log, Stages=stages))
    assert (hypnogram.lights_off, hypnogram.lights_on) == (30, 150)
    assert events == [["Arousal - PLM", 95, 99.5]]


def test_each_rater_has_their_own_events(edf, shared, tmp_path):
    later = WONAMBI_AROUSAL.replace("95.5", "96").replace("C3", "")
    both = rater("a", WORDS, WONAMBI_AROUSAL.replace("C3", "")) + rater("b", WORDS, later)
    (file := tmp_path / "a.xml").write_text(f"<annotations>{both}</annotations>")
    assert ingested(edf, file, column="b")[1] == [["Arousal", 96, 98.625]]
    with pytest.raises(sl.SleeplakeError, match="as in column='a'"):
        shared.add_events("s", file)
    assert shared.add_events("s", file, scorer="a", column="a").start_s.tolist() == [95.5]


def test_alice_s_list_starts_when_its_first_line_says(edf, tmp_path):
    title = "x,x,1,14.03.2020,23:59:20,15.03.2020,00:02:00\n"
    (tmp_path / "a.csv").write_text(title + "11\n" * 40 + "13\n" * 120)
    hypnogram, _ = ingested(edf, tmp_path / "a.csv", codes={11: "W", 13: "N1"})
    assert (hypnogram.epoch, hypnogram.onsets[hypnogram.stages == 1][0]) == (1, 60)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [("s.json", hero([None] * 6), "has no stages"), ("s.txt", DOMINO_EVENTS, "no sleep stages")],
)
def test_a_file_without_stages_is_no_hypnogram(edf, tmp_path, name, content, message):
    (raw := tmp_path / "raw").mkdir()
    (raw / "s.edf").write_bytes(edf.read_bytes())
    (raw / name).write_text(content)
    lake = sl.Lake(tmp_path / "lake")
    with pytest.warns(sl.SleeplakeWarning, match=message):
        lake.ingest(raw)
    with pytest.raises(sl.SleeplakeError, match="no active hypnogram"):
        lake.hypnogram("s")


def test_stages_beside_a_program_s_columns_of_events(edf, tmp_path):
    noted = ["LOFF", "", "Arousal", "", "", "LON"]
    rows = (f"{30 * i},{30 * i + 30},{noted[i]},30,{s}\n" for i, s in enumerate(WORDS))
    (tmp_path / "a.csv").write_text("Start Time,End Time,Event,Duration,Stage\n" + "".join(rows))
    hypnogram, events = ingested(edf, tmp_path / "a.csv")
    assert (spelled(hypnogram), events) == (NIGHT, [["Arousal", 60, 90]])
    assert (hypnogram.lights_off, hypnogram.lights_on) == (0, 150)
