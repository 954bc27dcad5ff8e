"""How the hot loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from sleeplake.machine_code.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered for SIMD, but NaN keeps its meaning. Dask supplies the threads.
_OPTIONS: Any = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def compiled(function: Function) -> Function:
    """Compile with numba, keeping the result on disk where there is a place for it."""
    kernel = numba.njit(**_OPTIONS)(function)
    with suppress(OSError):  # without its source, nothing could tell that kept code is stale
        kernel._cache = KernelCache(function)
    return cast(Function, kernel)


def inlined(function: Function) -> Function:
    """A few lines that become part of each compiled function that calls them."""
    options: Any = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))
