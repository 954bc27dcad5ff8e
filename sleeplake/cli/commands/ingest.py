"""Copy recordings, with their hypnograms, into a lake."""

import argparse

import sleeplake as sl
from sleeplake.cli import arguments
from sleeplake.cli.output import exit_status, print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_lake(parser)
    parser.add_argument(
        "sources",
        metavar="SOURCE",
        nargs="+",
        help="a recording, a folder, a cohort sheet or a BIDS root",
    )
    parser.add_argument("--id", help="one recording's id (its file's name)")
    parser.add_argument("--hypnogram", metavar="FILE", help="one recording's hypnogram")
    parser.add_argument("--scorer", metavar="NAME", help="who scored the hypnogram (manual)")
    parser.add_argument("--join", action="store_true", help="the files are parts of one night")
    parser.add_argument("--replace", action="store_true", help="overwrite an id that is taken")
    group = parser.add_argument_group("correcting channels")
    group.add_argument("--montage", help="electrode positions: an MNE montage's name, or a file")
    for flag, form, text in (
        ("--unit", "[CHANNEL=]UNIT", "a channel's true unit, or that of all voltages"),
        ("--type", "CHANNEL=TYPE", "a channel's type, such as eeg or eog"),
        ("--name", "CHANNEL=NAME", "a channel's new name"),
    ):
        kind = str if flag == "--unit" else arguments.pair
        group.add_argument(flag, metavar=form, type=kind, action="append", default=[], help=text)
    arguments.add_hypnogram_options(parser)
    arguments.add_scheduling(parser)


def execute(options: argparse.Namespace) -> int:
    if len(options.sources) > 1 and (options.id or options.hypnogram) and not options.join:
        options.wrong_call(
            "--id and --hypnogram go with one SOURCE or --join; for many, use a cohort sheet"
        )
    for_all = [unit for unit in options.unit if "=" not in unit]
    if for_all and len(options.unit) > 1:
        options.wrong_call("give one --unit for all channels, or each as CHANNEL=UNIT")
    report = sl.Lake(options.lake).ingest(
        options.sources,
        units=for_all[0] if for_all else dict(u.rsplit("=", 1) for u in options.unit) or None,
        types=dict(options.type) or None,
        names=dict(options.name) or None,
        **arguments.picked(options, "id", "hypnogram", "scorer", "join", "replace", "montage"),
        **arguments.picked(options, *arguments.HYPNOGRAM_OPTIONS, *arguments.SCHEDULING_OPTIONS),
    )
    print_table(report[["recording", "status"]])
    return exit_status(report)
