"""Adding the recordings and results of another lake."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import replace

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sleeplake.errors import SleeplakeError, counted, listed, tell, warn
from sleeplake.execution.progress import Bar
from sleeplake.handover.copying import Analysis, Copy, with_column
from sleeplake.handover.differences import differences
from sleeplake.ingest.matching import SUBJECT
from sleeplake.ingest.requests import Request, warn_of_unlike_meta
from sleeplake.readers.cohort_columns import as_text
from sleeplake.store.layout import (
    HALF_REMOVED,
    MANIFEST,
    MERGING,
    Layout,
    composed,
    fingerprint,
    refuse_other_case,
    safe_name,
)
from sleeplake.store.manifest import Fact, Manifest
from sleeplake.store.parquet import read_parquet, write_parquet
from sleeplake.store.recording import Cohort, Recording, survey
from sleeplake.store.results import REMOVED, Results
from sleeplake.store.scored_events import set_kinds
from sleeplake.store.table_columns import align_columns

SITE = "site"
_NOTHING = "Nothing was merged."


def merge(
    target: Layout,
    source: Layout,
    chosen: str | Iterable[str] | None,
    *,
    prefix: str,
    site: str | None,
    same_people: bool,
) -> pd.DataFrame:
    """Check everything, and then copy one recording at a time. See `Lake.merge`."""
    theirs = _all_sound(survey(source, chosen))
    ours = _all_sound(survey(target)) if target.exists() else []
    ids = {one.id: safe_name("id", composed(prefix + one.id)) for one in theirs}
    present = {one.id: one.manifest.merged_from for one in ours}
    new = [one for one in theirs if present.get(ids[one.id]) != _origin(one)]
    done = {ids[one.id] for one in theirs} - {ids[one.id] for one in new}
    others = [one for one in ours if one.id not in done]
    site = _site(site, source, target, others, theirs)
    manifests = [_manifest(one, ids[one.id], site, "" if same_people else prefix) for one in new]
    _refuse_same_ids(target, manifests, list(present))
    _refuse_same_nights(new, others)
    if not same_people:
        _refuse_same_people(manifests, others)
    analyses = [_analysis(source, target, name) for name in source.analyses()]
    found = differences(target, others, source, theirs)
    warn_of_unlike_meta(target, [Request(one.id, None, meta=one.meta) for one in manifests])

    target.create()
    set_kinds(target, {}, [])  # so that all files of events have the same columns
    _name_own_site(target, others)
    for one in analyses:
        one.target.adopt(one.source, lambda id: ids.get(id, REMOVED))
    analyses = [one._replace(target=one.target.reloaded()) for one in analyses]
    with Bar("Merging", len(new)) as bar:
        for recording, manifest in zip(new, manifests, strict=True):
            _add(Copy(recording, target, manifest), analyses)
            bar.update()
    for id in done:
        (target.recordings / id / MERGING).remove()
    for one in analyses:
        align_columns(one.target, one.names, set(ids.values()))
    _copy_run_logs(source, target, ids)
    _tell(found, len(new), len(done))
    return found


def _all_sound(cohort: Cohort) -> list[Recording]:
    for id, error in cohort.faults.items():
        raise SleeplakeError(f"{_NOTHING} {id!r} cannot be read: {error}")
    cohort.warn_of_copies()
    return cohort.recordings


def _origin(recording: Recording) -> str:
    stored = recording.manifest
    return fingerprint([stored.id, stored.signal_fingerprint, stored.ingested])


def _spelled(meta: Mapping[str, Fact], column: str) -> str:
    """SQL ignores the case of a column's name."""
    return {name.casefold(): name for name in meta}.get(column, column)


def _value(meta: Mapping[str, Fact], column: str) -> str:
    value = meta.get(_spelled(meta, column))
    return "" if value is None else as_text(value)


def _site(
    given: str | None,
    source: Layout,
    target: Layout,
    ours: list[Recording],
    theirs: list[Recording],
) -> str:
    """Name the site of the nights that have none. A folder's name must not join two sites."""
    if given is not None:
        if not isinstance(given, str) or not given.strip():
            raise SleeplakeError(f"site is {given!r}. Give a name, such as 'Lyon'.")
        return given
    taken = {_value(one.meta, SITE) or target.root.name for one in ours}
    if source.root.name in taken and not all(_value(one.meta, SITE) for one in theirs):
        raise SleeplakeError(
            f"{_NOTHING} Its site would be named after its folder, {source.root.name!r}, as that "
            "of other nights here is. Name it with site=."
        )
    return source.root.name


def _manifest(recording: Recording, id: str, site: str, prefix: str) -> Manifest:
    manifest = replace(deepcopy(recording.manifest), id=id, merged_from=_origin(recording))
    if prefix and (person := _value(manifest.meta, SUBJECT)):
        manifest.meta[_spelled(manifest.meta, SUBJECT)] = prefix + person
    _fill_in_site(manifest, site)
    return manifest


def _fill_in_site(manifest: Manifest, site: str) -> None:
    if not _value(manifest.meta, SITE):
        manifest.meta[_spelled(manifest.meta, SITE)] = site


def _name_own_site(target: Layout, ours: list[Recording]) -> None:
    """A test that adjusts for the site would leave out the nights that have none."""
    if lacking := [one for one in ours if not _value(one.meta, SITE)]:
        for recording in lacking:
            with recording.editing() as current:
                _fill_in_site(current.manifest, target.root.name)
        tell(
            f"The site of {counted(len(lacking), 'night')} that were here is now "
            f"{target.root.name!r}. Lake.add_columns can change that."
        )


def _refuse_same_ids(target: Layout, arriving: list[Manifest], present: list[str]) -> None:
    taken = {composed(id).casefold() for id in present}
    clashes = [
        one.id
        for one in arriving
        if one.id.casefold() in taken or (target.recordings / one.id / HALF_REMOVED).exists()
    ]
    if clashes:
        raise SleeplakeError(
            f"{_NOTHING} Both lakes have the ids {listed(clashes)}. If these are other nights, "
            "give a prefix= such as 'b-'. To take a newer copy of them, remove them here first."
        )


def _refuse_same_nights(theirs: list[Recording], ours: list[Recording]) -> None:
    def identity(one: Recording) -> str:
        """A night that has only its scoring has no samples to be known by."""
        stored = one.manifest
        return (
            stored.signal_fingerprint if stored.n_channels else stored.merged_from or _origin(one)
        )

    known = {identity(one): one.id for one in ours}
    if twins := [f"{one.id} ({known[identity(one)]})" for one in theirs if identity(one) in known]:
        raise SleeplakeError(
            f"{_NOTHING} These nights are here already, under the ids in brackets, and would count "
            f"twice: {listed(twins)}. Choose the others with recordings=."
        )


def _refuse_same_people(arriving: list[Manifest], ours: list[Recording]) -> None:
    people = {_value(one.meta, SUBJECT).casefold() for one in ours} - {""}
    theirs = dict.fromkeys(_value(one.meta, SUBJECT) for one in arriving)
    if clashes := [person for person in theirs if person.casefold() in people]:
        raise SleeplakeError(
            f"{_NOTHING} Both lakes have the subjects {listed(clashes)}. If these are other "
            "people, give a prefix= such as 'b-'. If they are the same, give same_people=True."
        )


def _analysis(source: Layout, target: Layout, name: str) -> Analysis:
    refuse_other_case("analysis", name, target.analyses())
    theirs, ours = Results(source, name), Results(target, name)
    for result in set(theirs.names()) & set(ours.names()):
        forms = {(one.is_own(result), one.is_table(result)) for one in (theirs, ours)}
        if len(forms) > 1:
            raise SleeplakeError(
                f"{_NOTHING} In the analysis {name!r}, the result {result!r} comes from different "
                "steps in the two lakes. Give one of them another name, and run it again."
            )
    return Analysis(theirs, ours, theirs.names())


def _add(copy: Copy, analyses: list[Analysis]) -> None:
    """Until its manifest is there, a mark keeps the recording from counting as damaged."""
    folder = copy.new.folder
    with folder.locked():
        if (folder / MANIFEST).exists():
            raise SleeplakeError(f"Another process has just added {copy.new.id!r}. Merge again.")
        if (folder / MERGING).exists():
            for name in copy.target.analyses():
                Results(copy.target, name).remove(copy.new.id)
            for name in folder.children():
                (folder / name).remove()
        (folder / MERGING).write(b"")
        copy.write(analyses)
        (folder / MERGING).remove()


def _copy_run_logs(source: Layout, target: Layout, ids: Mapping[str, str]) -> None:
    """Bring the table ``runs`` along, for its failures. A repeat writes the same files."""
    old, new = pa.array(list(ids), pa.string()), pa.array(list(ids.values()), pa.string())
    for file in source.run_logs():
        rows = read_parquet(file)
        rows = with_column(rows, "recording", new.take(pc.index_in(rows["recording"], old)))
        rows = rows.filter(rows["recording"].is_valid())
        ending = fingerprint([file.name, sorted(set(rows["recording"].to_pylist()))])[:8]
        if len(rows):
            write_parquet(target.runs / f"{file.name.partition('-')[0]}-{ending}.parquet", rows)


def _tell(found: pd.DataFrame, n_new: int, n_done: int) -> None:
    earlier = f" {n_done:,} had been merged before, and stay as they are." if n_done else ""
    tell(f"Merged {counted(n_new, 'recording')}.{earlier}")
    if len(found):
        lines = (
            f"{what}: {here} here, and {there} there" for what, here, there in found.to_numpy()
        )
        head = (
            "The lakes differ, so a difference between the sites may not be one of sleep. Results "
            "that were made with other options are stale here."
        )
        warn("\n  ".join([head, *lines]))
