"""Committing: the one step at which a written recording appears, and takes an older one's place.

What people have added to the older one is carried over, as far as it still applies.
"""

from contextlib import suppress

import numpy as np

from sleeplake.errors import Note, SleeplakeError, listed, warn
from sleeplake.ingest.columns import merged_meta
from sleeplake.ingest.events import has_added_events, usable_events
from sleeplake.ingest.hypnograms import IncomingHypnogram, enter_incoming
from sleeplake.ingest.without_signal import MovedScoring
from sleeplake.model.channel import Channel
from sleeplake.store.hypnograms import move_hypnogram, publish_stages
from sleeplake.store.layout import COMMITTED, HALF_REMOVED, MANIFEST, MERGING, utc_now
from sleeplake.store.location import DamagedError, Location, UnreachableError
from sleeplake.store.manifest import Manifest
from sleeplake.store.marks import Mark, read_marks, write_marks
from sleeplake.store.recording import MARKS, SCORED_EVENTS, VERDICTS, Recording
from sleeplake.store.scored_events import read_events, rename_event_channels, store_waiting_events
from sleeplake.store.signals import GROUP

_COMPARED_CHANNELS = 8
_COMPARED_S = 30
_COMPARED_AT = (0.1, 0.5, 0.9)
_SAME_SIGNAL = 0.9
"""The least correlation, which leaves room for another unit, precision or mild filter."""


def commit(
    folder: Location,
    manifest: Manifest,
    incoming: IncomingHypnogram | None,
    flipped: list[str] | None,
    *,
    replace: bool,
    moved: MovedScoring | None = None,
) -> Recording | None:
    """Write the manifest. If another process took the id meanwhile, returns its recording.

    `flipped` is None unless the user has said which channels to flip. `moved` is the scoring of a
    night that had no signal until now.
    """
    new = Recording(folder, manifest)
    try:
        with folder.locked():
            old = readable(folder)
            if old is None and (folder / MERGING).exists():  # its marks and events may be there
                raise SleeplakeError(
                    "A merge has begun to copy a recording with this id. Repeat the merge, or "
                    "remove that recording."
                )
            if old and old.has_signal and not new.has_signal:  # no scoring replaces a signal
                return old
            if old and new.has_signal and not old.has_signal:
                _carry_over_scoring(old, new, moved)
            elif old and not replace:
                return old
            elif old:
                _carry_over(old, new, has_hypnogram=bool(incoming), has_flips=flipped is not None)
            if flipped is not None:
                manifest.flipped = flipped
            if incoming:
                enter_incoming(new, incoming)
            renamed, marks = _renamed_channels(old, new) if old else ({}, None)
            _write_manifest(new, is_replacing=old is not None)
            _follow_renamed_channels(new, renamed, marks)
            (folder / COMMITTED).write(b"", durable=False)
            if old:
                for name in old.manifest.used_files - manifest.used_files:
                    (folder / name).tidy_away()
            return None
    finally:
        # The manifest decides, since a write that reports an error may still have arrived.
        with suppress(SleeplakeError):
            stored = readable(folder)
            if stored is None or stored.manifest.signals != manifest.signals:
                new.signals.tidy_away()


def readable(folder: Location) -> Recording | None:
    try:
        return Recording.find(folder)
    except DamagedError:
        return None


def _write_manifest(new: Recording, *, is_replacing: bool) -> None:
    """Finish the files that the manifest stands for, and then write it."""
    publish_stages(new)
    if is_replacing:
        new.signals.flush()  # or a power cut could take both versions
    (new.folder / "zarr.json").write(GROUP, durable=False)
    (new.folder / HALF_REMOVED).remove()
    new.manifest.ingested = utc_now().isoformat()
    (new.folder / MANIFEST).write_json(new.manifest.to_json())


def _carry_over_facts(was: Manifest, manifest: Manifest) -> None:
    """Keep what holds whatever the signal is."""
    manifest.unknown_keys, manifest.meta = was.unknown_keys, merged_meta(was, manifest.meta)
    manifest.added_columns, manifest.exclusion = was.added_columns, was.exclusion
    manifest.ingested_hypnogram = was.ingested_hypnogram


def _carry_over_scoring(old: Recording, new: Recording, moved: MovedScoring | None) -> None:
    """Put into the manifest of `new` all that the night had before it had a signal."""
    was, manifest = old.manifest, new.manifest
    if moved is None or moved.night.manifest.hypnograms != was.hypnograms:
        raise SleeplakeError(
            "Its scoring was changed while the signal was copied. Ingest it again."
        )
    _carry_over_facts(was, manifest)
    for scorer, (hypnogram, notes) in moved.hypnograms.items():
        entry = was.hypnograms[scorer]
        move_hypnogram(new, scorer, entry, hypnogram, [n for n in notes if not isinstance(n, Note)])
        if was.ingested_hypnogram == [scorer, entry.fingerprint]:
            manifest.ingested_hypnogram = [scorer, manifest.hypnograms[scorer].fingerprint]
    if was.scorer in manifest.hypnograms:
        manifest.activate(was.scorer, is_default=was.scorer_is_default)
    manifest.lights = moved.lights(was.lights)
    if len(events := read_events(old)):
        store_waiting_events(old, new, usable_events(moved.events(events), new))


def _carry_over(old: Recording, new: Recording, *, has_hypnogram: bool, has_flips: bool) -> None:
    """Put into the manifest of `new` what people have added to `old`."""
    was, manifest = old.manifest, new.manifest
    _carry_over_facts(was, manifest)
    manifest.fingerprints = was.fingerprints | manifest.fingerprints
    is_identical = manifest.fingerprints == was.fingerprints
    # A recipe's own staging may depend on the channels' types and positions, and is made again.
    manifest.hypnograms = {
        name: entry for name, entry in was.hypnograms.items() if is_identical or not entry.made_with
    }
    if is_identical or not new.has_signal or _has_same_samples(old, new):
        if was.scorer in manifest.hypnograms:
            manifest.activate(was.scorer, is_default=was.scorer_is_default)
        manifest.flipped, manifest.lights = old.flipped, was.lights
        if not new.has_signal and was.start != manifest.start:
            _warn_of_other_start(old)
        if old.flipped and not (is_identical or has_flips):
            names = _new_names(old, new)
            manifest.flipped = [names[name] for name in old.flipped if name in names]
        return
    # A correction was made for the old signal, so it no longer overrules the file's hypnogram.
    stored = [[scorer, entry.fingerprint] for scorer, entry in was.hypnograms.items()]
    if was.ingested_hypnogram not in stored:
        manifest.ingested_hypnogram = None
    _warn_of_other_signal(old, has_lost_scoring=bool(manifest.hypnograms) and not has_hypnogram)
    if old.flipped and not has_flips:
        warn(
            f"The signal has changed, so {listed(old.flipped)} are no longer flipped. If the new "
            "file is inverted too, use Lake.flip again."
        )


def _warn_of_other_start(old: Recording) -> None:
    """Warn of what was placed by the start of a scoring that has been replaced."""
    if old.manifest.set_lights or has_added_events(old):
        warn(
            "The scoring has another start now, and the lights and events that were set or added "
            "keep their seconds from the start. Check them, or give them again."
        )


def _warn_of_other_signal(old: Recording, *, has_lost_scoring: bool) -> None:
    """Warn of what people made for the old signal, and which may not fit the new one."""
    if has_lost_scoring:
        warn(
            "The signal has changed, so its earlier hypnogram is kept but no longer used. "
            "If it still applies, choose it with Lake.use_scorer."
        )
    if any(one.by == "user" and one.seconds is not None for one in old.manifest.lights.values()):
        warn("The signal has changed, so its lights are no longer set. Use Lake.set_lights again.")
    if reason := old.manifest.exclusion_reason:
        warn(
            f"The signal has changed, and the recording is still excluded ({reason}). To count it "
            "again, use Lake.exclude(id, undo=True)."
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
    if (old.folder / VERDICTS).exists():
        warn(
            "The signal has changed, and the verdicts on its detected events were given on the old "
            "one. Run the recipe again, and review the new events."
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
    except DamagedError:  # the old one is damaged, which may be why it is being replaced
        then, now = ((one.manifest.source_file, one.manifest.start) for one in (old, new))
        return all(then) and then == now
    return sum(verdict is True for verdict in verdicts) >= verdicts.count(False) and bool(verdicts)


def _is_alike(old: Recording, new: Recording, ours: Channel, theirs: Channel) -> bool | None:
    """Compare two channels at a few times. None where both are flat, which says nothing."""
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
    """Map each channel's old name to its new one. A label that a file has twice keeps its order."""
    remaining = list(new.channels)
    names = {}
    for channel in old.channels:
        if match := next((c for c in remaining if c.label == channel.label), None):
            names[channel.name] = match.name
            remaining.remove(match)
    return names


def _renamed_channels(old: Recording, new: Recording) -> tuple[dict[str, str], list[Mark] | None]:
    """Map the changed names of channels. If that moves any marks, also give all of them."""
    try:
        renamed = {a: b for a, b in _new_names(old, new).items() if a != b}
        marks = read_marks(old) if renamed else []
    except UnreachableError:
        raise
    except SleeplakeError as error:
        if (old.folder / MARKS).exists():
            warn(f"The marks were left as they are, so check their channels' names. {error}")
        return {}, None
    moved = [
        mark._replace(
            channel=renamed.get(mark.channel, mark.channel),
            map=mark.map and {renamed.get(name, name): w for name, w in mark.map.items()},
        )
        for mark in marks
    ]
    return renamed, None if moved == marks else moved


def _follow_renamed_channels(
    new: Recording, renamed: dict[str, str], marks: list[Mark] | None
) -> None:
    """Keep marks and scored events on the channels for which they were made."""
    unchanged = "marks and scored events"
    try:
        if marks:
            write_marks(new, marks)
        unchanged = "scored events"
        if renamed:
            rename_event_channels(new, renamed)
    except SleeplakeError as error:
        changes = listed(f"{old} is now {name}" for old, name in renamed.items())
        raise SleeplakeError(
            f"The recording was replaced, but its {unchanged} still have the old names of channels "
            f"({changes}), and repeating the command does not change that. Correct them. {error}"
        ) from error
