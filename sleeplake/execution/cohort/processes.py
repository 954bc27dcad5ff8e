"""Whole recordings in several processes of this machine, of which this process is one."""

import threading
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Any

from sleeplake.errors import note
from sleeplake.execution.cohort.helper import Helper, HelperDiedError
from sleeplake.execution.cohort.job import STOPPED, Worklist
from sleeplake.execution.resources import Budget, divide
from sleeplake.execution.scheduling import GRACE_S, POLL_S, Scheduler

_WORTH_A_PROCESS_S = 5.0  # a few times what it takes to start one
_ATTEMPTS = 2
_DIED = (
    "Each process that took it died, probably for lack of memory. "
    "Set --memory to what is really free."
)


def share_among_processes(worklist: Worklist[Any, Any], scheduler: Scheduler) -> None:
    """Do the items that are small beside the whole job and the memory. The others are left."""
    chosen, shares = _plan(worklist, scheduler.budget)
    if len(shares) < 2:
        return
    crew = _Crew(worklist, shares, scheduler.stopping)
    try:
        crew.work(deque(chosen))
    except BaseException:
        crew.stop()
        raise
    finally:
        crew.close()


def _plan(worklist: Worklist[Any, Any], budget: Budget) -> tuple[list[int], list[Budget]]:
    """The items to take whole, and each process's share of the budget."""
    demands, most = worklist.demands, int(worklist.seconds / _WORTH_A_PROCESS_S)
    if most < 2:
        return [], []
    fitting = [len(divide(budget, one.block_samples, one.extra_bytes, most)) for one in demands]
    chosen = [
        index
        for index, processes in enumerate(fitting)
        if processes > 1
        and demands[index].may_change_process
        and worklist.is_small(index, processes)
    ]
    if not chosen:
        return [], []
    block_samples = max(demands[index].block_samples for index in chosen)
    extra_bytes = max(demands[index].extra_bytes for index in chosen)
    most = int(sum(demands[index].seconds for index in chosen) / _WORTH_A_PROCESS_S)
    return chosen, divide(budget, block_samples, extra_bytes, most)


class _Crew:
    """This process begins at once, and each helper joins in when it has started."""

    def __init__(
        self, worklist: Worklist[Any, Any], shares: list[Budget], stopping: threading.Event
    ) -> None:
        self._worklist, self._stopping = worklist, stopping
        self._own = Scheduler.within(shares[0], stopping)
        self._helpers = [Helper(share, worklist.packed_job) for share in shares[1:]]
        self._threads = ThreadPoolExecutor(len(shares))
        self._busy: dict[Future[bool], Helper | None] = {}
        """Each says whether its process can take another item. None is this process."""

    def work(self, waiting: deque[int]) -> None:
        starting = {self._threads.submit(self._start, helper): helper for helper in self._helpers}
        idle: list[Helper | None] = [None]
        while waiting or self._busy:
            while idle and waiting:
                helper = idle.pop()
                do = self._do_here if helper is None else partial(self._do_in, helper)
                self._busy[self._threads.submit(do, waiting.popleft())] = helper
            for future in wait([*self._busy, *starting], POLL_S, FIRST_COMPLETED).done:
                helper = self._busy.pop(future) if future in self._busy else starting.pop(future)
                if future.result():
                    idle.append(helper)
            if self._stopping.is_set():
                raise KeyboardInterrupt

    def stop(self) -> None:
        self._stopping.set()
        for helper in self._helpers:
            helper.stop()
        wait(self._busy, GRACE_S)  # for them to clear up

    def close(self) -> None:
        for helper in self._helpers:
            helper.close()
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._own.pool.shutdown(wait=False)

    def _start(self, helper: Helper) -> bool:
        try:
            helper.start()
        except HelperDiedError as error:
            note(f"A helper process could not start ({error}), so fewer do the work.")
            return False
        return True

    def _do_here(self, index: int) -> bool:
        worklist, progress = self._worklist, self._worklist.bar.part()
        worklist.finish(index, worklist.job.do(worklist.items[index], self._own, progress))
        progress(1)
        return True

    def _do_in(self, helper: Helper, index: int) -> bool:
        """An item that the helper cannot take is left."""
        if (item := self._worklist.packed_item(index)) is None:
            return True
        for _ in range(_ATTEMPTS):
            with suppress(HelperDiedError):
                self._worklist.receive(index, helper.do(item))
                return True
            if self._stopping.is_set():
                self._worklist.fail(index, STOPPED)
                return False
            if not self._start(helper):
                return False
        self._worklist.fail(index, _DIED)
        return True
