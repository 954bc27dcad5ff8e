"""A lake's stages and results as a BIDS derivative, written one night at a time."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from sleeplake import catalog
from sleeplake.catalog import Column
from sleeplake.errors import SleeplakeError, collected_notes, listed, tell, unknown, warn
from sleeplake.export import bids_files as files
from sleeplake.export.bids_names import (
    Entities,
    Identity,
    camel_case,
    distinct_labels,
    night_entities,
    refuse_shared_names,
)
from sleeplake.model.options import flag
from sleeplake.prepared import CLEAN
from sleeplake.query.bids_night import EVENT_TYPES, BidsNight, BidsTable, Cleaning
from sleeplake.query.caveats import warn_of_caveats
from sleeplake.query.footers import Footer
from sleeplake.query.lake_tables import recordings_table
from sleeplake.query.tables import warn_of_results
from sleeplake.readers.cohort_columns import as_text
from sleeplake.recipes.plan import installed_versions
from sleeplake.recipes.stored import stored_recipe
from sleeplake.stats.subjects import subjects_of
from sleeplake.store.counting import included
from sleeplake.store.layout import Layout
from sleeplake.store.recording import Recording, load_recordings
from sleeplake.store.results import Results
from sleeplake.store.staleness import CurrentState, Provenance, staging_method, why_stale

_BIDS_VERSION = "1.10.0"
_OF_CLEANING = ("bad_channels", "bad_spans")
_ALWAYS_WRITTEN = (*_OF_CLEANING, "hypnograms", "scored_events")
_NIGHT_COLUMNS = ("session", "task", "acq", "run")
_RECORDING_COLUMNS = (
    Column("recording", "string", "The recording's id in the lake"),
    Column("participant_id", "string", "The participant's folder"),
    Column("name", "string", "What the names of its files begin with"),
    Column("pauses_s", "float64", "The length of the pauses that its onsets do not count", "s"),
)
_README = """\
Sleep stages, events and summaries, made with sleeplake.

Each night has tables of events and of channels in eeg/. Its summaries are in beh/, the place
that BIDS has for tables without onsets. descriptions.tsv lists them, and the JSON file beside
each table gives the meaning and unit of its columns.

onset and duration are seconds of the raw data, from its first sample. Other times, such as
start_s and peak_s, are elapsed seconds from that sample. The two differ only after a pause for
which the raw file stores no samples. sourcedata/recordings.tsv says which nights have any.

A result's JSON file gives any Reference that it was measured against, which need not be that of
the raw data. Channels under Flipped had their sign reversed before they were analysed.
"""


def write_bids(
    layout: Layout,
    path: str | os.PathLike[str],
    *,
    recordings: str | Iterable[str] | None,
    analysis: str | None,
    tables: str | Iterable[str] | None,
    labels: str | Iterable[str] | bool,
    keep_pauses: bool,
    include_excluded: bool,
    replace: bool,
) -> pd.DataFrame:
    """Write the data set, and return the table that says which recording is which."""
    everyone = load_recordings(layout)
    chosen = everyone if recordings is None else load_recordings(layout, recordings)
    chosen = included(chosen, include_excluded, are_named=recordings is not None)
    if not chosen:
        raise SleeplakeError(f"There are no recordings to export in {layout.root}. Ingest some.")
    # From the whole lake, so that a night's name does not depend on which others are chosen.
    entities = night_entities(_identities(everyone))
    refuse_shared_names({one.id: entities[one.id] for one in chosen})
    wanted = None if tables is None else _texts("tables", tables)
    has_results = analysis is not None or wanted or layout.analyses()
    results = Results(layout, layout.analysis(analysis)) if has_results else None
    allowed = None if labels is True else frozenset(_texts("labels", labels or ()))
    scorers = distinct_labels(name for one in everyone for name in one.manifest.hypnograms)
    with files.dataset_folder(path, flag("replace", replace)) as root:
        dataset = _Dataset(root, results, _table_labels(results, wanted), scorers)
        for one in chosen:
            night = BidsNight(one.uncached(), allowed, flag("keep_pauses", keep_pauses))
            dataset.add(night, entities[one.id])
        dataset.warn(chosen, wanted or ())
        return dataset.finish(chosen)


def _texts(name: str, given: object) -> list[str]:
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(one, str) for one in texts):
        raise SleeplakeError(f"{name} is {given!r}. Give a name, or a list of names.")
    return list(map(str, texts))


def _identities(recordings: list[Recording]) -> list[Identity]:
    people = subjects_of(recordings_table(recordings).to_pandas().set_index("recording"))
    nights = []
    for one in recordings:
        meta = {k.casefold(): as_text(v) for k, v in one.meta.items() if pd.notna(v) and v != ""}
        columns = {name: meta[name] for name in _NIGHT_COLUMNS if name in meta}
        nights.append(Identity(one.id, people[one.id], columns))
    return nights


def _table_labels(results: Results | None, wanted: list[str] | None) -> dict[str, str]:
    """Choose the results to write, each with its label. The usual are events and summaries."""
    if results is None:
        return {}
    stored = [name for name in results.names() if results.is_table(name)]
    for name in wanted or ():
        if name not in (*stored, *_ALWAYS_WRITTEN):
            raise unknown(f"table of the analysis {results.analysis!r}:", name, stored)
    if wanted is None:
        wanted = [name for name in stored if not results.is_own(name) and _is_usual(name)]
    names = [name for name in wanted if name not in _ALWAYS_WRITTEN]
    labels = {name: camel_case(f"own_{name}" if results.is_own(name) else name) for name in names}
    if len({label.lower() for label in labels.values()}) < len(labels):
        raise SleeplakeError(
            f"Two of {listed(labels)} differ only in underscores, which BIDS does not allow in a "
            "label. Export them to different folders."
        )
    return labels


def _is_usual(name: str) -> bool:
    is_summary = name.endswith("_summary") or name in ("transitions", "heart")
    return name in EVENT_TYPES or is_summary or catalog.table(name).wide is not None


@dataclass
class _Dataset:
    """The data set that is being written, and the little that is kept of each night."""

    root: Path
    results: Results | None
    tables: Mapping[str, str]
    """The label of each result to write."""
    scorers: Mapping[str, str]
    """The label of each scorer of stages."""
    _nights: list[tuple[str, str, str, float]] = field(default_factory=list)
    _descriptions: dict[str, str] = field(default_factory=dict)
    _found: dict[str, list[Provenance | None]] = field(default_factory=lambda: defaultdict(list))
    _stale: dict[str, list[str | None]] = field(default_factory=lambda: defaultdict(list))
    _outlines: dict[object, Provenance] = field(default_factory=dict)
    _withheld: set[str] = field(default_factory=set)
    _with_unknown_pauses: list[str] = field(default_factory=list)

    def add(self, night: BidsNight, entities: Entities) -> None:
        """Write a night's files."""
        recording = night.recording
        for label, table, about in self._tables_of(night):
            self._descriptions.setdefault(f"desc-{label}", table.meaning or label)
            about = {"Description": table.meaning or label, "TaskName": entities.task, **about}
            if recording.manifest.simulated:
                about["Simulated"] = True
            file = self.root / entities.file(label, table.suffix)
            files.write_tsv(file, table.rows, table.columns, about)
        paused = round(sum((end - start for start, end in night.pauses), 0.0), 9)
        self._nights.append((recording.id, f"sub-{entities.sub}", entities.stem, paused))
        self._withheld |= night.withheld
        has_gaps = any(group.gaps for group in recording.contents.groups)
        if has_gaps and not (night.is_one_file or night.keep_pauses):
            self._with_unknown_pauses.append(recording.id)

    def _tables_of(self, night: BidsNight) -> Iterator[tuple[str, BidsTable, dict[str, object]]]:
        """Give each table with its label, and what its sidecar says of how it was made."""
        recording, results = night.recording, self.results
        active = recording.scorer(staging_method(results.parameters) if results else None)
        for scorer in recording.manifest.hypnograms:
            if scorer == active:
                yield "stages", night.stages(scorer, "The sleep stages that analyses use."), {}
            else:
                stages = night.stages(scorer, "Another scorer's sleep stages.")
                yield f"stagesBy{self.scorers[scorer]}", stages, {}
        if events := night.scored_events():
            yield "scoredEvents", events, {}
        cleaning, about = None, dict[str, object]()
        if results:
            now = results.current_state(recording)
            for name, label in self.tables.items():
                if read := self._read(results, name, recording, now):
                    definition = results.definition(name)
                    table = night.result(definition, read[0], is_own=results.is_own(name))
                    yield label, table, read[2] | night.signal_of(read[1])
            channels, spans = (self._read(results, name, recording, now) for name in _OF_CLEANING)
            if channels and spans:
                cleaning = Cleaning(spans[1].parameters[CLEAN], channels[0], spans[0])
                about = spans[2]
        for name, table in night.exclusions(cleaning).items():
            yield camel_case(name), table, about

    def _read(
        self, results: Results, name: str, recording: Recording, now: CurrentState
    ) -> tuple[pd.DataFrame, Provenance, dict[str, object]] | None:
        """Read a result, and note its state for the warnings. None if it is absent or skipped."""
        footer = Footer.find(results.file(name, recording.id))
        made = footer.provenance() if footer else None
        stale = why_stale(made, now) if made else None
        self._found[name].append(self._outline(made) if made else None)
        self._stale[name].append(stale)
        if footer is None or made is None or made.skipped:
            return None
        about: dict[str, object] = {"Step": made.step, "Versions": made.versions}
        about |= {"StepVersions": made.step_versions} | ({"Stale": stale} if stale else {})
        return footer.columns(footer.made_names).to_pandas(), made, about

    def _outline(self, made: Provenance) -> Provenance:
        """Keep only what the warnings need, and that once for all nights that share it."""
        skipped, routine, remedy = made.skipped, made.routine, made.remedy
        outline = Provenance("", {}, {}, skipped=skipped, routine=routine, remedy=remedy)
        return self._outlines.setdefault((skipped, routine, remedy), outline)

    def warn(self, recordings: list[Recording], named: Iterable[str]) -> None:
        """Give the warnings that reading the tables would, and say what was left out or assumed."""
        for name, found in self._found.items():
            if self.results and (any(found) or (name in named and name in self.tables)):
                results = self.results
                warn_of_results(results, name, recordings, found, self._stale[name])
                footers = (Footer.find(results.file(name, one.id)) for one in recordings)
                columns = [column.name for column in results.definition(name).columns]
                warn_of_caveats(name, filter(None, footers), columns)
        if self._withheld:
            warn(
                f"Scored events with the labels {listed(map(repr, sorted(self._withheld)))} were "
                "left out, since they are of no known kind and may be notes. Name those to write "
                "with labels= (--label), or give labels=True (--all-labels)."
            )
        if paused := [id for id, *_, seconds in self._nights if seconds]:
            tell(
                f"{listed(paused)}: onsets leave out the pauses, as the source file's samples do. "
                "For raw data that fills them, as export_signal does, give keep_pauses=True."
            )
        if self._with_unknown_pauses:
            warn(
                f"{listed(self._with_unknown_pauses)}: there are gaps, and no one source file to "
                "count samples in. Onsets are elapsed time, so they fit raw data that fills the "
                "gaps, as that of export_signal does. keep_pauses=True says that you mean this."
            )

    def finish(self, recordings: list[Recording]) -> pd.DataFrame:
        """Write the files that describe the whole, and return the table of recordings."""
        if not self._descriptions:
            raise SleeplakeError("There is nothing to export. Add hypnograms, or run a recipe.")
        root = self.root
        nights = pd.DataFrame(self._nights, columns=[one.name for one in _RECORDING_COLUMNS])
        files.write_tsv(
            root / files.RECORDINGS,
            nights,
            _RECORDING_COLUMNS,
            {"Description": "Which recording is which."},
        )
        people = nights[["participant_id"]].drop_duplicates().sort_values("participant_id")
        files.write_tsv(
            root / files.PARTICIPANTS,
            people,
            _RECORDING_COLUMNS,
            {"Description": "The participants."},
        )
        labels = pd.DataFrame(self._descriptions.items(), columns=["desc_id", "description"])
        files.write_tsv(
            root / files.DESCRIPTIONS, labels, (), {"Description": "What each table holds."}
        )
        (root / files.README).write_text(_README, "utf-8")
        version = installed_versions().get(files.PIPELINE, "unknown")
        description = {
            "Name": "Sleep stages, events and summaries",
            "BIDSVersion": _BIDS_VERSION,
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": files.PIPELINE, "Version": version}],
        }
        files.write_json(root / files.DESCRIPTION, description)
        if self.results:
            with collected_notes():  # each table has had its own warnings
                recipe = stored_recipe(self.results, recordings)
            if recipe.has_own_steps:
                tell(
                    "The export has no recipe, since the options of your own steps may hold paths. "
                    "Save it with Lake.recipe, and read it before you publish it."
                )
            else:
                recipe.save(root / files.RECIPE)
        return nights
