"""Add a person's or a device's events, such as arousals or stimuli, to a recording."""

import argparse

import sleeplake as sl
from sleeplake.cli import arguments
from sleeplake.cli.output import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_lake(parser)
    add = parser.add_argument
    add("file", metavar="FILE", help="a scoring file, or a list of starts and durations")
    add("--recording", metavar="ID", required=True, help="the recording that they belong to")
    add("--scorer", metavar="NAME", default="manual", help="who or what gave them (manual)")
    add("--label", metavar="TEXT", help="what they all are, in place of the file's labels")
    add("--channel", metavar="NAME", help="where they all are, in place of the file's channels")
    add("--unit", choices=["s", "ms", "min", "samples"], help="of times that state none (s)")
    add("--offset", metavar="SECONDS", type=float, default=0, help="added to all times (0)")
    add("--column", metavar="NAME", help="the sheet, the rater, or the column of the labels")
    arguments.add_columns(parser)
    add("--replace", action="store_true", help="replace this scorer's events of the same labels")


def execute(options: argparse.Namespace) -> None:
    given = arguments.picked(options, "scorer", "label", "channel", "unit", "offset", "replace")
    given |= arguments.picked(options, "column", "columns")
    added = sl.Lake(options.lake).add_events(options.recording, options.file, **given)
    print_table(added["label"].value_counts().reset_index())
