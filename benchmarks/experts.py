"""How the spindle methods, and the recipes, agree with the experts of the DREAMS database.

python -m benchmarks.experts
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import sleeplake as sl
from benchmarks.measure import ROOT, print_table, scratch
from sleeplake.analyses.events.spindle_methods import METHODS

DATA = ROOT.parent / "shared" / "data"
BOTH_SCORED_S = 990
"""The first expert stopped soon after."""

_SPANS = ["recording", "scorer", "start_s", "end_s"]
_EXCERPT_S = 1800
_STAGES = np.array(["N3", "N3", "N2", "N1", "REM", "W"])


def excerpts(data: Path) -> Iterator[tuple[str, mne.io.RawArray, sl.Hypnogram]]:
    for path in sorted((data / "sleep" / "dreams").glob("excerpt?.txt")):
        label, *values = path.read_text().split()
        info = mne.create_info([label.strip("[]")], len(values) / _EXCERPT_S, "eeg")
        raw = mne.io.RawArray(np.array([values], float) * 1e-6, info, verbose="error")
        codes = np.loadtxt(path.with_name(f"Hypnogram_{path.name}"), skiprows=1, dtype=int)
        yield path.stem, raw, sl.Hypnogram(_STAGES[codes].tolist(), epoch=5)


def dreams_lake(data: Path, folder: Path) -> sl.Lake:
    lake = sl.Lake(folder)
    for id, raw, hypnogram in excerpts(data):
        lake.ingest(raw, id=id, hypnogram=hypnogram)
    return lake


def expert_marks(data: Path) -> pd.DataFrame:
    tables = []
    for path in sorted((data / "sleep" / "dreams").glob("Visual_scoring?_excerpt?.txt")):
        _, scorer, id = path.stem.split("_")
        starts, durations = np.loadtxt(path, skiprows=1, ndmin=2).T
        marks = {"recording": id, "scorer": scorer, "start_s": starts, "end_s": starts + durations}
        tables.append(pd.DataFrame(marks))
    return pd.concat(tables, ignore_index=True)


def against_both(marks: pd.DataFrame, found: pd.DataFrame):
    """Against the union of the experts, where both scored."""
    early = (one[one["start_s"] < BOTH_SCORED_S].filter(_SPANS) for one in (marks, found))
    return sl.event_agreement(*early)


def _row(name: str, marks: pd.DataFrame, found: pd.DataFrame) -> list[str]:
    second, found = marks[marks["scorer"] == "scoring2"], found.filter(_SPANS)
    later = sl.event_agreement(*(one[one["start_s"] >= BOTH_SCORED_S] for one in (second, found)))
    return [name, *_cells(against_both(marks, found)), f"{later.f1:.2f}"]


def _cells(agreement) -> list[str]:
    scores = (f"{value:.2f}" for value in (agreement.precision, agreement.recall, agreement.f1))
    return [*scores, " ".join(f"{f1:.2f}" for f1 in agreement.by_recording["f1"])]


def print_spindles(data: Path, folder: Path) -> None:
    lake, marks, rows = dreams_lake(data, folder), expert_marks(data), []
    for method in METHODS:
        found = [sl.spindles(lake.open(id), method=method).compute() for id in lake.recordings()]
        rows.append(_row(f'method="{method}"', marks, pd.concat(found)))
    for recipe in ("default", "recommended-1", "recommended"):
        lake.run(recipe)
        rows.append(_row(f"recipe {recipe}", marks, lake.sql("from spindles", analysis=recipe)))
    first, second = (marks[marks["scorer"] == f"scoring{number}"] for number in (1, 2))
    rows.append(["expert 2 against expert 1", *_cells(against_both(first, second)), ""])
    print(f"Spindles in the first {BOTH_SCORED_S} s of {', '.join(lake.recordings())}.")
    print("The last column is for the rest of each excerpt, against expert 2 alone.")
    print_table(("", "precision", "recall", "F1", "F1 by excerpt", "F1 later"), rows)


def nrem30_lake(data: Path, folder: Path) -> sl.Lake:
    lake = sl.Lake(folder)
    for path in sorted((data / "sleep" / "nrem30").glob("*.edf")):
        lake.ingest(path, hypnogram=path.with_suffix(".txt"), codes="yasa")
    return lake


def slow_wave_densities(lake: sl.Lake, recipe: str) -> pd.DataFrame:
    """At Fz, by recording and stage."""
    lake.run(recipe)
    rows = lake.sql("from slow_wave_summary where channel = 'Fz'", analysis=recipe)
    return rows.pivot(index="recording", columns="stage", values="density_per_min")


def print_slow_waves(data: Path, folder: Path) -> None:
    lake, rows = nrem30_lake(data, folder), []
    for recipe in ("default", "recommended"):
        for stage, densities in slow_wave_densities(lake, recipe).items():
            rows.append([f"{recipe}, {stage}", *(f"{value:.1f}" for value in densities)])
    print("\nSlow waves a minute at Fz, in the four people of nrem30.")
    print_table(("", *lake.recordings()), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=DATA, help="the folder that holds sleep/")
    parser.add_argument("--slow-waves", action="store_true", help="also count those of nrem30")
    options = parser.parse_args()
    if not (options.data / "sleep" / "dreams").is_dir():
        parser.error(f"{options.data} has no sleep/dreams. Name the test data with --data.")
    with scratch() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", sl.SleeplakeWarning)
        print_spindles(options.data, folder / "dreams")
        if options.slow_waves:
            print_slow_waves(options.data, folder / "nrem30")


if __name__ == "__main__":
    main()
