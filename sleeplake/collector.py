"""Python's garbage collector, which would search our libraries' objects again and again."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_RARELY = (50_000, 20, 10)


def spare_the_collector() -> None:
    """For a process of sleeplake's own. Searching a million objects for garbage took a second."""
    gc.set_threshold(*_RARELY)
    atexit.register(gc.freeze)  # or they would be searched once more at exit


@contextmanager
def rare_collections() -> Iterator[None]:
    """For a while, in a user's process."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < _RARELY[0]:
        yield
        return
    gc.set_threshold(*_RARELY)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
