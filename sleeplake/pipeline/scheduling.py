"""Where the work of ingest and run is computed, and how much of it at once."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import dask
from dask.base import get_scheduler
from dask.delayed import Delayed
from dask.system import CPU_COUNT
from dask.utils import format_bytes, parse_bytes
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from sleeplake.errors import SleeplakeError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Progress = Callable[[float], None]

DEFAULT_MEMORY = "2GB"
_FIXED_BYTES = 700e6  # libraries, graphs and the blocks that wait for their neighbours
_WORKER_BYTES = 300e6
_SMALL_SAMPLES = 2**27


@dataclass
class Scheduler:
    workers: int
    pool: ThreadPoolExecutor | None
    """Our own threads, unless the user has set up a scheduler."""
    stopping: threading.Event = field(default_factory=threading.Event)

    def compute(self, tasks: Sequence[Delayed], progress: Progress) -> tuple[Any, ...]:
        """The tasks' values. `progress` hears the share that is done."""
        if self.pool is None:
            return tuple(dask.compute(*tasks))

        def after_task(key: Any, value: Any, graph: Any, state: dict[str, Any], _: Any) -> None:
            if self.stopping.is_set():
                raise KeyboardInterrupt
            left = len(state["waiting"]) + len(state["ready"]) + len(state["running"])
            progress(len(state["finished"]) / (len(state["finished"]) + left))

        callbacks = [(None, None, None, after_task, None)]
        return tuple(dask.compute(*tasks, scheduler="threads", pool=self.pool, callbacks=callbacks))

    def each(
        self,
        work: Callable[[Item, Progress], Outcome],
        items: Sequence[Item],
        *,
        label: str,
        samples: float,
    ) -> list[Outcome]:
        """Work through recordings of up to `samples`, several at once if they are small."""
        in_flight = self.workers if samples < _SMALL_SAMPLES else 1
        shares = [0.0] * len(items)
        form = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        # In a log file a bar is redrawn rarely, since every drawing stays there.
        pause = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 10
        bar = tqdm(total=len(items), desc=label, bar_format=form, delay=2, mininterval=pause)

        def one(i: int) -> Outcome:
            def progress(share: float) -> None:
                with bar.get_lock():
                    step, shares[i] = max(share - shares[i], 0), max(share, shares[i])
                    bar.update(min(step, len(items) - bar.n))

            outcome = work(items[i], progress)
            progress(1)
            return outcome

        with bar, ThreadPoolExecutor(in_flight) as coordinators:
            try:
                return list(coordinators.map(one, range(len(items))))
            except BaseException:
                self.stopping.set()
                raise


@contextmanager
def scheduling(
    workers: int | None = None, memory: str | int | None = None, address: str | None = None
) -> Iterator[Scheduler]:
    """The cluster at `address`, or dask's active scheduler, or threads within `memory`."""
    count = _affordable(workers, DEFAULT_MEMORY if memory is None else memory)
    with ExitStack() as stack:
        if address is not None:
            from distributed import Client

            stack.enter_context(Client(address))
        pool = None if get_scheduler() else stack.enter_context(ThreadPoolExecutor(count))
        stack.enter_context(threadpool_limits(1))
        yield Scheduler(count, pool)


def _affordable(workers: int | None, memory: str | int) -> int:
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise SleeplakeError(f"workers is {workers!r}, but must be a whole number of at least 1.")
    try:
        budget = parse_bytes(memory)
    except ValueError as error:
        raise SleeplakeError(f"memory is {memory!r}. Give a size such as '2GB'.") from error
    fitting = int((budget - _FIXED_BYTES) // _WORKER_BYTES)
    if fitting < 1:
        least = format_bytes(int(_FIXED_BYTES + _WORKER_BYTES))
        raise SleeplakeError(
            f"memory is {memory!r}, too little to work in. Allow at least {least}."
        )
    return min(workers or CPU_COUNT, fitting)
