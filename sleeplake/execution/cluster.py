"""Computing on a dask cluster, whose workers read and write the lake themselves.

`Cluster` computes one recording's graphs, and the module `workers` sends whole recordings.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from typing import Any

from dask.delayed import Delayed
from distributed import Client, KilledWorker, WorkerPlugin, wait

from sleeplake.errors import SleeplakeError
from sleeplake.execution.cohort import Demand
from sleeplake.execution.crashes import place
from sleeplake.execution.outcome import explain
from sleeplake.execution.resources import as_size, single_threaded_libraries, warn_if_small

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
        self._workers: list[tuple[int, float]] = []
        self._limits: set[tuple[int, float]] = set()
        """The threads and the memory limit of each kind of worker that has been seen."""
        self._counted, self._is_memory_checked = -float("inf"), False
        self._asking, self._turns = threading.Lock(), _Turns()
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
                self._workers = self.client.run_on_scheduler(_threads_and_limits)
            self._limits = self._limits | {*self._workers}
            self._counted = time.monotonic()
        return sum(threads for threads, _ in self._workers)

    def expected_threads(self) -> int:
        """Count the threads to share work out for, with those of workers that are yet to start."""
        threads: float = self.threads()
        if planned := _planned_workers(self.client.cluster):
            threads = max(threads, planned * max((n for n, _ in self._limits), default=1))
        return int(min(threads or _FED_BLOCK_BY_BLOCK, _FED_BLOCK_BY_BLOCK))

    def check_memory(self, demands: Sequence[Demand]) -> None:
        """Warn once if the workers' own limits are too low for these recordings."""
        self.threads()
        if self._limits and demands and not self._is_memory_checked:
            self._is_memory_checked = True
            block_samples = max(demand.block_samples for demand in demands)
            warn_if_small(self._limits, block_samples, max(d.unshared_bytes for d in demands))

    def explain_death(self, worker: str, place: str) -> str:
        """Say what is known of the worker that a recording has ended."""
        with suppress(OSError):
            for _, event in self.client.get_events("worker-restart-memory"):
                if event["worker"] == worker:
                    return (
                        f"Its worker was stopped{place} for lack of memory, at "
                        f"{as_size(event['rss'])}. Give the workers more, or set --memory to what "
                        "one of their threads has."
                    )
        return f"Its worker died{place}, more than once. The log of {worker} may say why."

    def compute(
        self, tasks: Sequence[Delayed], progress: Callable[[float], None], stopping: threading.Event
    ) -> tuple[Any, ...]:
        """Compute one recording's tasks. If workers die of them or of another's, try them alone."""
        try:
            with self._turns.shared() as was_alone:
                try:
                    return self._compute(tasks, progress, stopping)
                except KilledWorker:
                    if was_alone():
                        raise
            with self._turns.alone():
                self._await_forgetting([task.key for task in tasks])
                return self._compute(tasks, progress, stopping)
        except KilledWorker as error:
            raise SleeplakeError(self.explain_death(error.last_worker.address, place())) from error
        except CancelledError as error:
            raise SleeplakeError(explain_loss(error)) from error

    def _compute(
        self, tasks: Sequence[Delayed], progress: Callable[[float], None], stopping: threading.Event
    ) -> tuple[Any, ...]:
        if stopping.is_set():
            raise KeyboardInterrupt
        futures = self.client.compute(list(tasks))
        try:
            self._wait(futures, progress, stopping)
            failed = [future for future in futures if future.status == "error"]
            return tuple(self.client.gather(failed or futures))
        finally:
            for future in futures:
                future.release()  # which cancels what has not been done

    def _await_forgetting(self, keys: list[Any]) -> None:
        """Wait until the scheduler has dropped failed tasks, or a new try would fail too."""
        deadline = time.monotonic() + _CONNECT_S
        while self.client.run_on_scheduler(_knows_any, keys) and time.monotonic() < deadline:
            time.sleep(_PROGRESS_EVERY_S)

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


class _Turns:
    """A lock that many computations share, or one has alone."""

    def __init__(self) -> None:
        self._entry, self._change = threading.Lock(), threading.Condition()
        self._sharing = self._entered = 0

    @contextmanager
    def shared(self) -> Iterator[Callable[[], bool]]:
        """Yield a function that tells whether no other has had the lock meanwhile."""
        with self._entry, self._change:
            self._sharing += 1
            self._entered += 1
            first = self._entered if self._sharing == 1 else None
        try:
            yield lambda: self._entered == first
        finally:
            with self._change:
                self._sharing -= 1
                self._change.notify_all()

    @contextmanager
    def alone(self) -> Iterator[None]:
        with self._entry:
            with self._change:
                self._change.wait_for(lambda: not self._sharing)
            yield


def _planned_workers(manager: Any) -> float:
    """Count the workers that a cluster's manager has asked for, or may. 0 if it is unknown."""
    adaptive = getattr(manager, "_adaptive", None)  # dask has no public name for it
    return float(max(len(getattr(manager, "plan", ())), getattr(adaptive, "maximum", 0)))


def _knows_any(keys: list[Any], dask_scheduler: Any) -> bool:
    return any(key in dask_scheduler.tasks for key in keys)


def _threads_and_limits(dask_scheduler: Any) -> list[tuple[int, float]]:
    return [(one.nthreads, one.memory_limit or 0) for one in dask_scheduler.workers.values()]


def explain_loss(error: Exception) -> str:
    """Say why a cluster did not finish a task."""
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
