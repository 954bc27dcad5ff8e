"""BrainVision recordings: a header, a marker file and one matrix of samples."""

import math
import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sleeplake.errors import SleeplakeError, warn
from sleeplake.model.channel import Channel
from sleeplake.readers.recordings import limits
from sleeplake.readers.recordings.draft import (
    PRESUMED_EEG,
    as_number,
    companion,
    damaged,
    decode_text,
    file_order,
)
from sleeplake.readers.recordings.positions import HEAD_RADIUS_M, Position, as_position
from sleeplake.readers.recordings.sample_files import (
    MatrixReader,
    TextReader,
    index_words,
    text_reader,
)
from sleeplake.readers.recordings.source import Annotation, Source
from sleeplake.readers.recordings.timeline import (
    Stretch,
    clocked_stretches,
    signal_group,
    true_times,
)

_STORED = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}

Sections = dict[str, dict[str, str]]


class _Marker(NamedTuple):
    kind: str
    description: str
    sample: int
    length: int
    channel: int
    """From 1; 0 is all of them."""
    time: datetime | None


def read_brainvision(path: Path) -> Source:
    sections = _sections(path)
    common = sections.get("common infos", {})
    n_channels = int(_positive(common, "NumberOfChannels"))
    limits.check_channel_count(n_channels)
    sfreq = 1e6 / _positive(common, "SamplingInterval")
    limits.check_rate(sfreq)
    if common.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise SleeplakeError(f"It holds {common['datatype']} data. Export the signal itself.")
    data = companion(path, common.get("datafile", "").replace("$b", path.stem), (".eeg", ".dat"))
    if data is None:
        raise SleeplakeError(
            f"Its data file {common.get('datafile', '')!r} is missing. Put it in the same folder."
        )
    reader: MatrixReader | TextReader
    if common.get("dataformat", "").upper() == "ASCII":
        channels = [_channel(index, sections, "f4") for index in range(n_channels)]
        reader = _text_reader(data, sections, [channel.gain for channel in channels])
        channels = [replace(channel, gain=1.0) for channel in channels]
        n_samples, dtype = reader.n_samples, "float32"
    else:
        reader, n_samples = _reader(data, sections, n_channels)
        channels = [_channel(index, sections, reader.stored) for index in range(n_channels)]
        dtype = reader.dtype
    _check_continuous(common, n_samples)
    marker_file = _marker_file(path, common)
    markers = _markers(marker_file) if marker_file else []
    start, stretches = _segments(markers, n_samples, sfreq)
    return Source(
        format="BrainVision",
        groups=(signal_group(channels, sfreq, dtype, reader, stretches),),
        order=file_order(n_channels),
        start=start,
        annotations=_annotations(markers, stretches, sfreq, n_channels),
        files=(path, data, *filter(None, [marker_file])),
    )


def _sections(path: Path) -> Sections:
    """The keys and values under each heading, with headings and keys in lower case."""
    lines = re.split(r"[\r\n]+", decode_text(limits.read_small_file(path)))
    if not re.search(r"(?i)brain ?vision", lines[0]):
        raise damaged(f"{path.name} does not begin as a BrainVision file does")
    sections: Sections = {}
    current: dict[str, str] = {}
    for line in map(str.strip, lines):
        if line.casefold() == "[comment]":
            break
        if line.startswith("["):
            current = sections.setdefault(line.strip("[]").casefold(), {})
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            current[key.strip().casefold()] = value.strip()
    return sections


def _positive(section: dict[str, str], key: str) -> float:
    text = section.get(key.casefold(), "")
    if not as_number(text) > 0:
        raise damaged(f"its {key} is {text!r}")
    return as_number(text)


def _fields(line: str, count: int) -> list[str]:
    fields = [field.replace(r"\1", ",") for field in line.split(",")]
    return (fields + [""] * count)[:count]


def _reader(data: Path, sections: Sections, n_channels: int) -> tuple[MatrixReader, int]:
    common, binary = sections["common infos"], sections.get("binary infos", {})
    kind = binary.get("binaryformat", "").upper()
    orientation = common.get("dataorientation", "MULTIPLEXED").upper()
    if kind not in _STORED or orientation not in ("MULTIPLEXED", "VECTORIZED"):
        raise damaged(f"its samples are said to be {kind!r} and {orientation!r}")
    if any(as_number(binary.get(key, "")) > 0 for key in ("dataoffset", "trailersize")):
        raise SleeplakeError("Its data file has a header or trailer. Export it without one.")
    if f"ch{n_channels + 1}" in sections.get("channel infos", {}):
        raise damaged(f"it describes more than its {n_channels} channels")
    is_big_endian = binary.get("usebigendianorder", "").upper() == "YES" and "INT" in kind
    stored = (">" if is_big_endian else "<") + _STORED[kind]
    n_samples, spare = divmod(data.stat().st_size, n_channels * np.dtype(stored).itemsize)
    stated = as_number(common.get("datapoints", ""))
    if spare or (stated > 0 and stated != n_samples):
        if orientation == "VECTORIZED":
            raise damaged(f"{data.name} is not the size of {n_channels} whole channels")
        warn(f"{data.name} is cut short or of an unexpected size; {n_samples} samples are read.")
    length = n_samples if orientation == "VECTORIZED" else None
    return MatrixReader(data.absolute(), stored, n_channels, length), n_samples


def _text_reader(data: Path, sections: Sections, gains: list[float]) -> TextReader:
    common, layout = sections["common infos"], sections.get("ascii infos", {})
    lines, columns = (int(layout.get(key) or 0) for key in ("skiplines", "skipcolumns"))
    words = index_words(data, skip_lines=lines, decimal=layout.get("decimalsymbol", "."))
    is_vectorized = common.get("dataorientation", "").upper() == "VECTORIZED"
    reader = text_reader(words, gains, skip_columns=columns, is_vectorized=is_vectorized)
    if 0 < as_number(common.get("datapoints", "")) != reader.n_samples:
        warn(f"{data.name} is not of the stated length; {reader.n_samples} samples are read.")
    return reader


def _check_continuous(common: dict[str, str], n_samples: int) -> None:
    """Segments around markers may overlap, and so have no place on one timeline."""
    cut = common.get("segmentationtype", "").upper() or "NOTSEGMENTED"
    has_several = not as_number(common.get("segmentdatapoints", "")) >= n_samples
    if common.get("averaged", "").upper() == "YES" or (cut == "MARKERBASED" and has_several):
        raise SleeplakeError("It has been segmented or averaged. Ingest the continuous recording.")
    if cut != "NOTSEGMENTED":
        warn(
            "It was cut into segments, which are placed by their New Segment markers. If any "
            "overlap or were dropped, ingest the continuous recording instead."
        )


def _channel(index: int, sections: Sections, stored: str) -> Channel:
    key = f"ch{index + 1}"
    if key not in sections.get("channel infos", {}):
        raise damaged(f"channel {index + 1} is not described")
    label, reference, resolution, unit = map(str.strip, _fields(sections["channel infos"][key], 4))
    # The format defines an omitted resolution as 1 and an omitted unit as µV.
    gain = as_number(resolution or "1")
    position = _position(sections.get("coordinates", {}).get(key, ""))
    channel = Channel(
        str(index), label, PRESUMED_EEG, unit or "uV", reference=reference, position=position
    )
    if not abs(gain) > 0:
        return replace(channel, calibrated=False)
    if "f" in stored:
        return replace(channel, gain=gain)
    low, high = sorted([np.iinfo(stored).min * gain, np.iinfo(stored).max * gain])
    return replace(channel, gain=gain, limits=(low, high))


def _position(line: str) -> Position | None:
    """From a radius in mm, which is 1 on an ideal sphere, and two angles in degrees."""
    radius, theta, phi = map(as_number, _fields(line, 3))
    metres = HEAD_RADIUS_M if radius == 1 else radius / 1000
    theta, phi = math.radians(theta), math.radians(phi)
    across = metres * math.sin(theta)
    return as_position((across * math.cos(phi), across * math.sin(phi), metres * math.cos(theta)))


def _marker_file(path: Path, common: dict[str, str]) -> Path | None:
    stated = common.get("markerfile", "").replace("$b", path.stem)
    found = companion(path, stated, (".vmrk",)) if stated else None
    if stated and not found:
        warn("The marker file is missing, so the start time, pauses and events are unknown.")
    return found


def _markers(path: Path) -> list[_Marker]:
    lines = _sections(path).get("marker infos", {})
    limits.check_annotation_count(len(lines))
    markers = []
    for key, line in lines.items():
        kind, description, position, length, channel, stamp = _fields(line, 6)
        numbers = [as_number(text) for text in (position, length or "0", channel or "0")]
        if not all(number.is_integer() for number in numbers):
            raise damaged(f"marker {key} in {path.name} is {line!r}")
        sample, n_samples, number = map(int, numbers)
        markers.append(
            _Marker(kind, description, max(sample - 1, 0), n_samples, number, _time(stamp))
        )
    return markers


def _time(stamp: str) -> datetime | None:
    try:
        return datetime.strptime(stamp.strip().ljust(20, "0")[:20], "%Y%m%d%H%M%S%f")
    except ValueError:
        return None


def _segments(
    markers: list[_Marker], n_samples: int, sfreq: float
) -> tuple[datetime | None, list[Stretch]]:
    """The start time, and the stretches that the times of the New Segment markers imply."""
    times = {
        marker.sample: marker.time
        for marker in markers
        if marker.kind == "New Segment" and marker.sample < n_samples
    }
    return clocked_stretches(times, n_samples, sfreq, "New Segment markers")


def _annotations(
    markers: list[_Marker], stretches: list[Stretch], sfreq: float, n_channels: int
) -> tuple[Annotation, ...]:
    events = [marker for marker in markers if marker.kind != "New Segment" or marker.sample]
    onsets = true_times(stretches, sfreq, [marker.sample for marker in events])
    return tuple(
        Annotation(
            onset,
            marker.length / sfreq,
            f"{marker.kind}/{marker.description}",
            str(marker.channel - 1) if 0 < marker.channel <= n_channels else "",
        )
        for marker, onset in zip(events, onsets, strict=True)
    )
