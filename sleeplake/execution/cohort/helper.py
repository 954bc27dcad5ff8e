"""Another process of this machine, which takes one recording at a time as a dask task.

It is started by joblib's loky, which does not run the user's script again. So a script needs no
``if __name__ == "__main__"``. The two processes talk through pipes, and open no port.
"""

import math
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection

from sleeplake.collector import spare_the_collector
from sleeplake.engine.first_imports import one_at_a_time
from sleeplake.execution.cohort.job import do_packed, unpacked_job
from sleeplake.execution.resources import Budget, keeping_to
from sleeplake.execution.scheduling import Scheduler
from sleeplake.store.writing import task


class HelperDiedError(Exception):
    """Its process has ended, or could not start."""


class Helper:
    def __init__(self, budget: Budget, packed_job: bytes) -> None:
        self._budget, self._job = budget, packed_job
        self._executor: Executor | None = None
        self._listening, self._telling = Pipe(duplex=False)
        self._changing, self._is_closed = threading.Lock(), False

    def start(self) -> None:
        """Returns once a process has loaded the job's libraries. It replaces one that died."""
        self._compute(partial(_load, self._job))

    def do(self, packed_item: bytes) -> bytes | None:
        return self._compute(partial(_do, self._job, packed_item))

    def stop(self) -> None:
        """Ask it to end its item early and to clear up."""
        self._telling.send_bytes(b"stop")

    def close(self) -> None:
        with self._changing:
            self._is_closed = True
            self._end_process()
        self._telling.close()
        self._listening.close()

    def _compute(self, work: Callable[[], bytes | None]) -> bytes | None:
        try:
            packed: bytes | None = task("recording", work).compute(scheduler=self._process())
        except Exception as error:  # the process's own, since a job's errors are its outcome
            with self._changing:
                self._end_process()
            raise HelperDiedError(error) from error
        return packed

    def _process(self) -> Executor:
        with one_at_a_time:
            from joblib.externals.loky import ProcessPoolExecutor

        with self._changing:
            if self._is_closed:
                raise HelperDiedError
            if self._executor is None:
                # One each, so that a process that dies takes no other's recording with it.
                given = self._budget, self._listening
                self._executor = ProcessPoolExecutor(1, initializer=_prepare, initargs=given)
            return self._executor

    def _end_process(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)  # type: ignore[call-arg]
            self._executor = None


# The rest runs in the helper.
_scheduler: Scheduler
_for_life = ExitStack()


def _prepare(budget: Budget, parent: Connection) -> None:
    from joblib.externals.loky import process_executor

    global _scheduler
    # Loky would take the libraries that a night loads for a leak, and start us again.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    for number in (signal.SIGINT, signal.SIGTERM):  # the parent gets these too, and decides
        signal.signal(number, signal.SIG_IGN)
    spare_the_collector()
    _for_life.enter_context(keeping_to(budget))
    _scheduler = Scheduler.within(budget, threading.Event())
    threading.Thread(target=_obey, args=(parent,), daemon=True).start()


def _obey(parent: Connection) -> None:
    with suppress(EOFError, OSError):
        while parent.recv_bytes():
            _scheduler.stopping.set()
    os._exit(1)  # the parent was killed, and nothing may go on writing without it


def _load(packed_job: bytes) -> None:
    unpacked_job(packed_job)


def _do(packed_job: bytes, packed_item: bytes) -> bytes:
    return do_packed(packed_job, packed_item, _scheduler, lambda _: None)
