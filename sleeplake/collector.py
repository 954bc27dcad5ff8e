"""Python's garbage collector, in the processes that are sleeplake's own."""

import atexit
import gc


def spare_the_collector() -> None:
    """Our libraries load a million objects, and searching them for garbage took a second."""
    gc.set_threshold(50_000, 20, 10)
    atexit.register(gc.freeze)  # or they would be searched once more at exit
