"""How large a block of signal is."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import dask
from dask.system import CPU_COUNT

BLOCK_SAMPLES = "sleeplake.block-samples"
"""The dask setting for the most samples in a block, over all its channels."""
LARGEST_BLOCK = 2**24
READ = "read-"
"""How the names of the tasks that read a stored block begin."""
CUT = "cut-"
"""The same for the tasks that copy a short piece out of a block."""
_most_in_this_thread: ContextVar[int | None] = ContextVar("block samples", default=None)


def block_length(n_channels: int) -> int:
    """Samples of time in a block: a power of two, so that blocks line up with stored chunks."""
    # Every thread holds a few blocks, so a machine with many gets smaller ones.
    most = dask.config.get(BLOCK_SAMPLES, LARGEST_BLOCK // min(max(CPU_COUNT // 3, 1), 4))
    most = _most_in_this_thread.get() or most
    # Long enough to dwarf a task's overhead and the margins, short enough to skip stages.
    wanted = min(max(2**18, 2**22 / n_channels), 2**20, most / n_channels)
    return 2 ** max(round(math.log2(wanted)), 8)


@contextmanager
def blocks_of_at_most(samples: int) -> Iterator[None]:
    """For this thread alone. Dask's settings would hold for all that share a cluster's worker."""
    token = _most_in_this_thread.set(samples)
    try:
        yield
    finally:
        _most_in_this_thread.reset(token)
