"""Sleep EEG for whole cohorts, out of core: Zarr signals, lazy analyses, Parquet tables.

Names load on first use, so that the command line starts at once.
"""

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("sleeplake")
    return _load(name)
