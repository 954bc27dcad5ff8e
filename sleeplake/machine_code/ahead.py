"""Compile the kernels that the built-in recipes call, for this machine, into the cache.

`usual_calls.jsonl` lists them. ``python -m tests.machine_code.usual_calls`` writes it again.
"""

import json
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from sleeplake.machine_code.signatures import Description, imported, numba_type

USUAL_CALLS = Path(__file__).with_name("usual_calls.jsonl")

Call = tuple[str, list[Description]]

_MOST_PROCESSES = 4


def usual_calls() -> list[Call]:
    """Each kernel's name, with the types of its arguments."""
    return [tuple(json.loads(line)) for line in USUAL_CALLS.read_text().splitlines()]


def compile_call(call: Call) -> None:
    name, arguments = call
    imported(name).compile(tuple(map(numba_type, arguments)))


def main() -> None:
    print("Compiling the inner loops of the built-in recipes for this machine.", file=sys.stderr)
    processes = min(os.cpu_count() or 1, _MOST_PROCESSES)
    with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
        jobs = [pool.submit(compile_call, call) for call in usual_calls()]
    for job in jobs:
        job.result()


if __name__ == "__main__":
    main()
