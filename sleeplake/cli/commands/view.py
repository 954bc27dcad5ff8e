"""See, score and mark any night in a browser."""

import argparse
import sys
from contextlib import suppress

import sleeplake as sl
from sleeplake.cli import arguments

_BLOCK_SAMPLES = 2**23
"""Half of a run's. A jump in the cleaned signal computes a block, and several are kept."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_lake(parser)
    parser.add_argument("--recording", metavar="ID", help="open this night, and not the cohort")
    arguments.add_analysis(parser)
    parser.add_argument("--port", metavar="N", type=int, help="listen on this port (a free one)")
    parser.add_argument(
        "--no-browser", dest="browser", action="store_false", help="only print the address"
    )
    parser.add_argument("--read-only", action="store_true", help="allow no scoring or marking")
    parser.add_argument("--blind", action="store_true", help="hide other scorings and events")


def execute(options: argparse.Namespace) -> int:
    import dask

    from sleeplake.engine.block_size import BLOCK_SAMPLES

    with dask.config.set({BLOCK_SAMPLES: dask.config.get(BLOCK_SAMPLES, _BLOCK_SAMPLES)}):
        _serve(options)
    return 0


def _serve(options: argparse.Namespace) -> None:
    names = ("recording", "analysis", "port", "browser", "read_only", "blind")
    chosen = arguments.picked(options, *names)
    with sl.Lake(options.lake).view(**chosen) as viewer, suppress(KeyboardInterrupt):
        print(viewer.url, flush=True)
        tunnel = f"ssh -L {viewer.port}:127.0.0.1:{viewer.port} THIS_MACHINE"
        print(f"Open this address. From another computer, first run: {tunnel}", file=sys.stderr)
        print("Ctrl-C stops the viewer.", file=sys.stderr)
        viewer.wait()
