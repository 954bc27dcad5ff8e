"""What interrupted writes left behind, told apart from writes that are still going on."""

import re
import time
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from functools import partial
from typing import Any

from sleeplake.store.committing import used_files
from sleeplake.store.drafts import TOKEN, writer_is_alive
from sleeplake.store.layout import COMMITTED, MANIFEST, Layout
from sleeplake.store.location import DamagedError, Location
from sleeplake.store.recording import Recording
from sleeplake.store.results import Results
from sleeplake.store.verify import Finding

_ABANDONED_AFTER_S = 24 * 3600
# Only names that sleeplake gives: whatever else a user keeps in a lake stays.
_SIGNALS = re.compile(rf"recordings/(?P<id>[^/]+)/signals-{TOKEN.pattern}(?=/)")
_HYPNOGRAM = re.compile(r"recordings/(?P<id>[^/]+)/hypnograms/[0-9a-f]{20}\.parquet$")
_ARRAY = re.compile(
    rf"results/(?P<analysis>[^/]+)/(?P<name>[^/]+)/(?P<id>[^/]+)\.{TOKEN.pattern}\.zarr(?=/)"
)
_DRAFT = re.compile(rf"(recordings/(?P<id>[^/]+)/)?(.*/)?\.{TOKEN.pattern}\.partial$")


def find_leftovers(layout: Layout) -> Iterator[Finding]:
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
    """The files and folders of one kind, with the time of their last change."""
    pieces: dict[str, tuple[re.Match[str], float]] = {}
    for path, info in files.items():
        if match := pattern.match(path):
            _, touched = pieces.get(match[0], (match, 0.0))
            pieces[match[0]] = match, max(touched, _modified(info))
    return pieces


def _modified(info: Mapping[str, Any]) -> float:
    """A store that does not tell has only just been written to."""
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
    return match[0].split("/", 2)[2] in used_files(recording)


def _clear(place: Location, is_used: Callable[[], bool], locked: Location | None) -> None:
    if locked is None:
        place.remove()
        return
    with locked.locked():
        if not is_used():
            place.remove()


def drop_empty_folders(layout: Layout) -> None:
    """Those of recordings whose first ingest never finished, once nothing is left in them."""
    for folder in (layout.recordings / id for id in layout.recordings.children()):
        if not (folder / MANIFEST).exists() and set(folder.files()) <= {".lock", "zarr.json"}:
            for name in ("zarr.json", ".lock"):
                (folder / name).remove()
            folder.prune()
