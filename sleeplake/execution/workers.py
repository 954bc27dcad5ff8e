"""Sending whole recordings to a cluster's workers, and finding the one that a worker died of.

Dask blames every task that a dying worker had been given, also those that only waited. So a task
keeps an `_Attempt` on the scheduler while it is at work, and its next try finds that.
"""

import pickle
import threading
import uuid
from collections import Counter, deque
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from distributed import KilledWorker, get_worker
from distributed.utils import sync

from sleeplake.engine.block_size import blocks_of_at_most
from sleeplake.execution.cluster import explain_loss
from sleeplake.execution.cohort import STOPPED, Worklist, do_packed, unpacked_job
from sleeplake.execution.crashes import reporting_to
from sleeplake.execution.resources import Budget
from sleeplake.execution.scheduling import POLL_S, Scheduler

_BACKLOG = 256  # an adaptive cluster grows by the tasks that wait
_BACKLOG_BYTES = 2**26
_DEATHS = 2  # one may be a job's time limit
_UNEXPLAINED_DEATHS = 5  # dask's verdicts on a task that never began


class _Attempt(NamedTuple):
    """Where a recording is being worked on."""

    worker: str
    threads: int
    place: str


_Answer = bytes | _Attempt | None
"""The pickled outcome, or the earlier attempt that never ended, or None if it is handed back."""


def share_among_workers(worklist: Worklist[Any, Any], scheduler: Scheduler) -> None:
    """Do the items that are small beside the whole job. The others are left."""
    dispatcher = _Dispatcher(worklist, scheduler)
    try:
        dispatcher.work()
    finally:
        dispatcher.close()


class _Dispatcher:
    def __init__(self, worklist: Worklist[Any, Any], scheduler: Scheduler) -> None:
        assert scheduler.cluster is not None
        self._worklist, self._scheduler, self._cluster = worklist, scheduler, scheduler.cluster
        self._executor = self._cluster.client.get_executor(pure=False)
        self._key = f"sleeplake-{uuid.uuid4().hex}"
        self._waiting = deque(worklist.left())
        self._suspects = deque[int]()
        """Those that shared a worker which died. Each is tried by itself at the end."""
        self._alone: int | None = None
        self._deaths, self._verdicts = Counter[int](), Counter[int]()
        self._sent: dict[Future[_Answer], tuple[int, list[str]]] = {}
        self._back: SimpleQueue[Future[_Answer]] = SimpleQueue()

    def work(self) -> None:
        worklist, share = self._worklist, self._scheduler.cluster_share
        while self._waiting or self._sent or self._suspects:
            threads = self._cluster.expected_threads()
            while self._waiting and len(self._sent) < (share or self._room()):
                index = self._waiting.popleft()
                if worklist.is_small(index, min(threads, share or threads)):
                    self._send(index)
            if self._suspects and not self._sent:
                self._alone = self._suspects.popleft()
                self._send(self._alone)
            with suppress(Empty):
                self._receive(self._back.get(block=bool(self._sent), timeout=POLL_S))
            if self._scheduler.stopping.is_set():
                raise KeyboardInterrupt

    def close(self) -> None:
        for future, (index, _) in self._sent.items():
            if future.cancel() or future.exception() or not isinstance(future.result(), bytes):
                self._worklist.fail(index, STOPPED)
            else:
                self._worklist.receive(index, future.result())  # type: ignore[arg-type]
        for index in self._suspects:
            self._worklist.fail(index, STOPPED)
        with suppress(Exception):  # a scheduler that is lost has nothing to forget
            self._cluster.client.run_on_scheduler(_forget, self._key)

    def _room(self) -> int:
        backlog = min(_BACKLOG, _BACKLOG_BYTES // len(self._worklist.packed_job))
        return 2 * self._scheduler.cluster_threads() + backlog

    def _send(self, index: int) -> None:
        if item := self._worklist.packed_item(index):
            keys = [self._key, uuid.uuid4().hex]
            job, budget = self._worklist.packed_job, replace(self._scheduler.budget, threads=1)
            future = self._executor.submit(recording, job, item, budget, keys)
            self._sent[future] = index, keys
            future.add_done_callback(self._back.put)

    def _receive(self, future: Future[_Answer]) -> None:
        index, keys = self._sent.pop(future)
        try:
            answer = future.result()
        except KilledWorker as error:
            self._after_verdict(index, keys, error)
        except Exception as error:  # whatever it is, the other recordings go on
            self._worklist.fail(index, explain_loss(error))
        else:
            if isinstance(answer, _Attempt):
                self._after_death(index, answer)
            else:
                self._worklist.receive(index, answer)

    def _after_verdict(self, index: int, keys: list[str], error: KilledWorker) -> None:
        """Dask has given the task up. Unless it had begun, that says nothing of the recording."""
        self._verdicts[index] += 1
        if attempt := self._cluster.client.get_metadata(keys, None):
            self._after_death(index, _Attempt(*attempt))
        elif self._verdicts[index] < _UNEXPLAINED_DEATHS and index != self._alone:
            self._send(index)
        else:
            self._after_death(index, _Attempt(error.last_worker.address, 0, ""))

    def _after_death(self, index: int, attempt: _Attempt) -> None:
        self._deaths[index] += 1
        if self._deaths[index] < _DEATHS:
            self._send(index)
        elif attempt.threads == 1 or index == self._alone:
            self._worklist.fail(index, self._cluster.explain_death(attempt.worker, attempt.place))
        else:
            self._suspects.append(index)


def _forget(key: str, dask_scheduler: Any) -> None:
    dask_scheduler.task_metadata.pop(key, None)


def recording(job: bytes, item: bytes, budget: Budget, keys: list[str]) -> _Answer:
    """Do one item in the worker's own thread. Dask's dashboard shows this function's name."""
    worker, stopping = get_worker(), threading.Event()
    task, threads = worker.state.tasks[worker.get_current_task()], worker.state.nthreads
    if earlier := sync(worker.loop, worker.scheduler.get_metadata, keys=keys, default=None):
        return _Attempt(*earlier)

    def report(place: str | None) -> None:
        attempt = None if place is None else [worker.address, threads, place]
        sync(worker.loop, worker.scheduler.set_metadata, keys=keys, value=attempt)

    def stop_if_cancelled(_: float) -> None:
        if task.state == "cancelled":
            stopping.set()

    if limit := worker.memory_manager.memory_limit:
        budget = replace(budget, memory=min(budget.memory, limit / threads))
    report("")
    try:
        if not unpacked_job(job).is_in_reach(pickle.loads(item)):
            return None
        with blocks_of_at_most(budget.block_samples), reporting_to(report):
            return do_packed(job, item, Scheduler.within(budget, stopping), stop_if_cancelled)
    finally:
        report(None)
