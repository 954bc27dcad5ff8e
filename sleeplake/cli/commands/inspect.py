"""Show how files or a folder would be read. It needs no lake, and writes nothing."""

import argparse

import sleeplake as sl
from sleeplake.cli import arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        metavar="FILE",
        nargs="+",
        help="a recording, a scoring or event file, a cohort sheet or a folder",
    )
    add("--hypnogram", metavar="FILE", help="a hypnogram to place on the one recording")
    add("--join", action="store_true", help="the files are parts of one night")
    add("--all", action="store_true", help="show every row of long tables")
    arguments.add_channel_options(parser)
    arguments.add_hypnogram_options(parser)
    arguments.add_columns(parser)


def execute(options: argparse.Namespace) -> int:
    sources = [options.files] if options.join else options.files
    if options.hypnogram and len(sources) > 1:
        options.wrong_call("--hypnogram goes with one FILE, or with --join")
    given = arguments.picked(options, "hypnogram", "join", "columns", *arguments.HYPNOGRAM_OPTIONS)
    given |= arguments.channel_options(options)
    status = 0
    for number, source in enumerate(sources):
        if number:
            print("\n")
        found = sl.inspect(source, **given)
        print(found.text(rows=None) if options.all else found)
        status = 1 if found.refusal else status
    return status
