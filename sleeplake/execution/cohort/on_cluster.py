"""Whole recordings as tasks of a dask cluster."""

import pickle
import threading
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any

from distributed import get_worker

from sleeplake.engine.block_size import blocks_of_at_most
from sleeplake.execution.cluster import explain_loss
from sleeplake.execution.cohort.job import STOPPED, Worklist, do_packed, unpacked_job
from sleeplake.execution.resources import Budget
from sleeplake.execution.scheduling import POLL_S, Scheduler

_FED_BLOCK_BY_BLOCK = 32  # about the most workers that a scheduler keeps busy with small tasks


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
    """The task, under the name that dask's dashboard shows. It uses the worker's thread alone."""
    if not unpacked_job(job).is_in_reach(pickle.loads(item)):
        return None
    worker, stopping = get_worker(), threading.Event()
    task = worker.state.tasks[worker.get_current_task()]

    def stop_if_cancelled(_: float) -> None:
        if task.state == "cancelled":
            stopping.set()

    with blocks_of_at_most(budget.block_samples):
        return do_packed(job, item, Scheduler.within(budget, stopping), stop_if_cancelled)
