"""A recording's hypnograms: a Parquet file for each scorer, named in the manifest.

Every hypnogram comes in through `enter_hypnogram`, and `_make_room` alone decides whether it may
replace another.
"""

import dataclasses
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from sleeplake import catalog
from sleeplake.errors import SleeplakeError, unknown, warn
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.model.stage import SCORED, Stage, stage_labels
from sleeplake.store.layout import fingerprint, safe_name
from sleeplake.store.location import DamagedError
from sleeplake.store.manifest import HypnogramEntry, Manifest, Origin
from sleeplake.store.parquet import read_parquet, write_parquet
from sleeplake.store.recording import Recording
from sleeplake.store.signals import stages_match, write_stages
from sleeplake.store.writers import new_token

DEFAULT_SCORER = "manual"
DEFAULT_AUTOMATIC_SCORER = "automatic"
PROBABILITIES = [f"p_{stage.name.lower()}" for stage in SCORED]
_NO_PROBABILITIES = "none"
_TIMING = ("epoch", "offset", "lights_off", "lights_on")


@dataclass(frozen=True)
class Delivery:
    """How a hypnogram comes into a lake."""

    way: Literal["ingest", "add_hypnogram", "recipe", "viewer"]
    replace: bool = False
    """The user has allowed it to replace other stages."""
    activate: bool | None = None
    """If None, it becomes active where there is none yet, or only one that gives way to it."""
    notes: Sequence[str] = ()
    """What was repaired or assumed in reading it."""
    made_with: str | None = None
    """From a recipe: its `staging_method`."""
    copy_of: str | None = None
    """From the viewer: the scorer whose hypnogram a new one starts as."""


class RevisedError(SleeplakeError):
    """A hypnogram was replaced between the reading of the manifest and that of its file."""


def hypnogram_frame(id: str, scorer: str, hypnogram: Hypnogram) -> pd.DataFrame:
    """Lay a hypnogram out as rows of the table ``hypnograms``."""
    chances = hypnogram.probabilities
    frame = pd.DataFrame(
        np.full((len(hypnogram), len(SCORED)), np.nan) if chances is None else chances,
        columns=PROBABILITIES,
    )
    return frame.assign(
        recording=id,
        scorer=scorer,
        onset_s=hypnogram.onsets,
        duration_s=float(hypnogram.epoch),
        stage=stage_labels(hypnogram.stages),
    )


def stages_fingerprint(hypnogram: Hypnogram) -> str:
    """Fingerprint a hypnogram's stages and their timing."""
    return fingerprint([hypnogram.stages.tolist(), _timing(hypnogram)])


def scorer_for(hypnogram: Hypnogram, scorer: str) -> str:
    """Choose the name to store it under: automatic stages are not called manual by default."""
    return DEFAULT_AUTOMATIC_SCORER if hypnogram.model and scorer == DEFAULT_SCORER else scorer


def automatic_scorer(recording: Recording, made_with: str | None) -> str | None:
    """Name the hypnogram that a `staging_method` made, if it is still there."""
    entries = recording.manifest.hypnograms.items()
    return next((name for name, one in entries if made_with and one.made_with == made_with), None)


def load_hypnogram(recording: Recording, scorer: str | None) -> Hypnogram | None:
    """Read a scorer's hypnogram. No scorer has none."""
    if scorer is None:
        return None
    entries = recording.manifest.hypnograms
    if not isinstance(scorer, str) or scorer not in entries:
        raise unknown(f"scorer of {recording.id!r}:", scorer, entries)
    try:
        return _read(recording, scorer)
    except DamagedError:
        if recording.reloaded().manifest.hypnograms.get(scorer) == entries[scorer]:
            raise
        raise RevisedError(
            f"The scoring of {recording.id!r} by {scorer!r} was changed while it was in use. "
            "Repeat the command when the scorer has finished."
        ) from None


def intact_hypnogram(recording: Recording, scorer: str) -> Hypnogram | None:
    """Read a scorer's hypnogram. None if its file is damaged, which is a reason to replace it."""
    with suppress(DamagedError):
        return _read(recording, scorer)
    return None


def _read(recording: Recording, scorer: str) -> Hypnogram:
    entry = recording.manifest.hypnograms[scorer]
    table = read_parquet(recording.folder / entry.file)
    chances = np.column_stack([table[name].to_numpy() for name in PROBABILITIES])
    return Hypnogram(
        np.array([Stage[label] for label in table["stage"].to_pylist()], np.int8),
        probabilities=None if np.isnan(chances).all() else chances,
        model=recording.model_of(scorer),
        **{name: getattr(entry, name) for name in _TIMING},
    )


def save_hypnogram(
    recording: Recording,
    scorer: str,
    hypnogram: Hypnogram,
    *,
    automatic: bool = False,
    made_with: str | None = None,
    activate: bool | None = None,
    notes: Sequence[str] = (),
    replace: bool = False,
) -> None:
    """Add or replace a scorer's hypnogram, without touching the signals.

    A recipe's own is `automatic`, and says what it was `made_with`. Any other is the user's.
    """
    way: Literal["recipe", "add_hypnogram"] = "recipe" if automatic else "add_hypnogram"
    delivery = Delivery(way, replace, activate, notes, made_with)
    revise_hypnogram(recording, scorer, lambda _: hypnogram, delivery)


def revise_hypnogram(
    recording: Recording, scorer: str, make: Callable[[Recording], Hypnogram], delivery: Delivery
) -> None:
    """Save the hypnogram that `make` derives from the newest state, while other writers wait."""
    with recording.editing() as current:
        earlier = current.manifest.hypnograms.get(scorer)
        enter_hypnogram(current, scorer, make(current), delivery)
    _follow_manifest(recording, scorer, earlier)


def withdraw_hypnogram(recording: Recording, made_with: str | None) -> None:
    """Drop what a `staging_method` made and can no longer make, unless a person chose it."""
    if automatic_scorer(recording.reloaded(), made_with) is None:
        return
    with recording.editing() as current:
        manifest, scorer = current.manifest, automatic_scorer(current, made_with)
        if scorer is None or (current.has_chosen_scorer and scorer == manifest.scorer):
            return
        earlier = manifest.hypnograms.pop(scorer)
        if scorer == manifest.scorer:
            others = (name for name, entry in manifest.hypnograms.items() if entry.made_with)
            stand_in = next(others, None)
            manifest.activate(stand_in, is_default=stand_in is not None)
    _follow_manifest(recording, scorer, earlier)


def _follow_manifest(recording: Recording, scorer: str, earlier: HypnogramEntry | None) -> None:
    """After a scorer's entry has changed, remove its old file and renew the copy of the stages."""
    with recording.locked() as newest:  # another writer may have had its turn meanwhile
        if earlier and earlier.file not in newest.manifest.used_files:
            (newest.folder / earlier.file).tidy_away()
        if newest.scorer() == scorer or scorer not in newest.manifest.hypnograms:
            publish_stages(newest)


def enter_hypnogram(
    recording: Recording, scorer: str, hypnogram: Hypnogram, delivery: Delivery
) -> None:
    """Write a hypnogram and list it in the manifest. The caller holds the lock, and commits."""
    manifest, in_viewer = recording.manifest, delivery.way == "viewer"
    earlier = manifest.hypnograms.get(safe_name("scorer", scorer))
    model = None if in_viewer else hypnogram.model  # a person's copy is theirs
    is_automatic = delivery.way == "recipe" or model is not None
    if earlier:
        _make_room(recording, scorer, hypnogram, delivery, is_automatic)
    file = _write(recording, scorer, hypnogram)
    entry = HypnogramEntry(
        file=file,
        fingerprint=stages_fingerprint(hypnogram),
        probabilities_fingerprint=_listed_probabilities(recording, scorer, hypnogram, file),
        automatic=is_automatic,
        made_with=delivery.made_with,
        model=model,
        notes=list(delivery.notes),
        epoch=float(hypnogram.epoch),
        offset=float(hypnogram.offset),
        lights_off=hypnogram.lights_off,
        lights_on=hypnogram.lights_on,
        in_viewer=in_viewer,
    )
    if in_viewer:
        entry.origin = earlier.origin if earlier else _origin(manifest, entry, delivery.copy_of)
    if not recording.has_signal:
        entry.assumed, entry.time_base = sorted(hypnogram.assumed), hypnogram.time_base
        manifest.duration_s = max(manifest.duration_s, hypnogram.end)
    manifest.hypnograms[scorer] = entry
    is_stand_in = delivery.way == "recipe" and not delivery.activate
    if delivery.activate or (
        delivery.activate is None and _gives_way(manifest, is_stand_in, is_automatic)
    ):
        _activate(recording, scorer, is_default=is_stand_in)


def move_hypnogram(
    recording: Recording, scorer: str, entry: HypnogramEntry, moved: Hypnogram, notes: Sequence[str]
) -> None:
    """List another recording's `entry` with its stages placed on this one's time axis."""
    recording.manifest.hypnograms[scorer] = dataclasses.replace(
        entry,
        file=_write(recording, scorer, moved),
        fingerprint=stages_fingerprint(moved),
        probabilities_fingerprint=entry.probabilities_fingerprint
        and probabilities_fingerprint(moved),
        notes=list(dict.fromkeys([*entry.notes, *notes])),
        offset=float(moved.offset),
        lights_off=moved.lights_off,
        lights_on=moved.lights_on,
        assumed=[],
        time_base=None,
    )


def _write(recording: Recording, scorer: str, hypnogram: Hypnogram) -> str:
    """Write a file that is named by its content, and return the name."""
    table = catalog.table("hypnograms").to_arrow(hypnogram_frame(recording.id, scorer, hypnogram))
    file = hypnogram_file(table)
    write_parquet(recording.folder / file, table, {"writer": new_token()})
    return file


def hypnogram_file(rows: pa.Table) -> str:
    return f"hypnograms/{fingerprint(rows.to_pydict())}.parquet"


def _timing(hypnogram: Hypnogram) -> dict[str, float | None]:
    values = {name: getattr(hypnogram, name) for name in _TIMING}
    return {name: None if value is None else float(value) for name, value in values.items()}


def _origin(manifest: Manifest, new: HypnogramEntry, copy_of: str | None) -> Origin | None:
    """Describe what a new hypnogram in the viewer goes back to. None if that was not recorded."""
    if copy_of and manifest.hypnograms[copy_of].in_viewer:
        return manifest.hypnograms[copy_of].origin
    return Origin(scorer=copy_of, model=manifest.model_of(copy_of), fingerprint=new.fingerprint)


# Replacing a hypnogram


def _make_room(
    recording: Recording, scorer: str, new: Hypnogram, delivery: Delivery, is_automatic: bool
) -> None:
    """Apply the rule for a scorer who has a hypnogram already: raise, keep a copy, or let it go.

    docs/hypnograms.md states the rule, under "Replacing a hypnogram".
    """
    earlier = recording.manifest.hypnograms[scorer]
    if is_automatic and not earlier.automatic:
        raise SleeplakeError(
            f"{recording.id!r} has a person's scoring named {scorer!r}, which automatic staging "
            "never replaces. Store the automatic stages under another name."
        )
    is_own = _is_own(recording.manifest, scorer, delivery)
    if delivery.way == "viewer" and not is_own:
        raise SleeplakeError(
            f"The scoring by {scorer!r} was not made here, so it is not changed here. "
            "Start from a copy of it under your own name."
        )
    if delivery.way == "recipe" and not is_own:
        raise SleeplakeError(
            f"{recording.id!r} has a supplied hypnogram named {scorer!r}, which a recipe never "
            "replaces. Store the recipe's stages under another name."
        )
    if delivery.way in ("viewer", "recipe") or earlier.fingerprint == stages_fingerprint(new):
        return
    old = intact_hypnogram(recording, scorer)
    change = "" if old is None else f" In the one given now, {_describe_change(old, new)}."
    if not delivery.replace:
        raise SleeplakeError(
            f"{recording.id!r} already has a different hypnogram by the scorer {scorer!r}.{change} "
            "Name a new scorer to keep both, or pass --replace (replace=True)."
        )
    if old is not None and not is_own and not earlier.made_with:  # a recipe's can be made again
        name = _keep_copy(recording, scorer, old)
        warn(
            f"The hypnogram by {scorer!r} was replaced, and the earlier one is kept as "
            f"{name!r}.{change}"
        )


def _is_own(manifest: Manifest, scorer: str, delivery: Delivery) -> bool:
    """Whether the stored hypnogram came by the way that the new one comes."""
    entry = manifest.hypnograms[scorer]
    if entry.in_viewer:
        return delivery.way == "viewer"
    if entry.made_with:
        return delivery.way == "recipe"
    if delivery.way == "ingest":
        return manifest.ingested_hypnogram == [scorer, entry.fingerprint]
    return delivery.way == "add_hypnogram"  # which is also how an ingested one is corrected


def _keep_copy(recording: Recording, scorer: str, old: Hypnogram) -> str:
    """List a scorer's hypnogram under a free name too, and return that name."""
    entries = recording.manifest.hypnograms
    names = (f"{scorer}-earlier{n if n > 1 else ''}" for n in count(1))
    name = safe_name("scorer", next(name for name in names if name not in entries))
    entries[name] = dataclasses.replace(entries[scorer], file=_write(recording, name, old))
    return name


def _describe_change(old: Hypnogram, new: Hypnogram) -> str:
    if old.epoch != new.epoch:
        return f"epochs last {new.epoch:g} s, and lasted {old.epoch:g} s"
    if old.offset != new.offset:
        return f"the first epoch starts at {new.offset:g} s, and started at {old.offset:g} s"
    if len(old) != len(new):
        return f"there are {len(new)} epochs, and there were {len(old)}"
    changed = np.count_nonzero(old.stages != new.stages)
    return f"{changed} epochs have another stage" if changed else "the lights have other times"


# Probabilities. Earlier releases left them out of the fingerprint that their results hold, so an
# entry may lack `probabilities_fingerprint` for as long as that confuses it with no other.


def probabilities_fingerprint(hypnogram: Hypnogram) -> str:
    """Fingerprint a hypnogram's probabilities, or the lack of them."""
    chances = hypnogram.probabilities
    if chances is None or np.isnan(chances).all():
        return _NO_PROBABILITIES
    return fingerprint(chances.tolist())


def stored_probabilities(recording: Recording, scorer: str) -> str | None:
    """Give the `probabilities_fingerprint` of a scorer's hypnogram. None if it cannot be read."""
    if listed := recording.manifest.hypnograms[scorer].probabilities_fingerprint:
        return listed
    stored = intact_hypnogram(recording, scorer)
    return None if stored is None else probabilities_fingerprint(stored)


def _listed_probabilities(
    recording: Recording, scorer: str, new: Hypnogram, file: str
) -> str | None:
    """Choose a new entry's `probabilities_fingerprint`: that of its equal, if one is stored."""
    entries, own = recording.manifest.hypnograms, probabilities_fingerprint(new)
    stages = stages_fingerprint(new)
    twins = [name for name, entry in entries.items() if entry.fingerprint == stages]
    for name in sorted(twins, key=lambda name: name != scorer):
        if entries[name].file == file or stored_probabilities(recording, name) == own:
            return entries[name].probabilities_fingerprint
    # Results may still hold the bare fingerprint of an earlier form that had probabilities.
    was_bare = scorer not in entries or (
        entries[scorer].probabilities_fingerprint is None
        and stored_probabilities(recording, scorer) == _NO_PROBABILITIES
    )
    return None if own == _NO_PROBABILITIES and was_bare and not twins else own


# The active hypnogram


def activate_scorer(recording: Recording, scorer: str | None, *, is_default: bool = False) -> None:
    """Make a scorer's hypnogram the one that analyses use, or with no scorer have none used."""
    with recording.editing() as current:
        load_hypnogram(current, scorer)
        if scorer is None:
            current.manifest.activate(None)
        else:
            _activate(current, scorer, is_default=is_default)
    republish_stages(current)


def _activate(recording: Recording, scorer: str, *, is_default: bool) -> None:
    """Set the active scorer, and tell its hypnogram from any that differs only in probabilities."""
    manifest = recording.manifest
    entry = manifest.hypnograms[scorer]
    twins = [
        name
        for name, other in manifest.hypnograms.items()
        if name != scorer and other.full_fingerprint == entry.full_fingerprint
    ]
    if twins and scorer != manifest.scorer:
        own = stored_probabilities(recording, scorer)
        if any(stored_probabilities(recording, name) != own for name in twins):
            entry.probabilities_fingerprint = own
    manifest.activate(scorer, is_default=is_default)


def _gives_way(manifest: Manifest, to_stand_in: bool, to_automatic: bool) -> bool:
    """Whether the active one yields: a recipe's to a supplied one, a program's to a person's."""
    if manifest.scorer is None:
        return True
    if manifest.scorer_is_default:
        return not to_stand_in
    active = manifest.hypnograms[manifest.scorer]
    return active.automatic and not active.made_with and not to_automatic


def publish_stages(recording: Recording) -> None:
    """Copy the active hypnogram beside the signals, for readers without sleeplake."""
    if not recording.has_signal:
        return
    hypnogram = load_hypnogram(recording, recording.scorer())
    for group in recording.contents.groups:
        write_stages(recording.signals, group, hypnogram)


def republish_stages(recording: Recording) -> None:
    """Take the lock, and `publish_stages` from the newest state."""
    with recording.locked() as current:
        publish_stages(current)


def stage_copy_is_current(recording: Recording) -> bool:
    """Whether readers without sleeplake see the active hypnogram."""
    if not recording.has_signal:
        return True
    hypnogram = load_hypnogram(recording, recording.scorer())
    return all(stages_match(recording.signals, one, hypnogram) for one in recording.contents.groups)
