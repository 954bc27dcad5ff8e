"""Persyst, ANT and Neuroscan recordings. MNE reads the samples, and these add what it misses."""

import re
import struct
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from sleeplake.errors import SleeplakeError, listed, warn
from sleeplake.readers.recordings import limits
from sleeplake.readers.recordings.draft import BATCH_BYTES, damaged, decode_text, require
from sleeplake.readers.recordings.mne_data import read_with_mne
from sleeplake.readers.recordings.source import Source
from sleeplake.readers.recordings.timeline import with_pauses

_DAY_S = 86_400.0
_PERSYST_STEP_S = 1.0
"""Persyst also stamps samples at intervals where there was no pause, by a coarse clock."""
_ANT_SIGNATURES = (b"RIFF", b"RF64")
_ANT_DAY_ZERO = datetime(1899, 12, 30)
_ANT_RESTARTS = ("impedance", "BAD_disconnection", "Amplifier reconnected")
_NEUROSCAN_HEADER, _NEUROSCAN_CHANNEL, _N_CHANNELS, _EVENT_TABLE = 900, 75, 370, 886
_SURELY_32_BITS, _SURELY_16_BITS = 0.02, 0.2


def read_persyst(path: Path) -> Source:
    """``[SampleTimes]`` has the time of day of some samples. Comments count the stored samples."""
    joined = read_with_mne(path, knows_joins=True)
    text = decode_text(limits.read_small_file(path))
    section = re.search(r"^\[SampleTimes\]([^[]*)", text, re.I | re.M)
    stamps = re.findall(r"^\s*(\d+)\s*=\s*(\S+)", section[1], re.M) if section else []
    times, midnight, previous = dict[int, datetime | None](), datetime(2000, 1, 1), 0.0
    for sample, seconds in sorted((int(a), float(b.replace(",", "."))) for a, b in stamps):
        if seconds < previous - _DAY_S / 2:
            midnight += timedelta(days=1)
        times[sample], previous = midnight + timedelta(seconds=seconds), seconds
    return with_pauses(joined, times, "entries of [SampleTimes]", step_s=_PERSYST_STEP_S)


def read_cnt(path: Path) -> Source:
    """Two makers use this ending."""
    with path.open("rb") as file:
        is_ant = file.read(4) in _ANT_SIGNATURES
    return _read_ant(path) if is_ant else _read_neuroscan(path)


def _read_ant(path: Path) -> Source:
    require("antio", "ANT")
    import mne

    joined = read_with_mne(path, mne.io.read_raw_ant, knows_joins=True)
    segments = path.with_suffix(".seg")
    if segments.is_file():
        times = _segment_times(segments, joined.groups[0].n_samples) | {0: joined.start}
        return with_pauses(joined, times, "segments")
    # An impedance check also begins and ends most recordings.
    restarts = dict.fromkeys(
        f"{annotation.onset_s:.0f}"
        for annotation in joined.annotations
        if annotation.description in _ANT_RESTARTS and 1 < annotation.onset_s < joined.duration - 1
    )
    if restarts:
        warn(
            f"The recording may have been paused at {listed(restarts)} s, and later times may be "
            f"too early. The pauses' lengths are in {segments.name}: put it in the same folder."
        )
    return joined


def _segment_times(path: Path, n_samples: int) -> dict[int, datetime | None]:
    """Each segment but the first has a line: its day, a fraction of a second, and its length."""
    head, *lines = decode_text(limits.read_small_file(path)).strip().splitlines() or [""]
    rows = [line.split() for line in lines if line.strip()]
    if not re.fullmatch(rf"NumberSegments=\s*{len(rows) + 1}\s*", head) or {*map(len, rows)} - {3}:
        raise damaged(f"{path.name} does not list the recording's segments")
    times, first = dict[int, datetime | None](), n_samples
    for day, fraction, length in reversed(rows):
        first -= int(length)
        seconds = round(float(day) * _DAY_S) + float(fraction)
        times[first] = _ANT_DAY_ZERO + timedelta(seconds=seconds)
    if first < 0:
        raise damaged(f"{path.name} lists {n_samples - first} samples, and it has {n_samples}")
    return times


def _read_neuroscan(path: Path) -> Source:
    import mne

    try:
        return read_with_mne(path, mne.io.read_raw_cnt)
    except RuntimeError as error:
        if "data_format" not in str(error):
            raise
    bits = _sample_bits(path)
    remedy = "read it with mne.io.read_raw_cnt(data_format='int16' or 'int32'), and ingest the Raw"
    if bits is None:
        raise SleeplakeError(
            f"Nothing in it shows whether a sample has 16 or 32 bits. So {remedy}."
        )
    warn(
        f"The header does not show the size of a sample; {bits} bits are assumed from the values. "
        f"If the length or the signals are wrong, {remedy}."
    )
    return read_with_mne(
        path, mne.io.read_raw_cnt, data_format=f"int{bits}", recompute_n_samples=True
    )


def _sample_bits(path: Path) -> int | None:
    """In 32-bit samples, every second 16-bit word is an upper half, which hardly changes."""
    with path.open("rb") as file:
        header = file.read(_NEUROSCAN_HEADER)
        (n_channels,) = struct.unpack_from("<H", header, _N_CHANNELS)
        (end,) = struct.unpack_from("<I", header, _EVENT_TABLE)
        limits.check_channel_count(n_channels)
        start = file.seek(_NEUROSCAN_HEADER + _NEUROSCAN_CHANNEL * n_channels)
        stored = file.read(max(min(end - start, BATCH_BYTES), 0))
    n_frames = len(stored) // (4 * n_channels)
    words = np.frombuffer(stored, "<i2", n_frames * n_channels * 2).reshape(n_frames, n_channels, 2)
    lower, upper = np.abs(np.diff(words.astype(np.int32), axis=0)).sum(axis=(0, 1), dtype=float)
    if 0 < upper < _SURELY_32_BITS * lower:
        return 32
    return 16 if upper > _SURELY_16_BITS * lower else None
