"""What a new process has to compile and import."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba import typeof

from sleeplake.kernels.fir import make_plan
from sleeplake.machine_code.ahead import USUAL_CALLS, usual_calls
from sleeplake.machine_code.signatures import describe, imported, numba_type
from sleeplake.simulate import SimulatedNight
from tests.machine_code.usual_calls import ROOT, observed_calls

AGAIN = "Write the list again with: python -m tests.machine_code.usual_calls"


def test_types_survive_being_written_down():
    grid = np.zeros((3, 4), np.complex64)
    arrays = (grid, grid.T, grid[:, ::2], np.broadcast_to(True, 3))
    plan = make_plan(np.ones((1, 5)), 1024)
    kind = typeof((1, 2.0, True, None, np.float32(1), (1, 2), (), arrays, plan))
    assert numba_type(json.loads(json.dumps(describe(kind)))) == kind


def test_each_listed_kernel_exists_and_takes_so_many_arguments():
    for name, arguments in usual_calls():
        try:
            kernel, kinds = imported(name), tuple(map(numba_type, arguments))
        except (ImportError, AttributeError, ValueError) as error:
            pytest.fail(f"{error}\n{AGAIN}")
        assert kernel.py_func.__code__.co_argcount == len(kinds), AGAIN
        assert describe(kinds) == arguments


@pytest.mark.slow
def test_the_built_in_recipes_call_only_listed_kernels():
    observed = set(observed_calls().splitlines())
    assert observed
    assert observed <= set(USUAL_CALLS.read_text().splitlines()), AGAIN


def modules_after(*arguments):
    program = (
        "import sys; from sleeplake.cli import main; assert not main(); print(*sorted(sys.modules))"
    )
    command = [sys.executable, "-c", program, *map(str, arguments)]
    return set(subprocess.check_output(command, cwd=ROOT, text=True).split())


@pytest.mark.slow
def test_ingest_and_run_import_nothing_heavy_that_they_do_not_use(tmp_path):
    night = Path(tmp_path, "night.edf")
    SimulatedNight(seed=0, channels=6, sfreq=250, hypnogram=["N2", "N3"] * 6).write(night)
    unused = {"matplotlib", "scipy.signal", "scipy.stats", "sklearn", "duckdb", "distributed"}
    ingest = modules_after("ingest", tmp_path / "lake", night)
    assert not ingest & (unused | {"xarray", "dask.array", "numba"})
    run = modules_after("run", tmp_path / "lake", "--recipe", ROOT / "benchmarks/benchmark.toml")
    assert "numba" in run
    assert not run & (unused | {"mne"})
    assert "distributed" not in modules_after("run", tmp_path / "lake")


TWO_STEPS_AT_ONCE = """
import sys, time
from concurrent.futures import ThreadPoolExecutor
import pandas as pd
from sleeplake.analyses.events.detection import without_outliers
from sleeplake.analyses.staging.yasa_model import _in_context

def slow_disk(event, arguments):
    "Holds the first thread inside sklearn/__init__.py, while the second one arrives."
    if event == "import":
        asked.append(arguments[0])
        if arguments[0] == "sklearn.base" and asked.count("sklearn.base") == 1:
            others.append(pool.submit(_in_context, table[["size"]], 2))
            time.sleep(1)

asked, others, pool = [], [], ThreadPoolExecutor(1)
table = pd.DataFrame({"channel": "Cz", "size": [1.0, 2.0]})
sys.addaudithook(slow_disk)
without_outliers(table, ["size"])
print(others[0].result().shape)
"""


@pytest.mark.slow
def test_two_steps_can_need_scikit_learn_at_the_same_moment():
    command = [sys.executable, "-c", TWO_STEPS_AT_ONCE]
    assert subprocess.check_output(command, cwd=ROOT, text=True).strip() == "(2, 3)"
