"""The small simulated cohort of ``sleeplake demo`` and the notebooks."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from sleeplake.errors import SleeplakeError, SleeplakeWarning
from sleeplake.lake import Lake
from sleeplake.simulate import Faults, SimulatedNight

_CHANNELS = ("F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "O2")
_HOURS = 0.75
_PEOPLE = {
    "s01": (23, Faults(movements=3, blink_uv=120)),
    "s02": (27, Faults(movements=2, flat=1)),
    "s03": (66, Faults(movements=4, loose=1)),
    "s04": (74, Faults(movements=1)),
}
_OLDER_FROM = 60
_MARKER = "SIMULATED.txt"
_MARKER_TEXT = "`sleeplake demo` made this folder. Its recordings are simulated.\n"
_RESULTS = """
    with spindles_at_fz as (
        select recording, density_per_min as fz_spindles_per_min from spindle_summary
        where channel = 'Fz' and stage = 'N2'
    ), slow_waves_at_fz as (
        select recording, ptp_uv as fz_slow_wave_uv from slow_wave_summary
        where channel = 'Fz' and stage = 'N3'
    )
    select recording, "group", age, tst_min, n_bad_channels as bad_channels,
        fz_spindles_per_min, fz_slow_wave_uv
    from recordings join sleep_stats using (recording) join quality using (recording)
        join spindles_at_fz using (recording) join slow_waves_at_fz using (recording)
    order by recording
"""


def demo_lake(
    folder: str | os.PathLike[str] = "sleeplake-demo",
    *,
    say: Callable[[str], object] = print,
    recipe: str = "default",
) -> Lake:
    """The demo's lake, with the results of a built-in recipe. Only what is missing is made.

    `folder` gets ``raw``, with simulated EDF files and a cohort sheet, and ``lake``.
    """
    sheet = demo_files(folder, say=say)
    lake = Lake(sheet.parents[1] / "lake")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".*\[clean\] chose", SleeplakeWarning)
        if not set(_PEOPLE) <= set(lake.recordings()):
            say(f"Ingesting them into {lake.path}.")
            lake.ingest(sheet, scorer="simulator")
        if (lake.run(recipe, dry_run=True)["status"] == "stale").any():
            say(f"Running the {recipe} recipe.")
            lake.run(recipe)
    return lake


def demo_files(
    folder: str | os.PathLike[str] = "sleeplake-demo", *, say: Callable[[str], object] = print
) -> Path:
    """The cohort sheet of the demo's simulated EDF files, which are made if they are missing."""
    sheet = _claimed(folder) / "raw" / "cohort.csv"
    if not sheet.exists() or not all((sheet.parent / f"{id}.edf").exists() for id in _PEOPLE):
        say(f"Simulating {len(_PEOPLE)} short nights in {sheet.parent}.")
        _simulate(sheet)
    return sheet


def demo_results(lake: Lake, *, analysis: str | None = None) -> pd.DataFrame:
    return lake.sql(_RESULTS, analysis=analysis)


def _claimed(folder: str | os.PathLike[str]) -> Path:
    """The demo writes only where it has been before, or where there is nothing."""
    if "://" in str(folder):
        raise SleeplakeError("The demo needs a local folder, not a URL. Give one, or none.")
    root = Path(folder).expanduser()
    if not (root / _MARKER).is_file():
        if root.exists() and (not root.is_dir() or any(root.iterdir())):
            raise SleeplakeError(
                f"{root} is not an empty folder, and the demo did not make it. Give a new folder."
            )
        root.mkdir(parents=True, exist_ok=True)
        (root / _MARKER).write_text(_MARKER_TEXT, "utf-8")
    return root


def _simulate(sheet: Path) -> None:
    """Each file takes its name only when it is whole, so a stopped demo can be repeated."""
    lines = ["id,file,hypnogram,age,group"]
    draft = sheet.parent / ".unfinished.edf"
    for seed, (id, (age, faults)) in enumerate(_PEOPLE.items()):
        lines.append(f"{id},{id}.edf,{id}.txt,{age},{'older' if age >= _OLDER_FROM else 'young'}")
        if not (sheet.parent / f"{id}.edf").exists():
            night = SimulatedNight(
                seed=seed, channels=_CHANNELS, hours=_HOURS, sfreq=100, age=age, faults=faults
            )
            for file in reversed(night.write(draft)):
                _adopt(file, file.with_stem(id))
    draft.write_text("\n".join(lines) + "\n", "utf-8")
    _adopt(draft, sheet)


def _adopt(draft: Path, target: Path) -> None:
    """A file that is there already may hold the user's edits."""
    if target.exists():
        draft.unlink()
    else:
        draft.rename(target)
