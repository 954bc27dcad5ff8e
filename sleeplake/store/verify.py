"""Finding what is wrong in a lake: damaged or missing files, and what stopped writes left."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache, partial
from typing import NamedTuple

import pandas as pd

from sleeplake import catalog
from sleeplake.errors import SleeplakeError
from sleeplake.store import strays
from sleeplake.store.checked_store import Inventory, checked_content
from sleeplake.store.event_index import RESTATE_KINDS, LakeKinds
from sleeplake.store.hypnograms import republish_stages, stage_copy_is_current
from sleeplake.store.layout import (
    ANALYSIS,
    HALF_REMOVED,
    MANIFEST,
    MERGING,
    Layout,
    each,
    is_result_name,
)
from sleeplake.store.leftovers import unused_pieces
from sleeplake.store.location import DamagedError, Location, UnreachableError
from sleeplake.store.marks import read_marks
from sleeplake.store.parquet import checked_bytes, read_parquet
from sleeplake.store.recording import (
    ANNOTATIONS,
    CONTENTS,
    MARKS,
    SCORED_EVENTS,
    VERDICTS,
    CopyError,
    Recording,
    find_recording,
)
from sleeplake.store.results import Results
from sleeplake.store.scored_events import EVENTS_WAIT, adopt_waiting_events, has_waiting_events
from sleeplake.store.signals import GROUP
from sleeplake.store.table_columns import can_differ, even_out, is_uneven

_INGEST = "Ingest the recording again with --replace, or delete it with `sleeplake remove`."
_RUN = "Run the recipe again."
_CLEAN_AND_RUN = "Run `sleeplake verify --clean`, which deletes the result, and then the recipe."
_REWRITE = "Run `sleeplake verify --clean`, which writes it again."
_RESCORE = (
    "Add the hypnogram of {!r} again, with Lake.add_hypnogram and replace=True. "
    "Or remove the recording, and ingest it again."
)
_MODEL = re.compile(r"[^/]+/states_[\d.]+s\.json")
_AWAIT_SYNC = "If the lake is being copied or synced, wait for that."
_LEFTOVERS = {
    "dead": ("An interrupted write left it.", "Run `sleeplake verify --clean`."),
    "busy": (
        "A process may be writing it.",
        "Nothing. If its writer has died, it becomes a leftover within a day.",
    ),
    "awaited": (
        "It was finished on another machine, and the manifest that names it may be on its way.",
        f"{_AWAIT_SYNC} Otherwise delete it yourself.",
    ),
}


class Finding(NamedTuple):
    """One file or folder that is not as it should be."""

    recording: str
    place: Location
    status: str
    """docs/failures.md lists them."""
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
        recording = find_recording(layout, id)
    except CopyError:
        return [_duplicate(id, folder)]
    except DamagedError:
        return [_fault(id, folder / MANIFEST, f"{_AWAIT_SYNC} {_INGEST}")]
    if recording is None and (folder / HALF_REMOVED).exists():
        return [Finding(id, folder, "damaged", "Its removal failed.", "Remove it again.")]
    if recording is None and (folder / MERGING).exists():
        problem = "A merge is copying it, or was cut short."
        return [Finding(id, folder, "missing", problem, "Let the merge finish, or repeat it.")]
    if recording is None:
        return []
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
    if (verdicts := recording.folder / VERDICTS).exists():
        yield from _check_parquet(id, verdicts, "Delete it, and review the events again.")
    if has_waiting_events(recording):
        adopt = partial(adopt_waiting_events, recording)
        yield Finding(id, events, "damaged", EVENTS_WAIT, _REWRITE, adopt)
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
    except UnreachableError:
        raise
    except SleeplakeError as error:
        problem = str(error).removeprefix(str(recording.folder / MARKS)).lstrip(", ")
        yield Finding(id, recording.folder / MARKS, "damaged", problem, "Correct the file.")
    if not hypnogram_faults and not stage_copy_is_current(recording):
        problem = "Its `stage`, which only other programs read, is not the active hypnogram."
        rewrite = partial(republish_stages, recording)
        yield Finding(id, signals, "damaged", problem, _REWRITE, rewrite)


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
    """List the name and recording of each result."""
    return [(name, id) for name in results.names() for id in results.ids_with(name)]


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
    for file in (folder / name for name in folder.files() if _MODEL.fullmatch(name)):
        try:
            file.read_json()
        except DamagedError:
            yield _fault("", file, "Fit the model again, with sl.states.fit.")


def check_event_kinds(layout: Layout) -> Iterator[Finding]:
    kinds = LakeKinds(layout.root)
    try:
        kinds.read()
    except DamagedError:
        yield _fault("", kinds.file, RESTATE_KINDS)


def check_runs(layout: Layout) -> tuple[list[Finding], pd.DataFrame]:
    """Find the damaged files of the table ``runs``, and when each step last left a result."""
    keys = ["analysis", "step", "recording"]
    findings, parts = [], [catalog.table("runs").conform()[[*keys, "started"]]]
    for file in layout.run_logs():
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
    outputs: Mapping[str, tuple[Sequence[str], Sequence[str]]],
    stored: Mapping[str, set[tuple[str, str]]],
) -> Iterator[Finding]:
    """Find results that a run made since the recording was ingested, and that are gone.

    `outputs` has each step's usual results, and all that it can have.
    """
    analyses = {name: Results(layout, name) for name in stored}

    def made_with(analysis: str, name: str, id: str) -> list[str] | None:
        with suppress(DamagedError):  # which is reported apart
            if made := analyses[analysis].provenance(name, id):
                return made.outputs
        return None

    @cache
    def was_released(analysis: str, name: str) -> bool:
        """Whether releases that did not list outputs stored this one. Steps have gained some."""
        ids = (id for other, id in stored[analysis] if other == name)
        return any(made_with(analysis, name, id) is None for id in ids)

    for analysis, step, id, started in done.itertuples(index=False):
        if analysis not in stored:  # whoever deletes a whole analysis means it
            continue
        is_own = analyses[analysis].is_own(step)
        made, possible = ([step], [step]) if is_own else outputs.get(step, ((), ()))
        kept = [name for name in possible if (name, id) in stored[analysis]]
        if 0 < len(kept) < len(possible):
            listed = made_with(analysis, kept[0], id)
            made = listed or [name for name in made if was_released(analysis, name)]
        gone = [name for name in made if name in possible and name not in kept]
        if gone and _was_ingested_before(layout, id, started):
            for file in (analyses[analysis].file(name, id) for name in gone):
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
    """Word what nothing points to."""
    for piece in unused_pieces(layout):
        problem, remedy = _LEFTOVERS[piece.state]
        status = "in progress" if piece.state == "busy" else "leftover"
        clear = piece.clear if piece.state == "dead" else None
        yield Finding(piece.id, piece.place, status, problem, remedy, clear)


def find_copies(layout: Layout) -> Iterator[Finding]:
    """Find what a sync or a person has copied beside the lake's own files."""
    ids = layout.recordings.folders()
    in_recordings = each(layout, strays.copies_in_recording, [layout.recordings / id for id in ids])
    places = [(file, id) for id, files in zip(ids, in_recordings, strict=True) for file in files]
    for analysis in layout.analyses():
        places += [(file, "") for file in strays.copies_in_analysis(layout.results / analysis)]
    places += [(file, "") for file in strays.copies_of_run_logs(layout)]
    for place, id in places:
        yield _duplicate(id, place)


def find_stray_results(layout: Layout) -> Iterator[Finding]:
    """Find the results that are copies, and the recordings of which there are only results."""
    for place, id in strays.stray_results(layout):
        table = place.path.rsplit("/", 2)[-2]
        is_own_name = place.name in (f"{id}.parquet", f"{id}.json") and is_result_name(table)
        if not is_own_name:
            yield _duplicate(id, place)
        elif not (layout.recordings / id).exists():
            problem = "There are results, but no recording."
            yield Finding(id, layout.recordings / id, "missing", problem, _INGEST)


def _duplicate(id: str, place: Location) -> Finding:
    problem = "It is a copy under another name, as a sync leaves. sleeplake does not read it."
    remedy = "Take from it any work that you need, and move it out of the lake."
    return Finding(id, place, "duplicate", problem, remedy)


def check_columns(results: Results) -> Iterator[Finding]:
    """Find the tables that other programs would read with too few columns."""
    for name in filter(partial(can_differ, results), results.names()):
        try:
            must_mend = is_uneven(results, name)
        except UnreachableError as error:
            yield unreadable("", results.folder / name, error)
            continue
        if must_mend:
            problem = "Its files differ in their columns, so other programs may miss some."
            mend = partial(even_out, results, name)
            yield Finding("", results.folder / name, "uneven", problem, _REWRITE, mend)


def unreadable(id: str, place: Location, error: UnreachableError) -> Finding:
    return Finding(id, place, "unreadable", str(error), "Nothing was changed. Verify it again.")
