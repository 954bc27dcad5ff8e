"""How many workers one dask scheduler and one client keep busy.

python -m benchmarks.cluster

Simulated nights run on two worker processes. Then stand-ins, which only sleep for as long as such
a night takes, are sent in the same way to many threads.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import psutil
from distributed import Client

import sleeplake as sl
from benchmarks.measure import hardware, print_table, scratch
from benchmarks.night import simulate
from benchmarks.scaling import CHANNELS, HOURS, SFREQ, sheet
from sleeplake.recipes.run_job import Outcome, RunJob
from sleeplake.store.layout import MANIFEST
from sleeplake.store.location import Location
from tests.robustness import servers

Used = dict[str, float]
_OF_WORKERS = ("workers' CPU s", "tasks", "MB read", "MB written")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--nights", type=int, default=6, help="that are really computed (6)")
    add("--stand-ins", type=int, default=10_000, help="nights that only sleep (10,000)")
    add("--threads", type=int, default=1000, help="that take the stand-ins (1,000)")
    add("--keep", type=Path, metavar="DIR", help="work here, and keep and reuse the EDF files")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sl.SleeplakeWarning)
    print(f"Simulated nights of {CHANNELS} EEG channels × {HOURS} h. Recipe: default")
    print(hardware())
    with scratch(options.keep) as folder, scratch(inside=folder) as work:
        (night,) = simulate(folder, 1, CHANNELS, HOURS, SFREQ)
        lake = sl.Lake(work / "lake")
        seconds = real_nights(lake, work, night, options.nights)
        stand_ins(lake, work, seconds, options.stand_ins, options.threads)


def real_nights(lake: sl.Lake, work: Path, night: Path, count: int) -> float:
    """Returns the CPU time of running one."""
    with ExitStack() as stack:
        client = _cluster(stack, work / "real", threads=1)
        lake.ingest(sheet(work, night, 3))  # the workers load their libraries
        lake.run()
        lake.remove(lake.recordings())
        ingest = _used(client, lambda: lake.ingest(sheet(work, night, count)))
        run = _used(client, lake.run)
    rows = [
        (name, f"{ingest[name] / count:,.2f}", f"{run[name] / count:,.2f}") for name in _OF_WORKERS
    ]
    print_table((f"each of {count} nights, on 2 workers", "ingest", "run"), rows)
    return run["workers' CPU s"] / count


def stand_ins(lake: sl.Lake, work: Path, seconds: float, count: int, threads: int) -> None:
    """The client does all that it does in a real run. Only the workers' part is a sleep."""

    class Sleeping(RunJob):
        def do(self, *_: object) -> Outcome:
            time.sleep(seconds)
            rows = {step.name: ("ran", "no result yet", seconds) for step in self.plan.steps}
            return Outcome(rows, redone=dict.fromkeys(rows, seconds))

    recordings = Location.of(lake.path, None) / "recordings"
    manifest = (recordings / lake.recordings()[0] / MANIFEST).read_json()
    ids = [f"stand-in-{i}" for i in range(count)]
    for id in ids:
        (recordings / id / MANIFEST).write_json(manifest | {"id": id})
    with ExitStack() as stack:
        client = _cluster(stack, work / "stand-ins", threads=threads // 2)
        stack.enter_context(mock.patch("sleeplake.recipes.run.RunJob", Sleeping))
        lake.run(recordings=ids[:threads])  # the workers load their libraries
        used = _used(client, lambda: lake.run(recordings=ids))
    if used["tasks"] != count:
        raise SystemExit(f"{count} stand-ins took {used['tasks']} tasks.")
    rows = [
        (name, f"{1000 * used[name] / count:.2f}", f"{seconds * count / used[name]:,.0f}")
        for name in ("scheduler CPU s", "client CPU s", "wall s")
    ]
    title = f"{count:,} stand-ins of {seconds:.1f} s on {threads} threads"
    print_table((title, "ms a night", "workers kept busy"), rows)


def _cluster(stack: ExitStack, folder: Path, threads: int) -> Client:
    """Two worker processes on loopback."""
    folder.mkdir()
    environment = servers.sealed_environment(folder)
    address = stack.enter_context(servers.dask_scheduler(folder, environment))
    for name in ("first", "second"):
        stack.enter_context(servers.dask_worker(folder, environment, address, name, threads))
    client = stack.enter_context(Client(address))
    client.wait_for_workers(2)
    return client


def _used(client: Client, work: Callable[[], object]) -> Used:
    before = _counters(client)
    work()
    return {name: value - before[name] for name, value in _counters(client).items()}


def _counters(client: Client) -> Used:
    def of_worker(dask_worker) -> tuple[float, ...]:
        moved = psutil.Process().io_counters()  # Linux: the page cache counts too
        megabytes = moved.read_chars / 1e6, moved.write_chars / 1e6
        return time.process_time(), dask_worker.state.executed_count, *megabytes

    totals = map(sum, zip(*client.run(of_worker).values(), strict=True))
    return {
        "wall s": time.perf_counter(),
        "client CPU s": time.process_time(),
        "scheduler CPU s": client.run_on_scheduler(lambda: time.process_time()),
        **dict(zip(_OF_WORKERS, totals, strict=True)),
    }


if __name__ == "__main__":
    main()
