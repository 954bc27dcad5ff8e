"""Arguments that several commands take."""

import argparse
from typing import Any

HYPNOGRAM_OPTIONS = ("codes", "epoch", "offset", "column", "encoding")
SCHEDULING_OPTIONS = ("workers", "memory", "scheduler")


def add_lake(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("lake", metavar="LAKE", help="the lake's folder or URL")


def add_analysis(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--analysis", metavar="NAME", help="whose results, if there are several")


def add_recordings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--recording", metavar="ID", action="append", help="only this recording; may be repeated"
    )


def add_table_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--output", metavar="FILE", help="write a .csv, .tsv, .xlsx or .parquet")
    parser.add_argument("--replace", action="store_true", help="overwrite the output if it exists")


def add_key(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    group = parser.add_argument_group("leaving identities out")
    group.add_argument(
        "--key", metavar="FILE", required=required, help="the CSV file of true and random ids"
    )
    for flag, name, text in (
        ("--column", "columns", "one of your columns that may pass"),
        ("--label", "labels", "an event's label or a channel's name that may pass"),
    ):
        options: dict[str, Any] = {"dest": name, "action": "append", "default": []}
        group.add_argument(flag, metavar="NAME", help=f"{text}; may be repeated", **options)


def add_channel_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("correcting channels")
    group.add_argument("--montage", help="electrode positions: an MNE montage's name, or a file")
    for flag, form, text in (
        ("--unit", "[CHANNEL=]UNIT", "a channel's true unit, or that of all voltages"),
        ("--type", "CHANNEL=TYPE", "a channel's type, such as eeg or eog"),
        ("--name", "CHANNEL=NAME", "a channel's new name"),
    ):
        kind = str if flag == "--unit" else pair
        group.add_argument(flag, metavar=form, type=kind, action="append", default=[], help=text)


def channel_options(options: argparse.Namespace) -> dict[str, Any]:
    for_all = [unit for unit in options.unit if "=" not in unit]
    if for_all and len(options.unit) > 1:
        options.wrong_call("give one --unit for all channels, or each as CHANNEL=UNIT")
    return {
        "montage": options.montage,
        "units": for_all[0] if for_all else dict(u.rsplit("=", 1) for u in options.unit) or None,
        "types": dict(options.type) or None,
        "names": dict(options.name) or None,
    }


def add_hypnogram_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading hypnograms")
    group.add_argument("--codes", help="what the codes mean: a preset, or such as 0=W,1=REM")
    group.add_argument("--epoch", metavar="SECONDS", type=float, help="an epoch's length (30)")
    group.add_argument(
        "--offset", metavar="SECONDS", type=float, help="the first epoch's start in the recording"
    )
    group.add_argument(
        "--column", metavar="NAME", help="the column, sheet or rater with the stages"
    )
    group.add_argument("--encoding", help="the code page of text that is not Unicode, as cp1251")


def add_columns(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--columns", metavar="MEANINGS", help="what each column is, as start=1,duration=Dauer"
    )


def add_scheduling(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("computing")
    group.add_argument("--workers", metavar="N", type=_count, help="cores to use (all that fit)")
    group.add_argument("--memory", metavar="SIZE", help="the memory to stay within (2GB)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="a dask cluster to compute on")


def picked(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def pair(text: str) -> tuple[str, str]:
    key, equals, value = text.rpartition("=")
    if not equals or not key:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return key, value


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)
