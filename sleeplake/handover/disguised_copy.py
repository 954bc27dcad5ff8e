"""A recording's copy for a shared lake. Each part is built from the fields that may pass."""

import json
import secrets
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from sleeplake import catalog
from sleeplake.errors import SleeplakeError
from sleeplake.handover.copying import Analysis, Copy, copy_files, with_column
from sleeplake.handover.disguise import NOT_SHARED, WARNINGS_STAYED, Disguise, message
from sleeplake.handover.disguised_manifest import disguised_manifest
from sleeplake.handover.disguised_recipe import DisguisedRecipe, input_name
from sleeplake.model.channel import Channel
from sleeplake.model.event_kinds import NO_KIND, meaning
from sleeplake.model.label import eye_side, is_beside_spo2, muscle_of
from sleeplake.operations.psg_channels import may_be_chin
from sleeplake.store.checked_store import Inventory, checked_content
from sleeplake.store.event_index import EventIndex
from sleeplake.store.layout import Layout
from sleeplake.store.location import Location
from sleeplake.store.manifest import (
    Json,
)
from sleeplake.store.marks import held_marks, write_marks
from sleeplake.store.plain_arrays import write_file, write_texts
from sleeplake.store.recording import NO_SIGNAL, Recording
from sleeplake.store.results import CHANNEL_REFERENCES, Results, StoredArray
from sleeplake.store.scored_events import read_events
from sleeplake.store.staleness import (
    CODE,
    NO_EEG,
    CurrentState,
    Parameters,
    Provenance,
    why_stale,
)
from sleeplake.store.verdicts import Detection, read_verdicts

Rule = Callable[[str], str | None]


@dataclass
class Sharing:
    """What is shared, and what has been kept and left behind so far."""

    disguise: Disguise
    recipes: dict[str, DisguisedRecipe]
    columns: list[str]
    signals: bool
    labels: dict[str, str | None] = field(default_factory=dict)
    """What became of each label of an event."""
    stale: dict[tuple[str, str], dict[str, None]] = field(default_factory=dict)
    """The ids with stale results, by analysis and step."""
    obscured: set[str] = field(default_factory=set)
    """The labels of the channels that steps would take for something else in the copy."""


class DisguisedCopy(Copy):
    def __init__(self, source: Recording, target: Layout, sharing: Sharing) -> None:
        self._sharing, self._disguise = sharing, sharing.disguise
        recipes, choice = sharing.recipes.values(), (sharing.columns, sharing.signals)
        manifest = disguised_manifest(source, sharing.disguise, recipes, *choice)
        super().__init__(source, target, manifest)

    def token(self) -> str:
        """Name no machine or process."""
        return f"00000000-0-{secrets.token_hex(4)}"

    # The recording

    def contents(self) -> Json:
        old, names = self.source.contents, self._disguise.with_channels
        pairs = [(one, self._disguise.channel(one)) for one in old.channels]
        self._sharing.obscured |= {one.label for one, new in pairs if _use(one) != _use(new)}
        channels = [asdict(new) for _, new in pairs]
        if len({one["name"] for one in channels}) < len(channels):
            raise SleeplakeError(
                f"{self.source.id!r} has channels whose names differ only in case. If they may be "
                "shared, name them in labels=."
            )
        return {
            "channels": channels,
            "groups": [asdict(replace(g, channels=[*map(names, g.channels)])) for g in old.groups],
            "filters": {names(name): band for name, band in old.filters.items()},
        }

    @cached_property
    def _index(self) -> EventIndex:
        return EventIndex.of(self.source)

    @cached_property
    def _labels(self) -> dict[str, str | None]:
        labels: dict[str, str | None] = {}
        for (_, text), meant in self._index.meanings.items():
            labels[text] = labels.get(text) or self._disguise.label(text, meant)
        self._sharing.labels |= labels
        return labels

    def _label(self, text: str) -> str | None:
        is_event = text in self._labels
        return self._labels[text] if is_event else self._disguise.label(text, meaning(text))

    def _joined_labels(self, text: str) -> str:
        is_kept = all(self._labels.get(label) == label for label in text.split(", "))
        return text if is_kept else NOT_SHARED

    def events(self) -> tuple[list[pd.DataFrame], EventIndex]:
        rows = self.rows(
            "scored_events", catalog.table("scored_events").to_arrow(read_events(self.source))
        )
        scorer, sources = self._disguise.scorer, catalog.sharing()["event_sources"]
        meant = {
            (scorer(name), label): one
            for (name, text), one in self._index.meanings.items()
            if (label := self._labels[text])
        }
        # A label's kind can follow from words, or from other labels, that have stayed behind.
        unstated = EventIndex(parts=[[*key, ""] for key in meant]).meanings
        stated = {
            key[1]: one.kind or NO_KIND
            for key, one in meant.items()
            if one != unstated[key] and (one.is_known or unstated[key].kind)
        }
        made_with = {
            scorer(k): v if v in sources else None for k, v in self._index.made_with.items()
        }
        return [rows.to_pandas()] if len(rows) else [], EventIndex(made_with, stated=stated)

    def verdicts(self, analyses: list[Analysis]) -> pd.DataFrame:
        """Keep those on the events that were copied, whose fingerprint follows their channels."""
        rows, renewed = read_verdicts(self.source), {}
        for source, target, _ in analyses:
            for name in rows.loc[rows["analysis"] == source.analysis, "events"].unique():
                if (copied := target.file(name, self.new.id)).exists():
                    old, new = map(Detection.read, (source.file(name, self.source.id), copied))
                    renewed[source.analysis, name, old.fingerprint] = new.fingerprint
        keys = zip(rows["analysis"], rows["events"], rows["detection"], strict=True)
        rows = rows.assign(detection=[*map(renewed.get, keys)]).dropna(subset="detection")
        rules: dict[str, Rule] = {"scorer": self._disguise.scorer}
        rules |= dict.fromkeys(("among", "channel"), self._disguise.with_channels)
        return rows.assign(
            **{k: rows[k].map(rule, na_action="ignore") for k, rule in rules.items()}
        )

    def write_marks(self) -> None:
        names = self._disguise.with_channels
        marks = [
            mark._replace(
                channel=names(mark.channel),
                note=mark.note if self._disguise.is_named(mark.note) else "",
                map=mark.map and {names(name): weight for name, weight in mark.map.items()},
            )
            for mark in held_marks(self.source)
        ]
        write_marks(self.new, marks)

    # Results

    def provenance(self, analysis: str, made: Provenance, now: CurrentState) -> Provenance | None:
        # A stale result may hold names that the recording no longer has, and that no rule knows.
        if why_stale(made, now):
            self._sharing.stale.setdefault((analysis, made.step), {})[self.source.id] = None
            return None
        recipe, hashed = self._sharing.recipes[analysis], self._disguise.fingerprint
        skipped = made.skipped
        if skipped and skipped not in (NO_EEG, NO_SIGNAL):
            skipped = message(skipped) or f"the reason was {NOT_SHARED}."
        routine = list(filter(None, map(message, made.routine_notes)))
        warnings = [
            message(n) or WARNINGS_STAYED for n in made.notes if n not in made.routine_notes
        ]
        parents = {
            step: one._replace(digest=one.digest and hashed(one.digest))
            if one.result in recipe.names
            else one._replace(result=NOT_SHARED, digest=None)
            for step, one in (made.parents or {}).items()
        }
        new = Provenance(
            made.step,
            recipe.parameters(made.parameters),
            {},
            recipe.by_step(made.step_versions),
            made.versions,
            None if made.parents is None else recipe.by_step(parents),
            notes=list(dict.fromkeys([*routine, *warnings])),
            routine_notes=routine,
            remarks=self._attributes(made.remarks, made),
            skipped=skipped,
            routine=made.routine,
            remedy=made.remedy,
            signals=self._disguise.within(made.signals),
            outputs=made.outputs,
        )
        return Provenance.from_json(new.to_json() | {"digest": hashed(made.digest)})

    def parameters(self, analysis: Results) -> Parameters:
        return Results(self.target, analysis.analysis).parameters

    def input_name(self, name: str) -> str:
        return input_name(name, self._disguise)

    def rows(self, name: str, rows: pa.Table, made: Provenance | None = None) -> pa.Table:
        for column in rows.schema:
            if _is_text(column.type) and (rule := self._rule(column.name, name, made)):
                texts = pc.unique(rows[column.name]).drop_null()
                new = pa.array(map(rule, texts.to_pylist()), column.type)
                values = new.take(pc.index_in(rows[column.name], texts))
                rows = with_column(rows, column.name, values)
        if _is_own(made):
            return rows
        for naming in {"label", "description"}.intersection(rows.column_names):
            rows = rows.filter(rows[naming].is_valid())
        return rows

    def _rule(self, column: str, table: str, made: Provenance | None) -> Rule | None:
        """Choose what becomes of the texts of a column or attribute. None keeps them."""
        disguise, listed = self._disguise, catalog.sharing()["texts"]
        rules: dict[str, Rule | None] = {
            "recording": lambda _: self.new.id,
            "scorer": disguise.scorer,
            "channel": disguise.with_channels,
        }
        if _is_own(made):  # it was asked for
            return rules.get(column)
        if table == "annotations":
            rules["description"] = lambda text: disguise.annotation(text, self._label(text))
        if column == "label" and made and _has_groups(made):
            return None
        rules["label"], rules["labels"] = self._label, self._joined_labels
        rules["reason"] = lambda text: disguise.reason(text, self._labels)
        rules[CHANNEL_REFERENCES] = self._references
        if column in rules:
            return rules[column]
        if column in listed["with_channels"]:
            return disguise.with_channels
        return None if column in listed["plain"] else lambda text: text and NOT_SHARED

    def _references(self, text: str) -> str:
        """As JSON, since an accent is spelled out there."""
        names = self._disguise.with_channels
        return json.dumps({names(k): [*map(names, many)] for k, many in json.loads(text).items()})

    def _attributes(self, attributes: Mapping[str, Any], made: Provenance) -> dict[str, Any]:
        kept = {}
        for name, value in attributes.items():
            rule = self._rule(name, "", made)
            if rule is None or isinstance(value, int | float):
                kept[name] = value
            elif isinstance(value, str):
                kept[name] = rule(value)
            elif isinstance(value, list) and all(isinstance(item, str) for item in value):
                kept[name] = [*map(rule, value)]
        return kept

    def write_array(self, array: StoredArray, folder: Location, made: Provenance) -> StoredArray:
        files: Inventory = {}
        axes, rewritten = dict(array.axes), set[str]()
        for path in (path for path in array.files if path.endswith("zarr.json")):
            name = path.rpartition("/")[0]
            described = json.loads(checked_content(array.folder / path, array.files[path]))
            attributes = self._attributes(described.get("attributes", {}), made)
            if described.get("data_type") != "string" or not (rule := self._rule(name, "", made)):
                content = json.dumps(described | {"attributes": attributes}).encode()
                files |= write_file(folder, path, content)
                continue
            old = np.array(axes[name] if name in axes else array.read(name), object)
            texts = np.array([rule(text) or "" for text in old.flat], object).reshape(old.shape)
            if name in axes:
                axes[name] = texts.tolist()
            dims = described.get("dimension_names") or ()
            files |= write_texts(folder, name, xr.Variable(dims, texts, attributes))
            rewritten.add(name)
        chunks = {
            path: entry
            for path, entry in array.files.items()
            if path not in files and path.partition("/")[0] not in rewritten
        }
        return StoredArray(folder, axes, files | copy_files(array.folder, chunks, folder))


def _use(channel: Channel) -> object:
    """Gather what steps read from a channel's name and label."""
    name, label = channel.name, channel.label
    if channel.type == "eog":
        return eye_side(name)
    if channel.type == "spo2":
        return is_beside_spo2(label, channel.unit)
    if channel.type == "emg":
        return muscle_of(label) or muscle_of(name), may_be_chin(name)
    return channel.type == "misc" and muscle_of(label)


def _is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _is_own(made: Provenance | None) -> bool:
    return made is not None and CODE in (made.parameters.get(made.step) or {})


def _has_groups(made: Provenance) -> bool:
    """Whether a result's labels are the recipe's names for groups of events."""
    return made.step == "event_rates" and made.parameters[made.step].get("labels") is not None
