"""Scoring in MATLAB files: Hume's ``stageData``, or a variable that is named for stages."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sleeplake.errors import SleeplakeError
from sleeplake.model.hypnogram import USUAL_EPOCH
from sleeplake.readers.hypnograms.clock import DAY
from sleeplake.readers.hypnograms.containers.from_json import field_layouts
from sleeplake.readers.hypnograms.containers.listing import STAGE, Entry, listing, text_of
from sleeplake.readers.hypnograms.labels import RK_WITH_7
from sleeplake.readers.hypnograms.layout import Layout, Options, Stated
from sleeplake.readers.hypnograms.roles import role_of
from sleeplake.readers.matlab_size import check_matlab
from sleeplake.readers.size_limits import MAX_ROWS, TooLargeError
from sleeplake.readers.text import read_bytes


def matlab_layouts(path: Path, options: Options) -> list[Layout]:
    variables = _load(path)
    structs = [variables, *(value for value in variables.values() if isinstance(value, dict))]
    if hume := next((fields for fields in structs if {"stages", "win"} <= fields.keys()), None):
        return [_hume(hume, options)]
    vectors = {
        name: values
        for fields in structs
        for name, value in fields.items()
        if (role_of(name) == "stage" or len(variables) == 1) and len(values := _vector(value)) > 1
    }
    named = {name: values for name, values in vectors.items() if role_of(name) == "stage"}
    return field_layouts(named or (vectors if len(vectors) == 1 else {}), options)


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
    start = _number(fields, "recStart")
    for label, field in (("Lights off", "lightsOFF"), ("Lights on", "lightsON")):
        if start is not None and (day := _number(fields, field)) is not None:
            seconds = round((day - start) * DAY, 2)
            # Times that were typed without a date fall on one day.
            entries.append(
                Entry(label, seconds % DAY if seconds < -DAY / 4 else seconds, 0, "note")
            )
    return listing(entries, Stated(epoch, codes=RK_WITH_7, time_base="stored"), place="in epoch")
