"""Whole recordings in several processes of this machine, of which this process is one.

The others, its helpers, take one recording at a time. They are started by joblib's loky, which
does not run the user's script again. So a script needs no ``if __name__ == "__main__"``. The
processes talk through pipes, and open no port.
"""

import faulthandler
import math
import os
import re
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from functools import partial
from multiprocessing import Pipe, resource_tracker
from multiprocessing.connection import Connection
from typing import Any

import dask

from sleeplake.collector import spare_the_collector
from sleeplake.engine.first_imports import one_at_a_time
from sleeplake.engine.portable import load_arrived
from sleeplake.errors import note
from sleeplake.execution.cohort import STOPPED, Worklist, do_packed, unpacked_job
from sleeplake.execution.crashes import exit_process, reporting_to
from sleeplake.execution.resources import Budget, divide, keeping_to
from sleeplake.execution.scheduling import GRACE_S, POLL_S, Scheduler
from sleeplake.store.writing import task

_WORTH_A_PROCESS_S = 5.0  # a few times what it takes to start one
_ATTEMPTS = 2
_EXIT_CODE = re.compile(r"exit codes of the workers are \{(\w+)\((-?\d+)\)")


def share_among_processes(worklist: Worklist[Any, Any], scheduler: Scheduler) -> None:
    """Do the items that are small beside the whole job and the memory. The others are left."""
    chosen, shares = _plan(worklist, scheduler.budget)
    if len(shares) < 2:
        return
    pool = _ProcessPool(worklist, shares, scheduler.stopping)
    try:
        with pool.as_default():
            pool.work(deque(chosen))
    except BaseException:
        pool.stop()
        raise
    finally:
        pool.close()


def _plan(worklist: Worklist[Any, Any], budget: Budget) -> tuple[list[int], list[Budget]]:
    """Choose the items to take whole, and each process's share of the budget."""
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


class HelperDiedError(Exception):
    """A helper's process has ended, or could not start."""


def _explain_death(error: HelperDiedError, place: str) -> str:
    """Say where and how a helper has ended. Loky gives the exit status only in its message."""
    name, status = found.groups() if (found := _EXIT_CODE.search(str(error))) else ("", "")
    if name == "SIGKILL":
        return (
            f"Its process was killed{place}. The system does that when memory runs out: set "
            "--memory to what is really free, and state a step's need with @sl.step(memory=)."
        )
    if name.startswith("SIG"):
        return f"Its process crashed{place}, with {name}."
    return f"Its process ended{place}" + (f", with status {status}." if status else ".")


class Helper:
    """Another process, which is given one item at a time as a dask task."""

    def __init__(self, budget: Budget, packed_job: bytes) -> None:
        self._budget, self._job = budget, packed_job
        self._executor: Executor | None = None
        self._receiver, self._sender = Pipe(duplex=False)
        self._places, self._reporter = Pipe(duplex=False)
        self.place = ""
        """The step that it began last."""
        self._lock, self._is_closed = threading.Lock(), False

    def start(self) -> None:
        """Start the process, or replace one that died, and wait until it has loaded the job."""
        self._compute(partial(_load, self._job))

    def do(self, packed_item: bytes) -> bytes | None:
        try:
            return self._compute(partial(_do, self._job, packed_item))
        finally:
            self.place = ""
            with self._lock:
                while not self._is_closed and self._places.poll():
                    self.place = self._places.recv()

    def stop(self) -> None:
        """Ask it to end its item early and to clear up."""
        self._sender.send_bytes(b"stop")

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._end_process()
        for end in (self._sender, self._receiver, self._places, self._reporter):
            end.close()

    def _compute(self, work: Callable[[], bytes | None]) -> bytes | None:
        try:
            packed: bytes | None = task("recording", work).compute(scheduler=self._process())
        except Exception as error:  # the process's own, since a job's errors are its outcome
            with self._lock:
                self._end_process()
            raise HelperDiedError(error) from error
        return packed

    def _process(self) -> Executor:
        with one_at_a_time:
            from joblib.externals.loky import ProcessPoolExecutor

            _start_quiet_trackers()
        with self._lock:
            if self._is_closed:
                raise HelperDiedError
            if self._executor is None:
                # One each, so that a process that dies takes no other's recording with it.
                given = self._budget, self._receiver, self._reporter
                self._executor = ProcessPoolExecutor(1, initializer=_prepare, initargs=given)
            return self._executor

    def _end_process(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)  # type: ignore[call-arg]
            self._executor = None


def _start_quiet_trackers() -> None:
    """Start the processes that free semaphores after a kill, without their warning of a leak."""
    if os.name == "nt":
        return
    from joblib.externals.loky.backend import resource_tracker as lokys_tracker

    sys.warnoptions.append(option := "ignore:resource_tracker")  # which they inherit
    try:
        resource_tracker.ensure_running()
        lokys_tracker.ensure_running()
    finally:
        sys.warnoptions.remove(option)


class _ProcessPool:
    """This process and its helpers. It begins at once, and each joins in when it has started."""

    def __init__(
        self, worklist: Worklist[Any, Any], shares: list[Budget], stopping: threading.Event
    ) -> None:
        self._worklist, self._stopping = worklist, stopping
        self._own = Scheduler.within(shares[0], stopping)
        self._helpers = [Helper(share, worklist.packed_job) for share in shares[1:]]
        self._threads = ThreadPoolExecutor(len(shares))
        self._busy: dict[Future[bool], Helper | None] = {}
        """Each says whether its process can take another item. None is this process."""

    def as_default(self) -> AbstractContextManager[None]:
        """Narrow dask's default scheduler to this process's share, if the run has set one."""
        return self._own.as_default() if dask.config.get("scheduler", None) else nullcontext()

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
        """Have a helper do an item, or leave one that cannot be sent. False if it is lost."""
        if (item := self._worklist.packed_item(index)) is None:
            return True
        for _ in range(_ATTEMPTS):
            try:
                self._worklist.receive(index, helper.do(item))
                return True
            except HelperDiedError as error:
                reason = _explain_death(error, helper.place)
            if self._stopping.is_set():
                self._worklist.fail(index, STOPPED)
                return False
            if not (is_alive := self._start(helper)):
                break  # and it is not left to this process, which it might end too
        self._worklist.fail(index, reason)
        return is_alive


# The rest runs in the helper.
_scheduler: Scheduler
_reporter: Connection
_process_settings = ExitStack()


def _prepare(budget: Budget, parent: Connection, reporter: Connection) -> None:
    from joblib.externals.loky import process_executor

    global _scheduler, _reporter
    _reporter = reporter
    # Loky would take the libraries that a night loads for a leak, and start us again.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    for number in (signal.SIGINT, signal.SIGTERM):  # the parent gets these too, and decides
        signal.signal(number, signal.SIG_IGN)
    spare_the_collector()
    _process_settings.enter_context(keeping_to(budget))
    _scheduler = Scheduler.within(budget, threading.Event())
    threading.Thread(target=_watch_parent, args=(parent,), daemon=True).start()


def _watch_parent(parent: Connection) -> None:
    with suppress(EOFError, OSError):
        while parent.recv_bytes():
            _scheduler.stopping.set()
    exit_process(1)  # the parent was killed, and nothing may go on writing without it


def _load(packed_job: bytes) -> None:
    if not os.environ.get("PYTHONFAULTHANDLER"):
        faulthandler.disable()  # loky's, which prints every thread's stack after a crash
    job = unpacked_job(packed_job)
    load_arrived()  # so that a function which cannot live here stays with the parent
    job.check_sent()


def _do(packed_job: bytes, packed_item: bytes) -> bytes:
    with reporting_to(_reporter.send):
        return do_packed(packed_job, packed_item, _scheduler, lambda _: None)
