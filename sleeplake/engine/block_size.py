"""How large a block of signal is."""

import math

import dask
from dask.system import CPU_COUNT

BLOCK_SAMPLES = "sleeplake.block-samples"
"""The dask setting for the most samples in a block, over all its channels."""
LARGEST_BLOCK = 2**24
READ = "read-"
"""How the names of the tasks that read a stored block begin."""


def block_length(n_channels: int) -> int:
    """Samples of time in a block: a power of two, so that blocks line up with stored chunks."""
    # Every thread holds a few blocks, so a machine with many gets smaller ones.
    most = dask.config.get(BLOCK_SAMPLES, LARGEST_BLOCK // min(max(CPU_COUNT // 3, 1), 4))
    # Long enough to dwarf a task's overhead and the margins, short enough to skip stages.
    wanted = min(max(2**18, 2**21 / n_channels), 2**20, most / n_channels)
    return 2 ** max(round(math.log2(wanted)), 8)
