"""Clusters whose workers are yet to start, have little memory, or die."""

import os
import signal
import sys
import time
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster, get_worker

import sleeplake as sl
from sleeplake.execution.cohort import Demand, work_through
from sleeplake.execution.crashes import working_on
from sleeplake.execution.scheduling import scheduling
from sleeplake.recipes.registry import own_steps
from tests.robustness.test_crashes import failures, tiny_lake

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def unpinned(monkeypatch):
    """Workers in this process must not limit its libraries' threads for good."""
    monkeypatch.setattr("sleeplake.execution.cluster.single_threaded_libraries", nullcontext)


@pytest.fixture
def forking():
    """Workers that die are replaced from a process which has loaded the libraries once."""
    if os.name == "nt":
        pytest.skip("needs signals")
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload([__name__, "sleeplake.execution.workers", "sleeplake.lake"])
    forkserver.ensure_running()
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        yield


@contextmanager
def local_cluster(folder, **options):
    options = {"threads_per_worker": 1, "processes": False, "silence_logs": 60} | options
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(local_directory=folder, **loopback, **options) as cluster, Client(cluster):
        yield cluster


class Nap:
    """Says on which worker an item was done whole, or that it was left to be cut into blocks."""

    def do(self, item, scheduler, progress):
        if scheduler.cluster:
            return "blocks"
        time.sleep(item)
        return get_worker().address

    def for_worker(self, item):
        return item

    def is_in_reach(self, item):
        return True


def do_all(job, items):
    with scheduling() as scheduler:
        return work_through(job, items, [Demand(9)] * len(items), scheduler, "")


def test_an_adaptive_cluster_grows_from_nothing(tmp_path):
    with local_cluster(tmp_path, n_workers=0) as cluster:
        cluster.adapt(minimum=0, maximum=8, interval="100ms")
        workers = set(do_all(Nap(), [0.3] * 40))
    assert "blocks" not in workers
    assert len(workers) >= 3


@pytest.mark.parametrize(("started", "adapts"), [(0, False), (0, True), (1, True)])
def test_two_big_nights_are_cut_up_for_the_workers_to_come(tmp_path, started, adapts):
    with local_cluster(tmp_path, n_workers=started) as cluster:
        if adapts:
            cluster.adapt(minimum=started, maximum=8)
        assert do_all(Nap(), [0, 0]) == ["blocks"] * 2


def test_a_workers_own_limit_is_consulted(tmp_path):
    class Memory(Nap):
        def do(self, item, scheduler, progress):
            return scheduler.budget.memory

    watching = dict.fromkeys(["target", "spill", "pause"], False)
    with (
        dask.config.set({f"distributed.worker.memory.{k}": v for k, v in watching.items()}),
        local_cluster(tmp_path, n_workers=1, threads_per_worker=2, memory_limit="400MB"),
        pytest.warns(sl.SleeplakeWarning, match="2 threads has a memory limit of 400MB"),
    ):
        assert do_all(Memory(), [0] * 3) == [200e6] * 3


@dataclass
class Fatal(Nap):
    """Some items end their worker, as whole tasks or in a graph."""

    folder: Path

    def do(self, item, scheduler, progress):
        with working_on(item, ["step"], is_own=False):
            try:
                return scheduler.compute([dask.delayed(self.act)(item)], progress)[0]
            except sl.SleeplakeError as error:
                return str(error)

    def act(self, item):
        if item == "fatal":
            deadline = time.monotonic() + 1  # for an innocent one to begin, unless this is alone
            while not (self.folder / "begun").exists() and time.monotonic() < deadline:
                time.sleep(0.01)
            (self.folder / "begun").unlink(missing_ok=True)
            os.kill(os.getpid(), signal.SIGKILL)
        (self.folder / "begun").touch()
        time.sleep(0.3)
        return "done"

    def failed(self, item, reason):
        return reason


@pytest.mark.usefixtures("forking")
@pytest.mark.parametrize("items", [["fatal", "a", "b", "c"], ["fatal", "a"]], ids=["whole", "cut"])
def test_only_the_recording_that_ends_its_worker_fails(tmp_path, items):
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster(tmp_path, n_workers=1, threads_per_worker=2, processes=True),
    ):
        reason, *others = do_all(Fatal(tmp_path), items)
    assert others == ["done"] * len(others)
    assert reason.startswith("Its worker died in [step]")
    assert "memory" not in reason


def test_a_lazy_task_that_exits_leaves_its_worker_alive(tmp_path):
    @sl.step(version=1)
    def mine(night):
        return dask.delayed(sys.exit)(3) if night.id == "s01" else night.open().std("time")

    lake = tiny_lake(tmp_path, ["s01", "s02"])
    with local_cluster(tmp_path, n_workers=2):
        ((where, reason),) = failures(lake, {"mine": {}}).items()
    own_steps.clear()
    assert (where, "exit(3)" in reason) == (("s01", "mine"), True)


@pytest.mark.usefixtures("forking")
def test_a_step_that_exits_or_outgrows_its_worker(tmp_path):
    @sl.step(version=1)
    def mine(night):
        if night.id == "s02":
            sys.ballast = b"x" * 900_000_000
            time.sleep(60)
        return os._exit(0) if night.id == "s03" else {"n": 1}

    lake = tiny_lake(tmp_path, ["s01", "s02", "s03", "s04"])
    with local_cluster(tmp_path, n_workers=1, processes=True, memory_limit="1GB"):
        failed = failures(lake, {"mine": {}})
    own_steps.clear()
    assert list(failed) == [("s02", "mine"), ("s03", "mine")]
    assert "stopped in [mine] for lack of memory" in failed["s02", "mine"]
    assert "exit(0)" in failed["s03", "mine"]
