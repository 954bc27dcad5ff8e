"""An EDF writer that holds one block at a time. edfio needs the whole night in memory."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from sleeplake.simulate.sources import Samples

_STEPS_PER_UV = 10
_DIGITAL = np.iinfo(np.int16)


def write_edf(
    path: Path, labels: Sequence[str], sfreq: int, seconds: int, blocks: Iterable[Samples]
) -> None:
    """Write (channel, time) blocks of whole seconds, in µV. The file appears only when whole."""
    unfinished = path.with_name(f".{path.name}.part")
    try:
        with unfinished.open("wb") as file:
            file.write(_header(labels, sfreq, seconds))
            for block in blocks:
                block *= _STEPS_PER_UV
                np.rint(block, out=block).clip(_DIGITAL.min, _DIGITAL.max, out=block)
                records = block.reshape(len(labels), -1, sfreq).swapaxes(0, 1)
                file.write(records.astype("<i2", order="C").data)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _header(labels: Sequence[str], sfreq: int, seconds: int) -> bytes:
    fields: list[tuple[object, int]] = [
        (0, 8),
        ("X X X X", 80),
        ("Startdate 01-JAN-2020 X X sleeplake simulated", 80),
        ("01.01.20", 8),
        ("23.00.00", 8),
        (256 * (len(labels) + 1), 8),
        ("", 44),
        (seconds, 8),
        (1, 8),
        (len(labels), 4),
    ]
    fields += [(label, 16) for label in labels]
    for field in [
        ("simulated", 80),
        ("uV", 8),
        (_DIGITAL.min / _STEPS_PER_UV, 8),
        (_DIGITAL.max / _STEPS_PER_UV, 8),
        (_DIGITAL.min, 8),
        (_DIGITAL.max, 8),
        ("", 80),
        (sfreq, 8),
        ("", 32),
    ]:
        fields += [field] * len(labels)
    return "".join(str(value).ljust(width) for value, width in fields).encode("ascii")
