"""A result counts as up to date only if it, and all that it was built on, still is."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import sleeplake as sl
from sleeplake.recipes import run_job
from sleeplake.recipes.registry import all_steps
from sleeplake.report.study import Study
from sleeplake.store.parquet import read_parquet, read_provenance, write_parquet
from sleeplake.store.recording import load_recording
from sleeplake.store.results import Results
from sleeplake.store.staleness import Parent, Provenance, changed_options
from tests.examples import small_lake

CLEAN = {"clean": {"bandpass": [0.3, 40]}}
RECIPE = CLEAN | {"spindles": {}, "psd": {}, "parameterize": {}}
MARKED = (60, 240)


@pytest.fixture(scope="module")
def ingested(tmp_path_factory):
    return small_lake(tmp_path_factory.mktemp("staleness"), ids=["s01"])


@pytest.fixture
def lake(ingested, tmp_path):
    return sl.Lake(shutil.copytree(ingested.path, tmp_path / "lake"))


def after_wave(monkeypatch, step, *actions):
    """Do one of the actions each time that a step has been computed, as another person might."""
    run_wave, left = run_job._run_wave, list(actions)

    def followed(plan, night, stale, *rest):
        run_wave(plan, night, stale, *rest)
        if left and step in [one.step.name for one in stale]:
            left.pop(0)()

    monkeypatch.setattr(run_job, "_run_wave", followed)


def stale(lake, name):
    reason = lake.provenance(name).stale["s01"]
    return None if pd.isna(reason) else reason


def rewrite(lake, name, change):
    file = Results(lake._layout, "default").file(name, "s01")
    write_parquet(file, read_parquet(file), change(read_provenance(file)))


def as_released(lake):
    """Take from every table's provenance what earlier releases did not store."""
    for file in Path(lake.path, "results/default").glob("*/s01.parquet"):
        drop = ("parents", "digest")
        rewrite(lake, file.parent.name, lambda old: {k: old[k] for k in old if k not in drop})  # noqa: B023


def test_a_mark_made_while_cleaning_is_left_out_of_the_spindles(lake, tmp_path, monkeypatch):
    fresh = sl.Lake(shutil.copytree(lake.path, tmp_path / "fresh"))
    fresh.run(RECIPE)
    assert fresh.table("spindles").start_s.between(*MARKED).any()
    fresh.mark("s01", spans=[MARKED])
    fresh.run(RECIPE)

    after_wave(monkeypatch, "clean", lambda: lake.mark("s01", spans=[MARKED]))
    assert set(lake.run(RECIPE).status) == {"ran"}
    assert not lake.table("spindles").start_s.between(*MARKED).any()
    for name in ("spindles", "bad_spans", "spectral_fits"):
        pd.testing.assert_frame_equal(lake.table(name), fresh.table(name))
    assert set(lake.run(RECIPE).reason) == {"up to date"}


def test_a_night_that_keeps_changing_fails_and_stores_nothing_on_old_cleaning(lake, monkeypatch):
    marks = [lambda at=at: lake.mark("s01", spans=[(at, at + 5)]) for at in (10, 20, 30)]
    after_wave(monkeypatch, "clean", *marks)
    with pytest.raises(sl.SleeplakeError, match=r"changed 3 times.*marks changed.*again"):
        lake.run(RECIPE)
    assert not Path(lake.path, "results/default/spindles").exists()


def test_a_result_is_stale_with_its_parent_and_once_that_is_replaced(lake):
    lake.run(RECIPE)
    marks = Path(lake.path, "recordings/s01/marks.csv")
    lake.mark("s01", spans=[MARKED])
    lake.run(CLEAN)
    marks.unlink()
    assert stale(lake, "spindles") == "it follows [clean], where the marks changed"
    lake.run(CLEAN)  # as it was at first
    assert stale(lake, "spindles") is stale(lake, "spectral_fits") is None

    rewrite(lake, "bad_channels", lambda old: old | {"digest": "another"})
    reason = "it was built on an earlier result of [clean]"
    assert stale(lake, "spectral_fits") == f"it follows [psd], where {reason}"
    with pytest.warns(sl.SleeplakeWarning, match=r"stale for s01: it was built on an earlier"):
        lake.sql("from spindles")
    assert "spindles" in Study(lake, None).findings("s01").stale
    assert lake.run(RECIPE, dry_run=True).set_index("step").reason["spindles"] == reason


def test_a_damaged_parent_does_not_make_a_result_stale(lake):
    lake.run(RECIPE)
    Path(lake.path, "results/default/bad_channels/s01.parquet").write_bytes(b"damaged")
    assert stale(lake, "spindles") is None


def test_a_released_result_that_was_stamped_with_newer_marks_than_its_cleaning(lake):
    recipe = CLEAN | {"spindles": {}}
    lake.run(recipe)
    as_released(lake)
    assert set(lake.run(recipe).reason) == {"up to date"}

    lake.mark("s01", spans=[MARKED])
    results = Results(lake._layout, "default")
    now = results.current_state(load_recording(lake._layout, "s01")).inputs
    for name in all_steps()["spindles"].written(results.parameters["spindles"]):
        rewrite(lake, name, lambda old: old | {"inputs": {k: now[k] for k in old["inputs"]}})
    assert stale(lake, "spindles") == "it follows [clean], where the marks changed"
    lake.run(CLEAN)
    assert stale(lake, "spindles") == "it was built on an earlier result of [clean]"
    lake.run(recipe)
    assert not lake.table("spindles").start_s.between(*MARKED).any()


def test_events_that_change_while_a_step_is_built(lake, monkeypatch):
    def score(*starts):
        events = pd.DataFrame({"start_s": starts, "label": "arousal"})
        lake.add_events("s01", events, scorer="device", replace=True)

    step, changes = all_steps()["event_rates"], [(100, 200)]

    def build(night, **options):
        if changes:
            score(*changes.pop())
        return step.build(night, **options)

    score(100)
    monkeypatch.setitem(all_steps(), "event_rates", replace(step, build=build))
    lake.run({"event_rates": {}})
    assert lake.table("event_rates")["count"].max() == 2
    score(100)
    assert stale(lake, "event_rates") == "the scored events changed"


def test_the_digest_holds_what_shapes_a_result_and_nothing_else():
    made = Provenance("b", {"b": {"x": [1]}}, {"signal": "s"}, parents={"a": Parent("a", "1")})
    channels = [{"name": "Cz", "sources": {"Cz": 1.0}}]
    same = replace(made, parameters={"b": {"x": [1.0]}}, notes=["a note"], signals=channels)
    read = Provenance.from_json(json.loads(json.dumps(same.to_json() | {"later": 1})))
    assert (read, read.digest, same.digest) == (same, made.digest, made.digest)
    others = [
        replace(made, parameters={"b": {"x": [True]}}),
        replace(made, inputs={"signal": "t"}),
        replace(made, step_versions={"b": 2}),
        replace(made, versions={"numpy": "9"}),
        replace(made, parents={"a": Parent("a", "2")}),
    ]
    assert len({one.digest for one in (made, *others)}) == 6


@pytest.mark.parametrize(
    ("old", "new", "differ"),
    [
        (0, False, True),
        (1.0, True, True),
        ([0.5, 0], [0.5, False], True),
        ({"a": {"b": 1}}, {"a": {"b": True}}, True),
        (1, 1.0, False),
        ({"a": [1, float("nan")], "b": 0}, {"b": 0.0, "a": [1.0, float("nan")]}, False),
    ],
)
def test_a_number_is_not_a_flag(lake, old, new, differ):
    assert changed_options({"x": old}, {"x": new}, {}) == ["x"] * differ
    results = Results(lake._layout, "default")
    if "nan" not in repr(old):
        results.declare({"step": {"x": old}})
        assert results.has_declared({"step": {"x": new}}) != differ


@pytest.mark.parametrize(("flagged", "is_stale"), [("F4", True), ("C4-M1", False)])
def test_a_released_result_is_stale_if_a_flag_now_reaches_other_channels(
    tmp_path, flagged, is_stale
):
    import mne
    import numpy as np

    info = mne.create_info(["F4", "F4-M1", "C4-M1"], 100, "eeg")
    info["bads"] = [flagged]
    samples = np.random.default_rng(0).normal(0, 2e-5, (3, 6000))
    lake = sl.Lake(tmp_path / "flagged")
    lake.ingest(
        mne.io.RawArray(samples, info, verbose="error"),
        id="s01",
        hypnogram=sl.Hypnogram(["N2"] * 2),
    )
    lake.run({"bandpower": {}})
    rewrite(lake, "bandpower", lambda old: old | {"inputs": {"marks": None}})
    assert bool(stale(lake, "bandpower")) == is_stale


@pytest.mark.parametrize(("channel", "is_stale"), [("ECG", True), ("C4", False)])
def test_a_released_step_of_a_user_is_stale_if_it_overlooked_a_bad_span(
    tmp_path, channel, is_stale
):
    import mne
    import numpy as np

    @sl.step
    def usable(night):
        return {"n": int(night.open(types="ecg").count())}

    info = mne.create_info(["C4", "ECG"], 100, ["eeg", "ecg"])
    raw = mne.io.RawArray(
        np.random.default_rng(0).normal(0, 2e-5, (2, 6000)), info, verbose="error"
    )
    raw.set_annotations(mne.Annotations([10], [20], ["BAD_lead"], ch_names=[[channel]]))
    lake = sl.Lake(tmp_path / "annotated")
    lake.ingest(raw, id="s01")
    lake.run({"usable": {}})
    assert lake.table("usable").n[0] == (4000 if is_stale else 6000)
    assert not stale(lake, "usable")
    as_released(lake)
    assert bool(stale(lake, "usable")) == is_stale


@pytest.mark.filterwarnings("ignore::sleeplake.SleeplakeWarning")
@pytest.mark.parametrize("is_chosen", [False, True])
def test_automatic_stages_go_when_the_night_can_no_longer_be_staged(tmp_path, is_chosen):
    import mne
    import numpy as np

    samples = np.random.default_rng(0).normal(0, 2e-5, (1, 120_000))
    lake, recipe = sl.Lake(tmp_path / "unscored"), {"staging": {}, "sleep_stats": {}}
    lake.ingest(mne.io.RawArray(samples, mne.create_info(["C4-M1"], 100, "eeg")), id="s01")
    lake.run(recipe)
    staged = lake.table("sleep_stats")
    assert len(staged) == 1
    if is_chosen:
        lake.use_scorer("s01", "yasa")

    lake.mark("s01", spans=[(0, 1200)])
    lake.run(recipe)
    assert lake.table("staging").empty
    assert lake.table("hypnograms").empty != is_chosen
    assert len(lake.table("sleep_stats")) == is_chosen
    assert lake.verify().empty

    lake.mark("s01", spans=[(0, 1200)], good=True)
    lake.run(recipe)
    pd.testing.assert_frame_equal(lake.table("sleep_stats"), staged)
