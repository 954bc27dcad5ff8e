"""Time and memory of whole processes, and what else every benchmark needs. For Linux and macOS."""

import os
import platform
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

ROOT = Path(__file__).parent.parent
COST_COLUMNS = ("wall s", "CPU s", "peak MB")

_SAMPLE_EVERY_S = 0.05
_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024
# A process inherits its parent's ru_maxrss, so the command's parent has to be a small one.
_LAUNCHER = """
import os, sys, time
began = time.perf_counter()
_, status, use = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as file:
    print(time.perf_counter() - began, use.ru_utime + use.ru_stime, use.ru_maxrss, file=file)
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    """User and system time, with that of the children that the command waited for."""
    peak_mb: float
    """Resident memory in 10⁶ bytes, summed over the command and its children."""
    output: str = ""

    def __add__(self, later: "Cost") -> "Cost":
        """The cost of one command after the other."""
        peak = max(self.peak_mb, later.peak_mb)
        return Cost(self.wall_s + later.wall_s, self.cpu_s + later.cpu_s, peak)

    def cells(self) -> tuple[str, str, str]:
        return f"{self.wall_s:.1f}", f"{self.cpu_s:.1f}", f"{self.peak_mb:,.0f}"


def measure(*command: object, where: Path = ROOT) -> Cost:
    """Run a command in the folder `where`. If it fails, stop and show what it said."""
    words = [str(word) for word in command]
    with scratch() as folder:
        usage, output, errors = folder / "usage", folder / "output", folder / "errors"
        launch = [sys.executable, "-S", "-c", _LAUNCHER, str(usage), *words]
        # An installed package has its bytecode, whatever this shell prefers.
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
        with (
            output.open("wb") as out,
            errors.open("wb") as err,
            subprocess.Popen(launch, stdout=out, stderr=err, cwd=where, env=env) as launcher,
        ):
            sampled = _peak_of_children(launcher)
        if launcher.returncode:
            said = (output.read_text() + errors.read_text())[-4000:]
            raise SystemExit(f"{shlex.join(words)} ended with {launcher.returncode}:\n{said}")
        wall, cpu, maxrss = map(float, usage.read_text().split())
        return Cost(wall, cpu, max(sampled, maxrss * _MAXRSS_BYTES) / 1e6, output.read_text())


def measure_module(module: str, *arguments: object) -> Cost:
    return measure(sys.executable, "-m", module, *arguments)


def _peak_of_children(launcher: subprocess.Popen[bytes]) -> int:
    parent, peak = psutil.Process(launcher.pid), 0
    while launcher.poll() is None:
        peak = max(peak, sum(map(_resident, parent.children(recursive=True))))
        with suppress(subprocess.TimeoutExpired):
            launcher.wait(_SAMPLE_EVERY_S)
    return peak


def _resident(process: psutil.Process) -> int:
    try:
        return process.memory_info().rss
    except psutil.NoSuchProcess:
        return 0


@contextmanager
def scratch(keep: Path | None = None, *, inside: Path | None = None) -> Iterator[Path]:
    """A folder that is deleted afterwards, or else the folder `keep`, which stays."""
    if keep is None:
        with tempfile.TemporaryDirectory(prefix="sleeplake-benchmark-", dir=inside) as name:
            yield Path(name)
    else:
        keep.mkdir(parents=True, exist_ok=True)
        yield keep.resolve()


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """An aligned Markdown table, with the first column to the left and the others to the right."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * widths[0], *(":".rjust(width, "-") for width in widths[1:])])
    print()
    for first, *others in lines:
        cells = [first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]
        print(f"| {' | '.join(cells)} |", flush=True)


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return (
        f"{named[1] if named else platform.machine()}, {cores()} cores, "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB, {platform.system()}, "
        f"Python {platform.python_version()}"
    )
