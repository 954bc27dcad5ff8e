"""Finding what is wrong in a lake: damaged or missing files, and what stopped writes left."""

import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from sleeplake import catalog
from sleeplake.errors import SleeplakeError
from sleeplake.store.checked_store import Inventory, checked_content
from sleeplake.store.hypnograms import publish_stages, stage_copy_is_current
from sleeplake.store.layout import COMMITTED, MANIFEST, Layout
from sleeplake.store.location import DamagedError, Location
from sleeplake.store.marks import read_marks
from sleeplake.store.parquet import checked_bytes, read_parquet
from sleeplake.store.recording import ANNOTATIONS, CONTENTS, MARKS, SCORED_EVENTS, Recording
from sleeplake.store.results import ANALYSIS, Results
from sleeplake.store.signals import GROUP
from sleeplake.store.writers import TOKEN, writer_is_alive

_INGEST = "Ingest the recording again with --replace, or delete it with `sleeplake remove`."
_RUN = "Run the recipe again."
_CLEAN_AND_RUN = "Run `sleeplake verify --clean`, which deletes the result, and then the recipe."
_REWRITE = "Run `sleeplake verify --clean`, which writes it again."
_RESCORE = (
    "Add the hypnogram of {!r} again, with Lake.add_hypnogram and replace=True. "
    "Or remove the recording, and ingest it again."
)

_ABANDONED_AFTER_S = 24 * 3600
# Only names that sleeplake gives: whatever else a user keeps in a lake stays.
_SIGNALS = re.compile(rf"recordings/(?P<id>[^/]+)/signals-{TOKEN.pattern}(?=/)")
_HYPNOGRAM = re.compile(r"recordings/(?P<id>[^/]+)/hypnograms/[0-9a-f]{20}\.parquet$")
_ARRAY = re.compile(
    rf"results/(?P<analysis>[^/]+)/(?P<name>[^/]+)/(?P<id>[^/]+)\.{TOKEN.pattern}\.zarr(?=/)"
)
_DRAFT = re.compile(rf"(recordings/(?P<id>[^/]+)/)?(.*/)?\.{TOKEN.pattern}\.partial$")


class Finding(NamedTuple):
    """One file or folder that is not as it should be."""

    recording: str
    place: Location
    status: str
    """damaged, missing, leftover or in progress."""
    problem: str
    remedy: str
    clear: Callable[[], object] | None = None
    """What a clean-up does about it."""
    afterwards: str = ""
    """What the user has to do after that."""


def check_recording(layout: Layout, id: str) -> list[Finding]:
    """Check every file of a recording against its manifest or its own checksum."""
    folder = layout.recordings / id
    try:
        recording = Recording.find(folder)
    except DamagedError:
        return [_fault(id, folder / MANIFEST, _INGEST)]
    if recording is None:
        is_lost = (folder / COMMITTED).exists() and not (folder / MANIFEST).exists()
        return [_missing(id, folder / MANIFEST, _INGEST)] if is_lost else []
    findings = list(_check_files(recording))
    # What another process replaced or removed during the check is not damage.
    if findings and Recording.find(folder) != recording:
        return check_recording(layout, id)
    return findings


def _check_files(recording: Recording) -> Iterator[Finding]:
    id, signals = recording.id, recording.signals
    hypnogram_faults = [
        fault
        for scorer, entry in recording.manifest.hypnograms.items()
        for fault in _check_parquet(id, recording.folder / entry.file, _RESCORE.format(scorer))
    ]
    yield from hypnogram_faults
    yield from _check_parquet(id, signals / ANNOTATIONS, _INGEST)
    if (events := recording.folder / SCORED_EVENTS).exists():
        yield from _check_parquet(id, events, "Delete it, and add the events again.")
    group = recording.folder / "zarr.json"
    if not group.exists() or group.read() != GROUP:
        yield _fault(id, group, _REWRITE)._replace(clear=partial(group.write, GROUP))
    try:
        files = recording.contents.files
    except DamagedError:
        yield _fault(id, signals / CONTENTS, _INGEST)
        return
    yield from _check_inventory(id, signals, files, _INGEST)
    try:
        read_marks(recording)
    except SleeplakeError as error:
        problem = str(error).removeprefix(str(recording.folder / MARKS)).lstrip(", ")
        yield Finding(id, recording.folder / MARKS, "damaged", problem, "Correct the file.")
    if not hypnogram_faults and not stage_copy_is_current(recording):
        problem = "Its `stage`, which only other programs read, is not the active hypnogram."
        yield Finding(id, signals, "damaged", problem, _REWRITE, partial(_republish, recording))


def _republish(recording: Recording) -> None:
    with recording.folder.locked():
        publish_stages(recording.reloaded())


def check_result(results: Results, name: str, id: str) -> list[Finding]:
    file = results.file(name, id)
    if results.is_table(name):
        findings = list(_check_parquet(id, file, _CLEAN_AND_RUN))
    else:
        try:
            findings = _check_array(results, name, id)
        except DamagedError:
            findings = [_fault(id, file, _CLEAN_AND_RUN)]
    clear = partial(results.discard, name, id)
    return [one._replace(clear=clear, afterwards=_RUN) for one in findings if file.exists()]


def _check_array(results: Results, name: str, id: str) -> list[Finding]:
    stored = results.stored_array(name, id)
    if stored is None:
        return []
    findings = list(_check_inventory(id, stored.folder, stored.files, _CLEAN_AND_RUN))
    if findings and results.stored_array(name, id) != stored:  # a run has just replaced it
        return _check_array(results, name, id)
    return findings


def stored_results(results: Results) -> list[tuple[str, str]]:
    """List the name and recording of each result. Files that are not ours are left alone."""
    return [
        (name, id)
        for name in results.names()
        for file in (results.folder / name).children()
        if results.file(name, id := file.rpartition(".")[0]).name == file
    ]


def check_analysis(results: Results) -> list[Finding]:
    file = results.folder / ANALYSIS
    try:
        if file.read_json() is None and stored_results(results):
            return [_missing("", file, _RUN)]
    except DamagedError:
        return [_fault("", file, _RUN)]
    return []


def check_models(layout: Layout) -> Iterator[Finding]:
    folder = layout.root / "models"
    for file in (folder / name for name in folder.files() if name.endswith(".json")):
        try:
            file.read_json()
        except DamagedError:
            yield _fault("", file, "Fit the model again, with sl.states.fit.")


def without_recording(layout: Layout, id: str) -> list[Finding]:
    problem = "There are results, but no recording."
    return [Finding(id, layout.recordings / id, "missing", problem, _INGEST)]


def check_runs(layout: Layout) -> tuple[list[Finding], pd.DataFrame]:
    """Find the damaged files of the table ``runs``, and when each step last left a result."""
    keys = ["analysis", "step", "recording"]
    findings, parts = [], [catalog.table("runs").conform()[[*keys, "started"]]]
    for file in (layout.runs / name for name in layout.runs.children()):
        try:
            rows = read_parquet(file, [*keys, "status", "started"]).to_pandas()
            parts.append(rows[rows["status"] != "failed"])
        except DamagedError:
            remedy = "Run `sleeplake verify --clean`, which deletes this log. No result needs it."
            findings.append(_fault("", file, remedy)._replace(clear=file.remove))
    return findings, pd.concat(parts).groupby(keys, as_index=False)["started"].max()


def lost_results(
    layout: Layout,
    done: pd.DataFrame,
    outputs: Mapping[str, Sequence[str]],
    stored: Mapping[str, set[tuple[str, str]]],
) -> Iterator[Finding]:
    """Find results that a run made since the recording was ingested, and that are gone."""
    folders = {analysis: Results(layout, analysis).names() for analysis in stored}
    for analysis, step, id, started in done.itertuples(index=False):
        if analysis not in stored:  # whoever deletes a whole analysis means it
            continue
        gone = [name for name in outputs.get(step, ()) if (name, id) not in stored[analysis]]
        if len(gone) < len(outputs.get(step, ())):
            # The step has gained outputs since an earlier version ran it.
            gone = [name for name in gone if name in folders[analysis]]
        if gone and _was_ingested_before(layout, id, started):
            for file in (Results(layout, analysis).file(name, id) for name in gone):
                yield _missing(id, file, _RUN)


def _was_ingested_before(layout: Layout, id: str, moment: datetime) -> bool:
    try:
        recording = Recording.find(layout.recordings / id)
    except DamagedError:
        return False
    return recording is not None and datetime.fromisoformat(recording.manifest.ingested) < moment


def _check_inventory(id: str, folder: Location, files: Inventory, remedy: str) -> Iterator[Finding]:
    for name, expected in files.items():
        try:
            checked_content(folder / name, expected)
        except DamagedError:
            yield _fault(id, folder / name, remedy)


def _check_parquet(id: str, place: Location, remedy: str) -> Iterator[Finding]:
    try:
        checked_bytes(place)
    except DamagedError:
        yield _fault(id, place, remedy)


def _fault(id: str, place: Location, remedy: str) -> Finding:
    if not place.exists():
        return _missing(id, place, remedy)
    return Finding(id, place, "damaged", "It is not as it was written.", remedy)


def _missing(id: str, place: Location, remedy: str) -> Finding:
    return Finding(id, place, "missing", "It is not there.", remedy)


def find_leftovers(layout: Layout) -> Iterator[Finding]:
    """Find what interrupted writes left behind, and tell it from writes that still go on."""
    files = layout.root.files()
    for pattern in (_SIGNALS, _HYPNOGRAM, _ARRAY, _DRAFT):
        for path, (match, touched) in _pieces(pattern, files).items():
            place, id = layout.root / path, match["id"] or ""
            # The writer first, the manifest second: one that has ended cannot commit any more.
            is_busy = _is_busy(place, touched, is_locked=pattern is _HYPNOGRAM)
            is_used = partial(_is_used, layout, match)
            if is_used():
                continue
            if is_busy:
                remedy = "Nothing. If its writer has died, it becomes a leftover within a day."
                yield Finding(id, place, "in progress", "A process may be writing it.", remedy)
                continue
            folder = layout.recordings / id if pattern is _HYPNOGRAM else None
            problem, remedy = "An interrupted write left it.", "Run `sleeplake verify --clean`."
            clear = partial(_clear, place, is_used, folder)
            yield Finding(id, place, "leftover", problem, remedy, clear)


def _pieces(
    pattern: re.Pattern[str], files: Mapping[str, Mapping[str, Any]]
) -> dict[str, tuple[re.Match[str], float]]:
    """List the files and folders of one kind, with the time of their last change."""
    pieces: dict[str, tuple[re.Match[str], float]] = {}
    for path, info in files.items():
        if match := pattern.match(path):
            _, touched = pieces.get(match[0], (match, 0.0))
            pieces[match[0]] = match, max(touched, _modified(info))
    return pieces


def _modified(info: Mapping[str, Any]) -> float:
    """Give a file's time of change, or the present if the store does not tell."""
    moment = info.get("mtime", info.get("LastModified", info.get("last_modified")))
    if isinstance(moment, datetime):
        return moment.timestamp()
    return moment if isinstance(moment, float | int) else time.time()


def _is_busy(place: Location, touched: float, *, is_locked: bool) -> bool:
    if is_locked:  # it is written and committed under the lock that the clean-up takes
        return False
    is_alive = writer_is_alive(place.name)
    return time.time() - touched < _ABANDONED_AFTER_S if is_alive is None else is_alive


def _is_used(layout: Layout, match: re.Match[str]) -> bool:
    """Whether a manifest points to it. One that is damaged or lost might."""
    try:
        if match.re is _ARRAY:
            stored = Results(layout, match["analysis"]).stored_array(match["name"], match["id"])
            return stored is not None and stored.folder == layout.root / match[0]
        if match.re is _DRAFT:
            return False
        folder = layout.recordings / match["id"]
        recording = Recording.find(folder)
    except DamagedError:
        return True
    if recording is None:
        return (folder / COMMITTED).exists()
    return match[0].split("/", 2)[2] in recording.manifest.used_files


def _clear(place: Location, is_used: Callable[[], bool], locked: Location | None) -> None:
    if locked is None:
        place.remove()
        return
    with locked.locked():
        if not is_used():
            place.remove()


def drop_empty_folders(layout: Layout) -> None:
    """Delete the emptied folders of recordings whose first ingest never finished."""
    for folder in (layout.recordings / id for id in layout.recordings.children()):
        if not (folder / MANIFEST).exists() and set(folder.files()) <= {".lock", "zarr.json"}:
            for name in ("zarr.json", ".lock"):
                (folder / name).remove()
            folder.prune()
