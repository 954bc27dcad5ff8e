"""The header of an EDF, EDF+ or BDF file, checked against the file's size."""

import re
import zlib
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from pathlib import Path

from sleeplake.errors import warn
from sleeplake.readers.recordings import limits
from sleeplake.readers.recordings.draft import BATCH_BYTES, as_number, damaged, decode_text
from sleeplake.readers.recordings.gzipped import (
    is_gzipped,
    open_unpacked,
    unpacked_head,
    unpacked_size,
)

_BLOCK = 256
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefiltering": 80,
    "samples": 8,
}
_USUAL_RATES = (1, 10, 25, 32, 50, 64, 100, 125, 128, 200, 250, 256, 500, 512, 1000, 1024, 2048)
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
UNKNOWN_DATE = date(1985, 1, 1)
NO_CLOCK = "Startdate X X X sleeplake"
"""How our export says that its start is a stand-in. In other files, only the date may be."""


@dataclass(frozen=True)
class EdfSignal:
    label: str
    unit: str
    physical: tuple[float, float]
    digital: tuple[float, float]
    samples: int
    """In each data record."""
    position: int
    """Bytes from the start of a data record."""
    prefiltering: str = ""

    @property
    def is_annotations(self) -> bool:
        return self.label.casefold() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class EdfHeader:
    path: Path
    width: int
    """Bytes in a sample: 2 for EDF and 3 for BDF."""
    variant: str
    """``+C``, ``+D`` or nothing."""
    start: datetime | None
    simulated: bool
    signals: tuple[EdfSignal, ...]
    n_records: int
    record_s: float
    fits_size: bool
    """The stated number of records accounts for the file's size exactly."""
    record_bytes: int
    person: str
    """The field that identifies the patient. It is compared between files, and never stored."""

    def record_position(self, record: int) -> int:
        return _BLOCK * (len(self.signals) + 1) + record * self.record_bytes


def has_edf_signature(head: bytes) -> bool:
    return head[:8] == b"\xffBIOSEMI" or (head[:8].rstrip(b" \0") == b"0" and len(head) >= 8)


def read_header(path: Path, *, trusts_count: bool = False) -> EdfHeader:
    """`trusts_count` spares the pass that finds the size of a gzipped file."""
    try:
        return _read_header(path, trusts_count and is_gzipped(path))
    except zlib.error as error:
        raise damaged(f"it cannot be unpacked ({error})") from None


def _read_header(path: Path, trusts_count: bool) -> EdfHeader:
    head = unpacked_head(path, _BLOCK)
    if len(head) < _BLOCK or not has_edf_signature(head):
        raise damaged("it does not begin with an EDF or BDF header")
    count = _whole(_text(head[252:256]), "number of signals")
    limits.check_channel_count(count)
    table = unpacked_head(path, _BLOCK * (count + 1))[_BLOCK:]
    if len(table) < _BLOCK * count:
        raise damaged(f"it ends inside the description of its {count} signals")
    header_bytes = _BLOCK * (count + 1)
    if as_number(stated := _text(head[184:192])) != header_bytes:
        raise damaged(f"a header of {count} signals has {header_bytes} bytes, not {stated!r}")
    width = 3 if head[0] == 0xFF else 2
    signals = _signals(table, count, width)
    record_bytes = width * sum(signal.samples for signal in signals)
    record_s, stated_records = as_number(_text(head[244:252])), _text(head[236:244])
    stated_bytes = as_number(stated_records) * record_bytes
    is_counted = stated_bytes > 0 and as_number(stated_records).is_integer()
    if trusts_count and is_counted:
        data_bytes = int(stated_bytes)
    else:
        data_bytes = unpacked_size(path) - header_bytes
    if (
        is_counted
        and data_bytes > stated_bytes
        and _only_zeros_from(path, header_bytes + int(stated_bytes))
    ):
        warn(f"{data_bytes - stated_bytes:.0f} zero bytes after the last record are left out.")
        data_bytes = int(stated_bytes)
    variant = re.match(r"[EB]DF(\+[CD])", _text(head[192:236]).upper())
    return EdfHeader(
        path=path,
        width=width,
        variant=variant[1] if variant else "",
        start=_start(head),
        simulated=b"simulated" in head[8:168].lower(),
        signals=signals,
        n_records=_record_count(stated_records, data_bytes, signals, width, record_s),
        record_s=record_s,
        fits_size=stated_bytes == data_bytes,
        record_bytes=record_bytes,
        person=_text(head[8:88]),
    )


def _only_zeros_from(path: Path, position: int) -> bool:
    with open_unpacked(path) as file:
        file.seek(position)
        while piece := file.read(BATCH_BYTES):
            if piece.count(0) < len(piece):
                return False
    return True


def _text(field: bytes) -> str:
    return decode_text(field.replace(b"\0", b" ")).strip()


def _whole(text: str, meaning: str) -> int:
    value = as_number(text)
    if not (value.is_integer() and value >= 0):
        raise damaged(f"its {meaning} is {text!r}")
    return int(value)


def _signals(table: bytes, count: int, width: int) -> tuple[EdfSignal, ...]:
    rows: list[dict[str, str]] = [{} for _ in range(count)]
    cursor = 0
    for field, size in _SIGNAL_FIELDS.items():
        for row in rows:
            row[field] = _text(table[cursor : cursor + size])
            cursor += size
    signals, position = [], 0
    for row in rows:
        samples = _whole(row["samples"], f"number of samples in a record of {row['label']!r}")
        physical = as_number(row["physical_min"]), as_number(row["physical_max"])
        digital = as_number(row["digital_min"]), as_number(row["digital_max"])
        label, unit, filters = row["label"], row["unit"], row["prefiltering"]
        signals.append(EdfSignal(label, unit, physical, digital, samples, position, filters))
        position += samples * width
    return tuple(signals)


def _record_count(
    text: str, data_bytes: int, signals: tuple[EdfSignal, ...], width: int, record_s: float
) -> int:
    sizes = [signal.samples for signal in signals]
    record_bytes = width * sum(sizes)
    if not 0 < record_bytes <= data_bytes:
        raise damaged(f"it has {data_bytes} bytes of data, and one record takes {record_bytes}")
    present, spare = divmod(data_bytes, record_bytes)
    stated = as_number(text)
    if not (stated.is_integer() and stated > 0):
        warn(f"The number of data records is {text!r}; the file's size shows {present}.")
        return present
    if (stated, spare) == (present, 0):
        return present
    # Records beyond the count are believed only where their time stamps can bear them out.
    too_long = stated < present and not any(signal.is_annotations for signal in signals)
    usual = {rate * record_s for rate in _USUAL_RATES} if spare else set()
    if too_long or _one_size_is_wrong(sizes, data_bytes / stated / width, usual):
        raise damaged(f"{text} records of {record_bytes} bytes do not make its {data_bytes} bytes")
    if stated > present:
        warn(f"The file is cut short: {present} of its {text} data records are whole and are read.")
    elif stated < present:
        warn(f"The header counts {text} data records, but the file holds {present}; all are read.")
    else:
        warn(f"{spare} bytes after the last data record are left out.")
    return present


def _one_size_is_wrong(sizes: list[int], samples_in_record: float, usual: set[float]) -> bool:
    """Whether the file would be whole if one odd signal had a usual rate, or that of the others.

    Such a file looks cut short, but to read it so would shuffle the channels.
    """
    missing, counts = samples_in_record - sum(sizes), Counter(sizes)
    likely = usual | {size for size, count in counts.items() if count > 1 or usual}
    return any(count == 1 and size + missing in likely for size, count in counts.items())


def _start(head: bytes) -> datetime | None:
    if _text(head[88:168]).startswith(NO_CLOCK):
        return None
    clock_text = _text(head[176:184])
    try:
        hour, minute, second = map(int, re.findall(r"\d+", clock_text))
        clock = time(hour, minute, second)
    except ValueError:
        warn(f"The start time {clock_text!r} is not a time, so the recording has no clock time.")
        return None
    return datetime.combine(_start_date(head), clock)


def _start_date(head: bytes) -> date:
    full = re.match(r"STARTDATE (\d\d)-([A-Z]{3})-(\d{4})", _text(head[88:168]).upper())
    with suppress(ValueError):
        if full:
            return date(int(full[3]), MONTHS.index(full[2]) + 1, int(full[1]))
    text = _text(head[168:176])
    with suppress(ValueError):
        day, month, year = map(int, re.findall(r"\d+", text))
        return date(year + (1900 if year >= 85 else 2000), month, day)
    warn(f"The start date {text!r} is not a date, so {UNKNOWN_DATE} stands in for it.")
    return UNKNOWN_DATE
