"""Whole recordings in several processes of one machine."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

import sleeplake as sl
from sleeplake.engine.block_size import LARGEST_BLOCK
from sleeplake.execution import processes, resources
from sleeplake.execution.cohort import Demand, Worklist, work_through
from sleeplake.execution.scheduling import scheduling
from sleeplake.ingest.job import _IngestJob
from sleeplake.recipes.plan import Plan
from sleeplake.recipes.recipe import Recipe
from sleeplake.recipes.run_job import RunJob
from sleeplake.store.recording import Recording
from sleeplake.store.results import Results
from tests.robustness.servers import ROOT
from tests.robustness.study import RECIPE, assert_same_results, cohort_of_three

CLINICAL = Demand(3, 7e7, LARGEST_BLOCK // 8, 100e6)
DENSE = Demand(60, 2e9, LARGEST_BLOCK, 100e6)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@dataclass
class Chores:
    """The first item stays in this process, until a helper has begun the last."""

    folder: Path

    def do(self, item, scheduler, progress):
        attempt = len(list(self.folder.glob(f"{item}-*")))
        (self.folder / f"{item}-{os.getpid()}").touch()
        if item == "first":
            wait_until(lambda: list(self.folder.glob("last*")))
        if item == "fatal" or (item == "unlucky" and not attempt):
            os.kill(os.getpid(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
        if item == "heavy":  # as when a model is loaded
            sys.ballast = b"x" * 400_000_000
            time.sleep(1.1)
        if item == "last.endless":
            wait_until(scheduler.stopping.is_set)
            (self.folder / "cleared").touch()
        return os.getpid()

    def failed(self, item, reason):
        return reason

    def check_sent(self):
        pass

    def for_worker(self, item):
        return None if item == "in memory" else item


def do_chores(folder, items):
    with scheduling(workers=2) as scheduler:
        done = work_through(Chores(Path(folder)), items, [Demand(9)] * len(items), scheduler, "")
    return dict(zip(items, done, strict=True))


def planned(demands, workers=8, memory="2GB"):
    budget = resources.plan(workers, memory)
    chosen, shares = processes._plan(Worklist(None, demands, demands, None, None), budget)
    needed = [
        resources._needed(share.threads, demands[index].block_samples) + demands[index].extra_bytes
        for share in shares
        for index in chosen[:1]
    ]
    assert sum(needed) <= budget.memory
    return (chosen, [share.threads for share in shares]) if len(shares) > 1 else None


@pytest.mark.usefixtures("usual_blocks")
def test_processes_are_for_many_small_nights_that_fit_into_the_memory():
    many = list(range(20))
    assert planned([CLINICAL] * 20) == (many, [1, 1, 1])
    assert planned([CLINICAL] * 20, workers=2) == (many, [1, 1])
    assert planned([CLINICAL] * 20, memory="8GB") == (many, [1] * 8)
    assert planned([CLINICAL] * 20 + [DENSE], memory="8GB") == (many, [1] * 8)
    assert planned([DENSE] * 20, memory="3GB") == (many, [2, 2])
    assert planned([DENSE] * 20) is None
    assert planned([DENSE] * 2, workers=2, memory="8GB") is None
    assert planned([CLINICAL] * 3) is None
    assert planned([CLINICAL] * 20, workers=1) is None
    assert planned([CLINICAL] * 20, memory="1GB") is None
    assert planned([Demand(3, may_change_process=False)] * 20) is None


def test_short_recordings_are_worth_processes_if_the_recipe_has_many_steps(ingested):
    recording = Recording.find(ingested._layout.recordings / "s01")

    def plan_for(recipe):
        job = RunJob(Plan(Recipe.load(recipe), Results(ingested._layout, "study")))
        return planned([job.demand(recording)] * 20, workers=2)

    assert plan_for("default") == (list(range(20)), [1, 1])
    assert plan_for(RECIPE) is None


@pytest.mark.slow
def test_a_helper_gives_the_same_lake(nights, undisturbed, tmp_path, monkeypatch):
    def after_the_others(do, made):
        def waiting(job, item, *rest):
            assert item.id == "s00"
            wait_until(Path(lake.path, made).exists)
            return do(job, item, *rest)

        return waiting

    lake = sl.Lake(tmp_path / "lake")
    monkeypatch.setattr(processes, "_WORTH_A_PROCESS_S", 0.01)
    made = "recordings/s02/manifest.json", "results/study/spindles/s02.parquet"
    monkeypatch.setattr(_IngestJob, "do", after_the_others(_IngestJob.do, made[0]))
    monkeypatch.setattr(RunJob, "do", after_the_others(RunJob.do, made[1]))
    assert set(lake.ingest(cohort_of_three(nights), workers=2).status) == {"ingested"}
    assert set(lake.run(RECIPE, workers=2).status) == {"ran"}
    assert set(lake.table("runs").recording) == {"s00", "s01", "s02"}
    lake.remove("s00")
    assert_same_results(lake, undisturbed)


@pytest.mark.slow
def test_a_helper_that_dies_costs_at_most_its_recording(tmp_path):
    done = do_chores(tmp_path, ["first", "unlucky", "fatal", "in memory", "heavy", "last"])
    assert done["first"] == done["in memory"] == os.getpid()
    assert done["fatal"].startswith(
        "Its process ended" if os.name == "nt" else "Its process was killed"
    )
    assert done["heavy"] == done["last"]
    for item in ("unlucky", "last"):
        assert done[item] != os.getpid()
        assert not psutil.pid_exists(done[item])


def test_the_work_is_done_where_no_process_can_start(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError("no semaphores")

    monkeypatch.setattr("joblib.externals.loky.ProcessPoolExecutor", refuse)
    assert set(do_chores(tmp_path, ["a", "b", "c"]).values()) == {os.getpid()}


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs signals")
@pytest.mark.parametrize("sent", ["SIGINT", "SIGKILL"])
def test_a_script_needs_no_guard_and_its_helper_ends_with_it(tmp_path, sent):
    script, folder = tmp_path / "script.py", str(tmp_path)
    script.write_text(
        "import signal\n"
        "from tests.robustness.test_processes import do_chores\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "print('begun', flush=True)\n"
        f"do_chores({folder!r}, ['first', 'second', 'last.endless'])\n"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    pipes = dict.fromkeys(["stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(
        [sys.executable, script], **pipes, env=environment, start_new_session=True
    ) as parent:
        wait_until(lambda: list(tmp_path.glob("last*")))
        helper = psutil.Process(int(next(tmp_path.glob("last*")).name.partition("-")[2]))
        # A terminal sends Ctrl-C to every process of the job.
        (os.killpg if sent == "SIGINT" else os.kill)(parent.pid, getattr(signal, sent))
        printed, errors = parent.communicate(timeout=60)
    assert printed == b"begun\n"
    assert b"leaked" not in errors
    with suppress(psutil.NoSuchProcess):
        wait_until(lambda: helper.status() == psutil.STATUS_ZOMBIE)
    assert (tmp_path / "cleared").exists() == (sent == "SIGINT")
