"""The first run after an install against a later one, and what staging adds to a new process.

python -m benchmarks.first_run

A first run is one with empty caches of numba and matplotlib. Python has its bytecode, as it does
after ``pip install``.
"""

import argparse
import shutil
import sys
from pathlib import Path

from benchmarks.measure import COST_COLUMNS, Cost, hardware, measure, print_table, scratch
from benchmarks.night import simulate

_STATISTICS = 'name = "statistics"\n[sleep_stats]\n'


class NewUser:
    """Runs commands with caches of its own, which start empty."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir()

    def command(self, *arguments: object) -> Cost:
        settings = {
            "NUMBA_CACHE_DIR": self.folder / "numba",
            "MPLCONFIGDIR": self.folder / "matplotlib",
        }
        env = (f"{name}={value}" for name, value in settings.items())
        return measure("env", *env, sys.executable, "-m", "sleeplake", *arguments)

    def analyse(self, night: Path, *options: object, scored: bool = True) -> tuple[Cost, Cost]:
        """Ingest and run, in a new lake."""
        lake = self.folder / "lake"
        shutil.rmtree(lake, ignore_errors=True)
        alone = shutil.copy(night, self.folder)  # or its hypnogram would be found beside it
        hypnogram = ["--hypnogram", night.with_suffix(".txt")] if scored else []
        return self.command("ingest", lake, alone, *hypnogram), self.command("run", lake, *options)

    def both(self, night: Path, recipe: str = "default") -> Cost:
        ingest, run = self.analyse(night, "--recipe", recipe)
        return ingest + run

    def compiled_kernels(self) -> int:
        return len(list((self.folder / "numba").rglob("*.kernel")))


def _median(costs: list[Cost]) -> Cost:
    return sorted(costs, key=lambda cost: cost.wall_s)[len(costs) // 2]


def _print_costs(costs: dict[str, Cost]) -> None:
    print_table(("", *COST_COLUMNS), ((name, *cost.cells()) for name, cost in costs.items()))


def _first_run(user: NewUser, night: Path, recipe: str, repeats: int) -> None:
    first = user.both(night, recipe)
    compiled = user.compiled_kernels()
    later = _median([user.both(night, recipe) for _ in range(repeats)])
    _print_costs({f"ingest and {recipe}, first": first, f"ingest and {recipe}, later": later})
    print(f"\nFirst / later: {first.wall_s / later.wall_s:.2f}×, with {compiled} kernels compiled")


def _staging(user: NewUser, night: Path, repeats: int) -> None:
    """Sleep statistics alone share no imports with staging. `default` shares several."""
    plain, staged = user.folder / "plain.toml", user.folder / "staged.toml"
    plain.write_text(_STATISTICS)
    staged.write_text(f"{_STATISTICS}[staging]\n")
    recipes = {"[sleep_stats]": (["--recipe", plain], ["--recipe", staged]), "default": ([], [])}
    rows = []
    for name, (without, with_staging) in recipes.items():
        pair = [
            _median([user.analyse(night, *options, scored=scored)[1] for _ in range(repeats)])
            for options, scored in ((without, True), (with_staging, False))
        ]
        walls = (pair[0].wall_s, pair[1].wall_s, pair[1].wall_s - pair[0].wall_s)
        rows.append((name, *(f"{wall:.1f}" for wall in walls)))
    print_table(("sleeplake run, wall s", "hypnogram supplied", "staged", "more"), rows)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--hours", type=float, default=8, help="the length of the night (8)")
    add("--repeats", type=int, default=3, help="later runs, for their median (3)")
    add("--keep", type=Path, metavar="DIR", help="work here, and keep and reuse the EDF file")
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats must be 1 or more")
    return options


def main() -> None:
    options = _options()
    print(f"Simulated: 6 EEG channels × {options.hours:g} h × 250 Hz\n{hardware()}")
    with scratch(options.keep) as folder, scratch(inside=folder) as work:
        [night] = simulate(folder, 1, 6, options.hours, 250)
        for recipe in ("recommended", "default"):
            user = NewUser(work / recipe)
            _first_run(user, night, recipe, options.repeats)
        _staging(user, night, options.repeats)


if __name__ == "__main__":
    main()
