"""The features and the states of a simulated cohort. The defaults are the size of the paper's.

python -m benchmarks.states --nights 29 --channels 83 --hours 8 --epoch 4 --states 7
"""

import argparse
import json
import sys
from pathlib import Path

import sleeplake as sl
from benchmarks.measure import COST_COLUMNS, hardware, measure, print_table, scratch
from sleeplake.simulate import SimulatedNight

_FEATURES = """
clean = {{"bandpass": [0.5, False], "reference": "average"}}
lake.run({{"clean": clean, "features": {{"epoch": {epoch}}}}})
"""
_FIT = """
model = sl.states.fit(lake, epoch={epoch}, n_states={states})
print(json.dumps([len(model.loadings), len(model.scores), model.agreement().kappa]))
"""
_HELD_OUT = "print(sl.states.load(lake).held_out().agreement().kappa)"


def _ingest(folder: Path, options: argparse.Namespace) -> Path:
    """A lake of the nights. Only one EDF file exists at a time, and a kept lake is reused."""
    size = {name: getattr(options, name) for name in ("channels", "hours", "sfreq")}
    path = folder / "states-{}x{channels}ch-{hours:g}h-{sfreq}hz".format(options.nights, **size)
    lake = sl.Lake(path)
    for seed in range(len(lake.recordings()), options.nights):
        with scratch(inside=folder) as sources:
            edf, stages = SimulatedNight(seed=seed, **size).write(sources / f"night{seed:04}.edf")
            lake.ingest(edf, hypnogram=stages)
    return path


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--nights", type=int, default=29, help="how many nights (29)")
    add("--channels", type=int, default=83, help="EEG channels (83)")
    add("--hours", type=float, default=8, help="the length of each night (8)")
    add("--sfreq", type=int, default=100, help="samples a second (100); the fit does not see it")
    add("--epoch", type=int, default=4, help="seconds in an epoch (4)")
    add("--states", type=int, default=7, help="hidden states (7)")
    add("--no-folds", dest="folds", action="store_false", help="skip leave-one-subject-out")
    add("--keep", type=Path, metavar="DIR", help="work here, and keep the lake and its features")
    return parser.parse_args()


def main() -> None:
    options = _options()
    title = "{nights} × {channels} EEG channels × {hours:g} h × {sfreq} Hz, at {epoch} s"
    print(f"Simulated: {title.format(**vars(options))}\n{hardware()}")
    steps = {"features": _FEATURES, "fit": _FIT}
    if options.folds and options.nights > 1:
        steps["leave one subject out"] = _HELD_OUT
    with scratch(options.keep) as folder:
        lake = _ingest(folder, options)
        opening = "import json, sys, sleeplake as sl; lake = sl.Lake(sys.argv[1])\n"
        costs = {
            name: measure(sys.executable, "-c", opening + code.format(**vars(options)), lake)
            for name, code in steps.items()
        }
    print_table(("", *COST_COLUMNS), ((name, *cost.cells()) for name, cost in costs.items()))
    features, epochs, kappa = json.loads(costs["fit"].output)
    print(f"\n{features:,} features × {epochs:,} epochs, {options.states} states")
    print(f"Kappa against the simulated stages: {kappa:.2f}")
    if held_out := costs.get("leave one subject out"):
        print(f"With each subject held out: {float(held_out.output):.2f}")


if __name__ == "__main__":
    try:
        main()
    except sl.SleeplakeError as error:
        raise SystemExit(str(error)) from None
