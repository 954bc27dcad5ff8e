"""Computing on a dask cluster, whose workers read and write the lake themselves.

`Cluster` computes one recording's graphs, and `share_among_workers` sends whole recordings.
"""

import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib import metadata
from queue import Empty, SimpleQueue
from typing import Any

from dask.delayed import Delayed
from distributed import Client, KilledWorker, WorkerPlugin, get_worker, wait

from sleeplake.engine.block_size import blocks_of_at_most
from sleeplake.errors import SleeplakeError
from sleeplake.execution.cohort import STOPPED, Worklist, do_packed, unpacked_job
from sleeplake.execution.outcome import explain
from sleeplake.execution.resources import Budget, single_threaded_libraries
from sleeplake.execution.scheduling import POLL_S, Scheduler

_CONNECT_S = 10
_PROGRESS_EVERY_S = 0.25
_ASK_EVERY_S = 2.0
_UNFINISHED = ("waiting", "queued", "no-worker", "processing")
_FED_BLOCK_BY_BLOCK = 32  # about the most workers that a scheduler keeps busy with small tasks


@contextmanager
def connected(address: Any) -> Iterator[Client]:
    try:
        client = Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError, TypeError) as error:
        raise SleeplakeError(
            f"No dask scheduler answers at {address!r} ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://10.0.0.1:8786."
        ) from error
    with client:
        yield client


class Cluster:
    """A dask client whose workers have been checked."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self._threads, self._counted = 0, -float("inf")
        self._asking = threading.Lock()
        try:
            client.register_plugin(_Preparation(_version()))
        except Exception as error:  # a scheduler that cannot import us fails in several ways
            raise SleeplakeError(
                f"The cluster cannot run sleeplake ({error}). Start the scheduler and the workers "
                "from the same environment as this program."
            ) from error

    def threads(self) -> int:
        """Count the threads of all workers, which come and go."""
        if time.monotonic() - self._counted > _ASK_EVERY_S:
            with suppress(OSError):  # if the scheduler is lost, the recordings will say so
                self._threads = sum(self.client.nthreads().values())
            self._counted = time.monotonic()
        return self._threads

    def compute(
        self, tasks: Sequence[Delayed], progress: Callable[[float], None], stopping: threading.Event
    ) -> tuple[Any, ...]:
        futures = self.client.compute(list(tasks))
        try:
            self._wait(futures, progress, stopping)
            failed = [future for future in futures if future.status == "error"]
            return tuple(self.client.gather(failed or futures))
        except (KilledWorker, CancelledError) as error:
            raise SleeplakeError(explain_loss(error)) from error
        finally:
            for future in futures:
                future.release()  # which cancels what has not been done

    def _wait(
        self, futures: list[Any], progress: Callable[[float], None], stopping: threading.Event
    ) -> None:
        """Wait until all are done, or one has failed."""
        most, asked = 1, time.monotonic()
        while pending := [future for future in futures if not future.done()]:
            if stopping.is_set():
                raise KeyboardInterrupt
            if any(future.status in ("error", "cancelled") for future in futures):
                return
            with suppress(TimeoutError):
                wait(pending, timeout=_PROGRESS_EVERY_S, return_when="FIRST_COMPLETED")
            # One question at a time, so that many recordings do not keep the scheduler busy.
            if time.monotonic() - asked > _ASK_EVERY_S and self._asking.acquire(blocking=False):
                try:
                    left = self.client.run_on_scheduler(_tasks_left, [f.key for f in pending])
                finally:
                    self._asking.release()
                most, asked = max(most, left), time.monotonic()
                progress(1 - left / most if left else 0)


def explain_loss(error: Exception) -> str:
    """Say why a cluster did not finish a task."""
    if isinstance(error, KilledWorker):
        return (
            f"Each worker that took the task {error.task} died, probably for lack of memory. "
            "Give the workers more, or set --memory to what one of their threads has."
        )
    if isinstance(error, CancelledError):
        return "The scheduler was lost, or cancelled the work. Repeat the command to go on."
    return explain(error)


def _tasks_left(keys: list[Any], dask_scheduler: Any) -> int:
    """Count, on the scheduler, the unfinished tasks that these keys wait for."""
    stack = [dask_scheduler.tasks[key] for key in keys if key in dask_scheduler.tasks]
    seen = set()
    while stack:
        task = stack.pop()
        if task.state in _UNFINISHED and task.key not in seen:
            seen.add(task.key)
            stack.extend(task.dependencies)
    return len(seen)


class _Preparation(WorkerPlugin):
    """Checks the version and limits the threads of each worker, also of one that joins later."""

    name = "sleeplake"

    def __init__(self, version: str | None) -> None:
        self.version = version

    def setup(self, worker: Any) -> None:
        if (found := _version()) != self.version:
            raise SleeplakeError(f"a worker has version {found}, and this is {self.version}")
        # A worker inside the user's own process is pinned only while a run lasts.
        if not worker.address.startswith("inproc") and not hasattr(worker, "sleeplake_pin"):
            worker.sleeplake_pin = ExitStack()
            worker.sleeplake_pin.enter_context(single_threaded_libraries())


def _version() -> str | None:
    """Return sleeplake's version, or None in a checkout that is not installed."""
    return next((found.version for found in metadata.distributions(name="sleeplake")), None)


def share_among_workers(worklist: Worklist[Any, Any], scheduler: Scheduler) -> None:
    """Do the items that are small beside the whole job. The others are left."""
    assert scheduler.cluster is not None
    executor = scheduler.cluster.client.get_executor(pure=False)
    budget = replace(scheduler.budget, threads=1)
    waiting = deque(worklist.left())
    sent: dict[Future[bytes | None], int] = {}
    back: SimpleQueue[Future[bytes | None]] = SimpleQueue()

    def send(index: int, threads: int) -> None:
        is_small = worklist.is_small(index, min(threads, _FED_BLOCK_BY_BLOCK))
        if is_small and (item := worklist.packed_item(index)):
            future = executor.submit(recording, worklist.packed_job, item, budget)
            sent[future] = index
            future.add_done_callback(back.put)

    try:
        while waiting or sent:
            threads = scheduler.cluster_threads()
            # A few at a time, since the choice changes as workers join.
            while waiting and len(sent) < min(2 * threads, scheduler.cluster_share or 2 * threads):
                send(waiting.popleft(), threads)
            with suppress(Empty):
                future = back.get(block=bool(sent), timeout=POLL_S)
                _receive(worklist, sent.pop(future), future)
            if scheduler.stopping.is_set():
                raise KeyboardInterrupt
    finally:
        for future, index in sent.items():
            if future.cancel():
                worklist.fail(index, STOPPED)
            else:
                _receive(worklist, index, future)


def _receive(worklist: Worklist[Any, Any], index: int, future: Future[bytes | None]) -> None:
    try:
        packed = future.result()
    except Exception as error:  # whatever it is, the other recordings go on
        worklist.fail(index, explain_loss(error))
    else:
        worklist.receive(index, packed)


def recording(job: bytes, item: bytes, budget: Budget) -> bytes | None:
    """Do one item in the worker's own thread. Dask's dashboard shows this function's name."""
    if not unpacked_job(job).is_in_reach(pickle.loads(item)):
        return None
    worker, stopping = get_worker(), threading.Event()
    task = worker.state.tasks[worker.get_current_task()]

    def stop_if_cancelled(_: float) -> None:
        if task.state == "cancelled":
            stopping.set()

    with blocks_of_at_most(budget.block_samples):
        return do_packed(job, item, Scheduler.within(budget, stopping), stop_if_cancelled)
