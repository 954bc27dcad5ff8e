"""Memory for blocks that is used again, since fresh pages cost more than most of our loops."""

import math
import weakref
from collections import deque
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

_SMALLEST = 2**22 + 2**21  # samples; the C library reuses less than this by itself
# No lock: a deque's ends are atomic, and the garbage collector may give back at any point.
_idle: deque[NDArray[np.float32]] = deque(maxlen=3)

# Once glibc has freed an allocation of this size, it keeps smaller ones for reuse too, such as
# the results of FFTs. The pages are never touched, so this costs nothing elsewhere.
np.empty(31 * 2**20, np.uint8)


def empty_block(*shape: int) -> NDArray[np.float32]:
    """Like ``np.empty``, but the memory may be that of a block that nothing refers to any more."""
    size = math.prod(shape)
    if size < _SMALLEST:
        return np.empty(shape, np.float32)
    buffer = _take(size)
    # Through a memoryview, so that every view of the result keeps `lease` alive.
    lease = np.frombuffer(buffer.data, np.float32, size)
    weakref.finalize(lease, _idle.append, buffer)
    return lease.reshape(shape)


def _take(size: int) -> NDArray[np.float32]:
    with suppress(IndexError):
        while True:
            buffer = _idle.pop()
            if size <= len(buffer) <= 2 * size:
                return buffer
    # The spare room, untouched until used, lets blocks with and without margins share buffers.
    return np.empty(size + size // 4, np.float32)
