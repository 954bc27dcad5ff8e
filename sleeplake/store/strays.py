"""Copies of a lake's files under other names, as programs that sync leave after a conflict.

sleeplake neither reads nor deletes them: one may be the only copy of somebody's work.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from sleeplake.store.layout import (
    ANALYSIS,
    ARRAY_STORE,
    MANIFEST,
    Layout,
    composed,
    holds_results,
    is_our_file,
)
from sleeplake.store.location import DamagedError, Location
from sleeplake.store.parquet import read_parquet
from sleeplake.store.recording import MARKS, SCORED_EVENTS, VERDICTS, survey

Stray = tuple[Location, str]
"""A file or folder, and the id of the recording whose data it holds."""


def copies_of_recordings(layout: Layout) -> Iterator[Stray]:
    """Find the folders whose manifest has another id."""
    for name in survey(layout).copies:
        folder = layout.recordings / name
        yield folder, (folder / MANIFEST).read_json()["id"]


def copies_in_recording(folder: Location) -> list[Location]:
    """Find second forms of the files that change after a recording's ingest."""
    return _variants(folder, [MANIFEST, MARKS, SCORED_EVENTS, VERDICTS])


def copies_in_analysis(folder: Location) -> list[Location]:
    return _variants(folder, [ANALYSIS])


def _variants(folder: Location, originals: Iterable[str]) -> list[Location]:
    """List the names that extend an original's, as ``marks (1).csv`` and ``marks-PC.csv`` do."""
    names = folder.children()
    return [
        folder / name
        for stem, _, suffix in (original.rpartition(".") for original in originals)
        for name in names
        if name.startswith(stem) and name.endswith(f".{suffix}") and name != f"{stem}.{suffix}"
    ]


def copies_of_run_logs(layout: Layout) -> list[Location]:
    own = {file.name for file in layout.run_logs()}
    others = (name for name, is_folder in layout.runs.entries().items() if not is_folder)
    return [file for name in others if name not in own and is_our_file(file := layout.runs / name)]


def stray_results(layout: Layout) -> Iterator[Stray]:
    """Find the results that no query reads: named for no recording, or in a table's copy."""
    known = set(map(composed, layout.recordings.folders()))
    for analysis in layout.analyses():
        names = layout.result_names(analysis)
        for name in (layout.results / analysis).folders():
            folder = layout.results / analysis / name
            if name in names or holds_results(folder):
                yield from _strays_in(folder, known, is_read=name in names)


def _strays_in(folder: Location, known: set[str], *, is_read: bool) -> Iterator[Stray]:
    for name, is_folder in folder.entries().items():
        place, stem = folder / name, name.rpartition(".")[0]
        if is_folder:
            store = ARRAY_STORE.match(name)
            if store and (store.end() < len(name) or not is_read):
                yield place, store["id"]
        elif not (is_read and composed(stem) in known) and is_our_file(place):
            extended = (id for id in known if stem.startswith((f"{id} ", f"{id}.")))
            yield place, _owner(place) or max(extended, key=len, default=stem)


def _owner(file: Location) -> str | None:
    """Tell from its content whose result a file is. An empty one does not say."""
    with suppress(DamagedError):
        if file.name.endswith(".parquet"):
            ids = read_parquet(file, ["recording"])
            return str(ids[0][0]) if ids.num_columns and len(ids) else None
        store = ARRAY_STORE.fullmatch((file.read_json() or {}).get("store") or "")
        return store["id"] if store else None
    return None
