"""Adding the recordings and results of another lake."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import replace

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sleeplake.errors import SleeplakeError, counted, tell, warn
from sleeplake.execution.progress import Bar
from sleeplake.handover.clashes import (
    NOTHING,
    origin,
    refuse_same_ids,
    refuse_same_nights,
    spelled_in,
    subjects_here,
    tell_of_people,
    value_in,
    warn_of_like_nights,
)
from sleeplake.handover.copying import Analysis, Copy, with_column
from sleeplake.handover.differences import differences
from sleeplake.ingest.matching import SUBJECT
from sleeplake.ingest.requests import Request, warn_of_unlike_meta
from sleeplake.store.layout import (
    MANIFEST,
    MERGING,
    Layout,
    composed,
    refuse_other_case,
    safe_name,
)
from sleeplake.store.manifest import Manifest
from sleeplake.store.parquet import read_parquet, write_parquet
from sleeplake.store.recording import Cohort, Recording, survey
from sleeplake.store.results import REMOVED, Results
from sleeplake.store.scored_events import set_kinds
from sleeplake.store.table_columns import align_columns

SITE = "site"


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
    new = [one for one in theirs if present.get(ids[one.id]) != origin(one)]
    done = {ids[one.id] for one in theirs} - {ids[one.id] for one in new}
    others = [one for one in ours if one.id not in done]
    site = _site(site, source, target, others, theirs)
    refuse_same_ids(target, [ids[one.id] for one in new], list(present))
    refuse_same_nights(new, others)
    earlier = [one for one in ours if one.id in done]
    people = subjects_here(theirs if same_people else new, others, earlier, prefix, same_people)
    manifests = [_manifest(one, ids[one.id], site, people) for one in new]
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
    tell_of_people(manifests, others, same_people)
    warn_of_like_nights([Recording(target.recordings / one.id, one) for one in manifests], others)
    return found


def _all_sound(cohort: Cohort) -> list[Recording]:
    for id, error in cohort.faults.items():
        raise SleeplakeError(f"{NOTHING} {id!r} cannot be read: {error}")
    cohort.warn_of_copies()
    return cohort.recordings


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
    taken = {value_in(one.meta, SITE) or target.root.name for one in ours}
    if source.root.name in taken and not all(value_in(one.meta, SITE) for one in theirs):
        raise SleeplakeError(
            f"{NOTHING} Its site would be named after its folder, {source.root.name!r}, as that "
            "of other nights here is. Name it with site=."
        )
    return source.root.name


def _manifest(recording: Recording, id: str, site: str, people: Mapping[str, str]) -> Manifest:
    manifest = replace(deepcopy(recording.manifest), id=id, merged_from=origin(recording))
    if person := people.get(value_in(manifest.meta, SUBJECT)):
        manifest.meta[spelled_in(manifest.meta, SUBJECT)] = person
    _fill_in_site(manifest, site)
    return manifest


def _fill_in_site(manifest: Manifest, site: str) -> None:
    if not value_in(manifest.meta, SITE):
        manifest.meta[spelled_in(manifest.meta, SITE)] = site


def _name_own_site(target: Layout, ours: list[Recording]) -> None:
    """A test that adjusts for the site would leave out the nights that have none."""
    if lacking := [one for one in ours if not value_in(one.meta, SITE)]:
        for recording in lacking:
            with recording.editing() as current:
                _fill_in_site(current.manifest, target.root.name)
        tell(
            f"The site of {counted(len(lacking), 'night')} that were here is now "
            f"{target.root.name!r}. Lake.add_columns can change that."
        )


def _analysis(source: Layout, target: Layout, name: str) -> Analysis:
    refuse_other_case("analysis", name, target.analyses())
    theirs, ours = Results(source, name), Results(target, name)
    for result in set(theirs.names()) & set(ours.names()):
        forms = {(one.is_own(result), one.is_table(result)) for one in (theirs, ours)}
        own = [one.own_results[result] for one in (theirs, ours) if one.is_own(result)]
        if len(forms) > 1 or (own and own[0].clashes_with(own[1])):
            raise SleeplakeError(
                f"{NOTHING} In the analysis {name!r}, the result {result!r} comes from different "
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
    """Bring the table ``runs`` along, for its failures. No row comes twice."""
    old, new = pa.array(list(ids), pa.string()), pa.array(list(ids.values()), pa.string())
    for file in source.run_logs():
        rows = read_parquet(file)
        rows = with_column(rows, "recording", new.take(pc.index_in(rows["recording"], old)))
        rows, place = rows.filter(rows["recording"].is_valid()), target.runs / file.name
        with target.root.locked():
            if place.exists():  # other nights of the same run
                ours = read_parquet(place)
                rows = rows.filter(pc.invert(pc.is_in(rows["recording"], ours["recording"])))
                rows = pa.concat_tables([ours, rows]) if len(rows) else rows
            if len(rows):
                write_parquet(place, rows)


def _tell(found: pd.DataFrame, n_new: int, n_done: int) -> None:
    earlier = f" {n_done:,} had been merged before, and stay as they are." if n_done else ""
    tell(f"Merged {counted(n_new, 'recording')}.{earlier}")
    if len(found):
        alike = found.groupby(["here", "there"], sort=False)["what"].agg("; ".join).reset_index()
        lines = (
            f"{what}: {here} here, and {there} there" for here, there, what in alike.to_numpy()
        )
        head = (
            "The lakes differ, so a difference between the sites may not be one of sleep. Results "
            "that were made with other options are stale here."
        )
        warn("\n  ".join([head, *lines]))
