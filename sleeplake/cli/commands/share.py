"""Write a copy of a lake without identities, and by default without signals."""

import argparse

import sleeplake as sl
from sleeplake.cli import arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_lake(parser)
    parser.add_argument("output", metavar="NEW", help="the new lake's folder")
    arguments.add_recordings(parser)
    parser.add_argument(
        "--analysis", metavar="NAME", action="append", help="only this one; may be repeated"
    )
    parser.add_argument("--signals", action="store_true", help="copy the signals too")
    parser.add_argument(
        "--step",
        metavar="NAME",
        action="append",
        default=[],
        help="one of your own steps whose results may pass; may be repeated",
    )
    parser.add_argument(
        "--include-excluded", action="store_true", help="copy excluded recordings too, as such"
    )
    arguments.add_key(parser, required=True)


def execute(options: argparse.Namespace) -> None:
    names = ("key", "columns", "labels", "signals", "analysis", "include_excluded")
    choice = arguments.picked(options, *names)
    lake = sl.Lake(options.lake)
    shared = lake.share(options.output, recordings=options.recording, steps=options.step, **choice)
    print(f"Wrote {shared.path}")
