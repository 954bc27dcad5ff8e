"""Channels that a person has flipped. The stored samples stay, and are negated as they are read."""

import re
from collections.abc import Iterable, Sequence

from sleeplake.errors import SleeplakeError, listed
from sleeplake.model.channel import Channel
from sleeplake.model.channel_names import as_names, find_channels
from sleeplake.store.recording import Recording

Flip = bool | str | Iterable[str]
"""The whole recording or nothing, or the names of channels."""

# Eye leads are measured against the EEG's mastoids, so the two must turn together.
_WHOLE = ("eeg", "eog")
_WORDS = dict.fromkeys(("yes", "y", "true", "1", "all", "x"), True)
_WORDS |= dict.fromkeys(("no", "n", "false", "0", "none"), False)


def channels_to_flip(flip: Flip, channels: Sequence[Channel]) -> list[str]:
    """Name the channels that `flip` means. As in a sheet, a text may be yes, no or a list."""
    names, labels = [c.name for c in channels], [c.label for c in channels]
    if isinstance(flip, str) and flip not in (*names, *labels):
        flip = _WORDS.get(flip.strip().lower(), re.split(r"\s*[,;]\s*", flip.strip(" ,;")))
    if isinstance(flip, bool):
        return [c.name for c in channels if flip and c.type in _WHOLE]
    chosen = [channels[row] for row in find_channels(as_names(flip), names, labels)]
    if others := [c.name for c in chosen if c.unit != "uV"]:
        raise SleeplakeError(f"Only a voltage has a polarity. Leave out {listed(others)}.")
    return [c.name for c in chosen]


def set_flips(recording: Recording, names: list[str]) -> bool:
    """Have just these channels flipped. Returns whether that is a change."""
    if is_change := {*names} != {*recording.flipped}:
        revise_flips(recording, add=names, remove=recording.flipped)
    return is_change


def revise_flips(
    recording: Recording, *, add: Iterable[str] = (), remove: Iterable[str] = ()
) -> list[str]:
    """Change which channels are flipped, and return them all. Flipping twice flips once."""
    with recording.editing() as current:
        flipped = {*current.flipped} - {*remove} | {*add}
        names = [name for name in (c.name for c in current.channels) if name in flipped]
        current.manifest.flipped = names
    return names
