"""Where the work of ingest and run is computed, and how much of it at once."""

import math
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar, cast

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.delayed import Delayed
from dask.local import SynchronousExecutor

from sleeplake.collector import rare_collections
from sleeplake.engine.block_size import CUT, READ
from sleeplake.execution.crashes import POOL_THREAD
from sleeplake.execution.progress import Bar, Progress
from sleeplake.execution.resources import Budget, keeping_to, plan, warn_if_fewer

if TYPE_CHECKING:
    from sleeplake.execution.cluster import Cluster

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

GRACE_S = 3.0
"""How long work that is stopped may take to clear up."""
POLL_S = 0.5
"""Every wait has a time-out, since Windows cannot interrupt an endless one."""
_SAMPLES_FOR_A_THREAD = 2**27  # enough blocks to keep one thread busy between their merges
_MOST_IN_FLIGHT = 256
_OPENS_A_PASS = 8  # tasks that wait for one, as a second pass waits for a threshold


@dataclass
class Scheduler:
    """Computes dask graphs on this process's threads, or on a cluster."""

    budget: Budget
    pool: Executor
    """It has the budget's threads."""
    cluster: "Cluster | None" = None
    cluster_share: int | None = None
    """The most threads of the cluster to find work for."""
    is_chosen_by_user: bool = False
    """Dask's settings name a scheduler that is not a cluster."""
    stopping: threading.Event = field(default_factory=threading.Event)

    @classmethod
    def within(cls, budget: Budget, stopping: threading.Event) -> "Scheduler":
        """Make a scheduler for one recording at a time. A single thread is the caller's own."""
        if budget.threads == 1:
            return cls(budget, SynchronousExecutor(), stopping=stopping)
        return cls(budget, ThreadPoolExecutor(budget.threads, POOL_THREAD), stopping=stopping)

    def compute(self, tasks: Sequence[Delayed], progress: Progress) -> tuple[Any, ...]:
        """Compute the tasks, and call `progress` with the share that is done."""
        if self.stopping.is_set():
            raise KeyboardInterrupt
        if self.cluster:
            return self.cluster.compute(tasks, progress, self.stopping)
        if self.is_chosen_by_user:
            return tuple(dask.compute(*tasks))
        return self.compute_here(tasks, progress)

    def compute_here(self, tasks: Sequence[Delayed], progress: Progress) -> tuple[Any, ...]:
        """Compute the tasks on this process's own threads."""
        # Given by name, the scheduler would make dask spend time importing `distributed`.
        return tuple(dask.compute(*tasks, scheduler=partial(self._get, progress)))

    def cluster_threads(self) -> int:
        """Count the cluster's threads to find work for. Workers come and go."""
        assert self.cluster is not None
        return max(min(self.cluster.threads(), self.cluster_share or sys.maxsize), 1)

    @property
    def get(self) -> Callable[..., Any]:
        """This process's own threads, or what the user chose, as dask takes a scheduler."""
        if self.is_chosen_by_user:
            return cast(Callable[..., Any], get_scheduler())
        return partial(self._get, lambda _: None)

    @contextmanager
    def as_default(self) -> Iterator[None]:
        """Be dask's default, so that what a user's step computes itself shares these threads."""
        if self.cluster or self.is_chosen_by_user:
            yield
            return
        with dask.config.set(scheduler=self.get):
            yield

    def _get(self, progress: Progress, tasks: Any, keys: Any, **options: Any) -> Any:
        if threading.current_thread().name.startswith(POOL_THREAD):
            return dask.get(tasks, keys)  # waiting for its own pool, a task could wait for ever

        def after_task(key: Any, value: Any, graph: Any, state: dict[str, Any], _: Any) -> None:
            if self.stopping.is_set():
                raise KeyboardInterrupt
            if len(state["dependents"][key]) > _OPENS_A_PASS:
                _read_in_order_of_time(graph, state)
            _cut_first(state["ready"], len(state["dependents"][key]))
            left = len(state["waiting"]) + len(state["ready"]) + len(state["running"])
            progress(len(state["finished"]) / (len(state["finished"]) + left))

        callbacks = [(None, _read_in_order_of_time, None, after_task, None)]
        with _PoolShare(self.pool, self.budget.threads) as share:
            return dask.threaded.get(tasks, keys, pool=share, callbacks=callbacks, **options)

    def each(
        self,
        work: Callable[[Item, Progress], Outcome],
        items: Sequence[Item],
        *,
        bar: Bar,
        samples: float | Sequence[float],
        most: int | None = None,
    ) -> list[Outcome]:
        """Work through recordings, as many at once as it takes to keep every thread busy.

        `samples` is the size of each, or of the largest. No more than `most` run at once.
        """

        def followed(item: Item) -> Outcome:
            progress = bar.part()
            outcome = work(item, progress)
            progress(1)
            return outcome

        sizes = samples if isinstance(samples, Sequence) else [samples] * len(items)
        futures: list[Future[Outcome]] = []
        claims: dict[Future[Outcome], int] = {}
        coordinators = ThreadPoolExecutor(_MOST_IN_FLIGHT)
        try:
            for item, size in zip(items, sizes, strict=True):
                claim = self._make_room(claims, size, min(most or _MOST_IN_FLIGHT, _MOST_IN_FLIGHT))
                futures.append(coordinators.submit(followed, item))
                claims[futures[-1]] = claim
            while claims:
                self._collect(claims)
        except BaseException:
            self.stopping.set()
            wait(claims, GRACE_S)  # for them to clear up; a long task ends by itself
            raise
        finally:
            coordinators.shutdown(wait=False, cancel_futures=True)
        return [future.result() for future in futures]

    def _make_room(self, claims: dict[Any, int], samples: float, most: int) -> int:
        """Wait until a recording fits beside those in flight. Returns the threads it can use."""
        while True:
            threads = room = self.budget.threads
            if self.cluster:
                threads = self.cluster_threads()
                room = 2 * threads  # so that workers stay busy while the next graphs are built
            claim = min(max(math.ceil(samples / _SAMPLES_FOR_A_THREAD), 1), threads)
            if sum(claims.values()) + claim <= room and len(claims) < most:
                return claim
            self._collect(claims)

    def _collect(self, claims: dict[Any, int]) -> None:
        for future in wait(claims, POLL_S, FIRST_COMPLETED).done:
            del claims[future]
            future.result()
        if self.stopping.is_set():
            raise KeyboardInterrupt


def _read_in_order_of_time(_: Any, state: dict[str, Any]) -> None:
    """Sort the stack of ready tasks so that a night is read from its start, after all else.

    Dask's own order starts at many places, and at each some margins and sums wait in memory.
    """

    def lateness(key: Any) -> int:
        return key[2] if isinstance(key, tuple) and str(key[0]).startswith(READ) else -1

    state["ready"].sort(key=lateness, reverse=True)


def _cut_first(ready: list[Any], n_new: int) -> None:
    """Of the newest ready tasks, run first those that cut out a margin: they keep a whole block."""
    top = slice(max(len(ready) - n_new, 0), None)
    ready[top] = sorted(
        ready[top], key=lambda k: isinstance(k, tuple) and str(k[0]).startswith(CUT)
    )


class _PoolShare(Executor):
    """One graph's use of the pool. On leaving it, none of its tasks is still writing."""

    def __init__(self, pool: Executor, workers: int) -> None:
        self._pool, self._max_workers = pool, workers
        self._unfinished: set[Future[Any]] = set()

    def submit(self, work: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        future = self._pool.submit(work, *args, **kwargs)
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)  # or it would keep its block
        return future

    def shutdown(self, *_: Any, **__: Any) -> None:
        wait([future for future in self._unfinished.copy() if not future.cancel()])


@contextmanager
def scheduling(
    workers: int | None = None, memory: str | int | None = None, address: str | None = None
) -> Iterator[Scheduler]:
    """Yield the cluster at `address`, or dask's active scheduler, or threads within `memory`."""
    budget = plan(workers, memory)
    with ExitStack() as stack:
        client = _client(address, stack)
        stack.enter_context(keeping_to(budget))
        stack.enter_context(rare_collections())
        scheduler = Scheduler(budget, ThreadPoolExecutor(budget.threads, POOL_THREAD))
        stack.callback(scheduler.pool.shutdown, wait=False)
        if client is None:
            warn_if_fewer(workers, budget)
            scheduler.is_chosen_by_user = dask.config.get("scheduler", None) is not None
        else:
            from sleeplake.execution.cluster import Cluster

            scheduler.cluster, scheduler.cluster_share = Cluster(client), workers
            if not scheduler.cluster.threads():
                print("The cluster has no workers yet. Waiting for them.", file=sys.stderr)
        yield scheduler


def _client(address: Any, stack: ExitStack) -> Any:
    # Dask would import `distributed` just to find that it has no client, which takes a while.
    if address is None and "distributed" not in sys.modules:
        return None
    from distributed import Client

    from sleeplake.execution.cluster import connected

    if address is not None:
        return address if isinstance(address, Client) else stack.enter_context(connected(address))
    active = getattr(get_scheduler(), "__self__", None)
    return active if isinstance(active, Client) else None
