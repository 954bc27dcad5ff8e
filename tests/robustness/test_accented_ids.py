"""Whatever takes a recording's id finds it, whether ü is one character or u and two dots."""

import shutil
import unicodedata
from pathlib import Path

import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.analyses.overview.stored_night import StoredNight
from sleeplake.cli import main
from sleeplake.stats.covariates import by_recording
from sleeplake.store.layout import resolve_ids
from tests.examples import SHORT_NIGHT, small_lake

ID = "M\N{LATIN SMALL LETTER U WITH DIAERESIS}ller"
APART = unicodedata.normalize("NFD", ID)
RECIPE = {"clean": {"bandpass": [0.3, 35]}, "psd": {}, "sleep_stats": {}}

pytestmark = pytest.mark.filterwarnings("ignore::sleeplake.errors.SleeplakeWarning")


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    lake = small_lake(tmp_path_factory.mktemp("accents"), (ID, "s02"))
    lake.run(RECIPE, workers=1)
    return lake


@pytest.fixture
def lake(analysed, tmp_path):
    return sl.Lake(shutil.copytree(analysed.path, tmp_path / "lake"))


def test_run_and_verify(lake):
    ran = lake.run({"name": "more", "cycles": {}}, recordings=[APART, ID], workers=1)
    assert ran["recording"].tolist() == [ID] * ran["step"].nunique()
    assert lake.verify(recordings=APART, workers=1).empty


def test_an_exact_spelling_comes_first():
    assert resolve_ids([APART, ID], [ID, APART]) == [APART, ID]
    assert resolve_ids([ID, APART], [APART]) == [APART]


@pytest.mark.parametrize("method", ["run", "verify", "remove", "flip"])
def test_an_id_that_is_no_text_is_refused(lake, method):
    with pytest.raises(sl.SleeplakeError, match="is text, such as 's01', not 1"):
        getattr(lake, method)(recordings=1)


def test_remove(lake):
    lake.remove([APART, ID])
    assert lake.recordings() == ["s02"]
    assert lake.sql("select distinct recording from sleep_stats")["recording"].tolist() == ["s02"]


@pytest.mark.parametrize(
    "named",
    [
        lambda lake, id: lake.open(id),
        lambda lake, id: lake.cleaned(id),
        lambda lake, id: lake.removed(id),
        lambda lake, id: lake.table("sleep_stats", recordings=id),
        lambda lake, id: lake.table("runs", recordings=id).head(1),
        lambda lake, id: lake.provenance("psd", recordings=id).reset_index(),
        lambda lake, id: lake.psd(recordings=id),
        lambda lake, id: lake.measure("sleep_stats", "tst_min", recordings=id),
    ],
    ids=["open", "cleaned", "removed", "table", "runs", "provenance", "psd", "measure"],
)
def test_results_bear_the_stored_id(analysed, named):
    assert named(analysed, APART)["recording"].to_numpy().ravel().tolist() == [ID]


def test_a_dashboard_names_the_failure_of_the_stored_id(lake):
    lake.mark(ID, channels=["Fz"])
    (next((Path(lake.path) / "recordings" / ID).glob("hypnograms/*"))).write_bytes(b"damaged")
    lake.run(RECIPE, workers=1)
    lake.add_hypnogram(ID, sl.Hypnogram(SHORT_NIGHT), replace=True)
    problems = StoredNight.read(lake, APART, None).problems
    assert problems == StoredNight.read(lake, ID, None).problems
    assert "damaged" in str(problems)


def test_marks_made_in_mne(lake, tmp_path):
    raw = lake.review(APART, duration=30)
    for channel in ("Cz", "Pz"):
        raw.info["bads"].append(channel)
        assert channel in set(lake.mark(APART, raw)["channel"])
    assert len(lake.write_marks(APART, tmp_path / "marks")) == 2


def test_hypnograms_and_flips(lake):
    lake.add_hypnogram(APART, lake.hypnogram(APART), scorer="second")
    lake.use_scorer(APART, "second")
    nights = lake.agreement("manual", "second", recordings=APART).by_recording
    assert nights["recording"].tolist() == [ID]
    assert lake.flip(APART, channels="Cz") == {ID: ["Cz"]}


def test_the_viewer_opens_on_the_stored_id(analysed):
    viewer = analysed.view(APART, browser=False)
    viewer.stop()
    assert viewer.url.endswith("#recording=M%C3%BCller")


@pytest.mark.slow
def test_states(lake):
    model = sl.states.fit(lake, n_states=2, restarts=1, recordings=[APART, "s02"])
    assert len(model.hypnogram(APART)) == len(lake.hypnogram(ID))
    assert model.plot_components(APART).axes


def test_commands(lake, tmp_path):
    chosen = ("--recording", APART)
    assert main(["run", lake.path, *chosen, "--dry-run"]) == 0
    assert main(["verify", lake.path, *chosen, "--workers", "1"]) == 0
    assert main(["flip", lake.path, APART]) == 0
    assert main(["remove", lake.path, APART]) == 0
    assert lake.recordings() == ["s02"]


@pytest.mark.parametrize(("given", "stored"), [(APART, ID), (ID, APART)])
def test_a_covariate_finds_its_recording(given, stored):
    ages = by_recording(pd.Series({"s02": 40, given: 30}), pd.Index([stored, "s02"]), "age")
    assert ages.to_dict() == {stored: 30, "s02": 40}
    with pytest.raises(sl.SleeplakeError, match="two values"):
        by_recording(pd.Series({given: 30, stored: 31}), pd.Index([stored]), "age")
