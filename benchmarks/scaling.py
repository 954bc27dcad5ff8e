"""How time and memory grow with a cohort and fall with workers, and an estimate for a cluster.

All nights are simulated. A cohort is one night under many ids, each ingested and run by itself.
"""

import argparse
import os
import shutil
import time
import warnings
from contextlib import ExitStack
from pathlib import Path

import psutil
from distributed import Client

import sleeplake as sl
from benchmarks.measure import COST_COLUMNS, Cost, hardware, measure_module, print_table, scratch
from sleeplake.simulate import SimulatedNight
from tests.robustness import servers

RECIPE = Path(__file__).with_name("benchmark.toml")
NIGHTS, WORKERS = 10_000, 100
STORAGE_BYTES_PER_S = 1e9
"""Assumed for a shared file system, or for one site's link to an object store."""
_IDLE_S = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=int, nargs="*", default=[20, 200])
    parser.add_argument("--channels", type=int, default=8, help="of the cohort's nights")
    parser.add_argument("--hours", type=float, default=0.5, help="of the cohort's nights")
    parser.add_argument("--night-channels", type=int, default=19, help="of the long night, or 0")
    parser.add_argument("--night-hours", type=float, default=8)
    parser.add_argument("--recipe", default=str(RECIPE), help="a file, or default")
    parser.add_argument("--scratch", type=Path, help="where to put the temporary files")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sl.SleeplakeWarning)
    print(hardware())
    with scratch(inside=options.scratch) as folder:
        small = _night(folder / "small.edf", options.channels, options.hours)
        _ingest_and_run(folder / "warm", small, 1, options.recipe)  # fills numba's cache
        if options.recordings:
            print(f"\nNights of {options.channels} EEG channels and {options.hours:g} h at 250 Hz")
            cohorts(folder, small, options.recordings, options.recipe)
        if options.night_channels:
            print(f"\nOne night of {options.night_channels} channels, {options.night_hours:g} h")
            night = _night(folder / "night.edf", options.night_channels, options.night_hours)
            long_night(folder, night, small, options.recipe)


def cohorts(folder: Path, night: Path, counts: list[int], recipe: str) -> None:
    """Whole commands, start-up included. That of one recording is taken off for `s each`."""
    alone = _ingest_and_run(folder / "cohort", night, 1, recipe)
    rows = []
    for count in counts:
        costs = _ingest_and_run(folder / "cohort", night, count, recipe)
        for name, cost in costs.items():
            each = (cost.wall_s - alone[name].wall_s) / max(count - 1, 1)
            rows.append((name, count, *cost.cells(), f"{each:.3f}"))
    print_table(("command", "recordings", *COST_COLUMNS, "s each"), sorted(rows))
    sl.Lake(folder / "speed").ingest(_sheet(night, min(counts)))
    threads(folder / "speed", recipe, f"{min(counts)} nights")


def threads(lake: Path, recipe: str, label: str) -> None:
    costs = []
    for count in (1, 2):
        shutil.rmtree(lake / "results", ignore_errors=True)
        costs.append(_command("run", lake, "--recipe", recipe, "--workers", count))
    rows = [
        (label, count, *cost.cells(), f"{costs[0].wall_s / cost.wall_s:.2f}")
        for count, cost in enumerate(costs, 1)
    ]
    print_table(("run", "threads", *COST_COLUMNS, "speed-up"), rows)


def long_night(folder: Path, night: Path, small: Path, recipe: str) -> None:
    sl.Lake(folder / "threads").ingest(_sheet(night, 1))
    threads(folder / "threads", recipe, "one night")
    shutil.rmtree(folder / "threads")
    with ExitStack() as stack:
        environment = servers.sealed_environment(folder)
        address = stack.enter_context(servers.dask_scheduler(folder, environment))
        client, used = stack.enter_context(Client(address)), []
        for count in (1, 2):
            stack.enter_context(servers.dask_worker(folder, environment, address, f"w{count}"))
            client.wait_for_workers(count)
            _on_cluster(client, folder / "cluster", small, 2 * count, recipe)  # loads libraries
            used.append(_on_cluster(client, folder / "cluster", night, 1, recipe))
        used[1]["scheduler CPU s"] -= used[1]["wall s"] * _idle_share(client)
    rows = [(name, *(f"{one[name]:,.2f}" for one in used)) for name in used[0]]
    rows.append(("speed-up", "1.00", f"{used[0]['wall s'] / used[1]['wall s']:.2f}"))
    print_table(("ingest and run of one night", "1 worker process", "2 worker processes"), rows)
    estimate(used[1])


def estimate(night: dict[str, float]) -> None:
    """Each shared resource's time if it alone set the pace. The largest is the estimate."""
    moved = 1e6 * (night["MB read"] + night["MB stored"])
    shared = {
        "the client, one Python process that builds the graphs": night["client CPU s"],
        "the scheduler, one Python process": max(night["scheduler CPU s"], 1e-3),
        f"storage, assumed to move {STORAGE_BYTES_PER_S / 1e9:g} GB/s": moved / STORAGE_BYTES_PER_S,
    }
    work = night["workers' CPU s"]
    seconds = {f"{WORKERS} workers of one thread": work / WORKERS, **shared}
    print(
        f"\nESTIMATE, not a measurement: {NIGHTS:,} such nights on {WORKERS} workers are "
        f"{NIGHTS * night['tasks']:,.0f} tasks and {NIGHTS * moved / 1e12:.1f} TB read and written."
    )
    rows = [
        (name, f"{NIGHTS * each / 3600:.2f}", f"{work / each:.0f}")
        for name, each in seconds.items()
    ]
    print_table(("resource", "hours", "workers that it keeps busy"), rows)
    hours, first = NIGHTS * max(seconds.values()) / 3600, max(shared, key=shared.__getitem__)
    print(f"\nEstimated: {hours:.1f} h. As workers are added, the first bottleneck is {first}.")


def _on_cluster(
    client: Client, path: Path, night: Path, count: int, recipe: str
) -> dict[str, float]:
    shutil.rmtree(path, ignore_errors=True)
    before, lake = _counters(client), sl.Lake(path)
    lake.ingest(_sheet(night, count))
    lake.run(recipe)
    used = {name: value - before[name] for name, value in _counters(client).items()}
    stored = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
    return used | {"MB stored": stored / 1e6}


def _counters(client: Client) -> dict[str, float]:
    def of_worker(dask_worker) -> tuple[float, ...]:
        read = psutil.Process().io_counters().read_chars  # Linux: from the page cache too
        passed = dask_worker.transfer_outgoing_bytes_total
        return time.process_time(), dask_worker.state.executed_count, read / 1e6, passed / 1e6

    totals = map(sum, zip(*client.run(of_worker).values(), strict=True))
    names = ("workers' CPU s", "tasks", "MB read", "MB sent by workers")
    return {
        "wall s": time.perf_counter(),
        "client CPU s": time.process_time(),
        "scheduler CPU s": client.run_on_scheduler(lambda: time.process_time()),
        **dict(zip(names, totals, strict=True)),
    }


def _idle_share(client: Client) -> float:
    """What the scheduler spends on heartbeats, which does not grow with the nights."""
    before = _counters(client)
    time.sleep(_IDLE_S)
    return (_counters(client)["scheduler CPU s"] - before["scheduler CPU s"]) / _IDLE_S


def _night(path: Path, channels: int, hours: float) -> Path:
    return SimulatedNight(seed=1, channels=channels, hours=hours).write(path)[0]


def _sheet(night: Path, count: int) -> Path:
    """A cohort sheet that lists the night under `count` names."""
    lines = ["id,file,hypnogram"]
    for i in range(count):
        link = night.with_stem(f"{night.stem}-{i}")
        if not link.exists():
            os.link(night, link)
        lines.append(f"n{i:04},{link.name},{night.stem}.txt")
    night.with_suffix(".csv").write_text("\n".join(lines))
    return night.with_suffix(".csv")


def _ingest_and_run(lake: Path, night: Path, count: int, recipe: str) -> dict[str, Cost]:
    costs = {"ingest": _command("ingest", lake, _sheet(night, count))}
    for name in ("run", "run with nothing to do"):
        costs[name] = _command("run", lake, "--recipe", recipe)
    shutil.rmtree(lake)
    return costs


def _command(*words: object) -> Cost:
    return measure_module("sleeplake", *words)


if __name__ == "__main__":
    main()
