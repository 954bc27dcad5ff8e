"""Write a signal to EDF or FIF, a table to CSV or xlsx, BIDS derivatives, or a recipe."""

import argparse

import sleeplake as sl
from sleeplake.cli import arguments
from sleeplake.cli.output import check_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_lake(parser)
    parser.add_argument(
        "--output",
        metavar="FILE",
        required=True,
        help="a signal's .edf, .bdf or .fif; a table's .csv, .tsv, .xlsx or .parquet; "
        "the folder for --bids; a .toml for --recipe",
    )
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--table", metavar="NAME", help="the table; without it, a signal")
    kind.add_argument("--bids", action="store_true", help="stages and results as BIDS derivatives")
    kind.add_argument("--recipe", action="store_true", help="the recipe as it was run")
    arguments.add_recordings(parser)
    arguments.add_analysis(parser)
    parser.add_argument(
        "--include-excluded", action="store_true", help="keep the rows of excluded recordings"
    )
    parser.add_argument(
        "--tidy", action="store_true", help="add each night's own columns, such as group and age"
    )
    parser.add_argument("--replace", action="store_true", help="overwrite FILE if it exists")
    arguments.add_key(parser)
    group = parser.add_argument_group("for --table wide; all but the last may be repeated")
    for flag, text in (
        ("--measure", "a column, a pattern such as 'spindle_*', a table, or TABLE.COLUMN"),
        ("--stage", "only this stage"),
        ("--band", "only this band"),
        ("--region", "only this region"),
    ):
        group.add_argument(flag, metavar="NAME", action="append", help=text)
    group.add_argument("--codebook", action="store_true", help="write what each column means")
    group = parser.add_argument_group("for a signal")
    group.add_argument("--channel", metavar="NAME", action="append", help="may be repeated (all)")
    group.add_argument("--cleaned", action="store_true", help="the EEG as the analysis cleaned it")
    group = parser.add_argument_group("for --bids, where --label needs no key")
    group.add_argument(
        "--bids-table", metavar="NAME", action="append", help="a result to write; may be repeated"
    )
    group.add_argument("--all-labels", action="store_true", help="write all scored events")
    group.add_argument(
        "--keep-pauses", action="store_true", help="count the recording's pauses in the onsets"
    )


def execute(options: argparse.Namespace) -> None:
    lake = sl.Lake(options.lake)
    choice = {"measures": options.measure, "regions": options.region}
    choice |= arguments.picked(options, "stage", "band", "codebook")
    if any(choice.values()) and options.table != "wide":
        options.wrong_call("--measure, --stage, --band, --region and --codebook need --table wide")
    for_bids = options.bids_table, options.all_labels, options.keep_pauses
    if any(for_bids) and not options.bids:
        options.wrong_call("--bids-table, --all-labels and --keep-pauses need --bids")
    if (options.bids or options.recipe) and (options.channel or options.cleaned or options.tidy):
        options.wrong_call("--channel, --cleaned and --tidy go with neither --bids nor --recipe")
    if options.bids:
        lake.export_bids(
            options.output,
            recordings=options.recording,
            tables=options.bids_table,
            labels=options.all_labels or options.labels,
            key=options.key,
            columns=options.columns,
            **arguments.picked(options, "analysis", "include_excluded", "keep_pauses", "replace"),
        )
    elif options.recipe:
        if options.recording or options.include_excluded:
            options.wrong_call("a recipe is that of all recordings, so --recipe takes no choice")
        if options.key or options.columns or options.labels:
            options.wrong_call("for a recipe without identities, export that of a shared lake")
        lake.recipe(options.analysis).save(options.output, replace=options.replace)
    elif options.table:
        if options.channel or options.cleaned:
            options.wrong_call("--channel and --cleaned are for a signal, not for --table")
        check_output(options)
        chosen = arguments.picked(options, "analysis", "include_excluded")
        shown = arguments.picked(options, "key", "columns", "labels") | chosen
        shown |= {"recordings": options.recording, "tables": [options.table]}
        with lake._for_export(**shown) as (source, ids):
            if any(choice.values()):
                rows = source.wide(recordings=ids, **choice, **chosen)
            else:
                rows = source.table(options.table, recordings=ids, tidy=options.tidy, **chosen)
        lake.export_table(rows, options.output, replace=options.replace)
    else:
        if options.tidy or options.columns:
            options.wrong_call("--tidy and --column go with --table")
        if len(options.recording or ()) != 1:
            options.wrong_call("give --table NAME, or one --recording ID for its signal")
        if options.analysis and not options.cleaned:
            options.wrong_call("--analysis goes with --cleaned or --table; a raw signal has none")
        _export_signal(lake, options)
    print(f"Wrote {options.output}")


def _export_signal(lake: "sl.Lake", options: argparse.Namespace) -> None:
    from sleeplake.engine.signal import Signal

    if options.cleaned:
        signal = lake.cleaned(options.recording[0], analysis=options.analysis)
        if options.channel:
            signal = signal.isel(channel=Signal.of(signal).find(options.channel))
    else:
        signal = lake.open(options.recording[0], channels=options.channel, types="all")
    lake.export_signal(
        signal, options.output, **arguments.picked(options, "key", "labels", "replace")
    )
