"""Answer an SQL query: a table on a terminal, CSV in a pipe."""

import argparse

import sleeplake as sl
from sleeplake.cli import arguments
from sleeplake.cli.output import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_lake(parser)
    parser.add_argument("query", metavar="QUERY", help="DuckDB's SQL; 'show tables' lists them")
    arguments.add_analysis(parser)
    parser.add_argument("--output", metavar="FILE", help="write a .csv, .tsv, .xlsx or .parquet")


def execute(options: argparse.Namespace) -> None:
    answer = sl.Lake(options.lake).sql(options.query, analysis=options.analysis)
    if options.output is None:
        print_table(answer)
        return
    from sleeplake.export.table import write_table

    write_table(answer, options.output)
