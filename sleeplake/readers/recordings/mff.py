"""EGI's MFF: a folder of XML files, a signal file for the net and one for other sensors (PNS).

A signal file is a chain of blocks, each holding one channel after another.
"""

import math
import struct
from array import array
from dataclasses import dataclass, replace
from datetime import datetime
from io import BufferedIOBase, RawIOBase
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from sleeplake.errors import SleeplakeError, warn
from sleeplake.model.channel import Channel
from sleeplake.readers.recordings import limits
from sleeplake.readers.recordings.draft import (
    BATCH_BYTES,
    as_number,
    damaged,
    file_order,
    parse_xml,
    read_into,
)
from sleeplake.readers.recordings.positions import Position, as_position, from_landmarks
from sleeplake.readers.recordings.source import Annotation, Source
from sleeplake.readers.recordings.timeline import Stretch, signal_group

_WIDTH = 4

_ELECTRODE, _REFERENCE = "0", "1"
_FIDUCIALS = {
    "Nasion": "nasion",
    "Left periauricular point": "lpa",
    "Right periauricular point": "rpa",
}


class _Layout(NamedTuple):
    n_channels: int
    sfreq: int
    n_samples: int


@dataclass(frozen=True, eq=False)
class SignalFile:
    path: Path
    n_channels: int
    sfreq: float
    positions: NDArray[np.int64]
    """The byte at which each block's samples begin."""
    edges: NDArray[np.int64]
    """Block `i` holds the stored samples ``edges[i]:edges[i + 1]``."""

    def __call__(self, start: int, stop: int) -> NDArray[np.float32]:
        out = np.empty((self.n_channels, stop - start), "<f4")
        first = int(np.searchsorted(self.edges, start, side="right")) - 1
        with self.path.open("rb", buffering=0) as file:
            for block in range(first, int(np.searchsorted(self.edges, stop))):
                origin, end = self.edges[block : block + 2].tolist()
                low, high = max(start, origin), min(stop, end)
                self._read_block(file, block, low - origin, out[:, low - start : high - start])
        return out

    def _read_block(self, file: RawIOBase, block: int, skip: int, out: NDArray[np.float32]) -> None:
        position, length = int(self.positions[block]), int(np.diff(self.edges[block:][:2])[0])
        if length * self.n_channels * _WIDTH <= BATCH_BYTES:
            whole = np.empty((self.n_channels, length), "<f4")
            read_into(file, position, whole)
            out[:] = whole[:, skip : skip + out.shape[1]]
            return
        for channel, row in enumerate(out):
            read_into(file, position + (channel * length + skip) * _WIDTH, row)


def _index_signal_file(path: Path) -> SignalFile:
    """Find the blocks by stepping from one header to the next."""
    size = path.stat().st_size
    positions, edges = array("q"), array("q", [0])
    layout, end = None, 0
    with path.open("rb") as file:
        while end < size:
            file.seek(end)
            try:
                layout = _next_layout(file, layout, path.name)
            except struct.error:
                break
            stop = file.tell() + layout.n_channels * layout.n_samples * _WIDTH
            if stop > size:
                break
            positions.append(file.tell())
            edges.append(edges[-1] + layout.n_samples)
            end = stop
    if layout is None or not positions:
        raise damaged(f"{path.name} does not hold one whole block of samples")
    if end < size:
        warn(f"{path.name} is cut short; its last {size - end} bytes are no whole block.")
    return SignalFile(
        path.absolute(), layout.n_channels, layout.sfreq, np.array(positions), np.array(edges)
    )


def _next_layout(file: BufferedIOBase, last: _Layout | None, name: str) -> _Layout:
    """Read a block's header, which may just say that it is like the last."""
    start = file.tell()
    (has_header,) = struct.unpack("<i", file.read(4))
    if has_header == 0 and last:
        return last
    header_bytes, data_bytes, n_channels = struct.unpack("<3i", file.read(12))
    limits.check_channel_count(n_channels)
    n_samples, spare = divmod(data_bytes, n_channels * _WIDTH)
    if has_header != 1 or header_bytes < 16 + 8 * n_channels or n_samples < 0:
        raise damaged(f"{name} has no valid block at byte {start}")
    table = struct.unpack(f"<{2 * n_channels}I", file.read(8 * n_channels))
    kinds = set(table[n_channels:])
    sfreq, bits = divmod(table[-1], 256)
    if len(kinds) > 1 or bits != 8 * _WIDTH:
        raise SleeplakeError(
            f"The channels of {name} are not 32-bit samples at one rate. Export it as EDF."
        )
    # Net Station can write a PNS block one sample short, under the offsets of a whole one.
    offsets = [tuple(i * n * _WIDTH for i in range(n_channels)) for n in (n_samples, n_samples + 1)]
    is_in_order = table[:n_channels] in offsets
    if spare or not is_in_order or (last and last[:2] != (n_channels, sfreq)):
        raise damaged(f"the block at byte {start} of {name} does not fit its channels")
    limits.check_rate(sfreq)
    file.seek(start + header_bytes)
    return _Layout(n_channels, sfreq, n_samples)


class _Epoch(NamedTuple):
    """A stretch without a pause, in the file's own ticks of time."""

    begin: int
    end: int
    last_block: int


def read_mff(folder: Path) -> Source:
    if not folder.is_dir():
        raise SleeplakeError("An MFF recording is a folder. If this is an archive, unpack it.")
    if (folder / "categories.xml").exists():
        raise SleeplakeError("It has been segmented or averaged. Ingest the continuous recording.")
    start = datetime.fromisoformat(_text(parse_xml(folder / "info.xml"), "recordTime"))
    signals = [_index_signal_file(path) for path in sorted(folder.glob("signal[0-9].bin"))]
    if not signals:
        raise damaged("it has no signal1.bin")
    epochs = _epochs(folder)
    tick_s = _tick(epochs, signals[0])
    groups, count = [], 0
    for signal in signals:
        channels = [replace(c, name=str(count + i)) for i, c in enumerate(_channels(signal))]
        stretches = _stretches(epochs, tick_s, signal)
        groups.append(signal_group(channels, signal.sfreq, "float32", signal, stretches))
        count += len(channels)
    _report_missing_samples(signals)
    return Source(
        format="MFF",
        groups=tuple(groups),
        order=file_order(count),
        start=start.replace(tzinfo=None),
        utc_offset=start.utcoffset(),
        annotations=_events(folder, start, tick_s),
        files=tuple(sorted([*folder.glob("signal[0-9].bin"), *folder.glob("[!.]*.xml")])),
    )


def _text(element: Element, tag: str) -> str:
    return (element.findtext(tag) or "").strip()


def _epochs(folder: Path) -> list[_Epoch]:
    path = folder / "epochs.xml"
    elements = parse_xml(path).findall("epoch") if path.exists() else []
    if not elements:
        warn("epochs.xml is missing or empty, so the recording is assumed to have no pauses.")
    tags = ("beginTime", "endTime", "lastBlock")
    return [_Epoch(*(int(_text(element, tag)) for tag in tags)) for element in elements]


def _tick(epochs: list[_Epoch], signal: SignalFile) -> float:
    """Older files count nanoseconds and newer ones microseconds; the samples show which."""
    if not epochs:
        return 1e-6
    # A file that is cut short lacks some of the blocks that the epochs count.
    counted = max(epochs[-1].last_block, 1) / len(signal.positions)
    seconds = counted * signal.edges[-1] / signal.sfreq
    ticks = sum(epoch.end - epoch.begin for epoch in epochs)
    return 1e-9 if ticks > seconds * math.sqrt(1e6 * 1e9) else 1e-6


def _stretches(epochs: list[_Epoch], tick_s: float, signal: SignalFile) -> list[Stretch]:
    stored = int(signal.edges[-1])
    if not epochs:
        return [Stretch(0.0, stored)]
    stated = np.array([round((e.end - e.begin) * tick_s * signal.sfreq) for e in epochs])
    if epochs[-1].last_block == len(signal.positions):
        ends = signal.edges[[epoch.last_block for epoch in epochs]]
    else:
        ends = np.append(np.minimum(np.cumsum(stated)[:-1], stored), stored)
    lengths = np.diff(ends, prepend=0)
    begins = np.array([epoch.begin * tick_s for epoch in epochs])
    if (lengths < 0).any() or (np.diff(begins) * signal.sfreq < lengths[:-1] - 1.5).any():
        raise damaged("the stretches in epochs.xml overlap")
    if np.abs(lengths - stated).max() > 1:
        warn(
            f"epochs.xml describes {stated.sum()} samples, but {signal.path.name} holds {stored}; "
            "those that it holds are read."
        )
    return [Stretch(*pair) for pair in zip(begins.tolist(), lengths.tolist(), strict=True)]


def _report_missing_samples(signals: list[SignalFile]) -> None:
    """Net Station is known to leave out the last sample of the PNS channels."""
    net, *others = signals
    for other in others:
        missing = int(net.edges[-1] - other.edges[-1])
        if other.sfreq == net.sfreq and missing > 0:
            warn(
                f"{other.path.name} holds {other.edges[-1]} samples, {missing} fewer than the EEG. "
                "What is missing is left empty."
            )


def _channels(signal: SignalFile) -> list[Channel]:
    folder = signal.path.parent
    info = parse_xml(folder / f"info{signal.path.stem[-1]}.xml")
    is_pns = info.find(".//fileDataType/PNSData") is not None
    if not is_pns and info.find(".//fileDataType/EEG") is None:
        raise SleeplakeError(
            f"{signal.path.name} is neither EEG nor PNS. Ingest the raw recording."
        )
    count = signal.n_channels
    channels = _pns_channels(folder, count) if is_pns else _net_channels(folder, count)
    if len(channels) != count:
        raise damaged(f"{signal.path.name} has {count} channels, and {len(channels)} are described")
    gains = _gains(info)
    return [_with_gain(channel, gains.get(i + 1, 1.0)) for i, channel in enumerate(channels)]


def _with_gain(channel: Channel, gain: float) -> Channel:
    return replace(channel, gain=gain) if abs(gain) > 0 else replace(channel, calibrated=False)


def _gains(info: Element) -> dict[int, float]:
    """The amplifier's gain calibration, by channel number."""
    found = [entry for entry in info.iter("calibration") if _text(entry, "type") == "GCAL"]
    if len(found) > 1:
        warn(f"The gains were calibrated {len(found)} times; the first is used throughout.")
    channels = found[0].iter("ch") if found else ()
    return {int(channel.attrib["n"]): as_number(channel.text or "") for channel in channels}


def _pns_channels(folder: Path, n_channels: int) -> list[Channel]:
    """The input box may record inputs that have no sensor. Their numbers count from 0."""
    sensors = _by_number(list(parse_xml(folder / "pnsSet.xml").iter("sensor")))
    described = [Channel("", _text(s, "name"), "", _text(s, "unit")) for s in sensors]
    if len(described) >= n_channels:
        return described
    inputs = [as_number(_text(sensor, "number")) for sensor in sensors]
    if len(set(inputs) & set(range(n_channels))) < len(inputs):
        warn(
            f"pnsSet.xml describes {len(inputs)} of {n_channels} inputs without fitting numbers, "
            "so they are assumed to be the first. Check the PNS channels, or give names=."
        )
        inputs = list(range(len(inputs)))
    on_input = dict(zip(inputs, described, strict=True))
    return [on_input.get(n, Channel("", f"PNS{n + 1}", "misc", "")) for n in range(n_channels)]


def _by_number(sensors: list[Element]) -> list[Element]:
    """In the order of the signal file, which need not be that of the XML."""
    numbers = {sensor: as_number(_text(sensor, "number")) for sensor in sensors}
    return (
        sensors
        if any(map(math.isnan, numbers.values()))
        else sorted(sensors, key=numbers.__getitem__)
    )


def _net_channels(folder: Path, n_channels: int) -> list[Channel]:
    layouts = [folder / "coordinates.xml", folder / "sensorLayout.xml"]
    layout = next((path for path in layouts if path.exists()), None)
    if layout is None:
        return [Channel("", f"E{number + 1}", "eeg") for number in range(n_channels)]
    sensors = list(parse_xml(layout).iter("sensor"))
    recorded = _by_number([s for s in sensors if _text(s, "type") in (_ELECTRODE, _REFERENCE)])
    if len(recorded) == n_channels + 1:
        recorded = [sensor for sensor in recorded if _text(sensor, "type") == _ELECTRODE]
    # sensorLayout.xml has positions on a drawing, not on the head.
    positions = _positions(recorded, sensors) if layout == layouts[0] else [None] * len(recorded)
    return [
        Channel(
            "", _text(sensor, "name") or f"E{_text(sensor, 'number')}", "eeg", position=position
        )
        for sensor, position in zip(recorded, positions, strict=True)
    ]


def _positions(recorded: list[Element], sensors: list[Element]) -> list[Position | None]:
    def metres(sensor: Element) -> Position | None:
        return as_position([as_number(_text(sensor, axis)) / 100 for axis in "xyz"])

    named = {_text(sensor, "name"): metres(sensor) for sensor in sensors}
    landmarks = {key: point for name, key in _FIDUCIALS.items() if (point := named.get(name))}
    return from_landmarks([metres(sensor) for sensor in recorded], landmarks)


def _events(folder: Path, start: datetime, tick_s: float) -> tuple[Annotation, ...]:
    annotations: list[Annotation] = []
    for path in sorted(folder.glob("Events*.xml")):
        annotations += [
            Annotation(
                (datetime.fromisoformat(_text(event, "beginTime")) - start).total_seconds(),
                int(_text(event, "duration") or 0) * tick_s,
                _text(event, "code") or _text(event, "label"),
            )
            for event in parse_xml(path).iter("event")
        ]
        limits.check_annotation_count(len(annotations))
    return tuple(annotations)
