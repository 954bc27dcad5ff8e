"""Time and memory of `share` and `merge`, for a cohort and for one ten times as large.

The nights are copies of one simulated night, analysed with the recipe ``recommended``.
"""

import argparse
import warnings
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import sleeplake as sl
from benchmarks.measure import COST_COLUMNS, hardware, measure_module, print_table, scratch
from sleeplake.handover.copying import Analysis, Copy
from sleeplake.simulate import SimulatedNight
from sleeplake.store.recording import load_recording
from sleeplake.store.results import Results

_RECIPE = "recommended"


def analysed_night(folder: Path, channels: int, hours: float) -> sl.Lake:
    lake = sl.Lake(folder / "one")
    edf, hypnogram = SimulatedNight(channels=channels, hours=hours).write(folder / "night.edf")
    with warnings.catch_warnings(action="ignore", category=sl.SleeplakeWarning):
        lake.ingest(edf, hypnogram=hypnogram)
        lake.run(_RECIPE)
    return lake


def multiply(one: sl.Lake, path: Path, size: int) -> None:
    """Copy the night's description and results, which is all that `share` reads."""
    night, target = load_recording(one._layout, "night"), sl.Lake(path)._layout
    source = Results(one._layout, _RECIPE)
    target.create()
    Results(target, _RECIPE).adopt(source, str)
    analyses = [Analysis(source, Results(target, _RECIPE), source.names())]
    for i in range(size):
        facts = {"subject": f"p{i // 2}", "age": 20 + i % 60}
        manifest = replace(deepcopy(night.manifest), id=f"s{i}", meta=facts, no_signal=True)
        Copy(night, target, manifest).write(analyses)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--recordings", type=int, default=1000, help="the larger cohort (1000)")
    add("--channels", type=int, default=19, help="EEG channels (19)")
    add("--hours", type=float, default=8, help="the length of a night (8)")
    options = parser.parse_args()
    print(hardware())
    rows = []
    with scratch() as folder:
        one = analysed_night(folder, options.channels, options.hours)
        for size in (options.recordings // 10, options.recordings):
            with scratch() as here:
                multiply(one, here / "study", size)
                choice = ("--key", here / "key.csv", "--column", "age")
                share = measure_module("sleeplake", "share", here / "study", here / "sent", *choice)
                merge = measure_module("sleeplake", "merge", here / "pooled", here / "sent")
            rows += [("share", size, *share.cells()), ("merge", size, *merge.cells())]
    print_table(("Command", "Nights", *COST_COLUMNS), sorted(rows, key=lambda row: row[0]))


if __name__ == "__main__":
    main()
