"""What runs, and how much of it at once."""

import os
import threading
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import dask
import pytest

import sleeplake as sl
from sleeplake.engine.block_size import BLOCK_SAMPLES, LARGEST_BLOCK
from sleeplake.execution import resources
from sleeplake.execution.progress import Bar
from sleeplake.execution.scheduling import scheduling
from sleeplake.recipes.registry import all_steps
from sleeplake.recipes.step import NotApplicableError, RoutineSkipError
from tests.examples import snapshot
from tests.robustness.study import RECIPE, assert_same_results


def steps(report, status):
    rows = report[report.status == status]
    return rows.set_index(["recording", "step"]).reason.to_dict()


def test_a_dry_run_writes_nothing_and_foretells_the_run(lake, no_compute):
    recipe = RECIPE | {"parameterize": {}}
    lake.run(recipe)
    Path(lake.path, "results/study/psd/s02.json").unlink()
    changed, before = recipe | {"spindles": {"stages": ["N2"]}}, snapshot(Path(lake.path))
    with no_compute():
        stale = steps(lake.run(changed, dry_run=True), "stale")
    assert snapshot(Path(lake.path)) == before
    assert stale == {
        ("s01", "spindles"): "spindles.stages changed",
        ("s02", "spindles"): "spindles.stages changed",
        ("s02", "psd"): "no result yet",
        ("s02", "parameterize"): "it follows [psd]",
    }
    assert steps(lake.run(changed), "ran") == stale


def test_a_dry_run_on_the_command_line(fresh, sleeplake):
    status, out, _ = sleeplake("run", fresh.path, "--dry-run", "--recording", "s02")
    assert status == 0
    assert "s02,psd,stale,no result yet" in out.splitlines()
    assert not Path(fresh.path, "results").exists()


def test_a_corrected_method_makes_what_uses_it_stale(lake, monkeypatch):
    monkeypatch.setattr("sleeplake.catalog.corrections", lambda: {"clean": 99})
    assert (
        steps(lake.run(RECIPE, dry_run=True), "stale")["s01", "psd"]
        == "the method of [clean] was corrected"
    )


def test_the_runs_table_has_what_ran_was_skipped_and_failed(lake):
    next(Path(lake.path).glob("recordings/s01/*/*/signal/c/0/0")).unlink()
    with pytest.raises(sl.SleeplakeError, match="is missing"):
        lake.run(RECIPE | {"psd": {"window": 4}}, recordings="s01")
    lake.run(RECIPE, recordings="s02")
    rows = lake.sql("from runs where step = 'psd' order by started, recording")
    assert rows.status.tolist() == ["ran", "ran", "failed", "skipped"]
    assert "is missing" in rows.reason[2]
    assert (rows.duration_s[:3] > 0).all()


def test_only_a_skip_that_is_not_routine_warns(fresh, monkeypatch):
    def run_skipping(name, kind):
        def build(night, **_):
            raise kind("not tonight")

        monkeypatch.setitem(all_steps(), "psd", replace(all_steps()["psd"], build=build))
        return steps(fresh.run({"name": name, "psd": {}}, recordings="s01"), "skipped")

    assert run_skipping("quiet", RoutineSkipError) == {("s01", "psd"): "not tonight"}
    with pytest.warns(sl.SleeplakeWarning, match=r"\[psd\] was skipped: not tonight"):
        run_skipping("loud", NotApplicableError)


def test_a_step_never_builds_on_what_another_recipe_wrote_meanwhile(lake, monkeypatch):
    step = all_steps()["parameterize"]

    def build_after_another_run(night, **options):
        sl.Lake(lake.path).run(RECIPE | {"psd": {"window": 4}}, recordings="s01")
        return step.build(night, **options)

    monkeypatch.setitem(all_steps(), step.name, replace(step, build=build_after_another_run))
    with pytest.raises(sl.SleeplakeError, match="Another process has replaced or removed 'psd'"):
        lake.run(RECIPE | {"parameterize": {}}, recordings="s01")
    with pytest.warns(sl.SleeplakeWarning, match="stale for s02: psd.window changed"):
        lake.psd(recordings="s02")


def test_several_threads_give_the_same_tables_as_one(fresh, undisturbed):
    fresh.run(RECIPE, workers=3)
    assert_same_results(fresh, undisturbed)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory": "200MB"}, r"too little to work in. Allow at least \d+MB"),
        ({"memory": "plenty"}, "Give a size"),
        ({"memory": float("inf")}, "Give a size"),
        ({"workers": 0}, "at least 1"),
        ({"workers": True}, "whole number"),
    ],
)
def test_a_budget_that_cannot_work_is_refused_at_the_start(tmp_path, nights, options, message):
    with pytest.raises(sl.SleeplakeError, match=message):
        sl.Lake(tmp_path / "lake").ingest(nights / "raw", **options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.usefixtures("usual_blocks")
def test_memory_limits_threads_first_and_blocks_only_then():
    budgets = [resources.plan(64, f"{megabytes}MB") for megabytes in range(700, 30_000, 100)]
    assert [b.threads for b in budgets] == sorted(b.threads for b in budgets)
    assert all(b.block_samples == LARGEST_BLOCK for b in budgets if b.threads > 1)
    assert budgets[-1].threads == 64
    with scheduling(memory="700MB"):
        assert dask.config.get(BLOCK_SAMPLES) < LARGEST_BLOCK
    with pytest.warns(sl.SleeplakeWarning, match="of the 64 workers fit"), scheduling(64):
        assert dask.config.get(BLOCK_SAMPLES) == LARGEST_BLOCK


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_the_default_respects_affinity():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert resources.plan(None, None).threads == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize(
    ("line", "job", "file"),
    [("0::", "job", "memory.max"), ("4:memory:", "memory/job", "memory.limit_in_bytes")],
)
def test_a_jobs_cgroup_limits_the_tasks_below_it(tmp_path, monkeypatch, line, job, file):
    (tmp_path / "own").write_text(f"{line}/job/task\n")
    (tmp_path / job / "task").mkdir(parents=True)
    (tmp_path / job / "task" / file).write_text("max\n")
    (tmp_path / job / file).write_text("300000000\n")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")
    with pytest.raises(sl.SleeplakeError, match="This job has 300MB, too little"):
        resources.plan(None, "8GB")


@pytest.mark.parametrize(
    ("cluster_threads", "samples", "expected"),
    [(None, 1e6, 3), (None, 2e9, 1), (10, 1e6, 20), (10, 2e9, 2), (60, 2e9, 8)],
)
def test_recordings_in_flight_follow_their_size_and_the_threads(cluster_threads, samples, expected):
    together, flying, most = threading.Barrier(expected, timeout=60), set(), []

    def work(item, progress):
        flying.add(item)
        together.wait()
        most.append(len(flying))
        together.wait()
        flying.remove(item)
        return item

    with scheduling(workers=3) as scheduler:
        if cluster_threads:
            scheduler.cluster = SimpleNamespace(threads=lambda: cluster_threads)
        items = list(range(3 * expected))
        assert scheduler.each(work, items, bar=Bar("", len(items)), samples=samples) == items
    assert max(most) == expected


def test_one_recording_uses_every_thread():
    together = threading.Barrier(3, timeout=60)
    tasks = [dask.delayed(lambda: together.wait())() for _ in range(3)]
    with scheduling(workers=3) as scheduler:
        assert sorted(scheduler.compute(tasks, lambda _: None)) == [0, 1, 2]
