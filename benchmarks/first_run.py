"""The first run after an install against a later one, and what staging adds to a new process.

python -m benchmarks.first_run

It builds a wheel with pip, which fetches the build's requirements, and installs it into an empty
folder. The dependencies are those of the running environment, so they have their bytecode, as
they do after ``pip install``.
"""

import argparse
import os
import shutil
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks.measure import COST_COLUMNS, ROOT, Cost, hardware, measure, print_table, scratch
from benchmarks.night import simulate

_PIP = ("-m", "pip", "--quiet", "--disable-pip-version-check")
_STATISTICS = 'name = "statistics"\n[sleep_stats]\n'


class Installed:
    """A new install of the wheel, for a user whose caches are empty."""

    def __init__(self, wheel: Path, folder: Path) -> None:
        self.folder = folder
        measure(sys.executable, *_PIP, "install", "--no-deps", "--target", folder / "site", wheel)

    def command(self, *arguments: object) -> Cost:
        settings = {
            "PYTHONPATH": self.folder / "site",
            "NUMBA_CACHE_DIR": self.folder / "numba",
            "MPLCONFIGDIR": self.folder / "matplotlib",
        }
        env = (f"{name}={value}" for name, value in settings.items())
        # -P keeps the checkout, which is the working folder, off the path.
        return measure("env", *env, sys.executable, "-P", "-m", "sleeplake", *arguments)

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


def _build(work: Path) -> Path:
    """In an empty environment, as in a first install, but for the numba that is here."""
    measure(sys.executable, "-m", "venv", work / "empty")
    pins = work / "pins.txt"
    pins.write_text("".join(f"{name}=={version(name)}\n" for name in ("numba", "llvmlite")))
    pip = (f"PIP_CONSTRAINT={pins}", f"PIP_BUILD_CONSTRAINT={pins}", work / "empty/bin/python")
    costs = {}
    for name, no_hooks in (("without kernels", "true"), ("with kernels", "false")):
        build = (*_PIP, "wheel", "--no-deps", "--wheel-dir", work / name, ROOT)
        cost = measure("env", f"HATCH_BUILD_NO_HOOKS={no_hooks}", *pip, *build)
        [wheel] = (work / name).glob("*.whl")
        costs[f"build the wheel {name} ({wheel.stat().st_size / 1e6:.1f} MB)"] = cost
    _print_costs(costs)
    return wheel


def _median(costs: list[Cost]) -> Cost:
    return sorted(costs, key=lambda cost: cost.wall_s)[len(costs) // 2]


def _print_costs(costs: dict[str, Cost]) -> None:
    print_table(("", *COST_COLUMNS), ((name, *cost.cells()) for name, cost in costs.items()))


def _first_run(installed: Installed, night: Path, recipe: str, repeats: int) -> None:
    first = installed.both(night, recipe)
    compiled = installed.compiled_kernels()
    later = _median([installed.both(night, recipe) for _ in range(repeats)])
    _print_costs({f"ingest and {recipe}, first": first, f"ingest and {recipe}, later": later})
    print(f"\nFirst / later: {first.wall_s / later.wall_s:.2f}×, with {compiled} kernels compiled")


def _other_processor(installed: Installed, night: Path) -> None:
    shutil.rmtree(installed.folder / "site" / "sleeplake" / "machine_code" / "shipped")
    _print_costs({"first, without the wheel's kernels": installed.both(night)})


def _staging(installed: Installed, night: Path, repeats: int) -> None:
    """Sleep statistics alone share no imports with staging. `default` shares several."""
    plain, staged = installed.folder / "plain.toml", installed.folder / "staged.toml"
    plain.write_text(_STATISTICS)
    staged.write_text(f"{_STATISTICS}[staging]\n")
    recipes = {"[sleep_stats]": (["--recipe", plain], ["--recipe", staged]), "default": ([], [])}
    rows = []
    for name, (without, with_staging) in recipes.items():
        pair = [
            _median([installed.analyse(night, *options, scored=scored)[1] for _ in range(repeats)])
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
    os.environ.pop("PYTHONPATH", None)
    print(f"Simulated: 6 EEG channels × {options.hours:g} h × 250 Hz\n{hardware()}")
    with scratch(options.keep) as folder, scratch(inside=folder) as work:
        [night] = simulate(folder, 1, 6, options.hours, 250)
        wheel = _build(work)
        for recipe in ("recommended", "default"):
            installed = Installed(wheel, work / recipe)
            _first_run(installed, night, recipe, options.repeats)
        _staging(installed, night, options.repeats)
        _other_processor(installed, night)


if __name__ == "__main__":
    main()
