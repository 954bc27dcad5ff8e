from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import cohen_kappa_score

import sleeplake as sl
from sleeplake.report.study import Study
from sleeplake.store.hypnograms import load_hypnogram
from sleeplake.store.recording import load_recording
from tests.viewer.helpers import RECIPE, SCRIPT, Client

UNSCORED = sl.Stage.UNSCORED.value


def annas(lake):
    return lake.hypnogram("s01", scorer="anna")


def test_a_new_scoring_is_empty_and_is_not_used_unasked(client, lake):
    client.edit("start")
    client.edit("score", epoch=3, was=UNSCORED, stage=4)
    assert annas(lake).stages.tolist() == [UNSCORED] * 3 + [4] + [UNSCORED] * 16
    assert client.ask("state")["why_stale"] is None
    assert "only 1 of 20 epochs" in client.edit("use")["notice"]
    assert lake.hypnogram("s01") == annas(lake)
    assert "hypnogram" in client.ask("state")["why_stale"]
    assert lake.verify().empty


@pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
def test_a_copy_keeps_its_epochs_and_grows_only_to_those_that_are_scored(client, lake):
    late = sl.Hypnogram(["N2", "N3"], epoch=20, offset=45, lights_off=50)
    lake.add_hypnogram("s01", late, scorer="late")
    client.edit("start", copy="late")
    original = lake.hypnogram("s01", scorer="late")
    assert annas(lake) == original
    shown = client.ask("state")["scorings"]["anna"]
    assert (shown["offset"], len(shown["stages"])) == (5, 29)
    client.edit("score", epoch=0, was=UNSCORED, stage=0)
    client.edit("score", epoch=5, was=UNSCORED, stage=4)
    assert (annas(lake).offset, annas(lake).stages.tolist()) == (
        5,
        [0, UNSCORED, 2, 3, UNSCORED, 4],
    )
    client.edit("score", epoch=5, was=4, stage=UNSCORED)
    client.edit("score", epoch=0, was=0, stage=UNSCORED)
    assert annas(lake) == original


def test_nobody_elses_scoring_is_changed(client, lake):
    before = lake.hypnogram("s01")
    for name in ("simulator", "Simulator"):
        assert client.post("start", scorer=name).status == 409
    refused = client.post("score", scorer="simulator", epoch=0, was=0, stage=2)
    assert "under your own name" in refused.fields["error"]
    assert lake.hypnogram("s01") == before


def test_a_second_tab_cannot_replace_a_stage_that_it_has_not_seen(client, lake):
    client.edit("start")
    for _ in range(2):  # as after a lost answer
        client.edit("score", epoch=0, was=UNSCORED, stage=2)
    refused = client.post("score", epoch=0, was=UNSCORED, stage=3)
    assert (refused.status, annas(lake).stages[0]) == (409, 2)
    assert "Epoch 1 was set to N2" in refused.fields["error"]


def test_two_servers_lose_none_of_each_others_epochs(client, lake, viewing):
    client.edit("start", use=True)
    clients = [client, Client(viewing(lake))]

    def score(epoch):
        clients[epoch % 2].edit("score", epoch=epoch, was=UNSCORED, stage=epoch % 5)
        clients[epoch % 2].ask("state")

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(score, range(20)))
    assert annas(lake).stages.tolist() == [epoch % 5 for epoch in range(20)]
    assert lake.verify().empty


def test_a_run_that_meets_a_changed_scoring_does_not_call_it_damaged(client, lake):
    client.edit("start")
    as_a_run_has_it = load_recording(lake._layout, "s01")
    client.edit("score", epoch=0, was=UNSCORED, stage=2)
    with pytest.raises(sl.SleeplakeError, match="changed while it was in use"):
        load_hypnogram(as_a_run_has_it, "anna")


def test_kappa_and_uncertain_epochs(client, lake):
    client.edit("start", copy="model")
    client.edit("score", epoch=0, was=0, stage=1)
    expected = cohen_kappa_score(annas(lake).stages, lake.hypnogram("s01").stages)
    assert client.ask("compare", scorer="anna", other="simulator")["kappa"] == pytest.approx(
        expected
    )
    model = client.ask("state")["scorings"]["model"]
    assert (model["uncertain"], model["percents"][4]) == ([4, 12], [0, 5, 50, 45, 0])


def test_marks_leave_those_of_others_and_are_undone_exactly(client, lake):
    before = lake.mark("s01", channels="Cz", note="=1+1")
    assert client.page(montage="chosen", channels=["Cz"])["rows"][0]["bad"] == "=1+1"
    client.mark("good", channel="Cz", note=SCRIPT)
    assert lake.mark("s01").note.tolist() == ["=1+1", f"{SCRIPT} (anna)"]
    assert not lake.open("s01").bad.any()
    client.mark("good", channel="Cz", note=SCRIPT, undo=True)
    assert lake.mark("s01").equals(before)


def test_a_mark_is_refused_if_the_page_showed_older_marks(client, lake):
    asked = {"status": "bad", "channel": "Cz", "version": client.ask("state")["marks"]["version"]}
    for _ in range(2):  # as after a lost answer
        client.edit("mark", **asked)
    assert client.post("mark", **asked | {"status": "good"}).status == 409
    assert lake.mark("s01").status.tolist() == ["bad"]


def test_an_undo_that_is_sent_twice_takes_back_one_mark(client, lake):
    for status in ("bad", "good", "bad"):
        version = client.mark(status, channel="Cz")["marks_version"]
    for _ in range(2):  # as after a lost answer
        client.edit("mark", status="bad", channel="Cz", undo=True, version=version)
    assert lake.mark("s01").status.tolist() == ["bad", "good"]


def test_events_are_added_once_and_only_ones_own_are_removed(client, lake):
    arousal = {"label": "arousal", "channel": "", "start_s": 61.5, "end_s": 66}
    lake.add_events("s01", pd.DataFrame([arousal]), scorer="lab")
    for _ in range(2):  # as after a lost answer
        client.edit("event", **arousal)
    client.edit("event", **arousal | {"channel": "Cz", "label": "=1+1"})
    drawn = [(e["scorer"], e["label"], e["is_editable"]) for e in client.page()["scored"]]
    assert client.page()["annotations"] == []  # the file's one is among the scored events
    assert sorted(drawn) == [
        ("anna", "=1+1", True),
        ("anna", "arousal", True),
        ("lab", "arousal", False),
        ("recording", SCRIPT, False),
    ]
    assert (
        "not changed here"
        in client.post("event", scorer="lab", undo=True, **arousal).fields["error"]
    )
    assert client.post("event", **arousal | {"channel": "nothing"}).status == 400
    client.edit("event", undo=True, **arousal)
    kept = lake.table("scored_events")[["scorer", "label"]].values.tolist()
    assert kept == [["anna", "=1+1"], ["lab", "arousal"], ["recording", SCRIPT]]


@pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
def test_what_is_given_back_is_drawn_as_the_next_run_has_it(client, lake):
    recipe = RECIPE | {"clean": RECIPE["clean"] | {"bad_spans": {"peak_to_peak": 250}}}
    lake.run(recipe)

    def spans():
        return sorted(map(tuple, lake.table("bad_spans")[["channel", "start_s", "end_s"]].values))

    found = spans()
    _, start, end = found[0]
    client.mark("good", start_s=start + 0.5, end_s=end)
    client.mark(channel="Cz", start_s=5, end_s=7.5)
    pages = [client.page(start=start, length=300, pixels=10) for start in (0, 300)]
    drawn = sorted(
        {(s["channel"], s["start_s"], s["end_s"]) for p in pages for s in p["bad_spans"]}
    )
    percents = np.frombuffer(client.ask("left-out")["numbers"], np.uint8).reshape(10, -1)
    assert percents[3, :5].tolist() == [0, 0, 50, 75, 0]
    assert client.ask("state")["why_stale"] == "the marks changed"
    lake.run(recipe)
    assert drawn == spans() != found
    assert client.ask("state")["why_stale"] is None


@pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
@pytest.mark.parametrize("kind", ["txt", "edf"])
def test_an_export_of_short_epochs_has_the_lights_that_count(client, lake, tmp_path, kind):
    stages = ["W", "REM", "N2", "ARTEFACT", "N3"] * 8
    lake.add_hypnogram("s01", sl.Hypnogram(stages, 5, 100.003906, lights_on=290), scorer="fine")
    lake.set_lights("s01", off=110.25)
    (file := tmp_path / f"s.{kind}").write_bytes(
        client.get("download", scorer="fine", format=kind).content
    )
    back = sl.read_hypnogram(file)
    assert (back.epoch, back.offset, back.lights_off, back.lights_on) == (
        5,
        100.003906,
        110.25,
        290,
    )
    assert back.stages.tolist() == sl.Hypnogram(stages).stages.tolist()


@pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
@pytest.mark.parametrize("kind", ["txt", "edf"])
def test_an_exported_scoring_reads_back(client, lake, tmp_path, kind):
    stages = ["UNSCORED", "W", "N1", "N2", "ARTEFACT", "N3", "REM", "UNSCORED", "W"]
    lake.add_hypnogram("s01", sl.Hypnogram(stages, epoch=20, offset=7.5), scorer="bo ß")
    reply = client.get("download", scorer="bo ß", format=kind)
    assert reply.headers["Content-Disposition"].endswith(f"s01-bo%20%C3%9F.{kind}")
    (file := tmp_path / f"scoring.{kind}").write_bytes(reply.content)
    lake.add_hypnogram("s01", file, scorer="back")
    assert lake.hypnogram("s01", scorer="back") == lake.hypnogram("s01", scorer="bo ß")
    if kind == "edf":
        notes = mne.read_annotations(file)
        np.testing.assert_array_equal(notes.onset, 7.5 + 20 * np.arange(9))
        assert list(notes.description[5:7]) == ["Sleep stage N3", "Sleep stage R"]


@pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")
def test_the_methods_say_where_a_scoring_came_from(client, lake):
    def said(scorer):
        lake.use_scorer("s01", scorer)
        return Study(lake, None).findings("s01").sentences["staging", 0]

    lake.add_hypnogram("s01", replace(lake.hypnogram("s01"), model="yasa"), scorer="auto")
    client.edit("start", copy="auto")
    assert "automatically (method yasa), and no epoch was changed" in said("anna")
    client.edit("score", epoch=0, was=0, stage=1)
    client.edit("start", scorer="ben", copy="anna")
    for scorer in ("anna", "ben"):
        assert "automatically (method yasa), and then corrected by hand" in said(scorer)
    client.edit("start", scorer="cleo", copy="simulator")
    client.edit("score", scorer="cleo", epoch=0, was=0, stage=1)
    assert "supplied hypnograms, and then corrected by hand" in said("cleo")
    client.edit("start", scorer="dan")
    assert "were scored by hand" in said("dan")
    assert said("simulator") == "Sleep stages came from the supplied hypnograms"


def test_the_findings_and_the_report_tell_of_an_unfinished_scoring_in_use(client, lake):
    def told():
        (night,) = client.ask("cohort")["recordings"]
        serious = [one["text"] for one in night["findings"] if one["is_serious"]]
        lists = (serious, Study(lake, None).findings("s01").told("warning"))
        return [sum("only 1 of 20 epochs have a stage" in text for text in one) for one in lists]

    client.edit("start")
    client.edit("score", epoch=3, was=UNSCORED, stage=4)
    assert told() == [0, 0]
    client.edit("use")
    assert told() == [1, 1]
