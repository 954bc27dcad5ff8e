"""Clinical nights: many of them, on one core and on all, and a very long one.

python -m benchmarks.scaling --release 24d6f60

All nights are simulated. A cohort is one night under many ids, each ingested and run by itself.
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import (
    COST_COLUMNS,
    ROOT,
    Cost,
    cores,
    hardware,
    measure,
    print_table,
    scratch,
)
from benchmarks.night import simulate

CHANNELS, HOURS, SFREQ = 6, 8, 250
_TINY_HOURS = 0.2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--nights", type=int, default=20, help="in the cohort (20)")
    add("--release", metavar="COMMIT", help="also run this earlier version")
    add("--only", choices=("cohort", "long", "many"), help="one part alone")
    add("--keep", type=Path, metavar="DIR", help="work here, and keep and reuse the EDF files")
    options = parser.parse_args()
    print(f"Simulated nights of {CHANNELS} EEG channels at {SFREQ} Hz. Recipe: default")
    print(hardware())
    with scratch(options.keep) as folder, scratch(inside=folder) as work:
        (tiny,) = simulate(folder, 1, CHANNELS, _TINY_HOURS, SFREQ)
        (night,) = simulate(folder, 1, CHANNELS, HOURS, SFREQ)
        _ingest_and_run(work, tiny, 1)  # fills numba's cache
        if options.only in (None, "cohort"):
            cohort(work, night, tiny, options.nights, options.release)
        if options.only in (None, "long"):
            long_night(work, night, *simulate(folder, 1, CHANNELS, 10 * HOURS, SFREQ))
        if options.only in (None, "many"):
            many(work, tiny)


def cohort(work: Path, night: Path, tiny: Path, count: int, release: str | None) -> None:
    costs = {
        "one core": _ingest_and_run(work, night, count, "--workers", 1),
        f"{cores()} cores": _ingest_and_run(work, night, count),
    }
    if release:
        source = _checkout(release, work / "release")
        _ingest_and_run(work, tiny, 1, source=source)
        costs[f"{release}, {cores()} cores"] = _ingest_and_run(work, night, count, source=source)
    ours = costs[f"{cores()} cores"]
    rows = [
        (name, command, *cost.cells(), f"{cost.wall_s / ours[command].wall_s:.2f}×")
        for command in ours
        for name, commands in costs.items()
        for cost in [commands[command]]
    ]
    print_table((f"{count} nights of {HOURS} h", "", *COST_COLUMNS, "against all cores"), rows)


def long_night(work: Path, usual: Path, long: Path) -> None:
    """In the smaller memory, the short night cannot keep its cleaned signal either."""
    rows = []
    for memory in ("2GB", "1300MB"):
        runs = [_ingest_and_run(work, one, 1, "--memory", memory)["run"] for one in (usual, long)]
        rows += [
            (f"{hours} h", memory, *cost.cells(), f"{cost.peak_mb / runs[0].peak_mb:.2f}×")
            for hours, cost in zip((HOURS, 10 * HOURS), runs, strict=True)
        ]
    print_table(("run of one night", "--memory", *COST_COLUMNS, "against 8 h"), rows)


def many(work: Path, tiny: Path) -> None:
    """So short that any cost of their number shows."""
    rows = [
        (command, count, *cost.cells())
        for count in (20, 100)
        for command, cost in _ingest_and_run(work, tiny, count).items()
    ]
    print_table((f"nights of {_TINY_HOURS * 60:g} min", "recordings", *COST_COLUMNS), sorted(rows))


def sheet(folder: Path, night: Path, count: int) -> Path:
    """A cohort sheet in `folder` that lists the night under `count` ids."""
    lines = ["id,file,hypnogram"]
    for i in range(count):
        link = folder / f"{night.parent.name}-{i}.edf"
        if not link.exists():
            os.link(night, link)
        lines.append(f"n{i:04},{link.name},{night.with_suffix('.txt')}")
    (folder / "cohort.csv").write_text("\n".join(lines))
    return folder / "cohort.csv"


def _checkout(commit: str, folder: Path) -> Path:
    archive = folder.with_suffix(".tar")
    subprocess.run(["git", "archive", "--output", archive, commit], cwd=ROOT, check=True)
    shutil.unpack_archive(archive, folder)
    return folder


def _ingest_and_run(
    work: Path, night: Path, count: int, *options: object, source: Path = ROOT
) -> dict[str, Cost]:
    def command(*words: object) -> Cost:
        return measure(sys.executable, "-m", "sleeplake", *words, *options, where=source)

    lake = work / "lake"
    costs = {"ingest": command("ingest", lake, sheet(work, night, count))}
    costs |= {name: command("run", lake) for name in ("run", "run with nothing to do")}
    shutil.rmtree(lake)
    return costs


if __name__ == "__main__":
    main()
