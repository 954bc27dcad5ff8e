"""Scoring in MATLAB and NumPy files: Hume's and SleepTrip's structs, or a vector of stages."""

import io
import warnings
from collections.abc import Container
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sleeplake.errors import SleeplakeError
from sleeplake.model.hypnogram import USUAL_EPOCH
from sleeplake.model.stage import Stage
from sleeplake.readers.accounting import Item
from sleeplake.readers.hypnograms.clock import DAY
from sleeplake.readers.hypnograms.containers.from_json import field_layouts
from sleeplake.readers.hypnograms.containers.listing import STAGE, Entry, flagged, listing, text_of
from sleeplake.readers.hypnograms.labels import PRESETS
from sleeplake.readers.hypnograms.layout import Layout, Options, Stated
from sleeplake.readers.hypnograms.roles import matter_of, role_of
from sleeplake.readers.matlab_size import check_matlab
from sleeplake.readers.size_limits import MAX_ROWS, TooLargeError, check_table
from sleeplake.readers.text import read_bytes

_HUME_CODES = PRESETS["rk"] | {7: Stage.UNSCORED}
_HUME_FIELDS = ("stages", "win", "srate", "stageTime", "recStart", "lightsOFF", "lightsON")
_HUME_ARTEFACT = "[0]"
_SLEEPTRIP_FIELDS = ("epochs", "epochlength", "excluded", "dataoffset", "lightsoff", "lightson")


def matlab_layouts(path: Path, options: Options) -> list[Layout]:
    variables = _load(path)
    structs = [variables, *(value for value in variables.values() if isinstance(value, dict))]
    if hume := next((fields for fields in structs if {"stages", "win"} <= fields.keys()), None):
        return [_hume(hume, options)]
    if trip := next((one for one in structs if {"epochs", "epochlength"} <= one.keys()), None):
        return [_sleeptrip(trip, options)]
    vectors = {
        name: values
        for fields in structs
        for name, value in fields.items()
        if (role_of(name) == "stage" or len(variables) == 1) and len(values := _vector(value)) > 1
    }
    named = {name: values for name, values in vectors.items() if role_of(name) == "stage"}
    read = named or (vectors if len(vectors) == 1 else {})
    length = len(next(iter(read.values()), []))
    flags = {
        name: values
        for fields in structs
        for name, value in fields.items()
        if matter_of(name) == "artefacts" and len(values := _vector(value)) == length > 1
    }
    left_out = tuple(item for fields in structs for item in _unread(fields, read | flags))
    return [replace(layout, left_out=left_out) for layout in field_layouts(read | flags, options)]


def numpy_layouts(path: Path, options: Options) -> list[Layout]:
    try:
        values = np.load(io.BytesIO(read_bytes(path, what="hypnogram")), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise SleeplakeError(
            f"The NumPy file is damaged, or holds Python objects ({error}). Save the stages as an "
            "array of numbers or of text."
        ) from error
    check_table(values.size, 0)  # empty texts take no room in the file, however many
    stages = _vector(values.astype(str) if values.dtype.kind == "S" else values)
    if not stages:
        raise SleeplakeError(
            f"The array has the shape {values.shape} and the type {values.dtype}. Save one stage "
            f"for each epoch, up to {MAX_ROWS:,}, as numbers or text."
        )
    return field_layouts({"stage": stages}, options)


def _unread(fields: dict[str, Any], read: Container[str]) -> list[Item]:
    """Account for the other variables, which only their names can tell us about."""
    return [
        Item("variable", name, "not understood", "its meaning is not known", matter_of(name))
        for name, value in fields.items()
        if name not in read and not isinstance(value, dict) and not _is_empty(value)
    ]


def _is_empty(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.size == 0
    return value is None or (isinstance(value, str | list) and not value)


def _load(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    read_bytes(path, what="hypnogram")  # refuses a file that is too large to be one
    try:
        check_matlab(path)
        with warnings.catch_warnings(action="ignore"):  # about objects that we do not need
            variables = read_mat(str(path))
    except TooLargeError:
        raise
    except Exception as error:  # SciPy and h5py raise errors of every kind
        raise SleeplakeError(f"The MATLAB file is damaged ({error}). Save it again.") from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _vector(value: Any) -> list[Any]:
    """The values of a vector or a cell array, and nothing for anything else."""
    if isinstance(value, np.ndarray) and value.squeeze().ndim <= 1 and value.size <= MAX_ROWS:
        value = value.ravel().tolist()
    values = value if isinstance(value, list) else [value]
    return values if all(isinstance(one, str | int | float) for one in values) else []


def _number(fields: dict[str, Any], name: str) -> float | None:
    values = _vector(fields.get(name))
    is_number = len(values) == 1 and not isinstance(values[0], str) and np.isfinite(values[0])
    return float(values[0]) if is_number else None


def _hume(fields: dict[str, Any], options: Options) -> Layout:
    """Its epochs count the stored samples, and its clock times are MATLAB's day numbers."""
    epoch = _number(fields, "win") or options.epoch or USUAL_EPOCH
    minutes = [one for one in _vector(fields.get("stageTime"))[:1] if not isinstance(one, str)]
    first = 60.0 * minutes[0] if minutes else 0.0
    labels = map(text_of, _vector(fields["stages"]))
    entries = [Entry(label, first + i * epoch, epoch, STAGE) for i, label in enumerate(labels)]
    marks, unread = _hume_marks(fields, entries)
    entries += marks
    start = _number(fields, "recStart")
    for label, field in (("Lights off", "lightsOFF"), ("Lights on", "lightsON")):
        if start is not None and (day := _number(fields, field)) is not None:
            seconds = round((day - start) * DAY, 2)
            # Times that were typed without a date fall on one day.
            entries.append(
                Entry(label, seconds % DAY if seconds < -DAY / 4 else seconds, 0, "note")
            )
    # Its count of events in each epoch repeats the marks.
    read = (*_HUME_FIELDS, "onsets", "eventMat", "Notes", *([] if unread else ["MarkedEvents"]))
    stated = Stated(epoch, codes=_HUME_CODES, time_base="stored")
    return listing("Hume", entries, stated, place="in epoch", left_out=_unread(fields, read))


def _hume_marks(fields: dict[str, Any], epochs: list[Entry]) -> tuple[list[Entry], bool]:
    """Rows of a label, a sample and an epoch's number. Also says whether any is of another form."""
    rows = fields.get("MarkedEvents", [])
    rows = list(rows) if isinstance(rows, list | np.ndarray) and np.iterable(rows) else [rows]
    rows = [rows] if rows and isinstance(rows[0], str) else rows  # one row comes without a list
    sfreq, marks = _number(fields, "srate"), []
    for row in rows:
        cells = dict(
            zip(("label", "sample", "epoch"), row if np.iterable(row) else (), strict=False)
        )
        label, sample, number = (
            cells.get("label"),
            _number(cells, "sample"),
            _number(cells, "epoch"),
        )
        if not isinstance(label, str):
            continue
        if label == _HUME_ARTEFACT and number is not None and 1 <= number <= len(epochs):
            marks.append(flagged(epochs[int(number) - 1]))
        elif label != _HUME_ARTEFACT and sfreq and sample is not None:
            marks.append(Entry(label, (sample - 1) / sfreq, 0, "event"))
    return list(dict.fromkeys(marks)), len(marks) < len(rows)


def _sleeptrip(fields: dict[str, Any], options: Options) -> Layout:
    """Its lights count from the first epoch, which lies ``dataoffset`` into the recording."""
    epoch = options.epoch or _number(fields, "epochlength") or USUAL_EPOCH
    first = _number(fields, "dataoffset") or 0.0
    labels = map(text_of, _vector(fields["epochs"]))
    entries = [Entry(label, first + i * epoch, epoch, STAGE) for i, label in enumerate(labels)]
    excluded = _vector(fields.get("excluded"))
    entries += [flagged(entry) for entry, flag in zip(entries, excluded, strict=False) if flag == 1]
    for label, field in (("Lights off", "lightsoff"), ("Lights on", "lightson")):
        if (seconds := _number(fields, field)) is not None:
            entries.append(Entry(label, first + seconds, 0, "note"))
    left_out = _unread(fields, (*_SLEEPTRIP_FIELDS, "standard", "label"))
    stated = Stated(epoch, time_base="elapsed")
    return listing("SleepTrip", entries, stated, place="in epoch", left_out=left_out)
