"""Ingesting a recording: read and check everything first, then write, then commit."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sleeplake.errors import SleeplakeError, collected_notes, listed, note, warn
from sleeplake.ingest.events import add_at_ingest
from sleeplake.ingest.meta import checked_meta
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.readers.cohort_entry import CohortEntry
from sleeplake.readers.cohort_pairing import scoring_beside
from sleeplake.readers.hypnograms import (
    RecordingTime,
    fit_to,
    hypnogram_inside,
    read_scoring,
)
from sleeplake.readers.recordings import read_recording
from sleeplake.readers.recordings.source import Source
from sleeplake.readers.text import text_encoding
from sleeplake.store.committing import commit, stage_copy_is_current
from sleeplake.store.earlier_reading import is_earlier_reading
from sleeplake.store.hypnograms import (
    DEFAULT_SCORER,
    describe_change,
    hypnogram_fingerprint,
    load_hypnogram,
    publish_stages,
    save_hypnogram,
    scorer_for,
)
from sleeplake.store.layout import Layout, safe_name
from sleeplake.store.location import DamagedError, Location
from sleeplake.store.polarity import channels_to_flip, set_flips
from sleeplake.store.recording import FLIPPED, Recording
from sleeplake.store.succession import INGESTED_HYPNOGRAM, Scoring
from sleeplake.store.writing import Compute, SourceCopy

HYPNOGRAM_OPTIONS = ("codes", "epoch", "offset", "column")
_READER_OPTIONS = ("montage", "units", "types", "names", "bads", "stated_types")


@dataclass(frozen=True)
class Request:
    """One recording to ingest."""

    id: str
    source: Any
    hypnogram: Any = None
    meta: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    problem: str | None = None
    """Why it cannot be ingested, if that is already known."""
    is_tentative: bool = False
    """If the hypnogram cannot be used, that is reported and the recording goes in without it."""
    was_searched: bool = False
    """Any scoring that lies beside the recording has been paired with it or reported."""

    @classmethod
    def of(cls, entry: CohortEntry, meta: dict[str, Any], options: dict[str, Any]) -> "Request":
        """With the facts and options that were given for the whole cohort."""
        return cls(
            entry.id,
            entry.path,
            entry.hypnogram,
            meta | entry.meta,
            entry.options_with(options),
            entry.problem,
            entry.is_tentative,
            entry.was_searched,
        )


def ingest_one(
    layout: Layout, request: Request, replace: bool, compute: Compute, notes: list[str]
) -> str:
    """Returns the status: ingested, updated or unchanged."""
    if request.problem:
        raise SleeplakeError(request.problem)
    meta = checked_meta(request.meta)
    source = read_recording(request.source, **_picked(request.options, _READER_OPTIONS))
    with text_encoding(request.options.get("encoding")):
        scoring = _scoring(request, source)
        if scoring is None and not request.was_searched and is_path(request.source):
            _report_scoring_beside(Path(request.source), source, layout.recordings / request.id)
    source_notes = list(notes)
    notes += scoring.notes if scoring else []
    copy, folder = SourceCopy(source), layout.recordings / request.id
    flip = request.options.get("flip")
    flipped = None if flip is None else channels_to_flip(flip, copy.channels)
    existing = None if replace else Recording.find(folder)
    if existing is None:
        layout.create()
        layout.warn_if_too_deep(request.id)
        name = Path(request.source).name if is_path(request.source) else None
        manifest = {"id": request.id, **copy.write(folder, request.id, compute)}
        manifest |= {"source_file": name, "notes": source_notes}
        manifest |= {} if flipped is None else {FLIPPED: flipped}
        existing = commit(folder, manifest, scoring, meta, replace=replace)
    status = "ingested"
    if existing is not None:
        status = _update(existing, copy, request.options, scoring, meta, compute)
        if flipped is not None and set_flips(existing, flipped):
            status = "updated"
    with text_encoding(request.options.get("encoding")):
        given = source, request.hypnogram, scoring, request.options
        has_new_events = add_at_ingest(folder, *given, replace=replace)
    return "updated" if has_new_events and status == "unchanged" else status


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _picked(options: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: options[name] for name in names if options.get(name) is not None}


def fitted_hypnogram(given: Any, options: Mapping[str, Any], recording: RecordingTime) -> Hypnogram:
    """A file or a `Hypnogram`, placed on a recording."""
    reading = _picked(options, HYPNOGRAM_OPTIONS)
    if isinstance(given, Hypnogram) and reading:
        raise SleeplakeError(
            f"{', '.join(reading)} apply to a hypnogram file, and this is a Hypnogram already. "
            "Give them to sl.read_hypnogram."
        )
    hypnogram = given if isinstance(given, Hypnogram) else read_scoring(given, **reading)
    return fit_to(hypnogram, recording)


def _scoring(request: Request, source: Source) -> Scoring | None:
    scorer = safe_name("scorer", request.options.get("scorer") or DEFAULT_SCORER)
    with collected_notes() as notes:
        hypnogram = _given_hypnogram(request, source)
        if is_inside := hypnogram is None:
            options = _picked(request.options, HYPNOGRAM_OPTIONS)
            inside = hypnogram_inside(source, **options)
            hypnogram = None if inside is None else fit_to(inside, RecordingTime.of(source))
    if hypnogram is not None:
        return Scoring(scorer_for(hypnogram, scorer), hypnogram, notes, is_inside)
    for text in notes:  # why there is no hypnogram stays with the recording
        warn(text)
    return None


def _given_hypnogram(request: Request, source: Source) -> Hypnogram | None:
    if request.hypnogram is None:
        return None
    try:
        with collected_notes() as notes:
            found = fitted_hypnogram(request.hypnogram, request.options, RecordingTime.of(source))
    except SleeplakeError as error:
        if not request.is_tentative:
            raise
        warn(f"The scoring in {Path(request.hypnogram).name} was not used. {error}")
        return None
    for text in notes:
        warn(text)
    return found


def _report_scoring_beside(path: Path, source: Source, folder: Location) -> None:
    """Only folders and BIDS data sets pair files by name."""
    with suppress(DamagedError):
        stored = Recording.find(folder)
        if stored and not all(one["automatic"] for one in stored.manifest["hypnograms"].values()):
            return
    if files := scoring_beside(path.expanduser()):
        # The stages that the simulator writes beside its night are no person's work.
        is_routine = source.simulated and [file.name for file in files] == [f"{path.stem}.txt"]
        say = note if is_routine else warn
        say(
            f"The scoring in {listed(file.name for file in files)} lies beside the recording, but "
            "was not asked for and is not used. Give it as the hypnogram, or ingest the folder."
        )


def _update(
    existing: Recording,
    copy: SourceCopy,
    options: Mapping[str, Any],
    scoring: Scoring | None,
    meta: dict[str, Any],
    compute: Compute,
) -> str:
    """The id is taken. That is fine for the same signal, which may bring new things with it."""
    manifest, signature = existing.manifest, copy.signature
    is_same = manifest["description"] == copy.description and (
        (signature is not None and signature == manifest["signature"])
        or copy.fingerprint(compute) == manifest["fingerprints"]["signal"]
    )
    if not (is_same or is_earlier_reading(existing, copy, options, compute)):
        raise SleeplakeError(
            f"The id {existing.id!r} is already taken by a different recording, or by this one "
            "read with other options or by an earlier version. Choose another id, or pass "
            "--replace (replace=True)."
        )
    if copy.source.first_sample_s != manifest.get("first_sample_s", 0.0):
        with existing.editing() as current:  # the first release did not keep it
            current.manifest["first_sample_s"] = copy.source.first_sample_s
    status = "updated" if scoring and _update_scoring(existing, scoring) else "unchanged"
    if manifest["meta"] != manifest["meta"] | meta:
        with existing.editing() as current:
            current.manifest["meta"] |= meta
        status = "updated"
    if status == "unchanged" and not stage_copy_is_current(existing):
        publish_stages(existing)  # an earlier update was cut short
    return status


def _update_scoring(existing: Recording, scoring: Scoring) -> bool:
    """Returns whether anything changed."""
    stored = existing.manifest["hypnograms"].get(scoring.scorer)
    if stored is None:
        save_hypnogram(existing, scoring.scorer, scoring.hypnogram, notes=scoring.notes)
        with existing.editing() as current:
            current.manifest[INGESTED_HYPNOGRAM] = scoring.identity
        return True
    if stored["fingerprint"] != hypnogram_fingerprint(scoring.hypnogram):
        if existing.manifest.get(INGESTED_HYPNOGRAM) == scoring.identity:
            return False  # the file is as it was, and a person has changed the stored one since
        earlier = load_hypnogram(existing, scoring.scorer)
        assert earlier is not None
        raise SleeplakeError(
            f"The id {existing.id!r} is already taken, with a different hypnogram. As the file is "
            f"read now, {describe_change(earlier, scoring.hypnogram)}. Pass --replace "
            "(replace=True), or use Lake.add_hypnogram to change only that."
        )
    is_confirmed = set(scoring.notes) < set(stored["notes"])  # what was assumed has been stated
    if is_confirmed:
        with existing.editing() as current:
            current.manifest["hypnograms"][scoring.scorer]["notes"] = scoring.notes
    return is_confirmed
