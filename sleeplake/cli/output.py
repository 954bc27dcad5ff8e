"""Tables on standard output, or in a file."""

import argparse
import re
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 200


def print_table(frame: "pd.DataFrame") -> None:
    """Aligned on a terminal, and CSV in a pipe."""
    if not sys.stdout.isatty():
        from sleeplake.export.table import table_csv

        table_csv(frame, sys.stdout)
    elif frame.empty:
        print(f"No rows. The columns are: {', '.join(map(str, frame.columns))}")
    else:
        shown = frame.head(_MOST_ROWS).map(_printable)
        print(shown.to_string(index=False, na_rep="", float_format="{:.6g}".format))
        if len(frame) > _MOST_ROWS:
            print(f"... {len(frame) - _MOST_ROWS} more rows; send the output to a file for all")


def check_output(options: argparse.Namespace) -> None:
    """Refuse an ``--output`` that exists, before any work: it may be the cohort sheet."""
    if options.output is not None:
        from sleeplake.export.staging import refuse_to_overwrite

        refuse_to_overwrite(options.output, options.replace)


def save_table(frame: "pd.DataFrame", path: str) -> None:
    from sleeplake.export.table import write_table

    write_table(frame, path)
    print(f"Wrote {path}")


def _printable(value: Any) -> Any:
    """Control characters in users' text would drive the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", value) if isinstance(value, str) else value


def exit_status(report: "pd.DataFrame") -> int:
    return int((report["status"] == "failed").any())
