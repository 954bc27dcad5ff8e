"""One rule says what may replace a hypnogram, and new probabilities count as a change."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import sleeplake as sl
from sleeplake.errors import collected_notes
from sleeplake.store.hypnograms import save_hypnogram
from sleeplake.store.recording import load_recording
from tests.examples import snapshot, write_edf
from tests.released.make_lake import LAKE as FIRST_RELEASE
from tests.viewer.helpers import Client

OLD, NEW = [0, 1, 2, 2], [0, 1, 2, 3]
WAYS = ("ingest", "add_hypnogram", "viewer", "recipe")
RECIPE = {"sleep_stats": {}}


class Night:
    """A recording, with each way of bringing it a hypnogram by the scorer anna."""

    def __init__(self, folder):
        noise = np.random.default_rng(0).normal(0, 20, 12000)
        self.edf = write_edf(folder / "s01.edf", {"C3": (noise, 100)})
        self.lake = sl.Lake(folder / "lake")
        self.lake.ingest(self.edf)

    def ingest(self, hypnogram, **how):
        return self.lake.ingest(self.edf, hypnogram=hypnogram, scorer="anna", **how)

    def add_hypnogram(self, hypnogram, **how):
        self.lake.add_hypnogram("s01", hypnogram, scorer="anna", **how)

    def recipe(self, hypnogram, **_):
        stored = load_recording(self.lake._layout, "s01")
        save_hypnogram(stored, "anna", hypnogram, automatic=True, made_with="yasa")

    def viewer(self, hypnogram, **_):
        with self.lake.view(browser=False) as viewer:
            client = Client(viewer.url)
            if "anna" not in self.stages():
                client.edit("start", use=True)
            for epoch, was in enumerate(self.stages()["anna"]):
                reply = client.post(
                    "score", epoch=epoch, was=was, stage=int(hypnogram.stages[epoch])
                )
                if reply.status != 200:
                    raise sl.SleeplakeError(reply.fields["error"])

    def stages(self):
        scorers = load_recording(self.lake._layout, "s01").manifest.hypnograms
        return {name: self.lake.hypnogram("s01", scorer=name).stages.tolist() for name in scorers}


@pytest.fixture
def night(tmp_path):
    return Night(tmp_path)


def scored(stages, certainty=None, model=None):
    chances = None
    if certainty is not None:
        chances = np.where(np.eye(5)[stages], certainty, (1 - certainty) / 4)
    return sl.Hypnogram(stages, 30, 0, probabilities=chances, model=model)


@pytest.mark.parametrize(
    ("first", "second", "is_kept"),
    [
        ("ingest", "ingest", False),
        ("add_hypnogram", "ingest", True),
        ("viewer", "ingest", True),
        ("recipe", "ingest", False),
        ("ingest", "add_hypnogram", False),
        ("add_hypnogram", "add_hypnogram", False),
        ("viewer", "add_hypnogram", True),
        ("recipe", "add_hypnogram", False),
    ],
)
def test_other_stages_need_replace_and_work_done_in_the_lake_is_kept(night, first, second, is_kept):
    getattr(night, first)(scored(OLD))
    with pytest.raises(sl.SleeplakeError, match=r"1 epochs have another stage.*replace=True"):
        getattr(night, second)(scored(NEW))
    assert night.stages() == {"anna": OLD}
    with collected_notes() as notes:
        getattr(night, second)(scored(NEW), replace=True)
    assert night.stages() == {"anna": NEW} | ({"anna-earlier": OLD} if is_kept else {})
    assert ("kept as 'anna-earlier'" in str(notes)) == is_kept
    assert night.lake.hypnogram("s01").stages.tolist() == NEW
    assert night.lake.verify().empty


@pytest.mark.parametrize("first", WAYS)
@pytest.mark.parametrize("second", ["ingest", "add_hypnogram"])
def test_the_same_stages_need_no_replace(night, first, second):
    getattr(night, first)(scored(OLD))
    getattr(night, second)(scored(OLD))
    assert night.stages() == {"anna": OLD}


@pytest.mark.parametrize("first", ["ingest", "add_hypnogram", "viewer"])
@pytest.mark.parametrize("second", ["ingest", "add_hypnogram", "recipe"])
def test_automatic_stages_never_replace_a_persons(night, tmp_path, first, second):
    getattr(night, first)(scored(OLD))
    before = snapshot(tmp_path / "lake")
    with pytest.raises(sl.SleeplakeError, match="automatic staging never replaces"):
        getattr(night, second)(scored(NEW, model="U-Sleep"), replace=True)
    assert snapshot(tmp_path / "lake") == before


@pytest.mark.parametrize("first", WAYS)
@pytest.mark.parametrize("second", ["viewer", "recipe"])
def test_the_viewer_and_a_recipe_replace_only_their_own(night, first, second):
    getattr(night, first)(scored(OLD, model="U-Sleep"))
    if first == second:
        getattr(night, second)(scored(NEW))
    else:
        with pytest.raises(sl.SleeplakeError, match=r"under (your own|another) name"):
            getattr(night, second)(scored(NEW))
    assert night.stages() == {"anna": NEW if first == second else OLD}


def test_each_earlier_hypnogram_gets_a_name_of_its_own(night):
    for stages in (OLD, [2, 2, 2, 2]):
        night.add_hypnogram(scored(stages), replace=True)
        with pytest.warns(sl.SleeplakeWarning, match="kept as"):
            night.ingest(scored([stages[0], 4, 4, 4]), replace=True)
    kept = {"anna-earlier": OLD, "anna-earlier2": [2, 2, 2, 2]}
    assert night.stages() == {"anna": [2, 4, 4, 4]} | kept


def why_stale(lake, id="s01"):
    return lake.provenance("sleep_stats")["stale"].fillna("")[id]


@pytest.mark.parametrize("way", ["ingest", "add_hypnogram", "recipe"])
@pytest.mark.parametrize("earlier", [None, 0.9])
def test_new_probabilities_make_results_stale(night, way, earlier):
    bring, lake = getattr(night, way), night.lake
    bring(scored(OLD, earlier))
    lake.run(RECIPE, workers=1)
    bring(scored(OLD, earlier))
    assert not why_stale(lake)
    bring(scored(OLD, 0.6))
    assert why_stale(lake) == "the hypnogram changed"
    lake.run(RECIPE, workers=1)
    assert not why_stale(lake)
    assert lake.hypnogram("s01").probabilities.max() == np.float32(0.6)


def test_a_file_of_the_same_stages_takes_no_probabilities_away(night):
    night.ingest(scored(OLD, 0.9))
    assert night.ingest(scored(OLD)).status.tolist() == ["unchanged"]
    night.ingest(scored(OLD), replace=True)
    assert night.lake.hypnogram("s01").probabilities.max() == np.float32(0.9)


@pytest.fixture
def released(tmp_path):
    """Its s02 has YASA's probabilities, of which that release kept no fingerprint."""
    lake = sl.Lake(shutil.copytree(FIRST_RELEASE, tmp_path / "lake"))
    assert lake.hypnogram("s02").probabilities is not None
    return lake


def staged_again(lake, hypnogram):
    """Store it as the recipe does, and tell whether the results notice."""
    stored = load_recording(lake._layout, "s02")
    save_hypnogram(stored, "yasa", hypnogram, automatic=True, made_with="yasa")
    return "the hypnogram" in why_stale(lake, "s02")


def test_a_released_lake_notices_only_probabilities_that_differ(released):
    staged = released.hypnogram("s02")
    assert not staged_again(released, staged)
    assert staged_again(released, replace(staged, probabilities=staged.probabilities[::-1]))


@pytest.mark.parametrize("by_a_detour", [False, True])
def test_a_released_lake_notices_that_probabilities_are_gone(released, by_a_detour):
    bare = replace(released.hypnogram("s02"), probabilities=None)
    if by_a_detour:
        assert staged_again(released, replace(bare, stages=np.zeros_like(bare.stages)))
    assert staged_again(released, bare)


def test_two_released_hypnograms_that_differ_only_in_probabilities_are_told_apart(night):
    lake = night.lake
    night.add_hypnogram(scored(OLD, 0.9))
    lake.add_hypnogram("s01", scored(OLD, 0.6), scorer="ben")
    with load_recording(lake._layout, "s01").editing() as current:
        for entry in current.manifest.hypnograms.values():
            entry.probabilities_fingerprint = None
    lake.run(RECIPE, workers=1)
    lake.use_scorer("s01", "ben")
    assert "the hypnogram" in why_stale(lake)
    lake.use_scorer("s01", "anna")
    assert not why_stale(lake)
