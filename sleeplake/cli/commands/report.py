"""Write an HTML report of the cohort and of each recording, which opens offline."""

import argparse

import sleeplake as sl
from sleeplake.cli import arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_lake(parser)
    parser.add_argument("--output", metavar="DIR", help="a local folder (LAKE/report)")
    arguments.add_analysis(parser)
    arguments.add_key(parser)


def execute(options: argparse.Namespace) -> int:
    from sleeplake.report.writing import write_pages

    choice = arguments.picked(options, "output", "analysis", "key", "columns", "labels")
    written = write_pages(sl.Lake(options.lake), **choice)
    print(written.index)
    return int(not written.is_complete)
