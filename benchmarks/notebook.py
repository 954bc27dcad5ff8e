"""What a person does in a notebook, as a process to be measured.

python -m benchmarks.notebook spindles|browse LAKE ID
"""

import importlib
import sys
import time

import sleeplake as sl


def spindles(lake: str, id: str) -> None:
    """Print the number of spindles, found with dask's default scheduler."""
    eeg = sl.Lake(lake).open(id)
    print(len(sl.spindles(sl.rereference(sl.bandpass(eeg, 0.3, 40), "average")).compute()))


def browse(lake: str, id: str) -> None:
    """Print the seconds that it takes to open a recording and read 30 s from its middle."""
    # sleeplake puts these off until their first use, but they belong to the time of import.
    for module in ("dask.array", "xarray", "zarr"):
        importlib.import_module(module)
    open_lake = sl.Lake
    began = time.perf_counter()
    eeg = open_lake(lake).open(id)
    middle = float(eeg["time"][eeg.sizes["time"] // 2])
    eeg.sel(time=slice(middle, middle + 30)).to_numpy()
    print(time.perf_counter() - began)


if __name__ == "__main__":
    {"spindles": spindles, "browse": browse}[sys.argv[1]](*sys.argv[2:])
