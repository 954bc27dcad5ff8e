"""Delete recordings from a lake, with their results."""

import argparse

import sleeplake as sl
from sleeplake.cli import arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_lake(parser)
    parser.add_argument("ids", metavar="ID", nargs="*", help="a recording to delete")
    parser.add_argument("--recording", metavar="ID", action="append", default=[], help="the same")


def execute(options: argparse.Namespace) -> None:
    ids = [*options.ids, *options.recording]
    if not ids:
        options.wrong_call("name the ID of at least one recording")
    sl.Lake(options.lake).remove(ids)
    print(f"Removed {', '.join(ids)}.")
