"""Nihon Kohden recordings. MNE reads the samples, but joins their blocks and drops the pauses."""

import struct
from datetime import datetime
from pathlib import Path
from typing import Any

from sleeplake.readers.recordings.mne_data import read_with_mne
from sleeplake.readers.recordings.source import Source
from sleeplake.readers.recordings.timeline import with_pauses

SIGNATURES = (b"EEG-", b"QI-", b"DAE-")

_CONTROL_ADDRESS, _N_BLOCKS, _FIRST_BLOCK, _BLOCK_ENTRY, _CLOCK = 0x92, 17, 18, 20, 0x14
_CLOCK_STEP_S = 1.0


def read_nihon_kohden(path: Path) -> Source:
    joined = read_with_mne(path, knows_joins=True)
    (group,) = joined.groups
    times, first = {}, 0
    for time, tenths in _blocks(path):
        times[first] = time
        first += int(tenths * group.sfreq // 10)
    return with_pauses(joined, times, "blocks", step_s=_CLOCK_STEP_S)


def _blocks(path: Path) -> list[tuple[datetime | None, int]]:
    """Each block's clock time, and its length in tenths of a second."""
    with path.open("rb") as file:

        def read(position: int, layout: str) -> tuple[Any, ...]:
            file.seek(position)
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        (control,) = read(_CONTROL_ADDRESS, "<I")
        (count,) = read(control + _N_BLOCKS, "<B")
        entries = (control + _FIRST_BLOCK + index * _BLOCK_ENTRY for index in range(count))
        heads = [read(read(entry, "<I")[0] + _CLOCK, "<6s2xI") for entry in entries]
    return [(_time(digits), tenths) for digits, tenths in heads]


def _time(digits: bytes) -> datetime | None:
    """From six bytes of two decimal digits each."""
    try:
        return datetime.strptime(digits.hex(), "%y%m%d%H%M%S")
    except ValueError:
        return None
