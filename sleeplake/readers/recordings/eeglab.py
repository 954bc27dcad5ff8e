"""EEGLAB data sets. MNE loads a MATLAB 7.3 file whole; this reads its samples in pieces."""

import math
import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sleeplake.errors import SleeplakeError, warn
from sleeplake.model.channel import CHANNEL_TYPES, Channel
from sleeplake.model.montage import electrodes_of
from sleeplake.readers.accounting import Account, Matter
from sleeplake.readers.matlab_size import check_matlab
from sleeplake.readers.recordings import limits
from sleeplake.readers.recordings.draft import PRESUMED_EEG, companion, damaged, file_order
from sleeplake.readers.recordings.positions import (
    HEAD_RADIUS_M,
    Position,
    as_position,
    from_landmarks,
)
from sleeplake.readers.recordings.sample_files import MatrixReader
from sleeplake.readers.recordings.source import Annotation, Source
from sleeplake.readers.recordings.timeline import Read, Stretch, signal_group, true_times

_FIELDS = ("nbchan", "pnts", "trials", "srate", "chanlocs", "chaninfo", "event", "data")
_TURNS_TO_NOSE_ON_Y = {"+X": 1j, "+Y": 1, "-X": -1j, "-Y": -1}
_LANDMARKS = {
    **dict.fromkeys(("nz", "fidnz", "nas", "nasion"), "nasion"),
    **dict.fromkeys(("lpa", "fidt9"), "lpa"),
    **dict.fromkeys(("rpa", "fidt10"), "rpa"),
}
_TELLING: dict[Matter, str] = {
    "stages": r"hypno|stag(e|ing)|scor(e|ing)",
    "artefacts": r"art[ie]fa[ck]t",
    "lights": r"lights?_?(off|out|on)",
    "events": r"arousal|spindle|apno?ea",
}
"""What the name of a field suggests that it holds."""

Struct = dict[str, Any]


@dataclass(frozen=True)
class _Hdf5Reader:
    path: Path
    dataset: str

    def __call__(self, start: int, stop: int) -> NDArray[np.float32]:
        import h5py

        with h5py.File(self.path, "r") as file:
            return np.ascontiguousarray(file[self.dataset][start:stop].T, np.float32)


@dataclass(frozen=True, eq=False)
class _ArrayReader:
    data: NDArray[Any]

    def __call__(self, start: int, stop: int) -> NDArray[np.float32]:
        return np.array(self.data[:, start:stop], np.float32, order="C")


def read_eeglab(path: Path) -> Source:
    check_matlab(path, is_recording=True)
    inside = _samples_in_hdf5(path)
    eeg = _load(path, with_data=inside is None)
    if _scalar(eeg.get("trials")) > 1:
        raise SleeplakeError(
            "It is cut into epochs. Ingest the continuous data, or read it with "
            "mne.read_epochs_eeglab and ingest the stage-labelled Epochs."
        )
    n_channels, n_samples, sfreq = int(eeg["nbchan"]), int(eeg["pnts"]), float(eeg["srate"])
    limits.check_channel_count(n_channels)
    limits.check_rate(sfreq)
    read: Read
    files = [path]
    if inside:
        read, shape = _Hdf5Reader(path.absolute(), inside[0]), inside[1][::-1]
    elif isinstance(eeg["data"], str):
        files.append(_data_file(path, eeg["data"]))
        n_samples = _samples_in(files[1], n_channels, n_samples)
        read, shape = MatrixReader(files[1].absolute(), "<f4", n_channels), (n_channels, n_samples)
    else:
        read = _ArrayReader(np.atleast_2d(eeg["data"]))
        shape = read.data.shape
    if shape != (n_channels, n_samples):
        raise damaged(f"it claims {n_channels} × {n_samples} samples and holds {shape}")
    events = [e for e in _rows(eeg.get("event")) if not math.isnan(_scalar(e.get("latency")))]
    stretches = _stretches(events, n_samples, sfreq)
    return Source(
        format="EEGLAB",
        groups=(signal_group(_channels(eeg, n_channels), sfreq, "float32", read, stretches),),
        order=file_order(n_channels),
        annotations=_annotations(events, stretches, sfreq),
        files=tuple(files),
        left_out=tuple(_unread_fields(eeg, events, path.name).left_out()),
    )


def _samples_in_hdf5(path: Path) -> tuple[str, tuple[int, ...]] | None:
    """The name and shape of the samples, if they are inside a MATLAB 7.3 file."""
    import h5py

    if not h5py.is_hdf5(path):
        return None
    with h5py.File(path, "r") as file:
        name = "EEG/data" if "EEG" in file else "data"
        is_file_name = file[name].attrs.get("MATLAB_class") in (b"char", "char")
        return None if is_file_name else (name, file[name].shape)


def _load(path: Path, *, with_data: bool) -> Struct:
    from pymatreader import read_mat

    large = ["times", "icaact", *([] if with_data else ["data"])]
    wanted = ["EEG", *(field for field in _FIELDS if field not in large), *_telling_names(path)]
    content = read_mat(path, variable_names=wanted, ignore_fields=large)
    return content.get("EEG", content)


def _telling_names(path: Path) -> list[str]:
    """The variables that may hold a scorer's work, in a file that has one for each field."""
    import h5py
    from scipy.io import whosmat

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            names = list(file)
    else:
        names = [name for name, *_ in whosmat(path)]
    return [name for name in names if name == "etc" or _matter_of(name)]


def _matter_of(field: str) -> Matter | None:
    return next((matter for matter, name in _TELLING.items() if re.search(name, field, re.I)), None)


def _unread_fields(eeg: Struct, events: list[Struct], file: str) -> Account:
    """Labs and plug-ins add fields of their own: to the data set, its ``etc`` or its events."""
    fields = dict(eeg)
    for extra in _rows(eeg.get("etc"))[:1]:
        fields |= {f"etc.{name}": value for name, value in extra.items()}
    for event in events:
        fields |= {f"event.{name}": value for name, value in event.items() if _has_values(value)}
    account = Account(file)
    for name, value in fields.items():
        if (matter := _matter_of(name)) and _has_values(value):
            remedy = "Save it as a table, and give that to Lake.add_events."
            if matter == "stages":
                remedy = (
                    "To use it, save it as a file, and give that as hypnogram= with its codes=."
                )
                if name in eeg and not isinstance(value, dict):
                    remedy = f"To use it, give {file} as hypnogram= too, with its codes=."
            why = "it is no part of EEGLAB's format"
            account.doubt("field", name, why, might_be=matter, remedy=remedy)
    return account


def _has_values(value: Any) -> bool:
    return (
        bool(len(value))
        if isinstance(value, str | list | dict)
        else value is not None and np.size(value) > 0
    )


def _data_file(path: Path, stated: str) -> Path:
    data = companion(path, stated, (".fdt",))
    if data is None or data.suffix.lower() != ".fdt":
        raise SleeplakeError(
            f"Its data file {stated!r} is missing or is no .fdt file. "
            "Put it in the same folder, or save the data set again."
        )
    return data


def _samples_in(data: Path, n_channels: int, stated: int) -> int:
    present = data.stat().st_size // (4 * n_channels)
    if present > stated:
        raise damaged(f"{data.name} holds {present} samples, not {stated}")
    if present < stated:
        warn(f"{data.name} is cut short: {present} of its {stated} samples are read.")
    return present


def _rows(table: Any) -> list[Struct]:
    """The elements of a MATLAB struct array, which arrives as one struct or as columns."""
    if not isinstance(table, dict):
        return [row for row in table if isinstance(row, dict)] if isinstance(table, list) else []
    if table and all(isinstance(column, list) for column in table.values()):
        return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    return [table]


def _scalar(value: Any) -> float:
    """NaN for MATLAB's empty array."""
    array = np.asarray(value)
    return float(array.item()) if array.size == 1 and array.dtype.kind in "iuf" else math.nan


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    return "" if math.isnan(_scalar(value)) else f"{_scalar(value):.15g}"


def _channels(eeg: Struct, n_channels: int) -> list[Channel]:
    rows = _rows(eeg.get("chanlocs")) or [{}] * n_channels
    if len(rows) != n_channels:
        raise damaged(f"it has {n_channels} channels and describes {len(rows)}")
    positions = _positions(rows, next(iter(_rows(eeg.get("chaninfo"))), {}))
    channels = []
    for index, (row, position) in enumerate(zip(rows, positions, strict=True)):
        kind = _text(row.get("type")).casefold()
        kind = kind if kind in CHANNEL_TYPES and kind != "eeg" else PRESUMED_EEG
        label = _text(row.get("labels")) or f"EEG {index:03}"
        channels.append(Channel(str(index), label, kind, position=position))
    return channels


def _positions(rows: list[Struct], chaninfo: Struct) -> list[Position | None]:
    """EEGLAB keeps the origin of whatever it imported, and the landmarks among other rows."""
    everything = [*rows, *_rows(chaninfo.get("nodatchans"))]
    points = _points(everything, _text(chaninfo.get("nosedir")))
    labels = [_text(row.get("labels")).casefold() for row in everything]
    if sum(map(bool, electrodes_of(labels))) > len(rows) / 2:
        return points[: len(rows)]  # the names show the frame, as they do in an older lake
    landmarks = {
        _LANDMARKS[label]: point
        for label, point in zip(labels, points, strict=True)
        if label in _LANDMARKS and point
    }
    return from_landmarks(points[: len(rows)], landmarks)


def _points(rows: list[Struct], nose: str) -> list[Position | None]:
    """EEGLAB has no unit of length, so the size of the head shows it."""
    x, y, z = np.array([[_scalar(row.get(axis)) for row in rows] for axis in "XYZ"])
    level = (x + 1j * y) * _TURNS_TO_NOSE_ON_Y.get(nose.upper(), 1j)
    points = np.column_stack([level.real, level.imag, z])
    radii = np.linalg.norm(points, axis=1)
    if not (radii > 0).any():
        return [None] * len(rows)
    radius = np.median(radii[radii > 0])
    fitting = (scale for scale in (1, 1e-2, 1e-3) if 0.05 < radius * scale < 0.15)
    return [as_position(point) for point in points * next(fitting, HEAD_RADIUS_M / radius)]


def _is_boundary(event: Struct) -> bool:
    """Where event types are numbers, as in ERPLAB, a boundary is -99."""
    return _text(event.get("type")) in ("boundary", "-99")


def _stretches(events: list[Struct], n_samples: int, sfreq: float) -> list[Stretch]:
    """A boundary event lies between two samples, and lasts as long as what was cut out."""
    removed, unknown = {0: 0.0}, 0
    for event in filter(_is_boundary, events):
        sample, length = max(math.ceil(event["latency"] - 1), 0), _scalar(event.get("duration"))
        if sample < n_samples and length > 0:
            removed[sample] = removed.get(sample, 0.0) + length
        elif 0 < sample < n_samples:
            unknown += 1
    if total := sum(removed.values()):
        warn(f"{total / sfreq:g} s were cut out at boundary events; they are kept as gaps.")
    if unknown:
        warn(f"{unknown} boundary events have no duration, so later times may be too early.")
    stretches, shift = [], 0.0
    for first, last in pairwise([*sorted(removed), n_samples]):
        shift += removed[first]
        stretches.append(Stretch((first + shift) / sfreq, last - first))
    return stretches


def _annotations(
    events: list[Struct], stretches: list[Stretch], sfreq: float
) -> tuple[Annotation, ...]:
    limits.check_annotation_count(len(events))
    onsets = true_times(stretches, sfreq, [event["latency"] - 1 for event in events])
    # A boundary before the first sample starts with the gap that it leaves.
    onsets = [
        0.0 if _is_boundary(event) and event["latency"] <= 1 else onset
        for event, onset in zip(events, onsets, strict=True)
    ]
    lengths = np.nan_to_num([_scalar(event.get("duration")) for event in events]).tolist()
    return tuple(
        Annotation(onset, length / sfreq, _text(event.get("type")))
        for event, onset, length in zip(events, onsets, lengths, strict=True)
    )
