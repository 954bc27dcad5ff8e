"""PhysioNet's WFDB records, with their annotation files, through the library wfdb."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from glob import escape
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sleeplake.errors import SleeplakeError
from sleeplake.model.channel import Channel
from sleeplake.readers.accounting import Account
from sleeplake.readers.recordings import limits
from sleeplake.readers.recordings.draft import batches, decode_text, file_order, require
from sleeplake.readers.recordings.edf_header import UNKNOWN_DATE
from sleeplake.readers.recordings.source import Annotation, Source
from sleeplake.readers.recordings.timeline import Stretch, signal_group, with_gaps

_OLDEST_VERSION = (7, 2)
"""Another program may have installed an older one, which drops notes at the first sample."""
_NO_FILE = "~"
_END_OF_ANNOTATIONS = b"\0\0"
_OPENING_NOTE = re.compile(rb"\x00\x58(.)\xfc(?=[#0-9])", re.S)
"""A note with no step in time that begins as a definition does, and its length."""
_NO_ANNOTATIONS = (".hea", ".dat", ".mat", ".edf", ".bdf", ".rec", ".gz", ".zip", ".xlsx", ".npy")
_BEAT_FILES = (".atr", ".ecg", ".qrs", ".qrsc", ".wqrs", ".gqrs", ".sqrs", ".xqrs", ".wabp")
_EPOCH_S = 30.0
# The notes of the MIT-BIH Polysomnographic Database, and of the CAP Sleep Database.
_STAGE_AND_EVENTS = re.compile(r"(W|R|MT?|[1-4])((?: +[A-Za-z]{1,3})*)")
_WITH_DURATION = re.compile(r"((?:SLEEP|MCAP)-\S+) +(\d+(?:\.\d+)?)\b.*")


@dataclass(frozen=True)
class _FrameReader:
    """Reads the signals of one rate in their own units, with NaN for invalid samples."""

    record: str
    channels: tuple[int, ...]
    per_frame: int
    frame_bytes: int

    def __call__(self, start: int, stop: int) -> NDArray[np.float32]:
        first, last = start // self.per_frame, -(-stop // self.per_frame)
        out = np.empty((len(self.channels), (last - first) * self.per_frame), np.float32)
        for low, high in batches(first, last, self.frame_bytes):
            columns = slice((low - first) * self.per_frame, (high - first) * self.per_frame)
            for row, values in zip(out[:, columns], self._frames(low, high), strict=True):
                row[:] = values
        return out[:, start - first * self.per_frame : stop - first * self.per_frame]

    def _frames(self, first: int, last: int) -> list[NDArray[np.float64]]:
        import wfdb

        read = wfdb.read_record(
            self.record, layout="expanded", start=first, stop=last, channels=self.channels
        )
        return list(read.signals.values)


def is_wfdb_record(path: Path) -> bool:
    """Whether a ``.hea`` stands for a recording: not for a segment of one, nor for an EDF."""
    with suppress(OSError, SleeplakeError):
        head, *signals = _lines(path) or [[]]
        if head[1:2] == ["0"] or any(row[0].lower().endswith((".edf", ".rec")) for row in signals):
            return False
        base = re.sub(r"_?(layout|\d+)$", "", path.stem)
        if base != path.stem and (master := path.with_name(f"{base}.hea")).is_file():
            return path.stem not in (row[0] for row in _lines(master))
    return True


def read_wfdb(path: Path) -> Source:
    require("wfdb", "WFDB", _OLDEST_VERSION)
    import wfdb

    limits.read_small_file(path)
    name = str(path.absolute().with_suffix(""))
    record = wfdb.rdheader(name, rd_segments=True)
    limits.check_channel_count(record.n_sig)
    segments = [one for one in getattr(record, "segments", [record]) if one is not None]
    layout = segments[0]
    if "8" in layout.fmt:
        raise SleeplakeError(
            "Its samples are stored as differences (format 8), which cannot be read in pieces. "
            "Convert it to format 16, as WFDB's xform does."
        )
    headers = [
        path.with_name(f"{name}.hea")
        for name in getattr(record, "seg_name", [])
        if name != _NO_FILE
    ]
    files = [path, *headers, *_sample_files(path, segments)]
    channels = _channels(layout, headers[0] if headers else path)
    n_frames = (
        record.sig_len or wfdb.read_record(name, layout="expanded", channels=[0]).signals.n_frames
    )
    by_size = defaultdict(list)
    for index, count in enumerate(layout.samps_per_frame):
        by_size[count or 1].append(index)
    frame_bytes = 8 * sum(count * len(members) for count, members in by_size.items())
    groups = [
        signal_group(
            [channels[index] for index in members],
            record.fs * count,
            "float32",
            _FrameReader(name, tuple(members), count, frame_bytes),
            [Stretch(0.0, n_frames * count)],
        )
        for count, members in by_size.items()
    ]
    account, annotations = Account(path.name), list[Annotation]()
    for file in annotation_files(path, files):
        annotations += _annotations(file, record.fs, account)
        limits.check_annotation_count(len(annotations))
        files.append(file)
    clock, day = record.base_time, record.base_date or UNKNOWN_DATE
    return Source(
        format="WFDB",
        groups=tuple(with_gaps(group, _null_segments(record)) for group in groups),
        order=file_order(len(channels)),
        start=None if clock is None else datetime.combine(day, clock),
        annotations=tuple(annotations),
        files=tuple(files),
        left_out=tuple(account.left_out()),
    )


def _lines(header: Path) -> list[list[str]]:
    lines = decode_text(limits.read_small_file(header)).splitlines()
    return [line.split() for line in lines if line.strip() and not line.lstrip().startswith("#")]


def _sample_files(path: Path, segments: list[Any]) -> list[Path]:
    names = [name for segment in segments for name in segment.file_name if name != _NO_FILE]
    files = [path.with_name(name) for name in dict.fromkeys(names)]
    if missing := next((file for file in files if not file.is_file()), None):
        raise SleeplakeError(f"Its file {missing.name} is missing. Put it in the same folder.")
    return files


def _channels(layout: Any, header: Path) -> list[Channel]:
    """The library drops the µ of µV, and gives 200 for a gain of 0, which means uncalibrated."""
    channels = []
    for index, (label, row) in enumerate(zip(layout.sig_name, _lines(header)[1:], strict=True)):
        gain, _, unit = "".join(row[2:3]).partition("/")
        is_calibrated = float(gain.partition("(")[0] or 0) != 0
        label = label or f"Channel{index + 1}"
        channels.append(Channel(str(index), label, "", unit or "mV", calibrated=is_calibrated))
    return channels


def _null_segments(record: Any) -> list[tuple[float, float]]:
    edges = (np.cumsum([0, *getattr(record, "seg_len", [])]) / record.fs).tolist()
    names = getattr(record, "seg_name", [])
    return [(edges[i], edges[i + 1]) for i, name in enumerate(names) if name == _NO_FILE]


def annotation_files(path: Path, known: list[Path]) -> Iterator[Path]:
    """They have the record's name and any ending, and end in two zero bytes."""
    for file in sorted(path.parent.glob(f"{escape(path.stem)}.*")):
        if file in known or file.stem != path.stem or file.suffix.lower() in _NO_ANNOTATIONS:
            continue
        size = file.stat().st_size if file.is_file() else 0
        is_likely = 0 < size <= limits.MAX_TEXT_BYTES and size % 2 == 0
        if is_likely and file.read_bytes().endswith(_END_OF_ANNOTATIONS):
            yield file


def _annotations(file: Path, frame_rate: float, account: Account) -> list[Annotation]:
    """Those that have a note. The others are symbols, whose meaning is each database's own."""
    import wfdb

    remedy = "Save it as a table, and give that as the hypnogram or to Lake.add_events."
    try:
        found = wfdb.read_annotations(file.absolute(), annotator=file.suffix[1:])
    except Exception as error:  # the library fails with errors of every kind
        account.doubt(
            "file", file.name, f"wfdb cannot read it ({error})", might_be="events", remedy=remedy
        )
        return []
    notes = [text.replace("\0", " ").strip() for text in found.aux_note]
    onsets = (found.sample / (found.fs or frame_rate)).tolist()
    if all(notes):
        account.use("file", file.name, "annotations")
    elif file.suffix.lower() in _BEAT_FILES:
        account.skip("file", file.name, "its symbols mark heartbeats")
    else:
        why = f"{notes.count('')} of its {len(notes)} annotations are symbols with no text"
        account.doubt("file", file.name, why, might_be="events", remedy=remedy)
    noted = [(0.0, text) for text in _dropped_notes(file.read_bytes())]
    noted += [(onset, text) for onset, text in zip(onsets, notes, strict=True) if text]
    if file.suffix == ".st" and all(_STAGE_AND_EVENTS.fullmatch(text) for _, text in noted):
        return [one for onset, text in noted for one in _scored_epoch(onset, text)]
    return _paired(noted)


def _dropped_notes(content: bytes) -> Iterator[str]:
    """Notes at sample 0, such as the stage ``2``, which the library takes for definitions."""
    position, is_definition = 0, False
    while found := _OPENING_NOTE.match(content, position):
        length = found[1][0]
        text = decode_text(content[found.end() : found.end() + length]).strip("\0 ")
        if text.startswith("#"):
            is_definition = text == "## annotation type definitions"
        elif not is_definition:
            yield text
        position = found.end() + length + length % 2


def _scored_epoch(onset: float, text: str) -> Iterator[Annotation]:
    """A note such as ``2 OA`` holds for the epoch that follows. The first lies a sample late."""
    stage, *events = text.split()
    yield Annotation(float(round(onset)), _EPOCH_S, f"Sleep stage {stage}")
    yield from (Annotation(float(round(onset)), _EPOCH_S, event) for event in events)


def _paired(noted: list[tuple[float, str]]) -> list[Annotation]:
    """``(apnea`` and a later ``apnea)`` are the two ends of one event."""
    annotations, opened = list[Annotation](), dict[str, int]()
    for onset, text in noted:
        if text.endswith(")") and (index := opened.pop(text[:-1], None)) is not None:
            start = annotations[index].onset_s
            annotations[index] = Annotation(start, onset - start, text[:-1])
        elif lasting := _WITH_DURATION.fullmatch(text):
            annotations.append(Annotation(onset, float(lasting[2]), lasting[1]))
        else:
            if text.startswith("("):
                opened[text[1:]] = len(annotations)
            annotations.append(Annotation(onset, 0.0, text))
    return annotations
