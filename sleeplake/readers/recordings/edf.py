"""EDF, EDF+ and BDF recordings, whose integers are passed on untouched.

After a pause, BioSemi's ActiView goes on in the same file, and marks the place in one bit.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from io import RawIOBase
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sleeplake.errors import SleeplakeError, collected_notes, listed, warn
from sleeplake.kernels.buffers import empty_block
from sleeplake.model.channel import Channel
from sleeplake.readers.recordings import limits
from sleeplake.readers.recordings.draft import BATCH_BYTES, batches, damaged, read_into, reading
from sleeplake.readers.recordings.edf_annotations import read_timing, record_runs
from sleeplake.readers.recordings.edf_header import EdfHeader, EdfSignal, read_header
from sleeplake.readers.recordings.gzipped import open_unpacked
from sleeplake.readers.recordings.source import Annotation, SignalGroup, Source
from sleeplake.readers.recordings.stated_filters import stated_band
from sleeplake.readers.recordings.timeline import MISSING, Read, Stretch, signal_group

_WORTH_A_SEEK = 8192

_NEW_STRETCH = 1 << 16
_SHORTEST_STRETCH_S = 0.5
"""ActiView writes whole seconds, so a bit that changes faster means something else."""


def read_edf(path: Path) -> Source:
    header = read_header(path)
    signals = _data_signals(header)
    if not header.record_s > 0:
        raise damaged("the duration of a data record is not a positive number")
    limits.check_duration(header.record_s * header.n_records)
    timing = read_timing(header)
    runs = record_runs(header, timing)
    by_size: dict[int, dict[str, EdfSignal]] = defaultdict(dict)
    for key, signal in signals.items():
        by_size[signal.samples][key] = signal
    keys = {signal.label: key for key, signal in signals.items()}
    start, annotations = _counted_from(timing.first_onset, header.start, timing.annotations)
    if count := sum(a.description.partition("@@")[0] == MISSING for a in annotations):
        warn(
            f"{count} spans annotated {MISSING} hold filler and no signal. They are read as they "
            "are: leave them out of any analysis."
        )
    annotations += _biosemi_pauses(header, signals, runs)
    return Source(
        format=("BDF" if header.width == 3 else "EDF") + header.variant,
        groups=tuple(_group(header, members, runs) for members in by_size.values()),
        order=tuple(signals),
        start=start,
        annotations=tuple(_with_channel(annotation, keys) for annotation in annotations),
        files=(path,),
        simulated=header.simulated,
        first_sample_s=timing.first_onset,
        filters={
            key: stated_band(signal.prefiltering, signal.samples / header.record_s)
            for key, signal in signals.items()
        },
    )


def read_edf_annotations(path: str | PathLike[str]) -> tuple[datetime | None, list[Annotation]]:
    """The start time and the annotations of an EDF+ or BDF+ file, with or without signals."""
    with reading(Path(path).name):
        header = read_header(Path(path))
        timing = read_timing(header)
        # With no samples to count from, only a fraction of a second belongs to the start time.
        has_signals = not all(signal.is_annotations for signal in header.signals)
        origin = timing.first_onset if has_signals or 0 < timing.first_onset < 1 else 0.0
        return _counted_from(origin, header.start, timing.annotations)


def holds_only_annotations(path: Path) -> bool:
    """False for a damaged file, so that the attempt to ingest it reports the damage."""
    try:
        with collected_notes():
            return all(
                signal.is_annotations for signal in read_header(path, trusts_count=True).signals
            )
    except (SleeplakeError, OSError):
        return False


def _data_signals(header: EdfHeader) -> dict[str, EdfSignal]:
    signals = {str(i): s for i, s in enumerate(header.signals) if not s.is_annotations}
    if empty := [signal.label for signal in signals.values() if not signal.samples]:
        warn(f"Channels with no samples are left out: {listed(empty)}.")
    signals = {key: signal for key, signal in signals.items() if signal.samples}
    if not signals:
        raise SleeplakeError(
            "It holds annotations and no signals. Give it as the hypnogram of a recording."
        )
    return signals


def _biosemi_pauses(
    header: EdfHeader, signals: dict[str, EdfSignal], runs: list[tuple[float, int]]
) -> list[Annotation]:
    status = {key: signal for key, signal in signals.items() if signal.label == "Status"}
    if header.width != 3 or len(status) != 1 or len(runs) > 1:
        return []
    group = _group(header, status, runs)
    return _pauses_in_status(group.read, group.n_samples, group.sfreq)


def _counted_from(
    origin: float, start: datetime | None, annotations: list[Annotation]
) -> tuple[datetime | None, list[Annotation]]:
    limits.check_duration(abs(origin))
    shifted = [a._replace(onset_s=round(a.onset_s - origin, 9)) for a in annotations]
    return start + timedelta(seconds=origin) if start else None, shifted


def _with_channel(annotation: Annotation, keys: dict[str, str]) -> Annotation:
    description, marker, label = annotation.description.rpartition("@@")
    if marker and label in keys:
        return annotation._replace(description=description, channel=keys[label])
    return annotation


def _group(
    header: EdfHeader, signals: dict[str, EdfSignal], runs: list[tuple[float, int]]
) -> SignalGroup:
    samples = next(iter(signals.values())).samples
    reader = _RecordReader(
        path=header.path.absolute(),
        data_start=header.record_position(0),
        record_bytes=header.record_bytes,
        width=header.width,
        samples=samples,
        positions=tuple(signal.position for signal in signals.values()),
    )
    return signal_group(
        [_channel(key, signal) for key, signal in signals.items()],
        float(f"{samples / header.record_s:.14g}"),  # 7 / 0.07 is 100, not 99.99999999999999
        reader.dtype,
        reader,
        [Stretch(onset, count * samples) for onset, count in runs],
    )


def _channel(key: str, signal: EdfSignal) -> Channel:
    (low, high), (digital_low, digital_high) = signal.physical, signal.digital
    gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 0.0
    if gain == 0 or not math.isfinite(gain):
        return Channel(key, signal.label, "", signal.unit, calibrated=False)
    extremes = min(low, high), max(low, high)
    offset = low - digital_low * gain
    return Channel(key, signal.label, "", signal.unit, gain, offset, limits=extremes)


@dataclass(frozen=True)
class _RecordReader:
    """Reads the signals of one rate. A memory map would count the whole file as resident."""

    path: Path
    data_start: int
    record_bytes: int
    width: int
    samples: int
    positions: tuple[int, ...]

    @property
    def dtype(self) -> str:
        return "int16" if self.width == 2 else "int32"

    def __call__(self, start: int, stop: int) -> NDArray[Any]:
        with open_unpacked(self.path) as file:
            if self.record_bytes > BATCH_BYTES:
                return self._read_by_signal(file, start, stop)
            first, last = start // self.samples, -(-stop // self.samples)
            out = empty_block(len(self.positions), last - first, self.samples, dtype=self.dtype)
            for low, high in batches(first, last, self.record_bytes):
                self._read_records(file, low, out[:, low - first : high - first])
        skipped = first * self.samples
        return out.reshape(len(out), -1)[:, start - skipped : stop - skipped]

    def _read_records(self, file: RawIOBase, first: int, out: NDArray[Any]) -> None:
        """Fill `out`, which is (signal, record, sample)."""
        n_records, signal_bytes = out.shape[1], self.samples * self.width
        base = self.positions[0]
        span = self.positions[-1] + signal_bytes - base
        position = self.data_start + first * self.record_bytes
        if self.record_bytes - span > max(span, _WORTH_A_SEEK):
            rows = np.empty((n_records, span), np.uint8)
            for record, row in enumerate(rows):
                read_into(file, position + record * self.record_bytes + base, row)
        else:
            rows = np.empty((n_records, self.record_bytes), np.uint8)
            read_into(file, position, rows)
            rows = rows[:, base : base + span]
        values = self._decode(rows)
        if span == signal_bytes * len(out):
            out[:] = values.reshape(n_records, len(out), self.samples).swapaxes(0, 1)
            return
        for signal, start in zip(out, self.positions, strict=True):
            column = (start - base) // self.width
            signal[:] = values[:, column : column + self.samples]

    def _read_by_signal(self, file: RawIOBase, start: int, stop: int) -> NDArray[Any]:
        """For records too long to hold: some writers put a whole night in one."""
        out = np.empty((len(self.positions), stop - start), self.dtype)
        for record in range(start // self.samples, -(-stop // self.samples)):
            origin = record * self.samples
            low, high = max(start, origin), min(stop, origin + self.samples)
            base = self.data_start + record * self.record_bytes + (low - origin) * self.width
            stored = np.empty((1, (high - low) * self.width), np.uint8)
            for signal, position in zip(out, self.positions, strict=True):
                read_into(file, base + position, stored)
                signal[low - start : high - start] = self._decode(stored)[0]
        return out

    def _decode(self, rows: NDArray[np.uint8]) -> NDArray[Any]:
        if self.width == 2:
            return rows.view("<i2")
        # Each 24-bit sample is read with the byte before it, which a signed shift then drops.
        padded = np.empty((len(rows), rows.shape[1] + 1), np.uint8)
        padded[:, 1:] = rows
        shape, strides = (len(rows), rows.shape[1] // 3), (padded.shape[1], 3)
        return np.ndarray(shape, "<i4", padded, strides=strides) >> 8


def _pauses_in_status(read_status: Read, n_samples: int, sfreq: float) -> list[Annotation]:
    """A ``boundary`` for each pause, whose length the file does not keep."""
    onsets = [0.0]
    for sample in _rises(read_status, n_samples):
        if sample / sfreq - onsets[-1] >= _SHORTEST_STRETCH_S:
            onsets.append(sample / sfreq)
        elif len(onsets) > 1:
            return []
    if later := onsets[1:]:
        warn(
            f"The Status channel shows a pause at {listed(f'{onset:g}' for onset in later)} s. "
            "Its length is not in the file, so no pause is assumed. Later times may be too early."
        )
    return [Annotation(onset, 0.0, "boundary") for onset in later]


def _rises(read_status: Read, n_samples: int) -> Iterator[int]:
    was_high = True
    for start, stop in batches(0, n_samples, 4):
        is_high = (read_status(start, stop)[0] & _NEW_STRETCH) != 0
        yield from (start + np.flatnonzero(is_high & ~np.append(was_high, is_high[:-1]))).tolist()
        was_high = bool(is_high[-1])
