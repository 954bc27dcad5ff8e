"""Write continuous EDF+ or BDF+ a block at a time. edfio would hold the whole signal."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sleeplake.engine.signal import Signal
from sleeplake.errors import SleeplakeError, listed, warn
from sleeplake.export.survey import Export, blocks
from sleeplake.readers.recordings.edf_header import MONTHS, NO_CLOCK, UNKNOWN_DATE
from sleeplake.readers.recordings.source import Annotation
from sleeplake.readers.recordings.timeline import MISSING, SKIP

_LABEL_WIDTH, _NUMBER_WIDTH = 16, 8
_LONGEST_RECORD_S = 100
_COARSE_UV = 0.5
_YEARS = range(1985, 2085)


@dataclass(frozen=True)
class _Layout:
    width: int
    record_s: int
    samples: int
    n_records: int
    ranges: list[tuple[str, str]]
    """Each channel's physical minimum and maximum, as the header has them."""

    @property
    def digital_max(self) -> int:
        return 2 ** (8 * self.width - 1) - 1

    @property
    def middles_and_steps(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        low, high = np.array(self.ranges, dtype=np.float64).T
        return (low + high) / 2, (high - low) / (2 * self.digital_max)


def check_fits_edf(signal: Signal) -> None:
    """Refuse what EDF cannot hold, before any sample is computed."""
    _record_seconds(signal.sfreq)
    counts = Counter(map(_label, signal.names))
    if clashes := [name for name in signal.names if counts[_label(name)] > 1]:
        raise SleeplakeError(
            f"{listed(clashes)} are the same in the {_LABEL_WIDTH} ASCII characters of an EDF "
            "label. Rename them, or write a .fif file."
        )


def write_edf(contents: Export, path: Path, *, width: int) -> None:
    signal = contents.signal
    record_s = _record_seconds(signal.sfreq)
    samples = round(record_s * signal.sfreq)
    ranges = [
        _code_range(low, high, width) if is_coded else _physical_range(low, high)
        for (low, high), is_coded in zip(contents.extremes.tolist(), contents.is_coded, strict=True)
    ]
    layout = _Layout(width, record_s, samples, math.ceil(signal.axis.size / samples), ranges)
    _report_losses(contents, layout)
    notes = list(_annotation_records(contents, layout))
    note_samples = math.ceil(max(map(len, notes)) / width)
    with path.open("wb") as file:
        file.write(_header(contents, layout, note_samples))
        for record, note in zip(_records(signal, layout), notes, strict=True):
            file.write(record)
            file.write(note.ljust(note_samples * width, b"\0"))


def _record_seconds(sfreq: float) -> int:
    rate = Fraction(sfreq).limit_denominator(_LONGEST_RECORD_S)
    if not math.isclose(rate, sfreq, rel_tol=1e-10):
        raise SleeplakeError(
            f"{sfreq} Hz gives no whole number of samples in an EDF record. "
            "Resample the signal, or write a .fif file."
        )
    return rate.denominator


def _ascii(text: str) -> str:
    plain = unicodedata.normalize("NFKD", re.sub("[µμ]", "u", text).replace("°", "deg"))
    return re.sub("[^ -~]", "_", "".join(c for c in plain if not unicodedata.combining(c)))


def _label(name: str) -> str:
    return _ascii(name)[:_LABEL_WIDTH].strip()


def _physical_range(low: float, high: float) -> tuple[str, str]:
    if low == high:
        low, high = low - 1, high + 1
    return _header_number(low, ROUND_FLOOR), _header_number(high, ROUND_CEILING)


def _code_range(low: float, high: float, width: int) -> tuple[str, str]:
    """Steps of 1, with no offset if possible: MNE truncates codes, and does not scale a BDF's."""
    top = 2 ** (8 * width - 1) - 1
    if max(-low, high) <= top:
        return str(-top), str(top)
    return _physical_range(low, max(high, low + 2 * top))


def _header_number(value: float, rounding: str) -> str:
    """Rounded outwards, so that no sample is clipped."""
    if not -9_999_999 <= value <= 99_999_999:
        raise SleeplakeError(f"EDF cannot hold a value of {value:g}. Write a .fif file.")
    texts = (f"{Decimal(value).quantize(Decimal(10) ** -n, rounding):f}" for n in range(6, -1, -1))
    return next(text for text in texts if len(text) <= _NUMBER_WIDTH)


def _report_losses(contents: Export, layout: _Layout) -> None:
    signal, (_, steps) = contents.signal, layout.middles_and_steps
    names = np.array(signal.names)
    coarse = (steps > _COARSE_UV) & (signal.along_channels("unit", "uV") == "uV")
    if coarse.any():
        warn(
            f"The range of {listed(names[coarse])} is so wide that values are rounded to steps of "
            f"up to {steps[coarse].max():.2g} µV. A .fif file keeps them as they are."
        )
    if (rounded := contents.is_coded & (steps > 1)).any():
        warn(
            f"The codes of {listed(names[rounded])} are too far apart to stay exact. Write a .fif."
        )
    if (bad := signal.along_channels("bad", False)).any():
        warn(f"EDF cannot mark channels as bad: {listed(names[bad])}. A .fif file can.")
    if any(note.description in (SKIP, MISSING) for note in contents.annotations):
        warn(
            f"EDF has no NaN. Spans without signal are filled with the value nearest zero and "
            f"annotated {SKIP}, or {MISSING} for one channel: leave them out of any analysis."
        )


def _header(contents: Export, layout: _Layout, note_samples: int) -> bytes:
    signal, kind, top = contents.signal, "EDF" if layout.width == 2 else "BDF", layout.digital_max
    start, origin = _start_fields(contents.start)
    count = len(signal.names)
    lows, highs = zip(*layout.ranges, strict=True)
    fields: list[tuple[int, list[object]]] = [
        (80, ["X X X X", f"{origin} simulated" if contents.simulated else origin]),
        (8, [f"{start:%d.%m.%y}", f"{start:%H.%M.%S}", 256 * (count + 2)]),
        (44, [f"{kind}+C"]),
        (8, [layout.n_records, layout.record_s]),
        (4, [count + 1]),
        (_LABEL_WIDTH, [*signal.names, f"{kind} Annotations"]),
        (80, [""] * (count + 1)),
        (8, [*signal.along_channels("unit", "uV"), "", *lows, -1, *highs, 1]),
        (8, [*[-top] * count, -top - 1, *[top] * (count + 1)]),
        (80, [""] * (count + 1)),
        (8, [*[layout.samples] * count, note_samples]),
        (32, [""] * (count + 1)),
    ]
    text = "".join(_ascii(str(v))[:size].ljust(size) for size, values in fields for v in values)
    return (b"0       " if kind == "EDF" else b"\xffBIOSEMI") + text.encode("ascii")


def _start_fields(start: datetime | None) -> tuple[datetime, str]:
    """The start that the header gets, and its field on the recording."""
    if start is None:
        return datetime.combine(UNKNOWN_DATE, datetime.min.time()), NO_CLOCK
    if start.year in _YEARS:
        return (
            start,
            f"Startdate {start.day:02}-{MONTHS[start.month - 1]}-{start.year} X X sleeplake",
        )
    warn(
        f"EDF holds the years {_YEARS[0]} to {_YEARS[-1]}, so the date {start.date()} is written "
        f"as unknown, which programs show as {UNKNOWN_DATE}. The time of day is kept."
    )
    return datetime.combine(UNKNOWN_DATE, start.time()), "Startdate X X X X"


def _annotation_records(contents: Export, layout: _Layout) -> Iterator[bytes]:
    """Each record's time stamp and an even share of the annotations, which may be in any."""
    signal, notes = contents.signal, list(contents.annotations)
    if padding := -signal.axis.size % layout.samples:
        notes.append(Annotation(signal.axis.size / signal.sfreq, padding / signal.sfreq, SKIP))
    fraction = contents.start.microsecond / 1e6 if contents.start else 0.0
    share = math.ceil(len(notes) / layout.n_records)
    for record in range(layout.n_records):
        stamp = f"+{_seconds(fraction + record * layout.record_s)}\x14\x14\0"
        own = notes[record * share : (record + 1) * share]
        yield (stamp + "".join(_annotation_list(note, fraction) for note in own)).encode()


def _annotation_list(note: Annotation, shift: float) -> str:
    text = re.sub("[\0-\x1f]", " ", note.description)
    text += f"@@{_label(note.channel)}" if note.channel else ""
    return f"+{_seconds(note.onset_s + shift)}\x15{_seconds(note.duration_s)}\x14{text}\x14\0"


def _seconds(value: float) -> str:
    return f"{abs(value):.7f}".rstrip("0").rstrip(".")


def _records(signal: Signal, layout: _Layout) -> Iterator[bytes]:
    pending = np.empty((len(signal.names), 0), "<i4")
    for first, values in blocks(signal):
        if first + values.shape[1] == signal.axis.size:
            values = np.pad(values, ((0, 0), (0, -signal.axis.size % layout.samples)))
        pending = np.hstack([pending, _digital(values, layout)])
        while pending.shape[1] >= layout.samples:
            record, pending = pending[:, : layout.samples], pending[:, layout.samples :]
            if layout.width == 2:
                yield record.astype("<i2").tobytes()
            else:
                yield record.astype("<i4").reshape(-1, 1).view("u1")[:, :3].tobytes()


def _digital(values: NDArray[np.float32], layout: _Layout) -> NDArray[np.int32]:
    out, top = np.empty(values.shape, np.int32), layout.digital_max
    for row, channel, middle, step in zip(out, values, *layout.middles_and_steps, strict=True):
        known = np.where(np.isfinite(channel), channel, 0).astype(np.float64)
        row[:] = np.clip(np.rint((known - middle) / step), -top, top)
    return out
