"""Copying one recording, with its results, into another lake."""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from sleeplake.store.checked_store import Inventory, checked_content
from sleeplake.store.event_index import EventIndex
from sleeplake.store.fingerprints import Fingerprints
from sleeplake.store.hypnograms import hypnogram_file, publish_stages
from sleeplake.store.layout import COMMITTED, MANIFEST, Layout
from sleeplake.store.location import Location
from sleeplake.store.manifest import Contents, Json, Manifest
from sleeplake.store.parquet import (
    PADDING,
    padding_in,
    provenance_in,
    read_parquet,
    read_with_footer,
    write_parquet,
)
from sleeplake.store.recording import ANNOTATIONS, CONTENTS, MARKS, SCORED_EVENTS, Recording
from sleeplake.store.results import ArrayManifest, Results, StoredArray
from sleeplake.store.scored_events import read_events, write_events
from sleeplake.store.signals import GROUP, create_arrays
from sleeplake.store.staleness import CurrentState, Parameters, Provenance, staging_method
from sleeplake.store.verdicts import read_verdicts, write_verdicts
from sleeplake.store.writers import new_token


class Analysis(NamedTuple):
    """Results that go from one lake to another."""

    source: Results
    target: Results
    names: list[str]


class Copy:
    """Only the id changes. A subclass changes more, through the methods that give each part."""

    def __init__(self, source: Recording, target: Layout, manifest: Manifest) -> None:
        self.source = source.uncached()
        self.target = target
        manifest.signals = f"signals-{self.token()}"
        self.new = Recording(target.recordings / manifest.id, manifest)

    def write(self, analyses: list[Analysis]) -> None:
        """Write all of it, and the manifest last."""
        self._write_signals()
        self._write_hypnograms()
        write_events(self.new.folder / SCORED_EVENTS, *self.events())
        self.write_marks()
        publish_stages(self.new)
        (self.new.folder / "zarr.json").write(GROUP, durable=False)
        for analysis in analyses:
            self._write_results(*analysis)
        write_verdicts(self.new, self.verdicts(analyses))
        (self.new.folder / MANIFEST).write_json(self.new.manifest.to_json())
        (self.new.folder / COMMITTED).write(b"", durable=False)

    def token(self) -> str:
        return new_token()

    def contents(self) -> Json:
        return self.source.contents.stored

    def events(self) -> tuple[list[pd.DataFrame], EventIndex]:
        events = read_events(self.source).assign(recording=self.new.id)
        return [events] if len(events) else [], EventIndex.of(self.source)

    def verdicts(self, analyses: list[Analysis]) -> pd.DataFrame:
        return read_verdicts(self.source)

    def write_marks(self) -> None:
        if marks := self.source.marks_file:
            (self.new.folder / MARKS).write(marks)

    def rows(self, name: str, rows: pa.Table, made: Provenance | None = None) -> pa.Table:
        """Give a table's rows. `made` is its provenance, if it is a result."""
        return with_column(rows, "recording", pa.repeat(self.new.id, len(rows)))

    def provenance(self, analysis: str, made: Provenance, now: CurrentState) -> Provenance | None:
        """Give a result's provenance, with the inputs' old fingerprints. None leaves it behind."""
        return made

    def parameters(self, analysis: Results) -> Parameters:
        """Give the options of the source's analysis. The target's may choose another hypnogram."""
        return analysis.parameters

    def input_name(self, name: str) -> str:
        return name

    def write_array(self, array: StoredArray, folder: Location, made: Provenance) -> StoredArray:
        copy_files(array.folder, array.files, folder)
        return replace(array, folder=folder)

    def _write_signals(self) -> None:
        old, folder, contents = self.source, self.new.signals, Contents(self.contents())
        files = copy_files(old.signals, {"zarr.json": old.contents.files["zarr.json"]}, folder)
        by_name = {channel.name: channel for channel in contents.channels}
        for group in contents.groups if self.new.has_signal else ():
            files |= create_arrays(folder, group, [by_name[name] for name in group.channels])
            shards = {
                name: old.contents.files[name] for name in map(group.shard_file, group.shards())
            }
            files |= copy_files(old.signals, shards, folder)
        notes = self.rows("annotations", read_parquet(old.signals / ANNOTATIONS))
        write_parquet(folder / ANNOTATIONS, notes)
        sizes = old.contents.shard_sizes
        (folder / CONTENTS).write_json(contents.stored | {"shard_sizes": sizes, "files": files})

    def _write_hypnograms(self) -> None:
        for entry in self.new.manifest.hypnograms.values():
            rows = self.rows("hypnograms", read_parquet(self.source.folder / entry.file))
            entry.file = hypnogram_file(rows)
            write_parquet(self.new.folder / entry.file, rows, {"writer": self.token()})

    def _write_results(self, source: Results, target: Results, names: list[str]) -> None:
        now = source.current_state(self.source)
        inputs = Fingerprints(self.new, staging_method(self.parameters(source)))

        def restamped(made: Provenance) -> Provenance | None:
            """An input that was up to date gets the copy's fingerprint. Any other stays stale."""
            if (new := self.provenance(source.analysis, made, now)) is None:
                return None
            named = ((old, self.input_name(old), value) for old, value in made.inputs.items())
            stamps = {
                name: inputs[name] if now.inputs[old] == value else value
                for old, name, value in named
            }
            return Provenance.from_json(new.to_json() | {"inputs": stamps})

        for name in names:
            file = source.file(name, self.source.id)
            place = target.folder / name / f"{self.new.id}{file.name.removeprefix(self.source.id)}"
            if source.is_table(name) and file.exists():
                rows, footer = read_with_footer(file, padded=True)
                old = Provenance.from_json(provenance_in(footer))
                if made := restamped(old):
                    padding = {PADDING: empty} if (empty := padding_in(footer)) else {}
                    write_parquet(place, self.rows(name, rows, old), made.to_json() | padding)
            elif (stored := ArrayManifest.read(file)) and (made := restamped(stored.provenance)):
                manifest = ArrayManifest(made)
                if stored.store:
                    array = StoredArray(
                        source.folder / name / stored.store, stored.axes, stored.files
                    )
                    folder = target.folder / name / f"{self.new.id}.{self.token()}.zarr"
                    array = self.write_array(array, folder, stored.provenance)
                    manifest = ArrayManifest(made, folder.name, array.axes, array.files)
                manifest.write(place)


def copy_files(source: Location, files: Inventory, target: Location) -> Inventory:
    """Copy files of an inventory, each of which must match its checksum."""
    for name, expected in files.items():
        (target / name).write(checked_content(source / name, expected), durable=False)
    return dict(files)


def with_column(rows: pa.Table, name: str, values: pa.Array) -> pa.Table:
    index = rows.schema.get_field_index(name)
    return rows.set_column(index, rows.schema.field(index), values)
