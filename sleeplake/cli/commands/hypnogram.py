"""Describe hypnogram files, with no lake: sleep statistics, transitions or cycles."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sleeplake as sl
from sleeplake.cli import arguments
from sleeplake.cli.output import check_output, print_table, save_table
from sleeplake.errors import SleeplakeError, collected_notes, pass_on

if TYPE_CHECKING:
    import pandas as pd

_OPTIONS = {
    "sleep_stats": ("lights", "terminal_wake_min"),
    "transitions": ("lights",),
    "cycles": ("min_nrem_min", "min_rem_min", "split_nrem_min"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", metavar="FILE", nargs="+", help="a hypnogram in any format")
    add("--table", choices=list(_OPTIONS), default="sleep_stats", help="what to show (sleep_stats)")
    arguments.add_table_output(parser)
    add(
        "--lights",
        action=argparse.BooleanOptionalAction,
        help="count only from lights off to lights on, where the file has them (yes)",
    )
    minutes: dict[str, Any] = {"metavar": "MINUTES", "type": float}
    add("--terminal-wake-min", **minutes, help="the most terminal wake to keep (all)")
    add("--min-nrem-min", **minutes, help="cycles: the shortest NREM period (15)")
    add("--min-rem-min", **minutes, help="cycles: the shortest REM period after the first (5)")
    add("--split-nrem-min", **minutes, help="cycles: split those with more NREM, as 120 (never)")
    arguments.add_hypnogram_options(parser)
    arguments.add_columns(parser)


def execute(options: argparse.Namespace) -> int:
    import pandas as pd

    chosen = _analysis_options(options)
    if options.output and Path(options.output).resolve() in (
        Path(file).resolve() for file in options.files
    ):
        options.wrong_call(f"--output would overwrite the hypnogram {options.output}")
    check_output(options)
    tables = []
    for file in options.files:
        try:
            tables.append(_describe(file, options, chosen))
        except (SleeplakeError, OSError) as error:
            print(f"error: {'' if file in str(error) else f'{file}: '}{error}", file=sys.stderr)
    if tables:
        _show(pd.concat(tables, ignore_index=True), options)
    return int(len(tables) < len(options.files))


def _analysis_options(options: argparse.Namespace) -> dict[str, Any]:
    every = arguments.picked(options, *(name for names in _OPTIONS.values() for name in names))
    given = {name: value for name, value in every.items() if value is not None}
    for name in given.keys() - _OPTIONS[options.table]:
        options.wrong_call(f"--{name.replace('_', '-')} does not apply to {options.table}")
    return given


def _describe(file: str, options: argparse.Namespace, chosen: dict[str, Any]) -> "pd.DataFrame":
    with collected_notes() as notes:
        reading = arguments.picked(options, *arguments.HYPNOGRAM_OPTIONS, "columns")
        night = sl.read_hypnogram(file, **reading)
        result = getattr(sl, options.table)(night, **chosen)
    pass_on(notes, file)
    table = result.to_frame().T if result.ndim == 1 else result
    table.insert(0, "file", file)
    return table


def _show(table: "pd.DataFrame", options: argparse.Namespace) -> None:
    if options.output is not None:
        save_table(table, options.output)
    elif options.table == "sleep_stats" and sys.stdout.isatty():
        # Sixty measures do not fit across a terminal.
        names = ["".join(filter(str.isprintable, file)) for file in table["file"]]
        upright = table.drop(columns="file").set_axis(names).T
        print_table(upright.rename_axis("measure").reset_index())
    else:
        print_table(table)
