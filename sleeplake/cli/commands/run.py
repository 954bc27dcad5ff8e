"""Run a recipe on a lake's recordings, skipping what is up to date."""

import argparse

import sleeplake as sl
from sleeplake.cli import arguments
from sleeplake.cli.output import exit_status


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_lake(parser)
    parser.add_argument("--recipe", metavar="FILE", help="a TOML recipe (the standard analysis)")
    arguments.add_recordings(parser)
    arguments.add_scheduling(parser)


def execute(options: argparse.Namespace) -> int:
    scheduling = arguments.picked(options, *arguments.SCHEDULING_OPTIONS)
    lake = sl.Lake(options.lake)
    report = lake.run(options.recipe, recordings=options.recording, **scheduling)
    states = report["status"].where(report["reason"] != "up to date", "up to date")
    counts = ", ".join(f"{count} {state}" for state, count in states.value_counts().items())
    print(f"Steps for {report['recording'].nunique()} recordings: {counts or 'none'}.")
    return exit_status(report)
