"""Memory for blocks that is used again, since fresh pages cost more than most of our loops."""

import math
import weakref
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_SMALLEST = 24 * 2**20  # bytes; the C library reuses less than this by itself
# No lock: a deque's ends are atomic, and the garbage collector may give back at any point.
_idle: deque[NDArray[np.uint8]] = deque(maxlen=3)

# Once glibc has freed an allocation of this size, it keeps smaller ones for reuse too, such as
# the results of FFTs. The pages are never touched, so this costs nothing elsewhere.
np.empty(31 * 2**20, np.uint8)


def empty_block(*shape: int, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Like ``np.empty``, but the memory may be that of a block that nothing refers to any more."""
    size = math.prod(shape)
    if (n_bytes := size * np.dtype(dtype).itemsize) < _SMALLEST:
        return np.empty(shape, dtype)
    buffer = _take(n_bytes)
    # Through a memoryview, so that every view of the result keeps `lease` alive.
    lease = np.frombuffer(buffer.data, dtype, size)
    weakref.finalize(lease, _idle.append, buffer)
    return lease.reshape(shape)


def as_input(values: NDArray[np.float32]) -> NDArray[np.float32]:
    """Contiguous and read-only: one type for a kernel's every input, as each is compiled anew."""
    values = np.ascontiguousarray(values, np.float32).view()
    values.flags.writeable = False
    return values


def _take(size: int) -> NDArray[np.uint8]:
    with suppress(IndexError):
        while True:
            # A larger one serves too, or a night's last block would throw them all away.
            if size <= len(buffer := _idle.pop()):
                return buffer
    # The spare room, untouched until used, lets blocks with and without margins share buffers.
    return np.empty(size + size // 4, np.uint8)
