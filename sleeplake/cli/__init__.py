"""The ``sleeplake`` command. Each module of `commands` is one subcommand."""

import argparse
import importlib
import io
import os
import pkgutil
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from sleeplake.cli import commands
from sleeplake.collector import spare_the_collector
from sleeplake.errors import SleeplakeError, SleeplakeWarning

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0 on success and 1 if anything failed; a wrong call exits with 2."""
    _write_any_text()
    parser = _parser()
    if not (sys.argv[1:] if arguments is None else arguments):
        parser.exit(2, parser.format_help())
    options = parser.parse_args(arguments)
    if arguments is None:
        spare_the_collector()
        # An idle OpenBLAS thread spins for 2**this cycles, also as it loads. The default is 28.
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    with warnings.catch_warnings(), _stopping_on_sigterm():
        warnings.simplefilter("always", SleeplakeWarning)
        warnings.showwarning = partial(_show_once, set())
        try:
            status = options.execute(options)
            sys.stdout.flush()
            return int(status or 0)
        except BrokenPipeError:  # the reader, such as `head`, has all that it wants
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except (SleeplakeError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("Stopped. Finished work is kept: repeat the command to go on.", file=sys.stderr)
            if arguments is None:  # the process is ours, and Python would wait for long tasks
                sys.stderr.flush()
                os._exit(_INTERRUPTED)
            return _INTERRUPTED


def _write_any_text() -> None:
    """Windows gives redirected output a code page that lacks most of the world's letters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith("utf"):
            is_chosen = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=None if is_chosen else "utf-8", errors="backslashreplace")


@contextmanager
def _stopping_on_sigterm() -> Iterator[None]:
    """A job's time limit or `scancel` then stops it as cleanly as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier or signal.SIG_DFL)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sleeplake",
        description="Sleep EEG for whole cohorts, on a laptop or a cluster.",
        epilog="Start with `sleeplake demo`. Each command has its own --help.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        name = found.name.replace("_", "-")
        command = subparsers.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(execute=module.execute, wrong_call=command.error)
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from sleeplake import __version__

        print(f"sleeplake {__version__}")
        parser.exit()


def _show_once(shown: set[str], message: Any, *_: Any, **__: Any) -> None:
    if str(message) not in shown:
        shown.add(str(message))
        print(f"warning: {message}", file=sys.stderr)
