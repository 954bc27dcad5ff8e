"""Ingesting a cohort: each recording by itself, here or on a worker."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sleeplake.errors import SleeplakeError, collected_notes
from sleeplake.execution.cohort import STOPPED, Demand, work_through
from sleeplake.execution.outcome import explain
from sleeplake.execution.progress import Progress
from sleeplake.execution.scheduling import Scheduler
from sleeplake.ingest.recording import Request, ingest_one, is_path
from sleeplake.store.earlier_reading import READ_DIFFERENTLY
from sleeplake.store.layout import (
    Layout,
    composed,
    refuse_other_case,
    safe_name,
    spellings,
)

_SECONDS_FOR_ANY = 0.05
_SECONDS_A_BYTE = 3e-9
_READER_BYTES = 250e6


class Ingested(NamedTuple):
    recording: str
    status: str
    """ingested, updated, unchanged or failed."""
    reason: str
    notes: list[str]


def ingest_all(
    layout: Layout, requests: Sequence[Request], replace: bool, scheduler: Scheduler
) -> list[Ingested]:
    layout.exists()
    known = spellings(layout.recordings.children())
    requests = _with_checked_ids([_with_usual_id(request, known) for request in requests], known)
    demands = [_demand(one, is_new=replace or str(one.id) not in known) for one in requests]
    job, done = _IngestJob(layout, replace), list[Ingested]()
    while len(done) < len(requests):
        # Workers know by the lake's header that they share this file system, so it comes first.
        is_first = scheduler.cluster is not None and not layout.exists()
        part = slice(len(done), len(done) + 1 if is_first else None)
        done += work_through(job, requests[part], demands[part], scheduler, "Ingesting")
    return done


def _demand(request: Request, *, is_new: bool) -> Demand:
    """Its memory does not depend on its size, since each shard is dropped once it is written."""
    size = _size(Path(request.source)) if is_new and is_path(request.source) else 0
    return Demand(_SECONDS_FOR_ANY + size * _SECONDS_A_BYTE, extra_bytes=_READER_BYTES)


@dataclass(frozen=True)
class _IngestJob:
    layout: Layout
    replace: bool

    def do(self, request: Request, scheduler: Scheduler, progress: Progress) -> Ingested:
        # What is in memory here is written from here: a cluster would get a copy for each shard.
        engine = scheduler.compute if is_path(request.source) else scheduler.compute_here
        compute = partial(engine, progress=progress)
        with collected_notes() as notes:
            try:
                status = ingest_one(self.layout, request, self.replace, compute, notes)
            except Exception as error:  # whatever it is, the other recordings go on
                return self.failed(request, explain(error))
            except KeyboardInterrupt:
                scheduler.stopping.set()
                return self.failed(request, STOPPED)
        is_news = status != "unchanged" or any(n.startswith(READ_DIFFERENTLY) for n in notes)
        return Ingested(request.id, status, "", notes if is_news else [])

    def failed(self, request: Request, reason: str) -> Ingested:
        return Ingested(str(request.id), "failed", reason, [])

    def for_worker(self, request: Request) -> Request | None:
        """A worker may be in another folder."""
        if not is_path(request.source):
            return None
        options = dict(request.options)
        options["montage"] = _absolute(options.get("montage"))
        options["events"] = [_absolute(file) for file in options.get("events") or ()]
        source, hypnogram = _absolute(request.source), _absolute(request.hypnogram)
        return dataclasses.replace(request, source=source, hypnogram=hypnogram, options=options)

    def is_in_reach(self, request: Request) -> bool:
        given = request.source, request.hypnogram, request.options["montage"]
        files = [one for one in (*given, *request.options["events"]) if isinstance(one, Path)]
        return self.layout.exists() and all(file.exists() for file in files)


def _absolute(given: Any) -> Any:
    """Only a montage's name stays as it is, and what is in memory."""
    if not is_path(given):
        return given
    path = Path(given).expanduser()
    return path.absolute() if path.suffix or path.exists() else given


def _size(path: Path) -> int:
    """The bytes of a file, or of a recording that is a folder. A header counts as small."""
    try:
        files = path.iterdir() if path.is_dir() else [path]
        return sum(file.stat().st_size for file in files)
    except (OSError, ValueError):  # reading it will say what is wrong
        return 0


def _with_usual_id(request: Request, known: Mapping[str, str]) -> Request:
    """One id is one recording, however its accents are encoded."""
    if not isinstance(request.id, str):
        return request
    id = known.get(request.id) or known.get(composed(request.id), composed(request.id))
    return dataclasses.replace(request, id=id)


def _with_checked_ids(requests: list[Request], known: Mapping[str, str]) -> list[Request]:
    """A request whose id cannot be used has that as its problem."""
    taken = [*known.values(), *(request.id for request in requests)]
    first_spelling = {str(id).casefold(): id for id in reversed(taken)}
    claims = Counter(str(request.id) for request in requests)

    def checked(request: Request) -> Request:
        try:
            id = safe_name("recording id", request.id)
            refuse_other_case("recording id", id, [first_spelling[id.casefold()]])
            if claims[id] > 1 and not request.problem:
                raise SleeplakeError(
                    f"{request.source} is one of {claims[id]} files that would get this id. "
                    "Give each its own, in a cohort sheet or with --id."
                )
        except SleeplakeError as error:
            return dataclasses.replace(request, problem=str(error))
        return request

    return [checked(request) for request in requests]
