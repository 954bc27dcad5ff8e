"""A signal's file without identities."""

import os
from collections.abc import Iterable

import xarray as xr

from sleeplake.engine.signal import Signal
from sleeplake.errors import tell
from sleeplake.export.signal import write_signal
from sleeplake.handover.disguise import CAVEAT, Disguise, without_date
from sleeplake.handover.key import Key
from sleeplake.model.channel import Channel
from sleeplake.model.channel_names import as_names
from sleeplake.model.event_kinds import meaning
from sleeplake.store.parquet import read_parquet
from sleeplake.store.recording import ANNOTATIONS, Recording


def write_disguised_signal(
    signal: xr.DataArray,
    path: str | os.PathLike[str],
    recording: Recording | None,
    key: str | os.PathLike[str],
    labels: str | Iterable[str],
) -> None:
    """Write a signal of this `recording`, with the names and annotations that may pass."""
    disguise, view = Disguise(Key(key), as_names(labels)), Signal.of(signal)
    disguise.learn_channels(Channel(name, name, "") for name in view.names)
    signal = view.array.assign_coords(
        channel=[*map(disguise.with_channels, view.names)],
        unit=("channel", [*map(disguise.unit, view.along_channels("unit", "uV"))]),
    )
    rows = read_parquet(recording.signals / ANNOTATIONS).to_pylist() if recording else []
    texts = {row["description"] for row in rows}
    shown = {text: disguise.annotation(text, disguise.label(text, meaning(text))) for text in texts}
    notes = [
        (row["onset_s"], row["duration_s"] or 0, text, disguise.with_channels(row["channel"] or ""))
        for row in rows
        if (text := shown[row["description"]])
    ]
    id = recording and disguise.key.shared("recording", recording.id)
    disguise.key.save()
    write_signal(
        signal,
        path,
        start=without_date(recording.start) if recording else None,
        annotations=notes,
        simulated=bool(recording and recording.manifest.simulated),
    )
    disguise.warn_of_unused_labels()
    kept = ", ".join(sorted(set(filter(None, shown.values())))) or "none"
    named = f" Its id in the key is {id}: name the file after that." if id else ""
    tell(f"Kept the signal, its stages and time of day. Annotations: {kept}.{named} {CAVEAT}")
