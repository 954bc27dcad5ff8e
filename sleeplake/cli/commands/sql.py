"""Answer an SQL query: a table on a terminal, CSV in a pipe."""

import argparse

import sleeplake as sl
from sleeplake.cli import arguments
from sleeplake.cli.output import check_output, print_table, save_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_lake(parser)
    parser.add_argument("query", metavar="QUERY", help="DuckDB's SQL; 'show tables' lists them")
    arguments.add_analysis(parser)
    arguments.add_table_output(parser)


def execute(options: argparse.Namespace) -> None:
    check_output(options)
    answer = sl.Lake(options.lake).sql(options.query, analysis=options.analysis)
    if options.output is None:
        print_table(answer)
    else:
        save_table(answer, options.output)
