"""What this process may use of its machine, and what fits into that."""

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path

import dask
import psutil
from dask.system import cpu_count
from dask.utils import parse_bytes
from threadpoolctl import ThreadpoolController

from sleeplake.engine.block_size import BLOCK_SAMPLES, LARGEST_BLOCK
from sleeplake.errors import SleeplakeError, counted, warn

DEFAULT_MEMORY = 2e9
_LIBRARY_BYTES = 450e6
# These two are for the largest blocks, and shrink with them.
_WAITING_BYTES = 250e6  # blocks that wait for their neighbours
_WORKER_BYTES = 300e6
_MOST_SPARE_BYTES = 256e6  # a clinical night's EEG
_SMALLEST_BLOCK = 2**21
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


@dataclass(frozen=True)
class Budget:
    """What one process may use."""

    threads: int
    block_samples: int
    memory: float


def plan(workers: int | None, memory: str | int | None) -> Budget:
    """Choose the threads and the size of blocks that fit into `memory`.

    Blocks shrink only if one thread would not fit otherwise: their size decides the order of
    sums, and so the last digit of results.
    """
    is_count = isinstance(workers, Integral) and not isinstance(workers, bool) and workers >= 1
    if workers is not None and not is_count:
        raise SleeplakeError(f"workers is {workers!r}, but must be a whole number of at least 1.")
    asked = DEFAULT_MEMORY if memory is None else as_bytes(memory)
    budget = min(asked, memory_limit())
    block = usual = int(dask.config.get(BLOCK_SAMPLES, LARGEST_BLOCK))
    while _needed(1, block) > budget and block > _SMALLEST_BLOCK:
        block //= 2
    if _needed(1, block) > budget:
        cause = f"memory is {memory!r}" if budget == asked else f"This job has {as_size(budget)}"
        least = as_size(_needed(1, block))
        raise SleeplakeError(f"{cause}, too little to work in. Allow at least {least}.")
    each = _needed(1, block) - _needed(0, block)
    fitting = max(int((budget - _needed(0, block)) // each), 1) if block == usual else 1
    return Budget(min(int(workers or cpu_count()), fitting), block, budget)


def divide(budget: Budget, block_samples: int, extra_bytes: float, most: int) -> list[Budget]:
    """Split a budget among up to `most` processes, each for a recording with such blocks.

    The budget stays whole if over half of its threads would be left idle.
    """

    def fitting(threads: int) -> int:
        return int(budget.memory // (_needed(threads, block_samples) + extra_bytes))

    processes = min(fitting(1), budget.threads, most)
    if processes < 2:
        return [budget]
    threads = max(n for n in range(1, budget.threads // processes + 1) if fitting(n) >= processes)
    if 2 * processes * threads < budget.threads:
        return [budget]
    return [replace(budget, threads=threads, memory=budget.memory / processes)] * processes


def recordings_that_fit(budget: Budget, block_samples: int, bytes_each: float) -> int:
    """Count the recordings with such blocks that can each have this memory. Warns if none can."""
    if (least := _needed(1, block_samples) + bytes_each) > budget.memory:
        warn(
            f"A step needs {as_size(bytes_each)}, so the run may take more than its "
            f"{as_size(budget.memory)}. Allow {as_size(least)} with --memory (memory=)."
        )
    return max(int((budget.memory - _needed(budget.threads, block_samples)) // bytes_each), 1)


def spare_bytes(budget: Budget, block_samples: int, extra_bytes: float) -> float:
    """Return what a recording with such blocks may hold beyond its needs, to save passes."""
    if budget.threads > 1:  # other recordings may be in flight
        block_samples = budget.block_samples
    left = (budget.memory - _needed(budget.threads, block_samples)) / budget.threads
    return min(left - extra_bytes, _MOST_SPARE_BYTES)


@contextmanager
def keeping_to(budget: Budget) -> Iterator[None]:
    """Limit this process's blocks and threads to the budget's, within the context."""
    settings = {BLOCK_SAMPLES: budget.block_samples, "num_workers": budget.threads}
    with single_threaded_libraries(), dask.config.set(settings):
        yield


def warn_if_fewer(workers: int | None, budget: Budget) -> None:
    if workers and workers > budget.threads:
        warn(
            f"Only {budget.threads} of the {workers} workers fit into the memory. For all of them, "
            f"allow {as_size(_needed(workers, budget.block_samples))} with --memory (memory=)."
        )


def warn_if_small(limits: Iterable[tuple[int, float]], block_samples: int, extra: float) -> None:
    """Warn if a cluster's worker, given as its threads and its limit, may run out of memory."""
    for threads, limit in sorted(limits, key=lambda worker: worker[1] / worker[0]):
        if 0 < limit < (needed := _needed(threads, block_samples) + threads * extra):
            warn(
                f"A worker with {counted(threads, 'thread')} has a memory limit of "
                f"{as_size(limit)}, and this work may need {as_size(needed)} there. Give the "
                "workers more memory or fewer threads, or set --memory (memory=) to what one of "
                "their threads has."
            )
            return


def _needed(threads: int, block_samples: int) -> float:
    share = block_samples / LARGEST_BLOCK
    return _LIBRARY_BYTES + share * (_WAITING_BYTES + threads * _WORKER_BYTES)


def as_bytes(memory: str | int) -> int:
    """Parse a size such as ``"2GB"``."""
    try:
        return parse_bytes(memory)
    except (ValueError, OverflowError, AttributeError) as error:
        raise SleeplakeError(f"memory is {memory!r}. Give a size such as '2GB'.") from error


def as_size(count: float) -> str:
    """Spell a number of bytes as ``--memory`` takes it."""
    return f"{math.ceil(count / 1e6)}MB"


def memory_limit() -> int:
    """Return the machine's memory, or less if a container or a batch system has set a limit."""
    limits = [psutil.virtual_memory().total]
    for file in _limit_files():
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(file.read_text()))
    return int(min(limits))


def _limit_files() -> Iterator[Path]:
    """List the limits of this cgroup and all above it: SLURM runs tasks below a job's group."""
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own = Path(path.lstrip("/"))
            for group in (own, *own.parents):
                if not controllers:
                    yield _CGROUPS / group / "memory.max"
                elif "memory" in controllers.split(","):
                    yield _CGROUPS / "memory" / group / "memory.limit_in_bytes"


@contextmanager
def single_threaded_libraries() -> Iterator[None]:
    """Allow one BLAS or OpenMP thread for each task, also in libraries that load meanwhile."""
    loaded = ThreadpoolController()
    usual = max((library["num_threads"] for library in loaded.info()), default=1)
    known = {library["filepath"] for library in loaded.info()}
    earlier = {name: os.environ.get(name) for name in _THREAD_VARIABLES}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    try:
        with loaded.limit(limits=1):
            yield
    finally:
        for name, value in earlier.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})
    if usual > 1:
        now = ThreadpoolController()
        new = [library["filepath"] for library in now.info() if library["filepath"] not in known]
        now.select(filepath=new).limit(limits=usual)
