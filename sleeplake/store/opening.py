"""A stored recording as a lazy, labelled signal."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import xarray as xr
from dask.tokenize import tokenize
from numpy.typing import NDArray

from sleeplake.engine.block_size import READ, block_length
from sleeplake.engine.blocks import stack_channels
from sleeplake.engine.reading import Read, from_reader
from sleeplake.engine.signal import make_signal
from sleeplake.errors import SleeplakeError, listed, unknown
from sleeplake.model.channel import CHANNEL_TYPES, Channel
from sleeplake.model.channel_names import as_names, find_channels
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.model.options import positive
from sleeplake.store.recording import Recording
from sleeplake.store.signal_reader import SignalReader
from sleeplake.store.signals import StoredGroup

Names = str | Iterable[str]


def select_channels(
    recording: Recording, channels: Names | None = None, types: Names | None = None
) -> list[Channel]:
    """The channels named, in that order, that are of the types named. By default, the EEG."""
    chosen = recording.channels
    if channels is not None:
        names, labels = [c.name for c in chosen], [c.label for c in chosen]
        chosen = [chosen[i] for i in dict.fromkeys(find_channels(channels, names, labels))]
    if types is None:
        types = "eeg" if channels is None else "all"
    kinds = [kind.lower() for kind in as_names(types)]
    for kind in kinds:
        if kind not in (*CHANNEL_TYPES, "all"):
            raise unknown("channel type", kind, [*CHANNEL_TYPES, "all"])
    chosen = [c for c in chosen if "all" in kinds or c.type in kinds]
    if not chosen:
        present = listed(f"{c.name} ({c.type})" for c in recording.channels)
        wanted = "" if "all" in kinds else " or ".join(kinds) + " "
        raise SleeplakeError(
            f"{recording.id!r} has no {wanted}channels in this selection. It has: "
            f"{present}. Name channels, or correct their types at ingest with types=."
        )
    return chosen


def open_signal(
    recording: Recording,
    channels: list[Channel],
    hypnogram: Hypnogram | None,
    sfreq: float | None = None,
) -> xr.DataArray:
    """The channels on one time axis, at `sfreq` or the highest of their rates."""
    rates = sorted({recording.sfreqs[channel.name] for channel in channels}, reverse=True)
    by_rate = [[c for c in channels if recording.sfreqs[c.name] == rate] for rate in rates]
    length = block_length(len(channels))
    target = rates[0] if sfreq is None else positive("sfreq", sfreq)
    parts = [_open_rate(recording, same, hypnogram, length) for same in by_rate]
    if rates == [target]:
        return parts[0]
    from sleeplake.operations.filters import resample

    parts = [resample(part, target) for part in parts]
    stacked = [channel.name for same in by_rate for channel in same]
    order = [stacked.index(channel.name) for channel in channels]
    data = stack_channels([part.data for part in parts], order)
    return make_signal(data, target, channels, hypnogram=hypnogram, recording=recording.id)


def _open_rate(
    recording: Recording, channels: list[Channel], hypnogram: Hypnogram | None, length: int
) -> xr.DataArray:
    read, n_samples = reader_of(recording, channels)
    token = tokenize(str(recording.signals), [c.name for c in channels], recording.flipped, length)
    name = f"{READ}{token}"
    data = from_reader(read, (len(channels), n_samples), length, name)
    sfreq = recording.sfreqs[channels[0].name]
    return make_signal(data, sfreq, channels, hypnogram=hypnogram, recording=recording.id)


def reader_of(recording: Recording, channels: list[Channel]) -> tuple[Read, int]:
    """What reads a stretch of these channels of one rate, and how many samples they have."""
    readers, rows = [], []
    for fields in recording.contents["groups"]:
        group, members = StoredGroup(**fields), set(fields["channels"])
        if inside := [i for i, channel in enumerate(channels) if channel.name in members]:
            sizes = recording.contents["shard_sizes"][group.name]
            chosen = [channels[i] for i in inside]
            readers.append(SignalReader(recording.signals, group, sizes, chosen))
            rows += inside
    read = readers[0] if len(readers) == 1 else partial(_read_together, readers, np.argsort(rows))
    return read, max(reader.stored.n_samples for reader in readers)


def _read_together(
    readers: list[SignalReader], order: NDArray[np.intp], start: int, stop: int
) -> NDArray[np.float32]:
    return np.concatenate([read(start, stop) for read in readers])[order]
