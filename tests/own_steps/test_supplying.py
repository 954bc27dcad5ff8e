"""A lab's model that gives the hypnogram or scored events, from its file to the tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.cli import main
from sleeplake.recipes.registry import own_steps
from sleeplake.states.preparing import update_features
from sleeplake.store.recording import load_recordings
from sleeplake.store.results import Results
from tests.examples import write_night
from tests.own_steps.test_external import Session
from tests.own_steps.test_steps import define, reasons

STAGER = """
import numpy as np
import sleeplake as sl

@sl.step(supplies="hypnogram", memory="100MB")
def net(night, *, deep=0):
    assert night.hypnogram is None
    sizes = sl.map_epochs(lambda x: x.std(), night.open("Cz")).compute()
    awake = int(np.loadtxt("weights.txt"))
    stages = ["W"] * awake + ["N3"] * deep + ["N2"] * (len(sizes) - awake - deep)
    return sl.Hypnogram(stages, probabilities=np.full((len(sizes), 5), 0.2))
"""
RECIPE = {"sleep_stats": {}, "spindles": {}, "net": {}}
DETECTOR = """
@sl.step(supplies="scored_events", uses="clean")
def arousals(night, *, starts=(100, 200)):
    night.cleaned()
    starts = np.array(starts, float)
    return {"start_s": starts, "end_s": starts + 5, "label": "arousal", "confidence": 0.9}
"""
EVENTS = {"event_rates": {}, "arousals": {}}


@pytest.fixture
def unscored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("weights.txt").write_text("4")
    lake = sl.Lake(tmp_path / "unscored")
    edf, hypnogram = write_night(tmp_path)
    Path(hypnogram).unlink()
    lake.ingest(edf)
    yield lake
    own_steps.clear()


def slept(lake, analysis="default"):
    return lake.table("sleep_stats", analysis=analysis)[["scorer", "tst_min"]].values.tolist()[0]


def test_a_models_hypnogram_is_used_and_follows_its_file(unscored):
    Path("steps.py").write_text(STAGER)
    Path("recipe.toml").write_text("[sleep_stats]\n[spindles]\n[net]\n")
    assert main(["run", unscored.path, "--recipe", "recipe.toml", "--steps", "steps.py"]) == 0
    assert slept(unscored) == ["net", 8]
    assert unscored.hypnogram("s01").model == "net"
    assert unscored.table("net").stage.tolist() == ["W"] * 4 + ["N2"] * 16
    assert unscored.table("spindles").start_s.min() < 300
    assert set(unscored.run(RECIPE).reason) == {"up to date"}

    Path("weights.txt").write_text("10")
    assert reasons(unscored.run(RECIPE, dry_run=True), "spindles") != ["up to date"]
    unscored.run({"net": {}})
    with pytest.warns(sl.SleeplakeWarning, match="stale for s01: the hypnogram changed"):
        unscored.table("spindles")
    unscored.run(RECIPE)
    assert slept(unscored) == ["net", 5]
    assert unscored.table("spindles").start_s.min() >= 300

    own_steps.clear()
    assert unscored.provenance("spindles").stale.isna().all()
    assert "cannot be shown" not in sl.write_report(unscored).read_text("utf-8")
    assert unscored.verify().empty


def test_two_analyses_keep_their_own_hypnograms(unscored):
    define(STAGER)
    recipe = {"sleep_stats": {}, "net": {}}
    other = recipe | {"name": "other", "net": {"deep": 6}}
    unscored.run(recipe)
    with pytest.warns(sl.SleeplakeWarning, match="this one is 'net-2'"):
        unscored.run(other)
    assert [slept(unscored, name)[0] for name in ("default", "other")] == ["net", "net-2"]
    assert unscored.table("sleep_stats", analysis="other").n3_min[0] == 3
    assert {*unscored.run(recipe).reason, *unscored.run(other).reason} == {"up to date"}


def test_another_stager_takes_over(unscored):
    define(STAGER)
    sl.step(name="flat", supplies="hypnogram")(lambda night: sl.Hypnogram(["N2"] * 20))
    for step, minutes in [("net", 8), ("flat", 10), ("net", 8)]:
        unscored.run({"sleep_stats": {}, step: {}})
        assert slept(unscored) == [step, minutes]
        assert unscored.provenance("sleep_stats").stale.isna().all()


def test_sleep_states_leave_its_results_up_to_date(unscored):
    define(STAGER)
    recipe = {"sleep_stats": {}, "net": {"deep": 2}}
    unscored.run(recipe | {"name": "first", "net": {}})
    with pytest.warns(sl.SleeplakeWarning, match="net-2"):
        unscored.run(recipe)
    own_steps.clear()
    layout = unscored._layout
    update_features(Results(layout, "default"), load_recordings(layout), 30.0, {})
    for name in ("net", "sleep_stats", "features"):
        assert unscored.provenance(name, analysis="default").stale.isna().all()


def test_a_persons_hypnogram_stays_in_use(lake, unscored):
    define(STAGER)
    lake.run({"sleep_stats": {}, "net": {}})
    assert slept(lake) == ["manual", 9]
    lake.use_scorer("s01", "net")
    assert reasons(lake.run({"sleep_stats": {}, "net": {}}), "net") == ["up to date"] * 2
    assert slept(lake) == ["net", 8]


def test_it_runs_again_if_its_hypnogram_was_damaged(unscored):
    define(STAGER)
    unscored.run({"net": {}})
    stored = unscored._layout.recordings / "s01" / "hypnograms"
    for file in Path(stored.path).iterdir():
        file.write_bytes(b"damaged")
    assert reasons(unscored.run({"net": {}}), "net") == ["its hypnogram is gone"]
    assert len(unscored.hypnogram("s01")) == 20


def test_what_follows_a_failed_stager_is_not_computed(unscored):
    sl.step(name="net", supplies="hypnogram")(lambda night: ["N2"] * 20)
    with pytest.raises(sl.SleeplakeError, match=r"returned list. Return sl.Hypnogram"):
        unscored.run(RECIPE)
    assert not Path(unscored.path, "results/default/sleep_stats").exists()


def test_a_models_events_reach_the_rates(lake):
    define(DETECTOR)
    lake.run(EVENTS)
    events = lake.table("scored_events", recordings="s01")
    assert events[["scorer", "label", "start_s"]].values.tolist() == [
        ["arousals", "arousal", 100],
        ["arousals", "arousal", 200],
    ]
    assert set(lake.table("arousals").confidence) == {0.9}
    assert lake.table("event_rates")["count"].max() == 2
    assert set(lake.run(EVENTS).reason) == {"up to date"}

    lake.run(EVENTS | {"name": "other", "arousals": {"starts": [100, 200, 300]}})
    with pytest.warns(sl.SleeplakeWarning, match="scored events changed"):
        lake.table("event_rates", analysis="default")
    assert set(reasons(lake.run(EVENTS), "arousals")) == {"its scored events were replaced"}
    assert lake.table("event_rates", analysis="default")["count"].max() == 2

    nothing = {"arousals": {"starts": []}}
    lake.run(nothing)
    assert lake.table("scored_events").empty
    assert set(lake.run(nothing).reason) == {"up to date"}


def test_it_never_replaces_a_persons_events(lake):
    define(DETECTOR)
    lake.add_events("s01", pd.DataFrame({"start_s": [50], "label": "arousal"}), scorer="arousals")
    with pytest.warns(sl.SleeplakeWarning, match="s01: .*by a person.*another name"):
        lake.run(EVENTS)
    assert lake.table("scored_events", recordings="s01").start_s.tolist() == [50]


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ({"onset": [1]}, "returned the columns onset. Return start_s and end_s"),
        ({"start_s": [9e4], "end_s": [9e4]}, "outside the recording"),
        ({"start_s": [1], "end_s": [2], "channel": ["Oz"]}, "Oz"),
    ],
)
def test_events_that_do_not_fit(lake, returned, message):
    sl.step(name="found", supplies="scored_events")(lambda night: returned)
    with pytest.raises(sl.SleeplakeError, match=message):
        lake.run({"found": {}})
    assert lake.table("scored_events").empty


@pytest.mark.parametrize(
    ("arguments", "others", "message"),
    [
        ({"supplies": "events"}, {}, "Unknown value of supplies: 'events'.*scored_events"),
        ({"supplies": "hypnogram"}, {"staging": {}}, "each supply the hypnogram. Keep one"),
        ({"supplies": "hypnogram", "uses": "psd"}, {"psd": {}}, r"cannot also use that.*\[psd\]"),
        ({"memory": "lots"}, {}, "Give a size such as"),
    ],
)
def test_what_is_refused(lake, arguments, others, message):
    with pytest.raises(sl.SleeplakeError, match=message):  # noqa: PT012
        sl.step(name="net", **arguments)(lambda night: None)
        lake.run({"net": {}} | others)


def test_a_model_that_cannot_be_fingerprinted_is_refused_without_a_version(unscored):
    session = Session("weights.txt")

    @sl.step(supplies="hypnogram")
    def net(night):
        return sl.Hypnogram(np.full(20, int(session.weight)))

    with pytest.raises(sl.SleeplakeError, match=r"\[net\] uses an object.*Give it a version"):
        unscored.run({"net": {}})
