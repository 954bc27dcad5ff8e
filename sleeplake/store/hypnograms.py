"""A recording's hypnograms: a Parquet file for each scorer, named in the manifest."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sleeplake import catalog
from sleeplake.errors import SleeplakeError, unknown
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.model.stage import SCORED, Stage, stage_labels
from sleeplake.store.layout import fingerprint, safe_name
from sleeplake.store.location import DamagedError
from sleeplake.store.parquet import read_parquet, write_parquet
from sleeplake.store.recording import Recording, model_of
from sleeplake.store.signals import StoredGroup, write_stages

DEFAULT_SCORER = "manual"
ORIGIN = "origin"
"""Of a scoring from the viewer: the `scorer` and `model` that it copied, and its first state."""
_DEFAULT_AUTOMATIC_SCORER = "automatic"
PROBABILITIES = [f"p_{stage.name.lower()}" for stage in SCORED]
_TIMING = ("epoch", "offset", "lights_off", "lights_on")


class RevisedError(SleeplakeError):
    """A hypnogram was replaced between the reading of the manifest and that of its file."""


def hypnogram_frame(id: str, scorer: str, hypnogram: Hypnogram) -> pd.DataFrame:
    """The hypnogram as rows of the table ``hypnograms``."""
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


def hypnogram_fingerprint(hypnogram: Hypnogram) -> str:
    return fingerprint([hypnogram.stages.tolist(), _timing(hypnogram)])


def scorer_for(hypnogram: Hypnogram, scorer: str) -> str:
    """Automatic stages do not go under the default name, which would call them manual."""
    return _DEFAULT_AUTOMATIC_SCORER if hypnogram.model and scorer == DEFAULT_SCORER else scorer


def describe_change(old: Hypnogram, new: Hypnogram) -> str:
    if old.epoch != new.epoch:
        return f"its epochs last {new.epoch:g} s, and lasted {old.epoch:g} s"
    if old.offset != new.offset:
        return f"its first epoch starts at {new.offset:g} s, and started at {old.offset:g} s"
    if len(old) != len(new):
        return f"it has {len(new)} epochs, and had {len(old)}"
    changed = np.count_nonzero(old.stages != new.stages)
    return f"{changed} epochs have another stage" if changed else "the lights have other times"


def _timing(hypnogram: Hypnogram) -> dict[str, float | None]:
    values = {name: getattr(hypnogram, name) for name in _TIMING}
    return {name: None if value is None else float(value) for name, value in values.items()}


def load_hypnogram(recording: Recording, scorer: str | None) -> Hypnogram | None:
    """A scorer's hypnogram. No scorer has none."""
    if scorer is None:
        return None
    scorings = recording.manifest["hypnograms"]
    if not isinstance(scorer, str) or scorer not in scorings:
        raise unknown(f"scorer of {recording.id!r}:", scorer, scorings)
    try:
        table = read_parquet(recording.folder / scorings[scorer]["file"])
    except DamagedError:
        if recording.reloaded().manifest["hypnograms"].get(scorer) == scorings[scorer]:
            raise
        raise RevisedError(
            f"The scoring of {recording.id!r} by {scorer!r} was changed while it was in use. "
            "Repeat the command when the scorer has finished."
        ) from None
    chances = np.column_stack([table[name].to_numpy() for name in PROBABILITIES])
    return Hypnogram(
        np.array([Stage[label] for label in table["stage"].to_pylist()], np.int8),
        probabilities=None if np.isnan(chances).all() else chances,
        model=recording.model_of(scorer),
        **{name: scorings[scorer][name] for name in _TIMING},
    )


def automatic_scorer(recording: Recording, made_with: str | None) -> str | None:
    """The name of the hypnogram that a `staging_method` made, if it is still there."""
    scorings = recording.manifest["hypnograms"].items()
    return next((k for k, one in scorings if made_with and one.get("made_with") == made_with), None)


def add_scoring(
    recording: Recording,
    scorer: str,
    hypnogram: Hypnogram,
    *,
    automatic: bool = False,
    activate: bool | None = None,
    notes: Sequence[str] = (),
    made_with: str | None = None,
    in_viewer: bool = False,
    copy_of: str | None = None,
) -> None:
    """Write a hypnogram and enter it in the manifest, which the caller then commits.

    Unless told, it becomes active if there is none yet, or only an automatic stand-in.
    A recipe's own is `automatic` and `made_with` a `staging_method`; any other is automatic if it
    has a `Hypnogram.model`. The viewer changes only those that
    were made `in_viewer`, from nothing or as a `copy_of` another scorer's.
    """
    manifest = recording.manifest
    earlier = manifest["hypnograms"].get(safe_name("scorer", scorer))
    is_stand_in = automatic and not activate
    model = None if in_viewer else hypnogram.model  # a person's copy is theirs
    automatic = automatic or model is not None
    if automatic and earlier and not earlier["automatic"]:
        raise SleeplakeError(
            f"{recording.id!r} has a person's scoring named {scorer!r}, which automatic staging "
            "never replaces. Add that scoring again under another name."
        )
    table = catalog.table("hypnograms").to_arrow(hypnogram_frame(recording.id, scorer, hypnogram))
    file = f"hypnograms/{fingerprint(table.to_pydict())}.parquet"
    write_parquet(recording.folder / file, table)
    manifest["hypnograms"][scorer] = {
        "file": file,
        "fingerprint": hypnogram_fingerprint(hypnogram),
        "automatic": automatic,
        "made_with": made_with,
        **({"model": model} if model else {}),
        "notes": list(notes),
        **_timing(hypnogram),
        **({"in_viewer": True} if in_viewer else {}),
    }
    if in_viewer:
        origin = earlier.get(ORIGIN) if earlier else _origin(manifest, scorer, copy_of)
        manifest["hypnograms"][scorer] |= {ORIGIN: origin} if origin else {}
    if activate or (activate is None and _gives_way(manifest, is_stand_in, automatic)):
        manifest.update(scorer=scorer, scorer_is_default=is_stand_in)


def _origin(manifest: dict[str, Any], scorer: str, copy_of: str | None) -> dict[str, Any] | None:
    """Describe what a new scoring in the viewer goes back to. None if that was not recorded."""
    scorings = manifest["hypnograms"]
    if copy_of and scorings[copy_of].get("in_viewer"):
        return scorings[copy_of].get(ORIGIN)  # type: ignore[no-any-return]
    first = scorings[scorer]["fingerprint"]
    return {"scorer": copy_of, "model": model_of(manifest, copy_of), "fingerprint": first}


def _gives_way(manifest: dict[str, Any], to_stand_in: bool, to_automatic: bool) -> bool:
    """A recipe's stand-in gives way to any that is supplied, and a program's to a person's."""
    if manifest["scorer"] is None:
        return True
    if manifest["scorer_is_default"]:
        return not to_stand_in
    active = manifest["hypnograms"][manifest["scorer"]]
    return active["automatic"] and not active.get("made_with") and not to_automatic


def save_hypnogram(recording: Recording, scorer: str, hypnogram: Hypnogram, **how: Any) -> None:
    """Add or replace a scorer's hypnogram, without touching the signals."""
    revise_hypnogram(recording, scorer, lambda _: hypnogram, **how)


def revise_hypnogram(
    recording: Recording, scorer: str, make: Callable[[Recording], Hypnogram], **how: Any
) -> None:
    """Save the hypnogram that `make` derives from the newest state, while other writers wait."""
    with recording.editing() as current:
        earlier = current.manifest["hypnograms"].get(scorer)
        add_scoring(current, scorer, make(current), **how)
    with recording.folder.locked():  # another writer may have had its turn meanwhile
        newest = recording.reloaded()
        in_use = {entry["file"] for entry in newest.manifest["hypnograms"].values()}
        if earlier and earlier["file"] not in in_use:
            (newest.folder / earlier["file"]).remove()
        if newest.scorer() == scorer:
            publish_stages(newest)


def activate_scorer(recording: Recording, scorer: str) -> None:
    with recording.editing() as current:
        load_hypnogram(current, scorer)
        current.manifest.update(scorer=scorer, scorer_is_default=False)
    publish_stages(current)


def publish_stages(recording: Recording) -> None:
    """Copy the active hypnogram beside the signals, for readers without sleeplake."""
    hypnogram = load_hypnogram(recording, recording.scorer())
    for group in recording.contents["groups"]:
        write_stages(recording.signals, StoredGroup(**group), hypnogram)
