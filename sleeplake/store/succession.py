"""What a recording that is ingested again takes over from the one that it replaces."""

from itertools import count
from typing import Any, NamedTuple

import numpy as np

from sleeplake.errors import SleeplakeError, listed, warn
from sleeplake.model.channel import Channel
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.store.hypnograms import (
    add_scoring,
    describe_change,
    hypnogram_fingerprint,
    load_hypnogram,
)
from sleeplake.store.marks import read_marks, write_marks
from sleeplake.store.recording import FLIPPED, MARKS, SCORED_EVENTS, Recording
from sleeplake.store.scored_events import rename_event_channels

INGESTED_HYPNOGRAM = "ingested_hypnogram"
"""In the manifest: the scorer and the fingerprint of the hypnogram that ingest last brought."""

_COMPARED_CHANNELS = 8
_COMPARED_S = 30
_COMPARED_AT = (0.1, 0.5, 0.9)
_SAME_SIGNAL = 0.9
"""The least correlation, which leaves room for another unit, precision or mild filter."""


class Scoring(NamedTuple):
    scorer: str
    hypnogram: Hypnogram
    notes: list[str]
    is_inside: bool = False
    """It came from the recording's own file."""

    @property
    def identity(self) -> list[str]:
        return [self.scorer, hypnogram_fingerprint(self.hypnogram)]


def carried_over(old: Recording, new: Recording, scoring: Scoring | None) -> dict[str, Any]:
    """The manifest of `new`, with what people have added to `old`."""
    fingerprints = old.manifest["fingerprints"] | new.manifest["fingerprints"]
    merged = old.manifest | new.manifest | {"fingerprints": fingerprints}
    merged["hypnograms"] = dict(merged["hypnograms"])
    if fingerprints == old.manifest["fingerprints"]:
        return merged
    # A recipe's own staging may depend on the channels' types and positions, and is made again.
    merged["hypnograms"] = {k: v for k, v in merged["hypnograms"].items() if not v.get("made_with")}
    if _has_same_samples(old, new):
        if FLIPPED in merged and FLIPPED not in new.manifest:
            names = _new_names(old, new)
            merged[FLIPPED] = [names[name] for name in merged[FLIPPED] if name in names]
        if merged["scorer"] in merged["hypnograms"]:
            return merged
    else:
        merged.pop(INGESTED_HYPNOGRAM, None)
        _report_other_signal(old, has_lost_scoring=bool(merged["hypnograms"]) and not scoring)
        if FLIPPED not in new.manifest and (flipped := merged.pop(FLIPPED, None)):
            warn(
                f"The signal has changed, so {listed(flipped)} are no longer flipped. If the new "
                "file is inverted too, use Lake.flip again."
            )
    return merged | {"scorer": None, "scorer_is_default": False}


def _report_other_signal(old: Recording, *, has_lost_scoring: bool) -> None:
    if has_lost_scoring:
        warn(
            "The signal has changed, so its earlier hypnogram is kept but no longer used. "
            "If it still applies, choose it with Lake.use_scorer."
        )
    if (old.folder / MARKS).exists():
        warn(
            f"The signal has changed, and its marks ({MARKS}) still apply. Check them, or drop "
            "them with Lake.mark(id, replace=True)."
        )
    if (old.folder / SCORED_EVENTS).exists():
        warn(
            "The signal has changed, and its scored events still apply. Check them, or add others "
            "with Lake.add_events(..., replace=True)."
        )


def _has_same_samples(old: Recording, new: Recording) -> bool:
    """Whether some channel has the same waves at the same times, however it is described."""
    if abs(old.duration - new.duration) > 1:
        return False
    try:
        by_label = {channel.label: channel for channel in new.channels}
        pairs = [(c, by_label[c.label]) for c in old.channels if c.label in by_label]
        # A correction of the readers may have changed the labels, but not their order.
        pairs = pairs or list(zip(old.channels, new.channels, strict=False))
        pairs.sort(key=lambda pair: pair[0].type != "eeg")
        verdicts = [_is_alike(old, new, *pair) for pair in pairs[:_COMPARED_CHANNELS]]
    except SleeplakeError:  # the old one is damaged, which may be why it is being replaced
        same = ("source_file", "start")
        return all(old.manifest[name] and old.manifest[name] == new.manifest[name] for name in same)
    return sum(verdict is True for verdict in verdicts) >= verdicts.count(False) and bool(verdicts)


def _is_alike(old: Recording, new: Recording, ours: Channel, theirs: Channel) -> bool | None:
    """None where both are flat, which says nothing."""
    from sleeplake.store.opening import reader_of  # and xarray, which ingest seldom needs

    if old.sfreqs[ours.name] != new.sfreqs[theirs.name]:
        return False
    (read_old, n_old), (read_new, n_new) = reader_of(old, [ours]), reader_of(new, [theirs])
    n_samples, length = min(n_old, n_new), round(_COMPARED_S * old.sfreqs[ours.name]) + 2
    correlations = []
    for share in _COMPARED_AT:
        start = int(share * max(n_samples - length, 0))
        stop = min(start + length, n_samples)
        # Differences, so that an offset or a drift does not decide.
        a, b = (np.diff(read(start, stop)[0].astype(float)) for read in (read_old, read_new))
        a, b = np.nan_to_num(a), np.nan_to_num(b)
        if a.any() or b.any():
            correlations.append(abs(a @ b) / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-300))
    return bool(min(correlations) >= _SAME_SIGNAL) if correlations else None


def _new_names(old: Recording, new: Recording) -> dict[str, str]:
    """What each channel is called now. A label that a file has twice keeps its order."""
    remaining = list(new.channels)
    names = {}
    for channel in old.channels:
        if match := next((c for c in remaining if c.label == channel.label), None):
            names[channel.name] = match.name
            remaining.remove(match)
    return names


def follow_renamed_channels(old: Recording, new: Recording) -> None:
    """Keep marks and scored events on the channels for which they were made."""
    try:
        renamed = {a: b for a, b in _new_names(old, new).items() if a != b}
        marks = read_marks(old) if renamed else []
    except SleeplakeError as error:
        if (old.folder / MARKS).exists():
            warn(f"The marks were left as they are, so check their channels' names. {error}")
        return
    moved = [
        mark._replace(
            channel=renamed.get(mark.channel, mark.channel),
            map=mark.map and {renamed.get(name, name): w for name, w in mark.map.items()},
        )
        for mark in marks
    ]
    if moved != marks:
        write_marks(new, moved)
    if renamed:
        rename_event_channels(new, renamed)


def bring_scoring(recording: Recording, scoring: Scoring) -> None:
    """Enter the hypnogram that came with the signal, without undoing a person's later work."""
    manifest = recording.manifest
    earlier = manifest["hypnograms"].get(scoring.scorer)
    last, manifest[INGESTED_HYPNOGRAM] = manifest.get(INGESTED_HYPNOGRAM), scoring.identity
    is_stored = earlier is not None and earlier["fingerprint"] == scoring.identity[1]
    is_chosen = manifest["scorer"] is not None and not manifest["scorer_is_default"]
    if earlier and not is_stored and last == scoring.identity:
        warn(
            f"The hypnogram by {scoring.scorer!r} was changed after it was ingested, and the "
            "changed one is kept. To go back to the file's, use Lake.add_hypnogram(replace=True)."
        )
        return
    if earlier and not is_stored and is_chosen and last != [scoring.scorer, earlier["fingerprint"]]:
        _keep_under_another_name(recording, scoring)
    active = manifest["scorer"]
    keeps_choice = is_chosen and (is_stored or recording.model_of(active) is None)
    if keeps_choice and active != scoring.scorer and not is_stored:
        warn(
            f"The hypnogram was stored as {scoring.scorer!r}, and that by {active!r} stays in use. "
            "To change that, call Lake.use_scorer."
        )
    scorer, hypnogram, notes, _ = scoring
    add_scoring(recording, scorer, hypnogram, activate=not keeps_choice, notes=notes)


def _keep_under_another_name(recording: Recording, scoring: Scoring) -> None:
    """For a hypnogram that is about to be replaced, and may exist nowhere else."""
    try:
        earlier = load_hypnogram(recording, scoring.scorer)
    except SleeplakeError:  # a damaged one is best replaced
        return
    assert earlier is not None
    names = (f"{scoring.scorer}-earlier{n if n > 1 else ''}" for n in count(1))
    name = next(name for name in names if name not in recording.manifest["hypnograms"])
    add_scoring(recording, name, earlier, activate=False)
    warn(
        f"The hypnogram by {scoring.scorer!r} was replaced, and the earlier one is kept as "
        f"{name!r}. As the file is read now, {describe_change(earlier, scoring.hypnogram)}."
    )
