"""Finding the files that nothing points to, and telling which of them are safe to delete."""

import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any, Literal, NamedTuple

from sleeplake.store.layout import MANIFEST, Layout
from sleeplake.store.location import DamagedError, Location
from sleeplake.store.parquet import PROVENANCE_KEY, read_with_footer
from sleeplake.store.recording import CONTENTS, find_recording
from sleeplake.store.results import Results
from sleeplake.store.writers import TOKEN, writer_is_alive

_ABANDONED_AFTER_S = 24 * 3600
# Only names that sleeplake gives: whatever else a user keeps in a lake stays.
_SIGNALS = re.compile(rf"recordings/(?P<id>[^/]+)/signals-{TOKEN.pattern}(?=/)")
_HYPNOGRAM = re.compile(r"recordings/(?P<id>[^/]+)/hypnograms/[0-9a-f]{20}\.parquet$")
_ARRAY = re.compile(
    rf"results/(?P<analysis>[^/]+)/(?P<name>[^/]+)/(?P<id>[^/]+)\.{TOKEN.pattern}\.zarr(?=/)"
)
_DRAFT = re.compile(rf"(recordings/(?P<id>[^/]+)/)?(.*/)?\.{TOKEN.pattern}\.partial$")

Files = Mapping[str, Mapping[str, Any]]


class Piece(NamedTuple):
    """A file or folder that no manifest names."""

    id: str
    place: Location
    state: Literal["dead", "busy", "awaited"]
    """Its writer has ended, may be at work, or may have a manifest that has not arrived here."""
    clear: Callable[[], None]


def unused_pieces(layout: Layout) -> Iterator[Piece]:
    """Find what interrupted writes left behind, and tell it from writes that still go on."""
    files = layout.root.files(closed=[])  # such as a drive's lost+found
    for pattern in (_SIGNALS, _HYPNOGRAM, _ARRAY, _DRAFT):
        for path, (match, touched) in _pieces(pattern, files).items():
            place, id = layout.root / path, match["id"] or ""
            # The writer first, the manifest second: one that has ended cannot commit any more.
            # A hypnogram is written and committed under the lock that its clean-up takes.
            is_busy = pattern is not _HYPNOGRAM and _is_busy(place, touched)
            if _is_used(layout, match):
                continue
            clear = partial(_clear, layout, match)
            if is_busy:
                yield Piece(id, place, "busy", clear)
            elif _is_awaited(place, match, touched, files):
                yield Piece(id, place, "awaited", clear)
            else:
                yield Piece(id, place, "dead", clear)


def dead_drafts(layout: Layout) -> Iterator[Location]:
    """Find the unfinished files that killed writers have left among tables and logs."""
    folders = [layout.runs]
    for analysis in layout.analyses():
        folders += [layout.results / analysis / name for name in layout.result_names(analysis)]
    for folder in folders if layout.root.is_local else ():
        for name in filter(_DRAFT.match, folder.entries()):
            draft = folder / name
            with suppress(FileNotFoundError):
                if not _is_busy(draft, _modified(draft.fs.info(draft.path))):
                    yield draft


def _pieces(pattern: re.Pattern[str], files: Files) -> dict[str, tuple[re.Match[str], float]]:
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


def _is_busy(place: Location, touched: float) -> bool:
    is_alive = writer_is_alive(place.name)
    return time.time() - touched < _ABANDONED_AFTER_S if is_alive is None else is_alive


def _is_awaited(place: Location, match: re.Match[str], touched: float, files: Files) -> bool:
    """Whether another machine finished this signal or hypnogram after the manifest that is here."""
    manifest = files.get(f"recordings/{match['id']}/{MANIFEST}")
    if manifest is not None and _modified(manifest) > touched:
        return False
    if match.re is _SIGNALS:
        return f"{match[0]}/{CONTENTS}" in files and writer_is_alive(place.name) is None
    if match.re is _HYPNOGRAM:
        with suppress(DamagedError):
            about = read_with_footer(place)[1].metadata  # earlier releases left no token there
            return writer_is_alive(about.get(PROVENANCE_KEY, b"").decode()) is None
    return False


def _is_used(layout: Layout, match: re.Match[str]) -> bool:
    """Whether a manifest points to it. One that is damaged or lost might."""
    try:
        if match.re is _ARRAY:
            stored = Results(layout, match["analysis"]).stored_array(match["name"], match["id"])
            return stored is not None and stored.folder == layout.root / match[0]
        recording = None if match.re is _DRAFT else find_recording(layout, match["id"])
    except DamagedError:
        return True
    return recording is not None and match[0].split("/", 2)[2] in recording.manifest.used_files


def _clear(layout: Layout, match: re.Match[str]) -> None:
    if match.re is not _HYPNOGRAM:
        (layout.root / match[0]).remove()
        return
    with (layout.recordings / match["id"]).locked():
        if not _is_used(layout, match):
            (layout.root / match[0]).remove()
