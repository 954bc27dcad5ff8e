"""Where a user's step runs, and how many of its calls share the memory."""

import os
import sys
import threading
import time
from importlib.util import spec_from_file_location
from pathlib import Path

import pytest

import sleeplake as sl
from sleeplake.execution import processes
from sleeplake.recipes.recipe import Recipe
from sleeplake.recipes.run_job import RunJob
from tests.examples import small_lake
from tests.own_steps.test_steps import define
from tests.robustness.test_processes import wait_until

WHERE = """
import os

@sl.step(supplies="scored_events", memory="50MB")
def where(night):
    return {"start_s": 1, "end_s": 2, "pid": os.getpid(), "top": float(night.open().max()) * SCALE}
"""


@pytest.fixture
def three(lake, tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "_WORTH_A_PROCESS_S", 0.01)
    (tmp_path / "three").mkdir()
    return small_lake(tmp_path / "three", ids=("s01", "s02", "s03"))


@pytest.mark.slow
def test_a_notebooks_step_runs_in_another_process(three, monkeypatch):
    do = RunJob.do

    def after_the_others(job, *rest):
        wait_until(Path(three.path, "results/default/where/s03.parquet").exists)
        return do(job, *rest)

    monkeypatch.setattr(RunJob, "do", after_the_others)
    define(WHERE, SCALE=2)
    recipe = {"where": {}, "event_rates": {}}
    assert set(three.run(recipe, workers=2).status) == {"ran"}
    table = three.table("where")
    assert (table.pid == os.getpid()).tolist() == [True, False, False]
    assert table.top.tolist() == [2 * float(three.open(id).max()) for id in table.recording]
    assert set(three.run(recipe).reason) == {"up to date"}


@pytest.mark.slow
@pytest.mark.parametrize("has_file", [False, True])
def test_one_that_another_process_cannot_load_as_it_is_stays_here(
    three, monkeypatch, tmp_path, has_file
):
    refusals = []

    def start(pool, helper):
        refusals.append(not usual(pool, helper))
        return not refusals[-1]

    def patient(job, *rest):
        wait_until(lambda: refusals)
        return do(job, *rest)

    usual, do = processes._ProcessPool._start, RunJob.do
    monkeypatch.setattr(processes._ProcessPool, "_start", start)
    monkeypatch.setattr(RunJob, "do", patient)
    made = type(sys)("made_in_this_process")
    made.scale = 2
    monkeypatch.setitem(sys.modules, made.__name__, made)
    source = WHERE.replace("SCALE", "made.scale")
    if has_file:  # which another process would import without the setting
        made.__file__ = str(tmp_path / f"{made.__name__}.py")
        made.__spec__ = spec_from_file_location(made.__name__, made.__file__)
        Path(made.__file__).write_text("scale = 1")
        monkeypatch.syspath_prepend(tmp_path)
        source = source.replace("    return", f"    import {made.__name__} as made\n    return")
    define(source, made=made)
    assert set(three.run({"where": {}}, workers=2).status) == {"ran"}
    assert (refusals, set(three.table("where").pid)) == ([True], {os.getpid()})


@pytest.mark.parametrize(
    ("line", "can_be_sent"),
    [
        ("rows = {}; rows['a'] = SEEN.get('a'); np.add(1, 2)", True),
        ("CALLS.append(1)", False),
        ("SEEN[night.id] = 1", False),
        ("SEEN['a']['b'] += 1", False),
        ("SEEN.update(a=1)", False),
        ("global COUNT; COUNT = 1", False),
        ("LOCK.locked()", False),
    ],
)
def test_one_that_changes_or_locks_what_is_here_stays_here(lake, line, can_be_sent):
    define(f"@sl.step\ndef mine(night):\n    {line}", CALLS=[], SEEN={}, LOCK=threading.Lock())
    assert Recipe.load({"mine": {}}).steps["mine"].can_be_sent == can_be_sent


def test_calls_that_do_not_fit_together_take_turns(lake):
    def overlap(memory):
        @sl.step(memory=memory)
        def big(night):
            began = time.time()
            time.sleep(0.5)
            return {"began": began, "ended": time.time()}

        lake.run({"name": memory, "big": {}}, workers=2)
        table = lake.table("big", analysis=memory)
        return table.began.max() < table.ended.min()

    assert overlap("100MB")
    assert not overlap("1GB")
    with pytest.warns(sl.SleeplakeWarning, match=r"needs 3000MB.*Allow 3\d+MB with --memory"):
        assert not overlap("3GB")
