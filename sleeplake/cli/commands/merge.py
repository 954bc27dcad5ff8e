"""Add the recordings and results of another lake, such as another site's."""

import argparse

import sleeplake as sl
from sleeplake.cli import arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_lake(parser)
    parser.add_argument("other", metavar="OTHER", help="the lake to add, which is only read")
    parser.add_argument("--prefix", default="", help="goes before its ids and subjects, such as b-")
    parser.add_argument("--site", metavar="NAME", help="for the column site (its folder's name)")
    arguments.add_recordings(parser)
    parser.add_argument(
        "--same-people", action="store_true", help="subjects of one name are one person"
    )


def execute(options: argparse.Namespace) -> None:
    choice = arguments.picked(options, "prefix", "site", "same_people")
    sl.Lake(options.lake).merge(options.other, recordings=options.recording, **choice)
