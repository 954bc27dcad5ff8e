"""Check every file of a lake, and name what is damaged or missing with its remedy."""

import argparse

import sleeplake as sl
from sleeplake.cli import arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_lake(parser)
    arguments.add_recordings(parser)
    parser.add_argument(
        "--clean",
        action="store_true",
        help="delete what interrupted writes left, and damaged results, which `run` makes again",
    )
    arguments.add_scheduling(parser)


def execute(options: argparse.Namespace) -> int:
    how = arguments.picked(options, "clean", *arguments.SCHEDULING_OPTIONS)
    report = sl.Lake(options.lake).verify(recordings=options.recording, **how)
    for (status, problem, remedy), rows in report.groupby(["status", "problem", "remedy"]):
        for path in rows["path"]:
            print(f"{status}: {path}")
        print(f"  {problem} {remedy}".rstrip())
    faults = int(report["status"].isin(["damaged", "missing", "unreadable", "duplicate"]).sum())
    print(f"Pieces at fault: {faults}." if faults else "Every file matches its checksum.")
    return int(faults > 0)
