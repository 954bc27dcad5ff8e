"""`sl.states` on lakes."""

import json
import shutil

import dask
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.decomposition import PCA
from sklearn.metrics import cohen_kappa_score

import sleeplake as sl
from sleeplake.simulate import SimulatedNight
from sleeplake.states import training
from tests.examples import small_lake, snapshot, write_edf, write_night

pytestmark = pytest.mark.slow

STAGES = ["W"] * 9 + ["N2"] * 10 + ["N3"] * 9 + ["N2"] * 3 + ["REM"] * 9
SUBJECTS = {"a1": "ann", "a2": "ann", "b": "bo", "c": "cy"}
QUICK = {"epoch": 10, "restarts": 3}


def add_night(lake, folder, id, seed, scored=True, stages=STAGES, **options):
    options = {"channels": ("Fz", "C3", "O1"), "sfreq": 100} | options
    edf, hypnogram = SimulatedNight(seed=seed, hypnogram=stages, **options).write(
        folder / f"{id}.edf"
    )
    meta = {"subject": SUBJECTS[id]} if id in SUBJECTS else {}
    lake.ingest(edf, hypnogram=hypnogram if scored else None, meta=meta, replace=True)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("states")
    lake = sl.Lake(folder / "lake")
    for seed, id in enumerate(SUBJECTS):
        add_night(lake, folder, id, seed)
    return lake, sl.states.fit(lake, **QUICK)


@pytest.fixture
def model(fitted):
    return fitted[1]


@pytest.fixture
def lake(fitted, tmp_path):
    """A copy that a test may change."""
    return sl.Lake(shutil.copytree(fitted[0].path, tmp_path / "lake"))


def standardised(lake, id):
    stored = lake.array("features", recordings=id).isel(recording=0)
    values = np.hstack([stored["eeg_10s"].to_numpy().reshape(120, -1), stored["body_10s"]])
    return np.clip(stats.zscore(values.astype(float)), -5, 5)


def assert_same_axes(ours, theirs):
    np.testing.assert_allclose(ours * np.sign(np.sum(ours * theirs, axis=0)), theirs, atol=1e-4)


def test_out_of_core_pca_equals_scikit_learn_in_memory(lake, model):
    values = np.vstack([standardised(lake, id) for id in SUBJECTS])
    theirs = PCA(svd_solver="full").fit(values)
    kept = np.sum(theirs.explained_variance_ratio_ >= 0.02)
    np.testing.assert_allclose(
        model.explained_variance, theirs.explained_variance_ratio_[:kept], 1e-5
    )
    assert_same_axes(model.loadings.to_numpy(), theirs.components_[:kept].T)
    assert_same_axes(model.scores.filter(like="pc").to_numpy(), theirs.transform(values)[:, :kept])


def test_the_states_are_the_planted_stages(model):
    names = [f"pc{i + 1}" for i in range(len(model.explained_variance))]
    assert list(model.scores) == ["recording", "onset_s", "stage", *names, "state", "state_stage"]
    assert model.scores["stage"].tolist() == np.repeat(STAGES, 3).tolist() * 4
    first = model.scores.groupby("stage")["pc1"].mean()
    assert (first.idxmax(), first.idxmin()) == ("W", "N3")
    assert (model.n_labels, model.label_share) == (12, 12 / 480)
    kappa = cohen_kappa_score(model.scores["stage"], model.scores["state_stage"])
    assert model.agreement().kappa == pytest.approx(kappa)
    for scoring in (model, model.held_out(), model.personalised()):
        assert scoring.scores["recording"].equals(model.scores["recording"])
        assert scoring.agreement().kappa > 0.9


def fold_without(model, subject):
    nights, settings = list(model._nights.values()), model._fitted.settings
    return training.fold_tasks(nights, model._columns, settings, [{subject}], [4])[0].compute()


def test_nothing_of_the_held_out_subject_enters_a_fold(lake, model, tmp_path):
    """The fold equals a fit in which the subject's two nights do not exist, whatever they hold."""
    absent = sl.states.fit(lake, recordings=["b", "c"], **QUICK)._fitted
    for id in ("a1", "a2"):
        add_night(lake, tmp_path, id, seed=77, stages=STAGES[::-1], age=85)
        lake.add_hypnogram(id, sl.Hypnogram(["N1"] * 40, 30, 0), scorer="manual", replace=True)
    changed = sl.states.fit(lake, **QUICK)
    assert set(changed.scores.query("recording == 'a2'")["stage"]) == {"N1"}
    assert not np.allclose(changed.loadings["pc1"], model.loadings["pc1"], atol=1e-3)
    for fold in (fold_without(model, "ann"), fold_without(changed, "ann")):
        assert [path.night.id for path in fold.held_out] == ["a1", "a2"]
        for ours, theirs in ((fold.pca, absent.pca), (fold.decoder.hmm, absent.decoder.hmm)):
            for name, values in vars(theirs).items():
                np.testing.assert_allclose(getattr(ours, name), values, atol=1e-6)
        assert (fold.decoder.labels, fold.decoder.n_labels) == (absent.decoder.labels, 8)


def test_held_out_scores_are_those_of_a_model_of_the_others(lake, model):
    others = sl.states.fit(lake, recordings=["a1", "a2", "b"], **QUICK).apply(lake, "c")
    held_out = model.held_out().scores.query("recording == 'c'").dropna(axis=1, how="all")
    pd.testing.assert_frame_equal(held_out.reset_index(drop=True), others, atol=1e-4)


def test_folds_run_on_the_active_scheduler_with_the_same_result(model):
    import distributed

    options = {
        "processes": False,
        "n_workers": 1,
        "dashboard_address": "127.0.0.1:0",
        "host": "127.0.0.1",
    }
    with (
        distributed.Client(protocol="tcp", **options) as client,
        distributed.get_task_stream(client) as stream,
    ):
        remote = model.held_out(folds=2).scores
    assert sum(str(task["key"]).startswith("fold") for task in stream.data) == 2
    with dask.config.set(scheduler="sync"):
        pd.testing.assert_frame_equal(remote, model.held_out(folds=2).scores)


def test_a_person_under_another_column_is_pointed_out(tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    for seed, id in enumerate(["first", "second"]):
        edf, hypnogram = write_night(tmp_path, id, seed)
        lake.ingest(edf, hypnogram=hypnogram, meta={"participant_id": "p1"})
    with pytest.warns(sl.SleeplakeWarning, match="share their 'participant_id'"):
        sl.states.fit(lake, epoch=10, n_states=2, restarts=1)


def test_the_number_of_states_is_chosen_on_held_out_subjects(lake):
    chosen = sl.states.fit(lake, n_states=[2, 4, 9], epoch=10, restarts=2)
    assert chosen.n_states == 4
    assert chosen.selection["subject"].tolist() == ["ann", "bo", "cy"] * 3
    pd.testing.assert_frame_equal(sl.states.load(lake).selection, chosen.selection)


def test_the_model_is_json_and_its_scores_are_in_sql(lake, model, tmp_path):
    (file,) = (tmp_path / "lake/models").rglob("*.*")
    assert json.loads(file.read_text())["decoder"]["labels"] == model.labels.tolist()
    before = snapshot(tmp_path / "lake")
    pd.testing.assert_frame_equal(sl.states.load(lake).scores, model.scores)
    stored = lake.sql("from states order by recording, onset_s")[list(model.scores)]
    pd.testing.assert_frame_equal(stored, model.scores, check_dtype=False)
    assert snapshot(tmp_path / "lake") == before
    pd.testing.assert_frame_equal(sl.states.fit(lake, **QUICK).scores, model.scores)


def test_a_stored_model_scores_a_new_night(lake, tmp_path):
    add_night(lake, tmp_path, "new", seed=9, scored=False, ecg=False)
    with pytest.warns(sl.SleeplakeWarning, match="new: features of heart_rate, sdnn, rmssd are"):
        scores = sl.states.load(lake).apply(lake, "new")
    assert np.mean(scores["state_stage"] == np.repeat(STAGES, 3)) > 0.9
    assert lake.table("states")["recording"].nunique() == 5


def test_another_lake_is_cleaned_as_the_model_was_or_refused(model, tmp_path):
    other = sl.Lake(tmp_path / "other")
    add_night(other, tmp_path, "b", seed=2)
    own = model.scores.query("recording == 'b'").reset_index(drop=True)
    pd.testing.assert_frame_equal(model.apply(other), own)
    add_night(other, tmp_path, "far", seed=2, channels=("Pz",))
    with pytest.raises(sl.SleeplakeError, match="far lacks most of the model's EEG channels"):
        model.apply(other, "far")
    with (
        pytest.warns(sl.SleeplakeWarning, match="far: no 'subject' is given"),
        pytest.raises(sl.SleeplakeError, match="share no EEG channel"),
    ):
        sl.states.fit(other, **QUICK)


def test_a_changed_hypnogram_makes_scores_and_model_stale(lake):
    lake.add_hypnogram("b", sl.Hypnogram(["N2"] * 40, 30, 0), scorer="manual", replace=True)
    for read in (lambda: lake.table("states"), lambda: sl.states.load(lake)):
        with pytest.warns(
            sl.SleeplakeWarning, match="stale for b: the hypnogram.*states.fit again"
        ):
            read()


def test_a_later_fit_takes_the_table_and_keeps_the_other_model(lake, model):
    sl.states.fit(lake, epoch=30, n_states=2, recordings=["b", "c"], restarts=1)
    with pytest.warns(sl.SleeplakeWarning, match="covers only 2 of 4"):
        assert len(lake.table("states")) == 80
    assert sl.states.load(lake).epoch == 30
    pd.testing.assert_frame_equal(sl.states.load(lake, epoch=10).scores, model.scores)


def test_a_fit_joins_the_only_analysis_and_leaves_it_up_to_date(tmp_path):
    lake = small_lake(tmp_path)
    recipe = {"name": "mine", "clean": {"bandpass": [0.3, 45], "channels": ["Cz"]}, "psd": {}}
    lake.run(recipe)
    model = sl.states.fit(lake, **QUICK)
    assert set(model.loadings.index.get_level_values("channel")) == {"Cz", ""}
    assert set(lake.run(recipe)["reason"]) == {"up to date"}
    assert (lake.psd().sizes["recording"], len(lake.table("states"))) == (2, 120)
    lake.run(recipe | {"clean": {"bandpass": [0.4, 45], "channels": ["Cz"]}})
    with pytest.warns(sl.SleeplakeWarning, match="clean.bandpass changed"):
        lake.table("states")


def test_unscored_recordings_with_different_channels_get_unlabelled_states(tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    add_night(lake, tmp_path, "x", 0, scored=False)
    add_night(lake, tmp_path, "y", 1, scored=False, channels=("C3", "Fz"), sfreq=128, ecg=False)
    with pytest.warns(sl.SleeplakeWarning, match="Left out: heart_rate, sdnn, rmssd, O1"):
        model = sl.states.fit(lake, **QUICK)
    assert model.n_labels == 0
    assert lake.table("states")["state_stage"].isna().all()
    by_truth = model.scores.groupby(np.tile(np.repeat(STAGES, 3), 2))
    assert by_truth["state"].median()[["W", "N3"]].tolist() == [0, 3]
    assert model.composition()["share"].sum() == pytest.approx(1)
    with pytest.raises(sl.SleeplakeError, match="Add hypnograms"):
        model.agreement()


def test_bad_epochs_do_not_steer_the_fit(tmp_path):
    samples = (
        SimulatedNight(seed=0, channels=1, sfreq=100, hypnogram=STAGES).read()[0].clip(-499, 499)
    )
    marked = STAGES[:12] + ["ARTEFACT"] * 5 + STAGES[17:24] + ["ARTEFACT"] + STAGES[25:]
    spoiled = np.repeat(np.array(marked) == "ARTEFACT", 3000)
    found = []
    for i, noise in enumerate([samples, np.random.default_rng(0).uniform(-400, 400, len(samples))]):
        recorded = np.where(spoiled, noise, samples).astype(float)
        edf = write_edf(tmp_path / "x.edf", {"EEG C3": (recorded, 100)})
        lake = sl.Lake(tmp_path / f"lake{i}")
        lake.ingest(edf, hypnogram=sl.Hypnogram(marked, 30, 0))
        lake.run({"features": {"epoch": 10}})
        found.append(sl.states.fit(lake, **QUICK).scores)
    pd.testing.assert_frame_equal(*found)
    assert found[0]["pc1"].isna().tolist() == spoiled[::1000].tolist()
    assert np.flatnonzero(found[0]["state"].isna()).tolist() == list(range(36, 51))
    assert found[0]["state_stage"][72:75].tolist() == ["N3"] * 3


def test_figures_show_the_models_numbers(model):
    night = model.plot_components("b")
    line = next(ax for ax in night.axes if ax.get_ylabel() == "PC1").lines[0]
    assert line.get_ydata().tolist() == model.scores.query("recording == 'b'")["pc1"].tolist()
    bars = model.plot_loadings("pc2").axes[-1].patches
    body = model.loadings["pc2"].xs("", level="channel")
    assert [bar.get_height() for bar in bars] == body.tolist()
    assert len(model.plot_states().axes[0].collections[0].get_offsets()) == 480
    texts = [text.get_text() for text in model.plot_transitions().axes[0].texts]
    assert f"0 (W)\n{model.transitions().loc[0, 0]:.3f}" in texts
    with pytest.raises(sl.SleeplakeError, match="Unknown component 'pc99'"):
        model.plot_loadings("pc99")


def test_loadings_become_head_maps_with_enough_electrodes(tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    add_night(lake, tmp_path, "cap", 0, channels=9, stages=STAGES[::2])
    figure = sl.states.fit(lake, **QUICK).ica().plot_loadings("ic1")
    assert [len(ax.images) for ax in figure.axes] == [1] * 12 + [0]


def test_a_night_without_good_epochs_and_one_too_short_do_not_stop_a_cohort(lake, model, tmp_path):
    add_night(lake, tmp_path, "spoilt", 5, scored=False)
    lake.add_hypnogram("spoilt", sl.Hypnogram(["ARTEFACT"] * 40, 30, 0))
    wave = 50 * np.sin(np.arange(900.0))
    lake.ingest(write_edf(tmp_path / "brief.edf", {"EEG C3": (wave, 100)}))
    with pytest.warns(sl.SleeplakeWarning) as caught:
        again = sl.states.fit(lake, **QUICK)
    said = " ".join(str(warning.message) for warning in caught)
    assert "brief: left out" in said
    assert "spoilt: no epoch is good" in said
    pd.testing.assert_frame_equal(again.scores[:480], model.scores)
    for scoring in (again, again.held_out(folds=2), again.personalised()):
        assert scoring.scores["state"].isna().tolist() == [False] * 480 + [True] * 120
        assert scoring.icc()["n"].tolist() == [4] * 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_states": 1}, "n_states is 1"),
        ({"n_states": []}, r"n_states is \[\]"),
        ({"n_states": "best"}, "'auto'"),
        ({"epoch": "30s"}, "epoch must be a number"),
        ({"folds": 1}, "folds is 1"),
        ({"analysis": "other"}, "Unknown analysis"),
        ({"recordings": "b", "epoch": 10, "n_states": 40}, "Choose fewer states"),
    ],
)
def test_bad_options_are_refused_and_change_nothing(lake, tmp_path, options, message):
    before = snapshot(tmp_path / "lake")
    with pytest.raises(sl.SleeplakeError, match=message):
        sl.states.fit(lake, **options)
    assert snapshot(tmp_path / "lake") == before


def test_four_states_agree_with_the_technologist_on_a_real_night(data, tmp_path):
    lake, night = sl.Lake(tmp_path), data / "sleep/ucddb/ucddb018.edf"
    lake.ingest(night, hypnogram=sl.read_hypnogram(night.with_suffix(".txt"), codes="yasa"))
    model = sl.states.fit(lake, epoch=30, n_states=4)
    assert model.n_labels == 4
    assert model.agreement().kappa >= 0.6
    first = model.scores.groupby("stage")["pc1"].mean()
    assert first["W"] > first["N2"] > first["N3"]
