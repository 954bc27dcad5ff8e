"""Run a recipe on a lake's recordings, skipping what is up to date."""

import argparse
import sys

import sleeplake as sl
from sleeplake.cli import arguments
from sleeplake.cli.output import exit_status, print_table
from sleeplake.errors import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_lake(parser)
    parser.add_argument(
        "--recipe", metavar="FILE", help="a TOML file, or a built-in name (default)"
    )
    parser.add_argument(
        "--steps", metavar="FILE", action="append", help="run this Python file for your own steps"
    )
    arguments.add_recordings(parser)
    parser.add_argument("--dry-run", action="store_true", help="only list what is stale, and why")
    arguments.add_scheduling(parser)


def execute(options: argparse.Namespace) -> int:
    from sleeplake.recipes.own.defining import load_steps

    for file in options.steps or ():
        load_steps(file)
    how = arguments.picked(options, "dry_run", *arguments.SCHEDULING_OPTIONS)
    report = sl.Lake(options.lake).run(options.recipe, recordings=options.recording, **how)
    is_current = report["reason"] == "up to date"
    states = report["status"].where(~is_current, "up to date")
    counts = ", ".join(f"{count} {state}" for state, count in states.value_counts().items())
    nights = report["recording"].nunique()
    summary = f"Steps for {counted(nights, 'recording')}: {counts or 'none'}."
    if options.dry_run and not is_current.all():
        print_table(report.loc[~is_current, ["recording", "step", "status", "reason"]])
        print(summary, file=sys.stderr)
    else:
        print(summary)
    return exit_status(report)
