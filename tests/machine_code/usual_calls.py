"""Write the list of kernels that `ahead` compiles, by watching the built-in recipes.

python -m tests.machine_code.usual_calls
"""

import json
import subprocess
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

from numba.core.registry import CPUDispatcher

import sleeplake as sl
from sleeplake.machine_code.ahead import USUAL_CALLS
from sleeplake.machine_code.signatures import describe
from sleeplake.simulate import Faults, SimulatedNight

ROOT = Path(__file__).parents[2]
_STAGES = [stage for stage in ("W", "N1", "N2", "N2", "N3", "N3", "REM") for _ in range(3)]


def _analyse(folder):
    """A clean clinical night, and a denser one that needs resampling and repairs."""
    faults = Faults(flat=1, noisy=1, loose=1, movements=2, mains_hz=50, muscle=2, pops=2)
    nights = {
        "clinical": SimulatedNight(seed=0, channels=6, sfreq=250, hypnogram=_STAGES),
        "dense": SimulatedNight(seed=1, channels=32, sfreq=500, hypnogram=_STAGES, faults=faults),
    }
    for name, night in nights.items():
        path = folder / f"{name}.edf"
        night.write(path)
        lake = sl.Lake(folder / name)
        lake.ingest(path, hypnogram=path.with_suffix(".txt"))
        lake.run()
        lake.run("recommended")
        lake.run(ROOT / "benchmarks" / "benchmark.toml")


def _print_calls():
    calls, compile_for = set(), CPUDispatcher._compile_for_args

    def watched(kernel, *arguments):  # called when Python first gives these types
        name = f"{kernel.py_func.__module__}.{kernel.py_func.__name__}"
        if name.startswith("sleeplake."):
            calls.add(json.dumps([name, describe(tuple(map(kernel.typeof_pyval, arguments)))]))
        return compile_for(kernel, *arguments)

    CPUDispatcher._compile_for_args = watched
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as folder:
        _analyse(Path(folder))
    print(*sorted(calls), sep="\n")


def observed_calls():
    """The list's lines, from a new process."""
    command = [sys.executable, "-m", "tests.machine_code.usual_calls", "--print"]
    return subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True).stdout


if __name__ == "__main__":
    if "--print" in sys.argv:
        _print_calls()
    else:
        observed_calls()  # Fills the cache. Compiling a kernel hides Python's calls of its callees.
        USUAL_CALLS.write_text(observed_calls())
