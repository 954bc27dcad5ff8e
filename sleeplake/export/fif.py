"""Write FIF through MNE, from a ``Raw`` that computes its samples as MNE asks for them."""

from bisect import bisect_right
from datetime import UTC
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import NDArray

from sleeplake.engine.signal import Signal
from sleeplake.export.survey import Export, block_edges
from sleeplake.readers.recordings.timeline import MISSING, SKIP

_MNE_TYPES = ("eeg", "eog", "emg", "ecg", "resp", "stim")


class _BlockCache:
    """MNE asks for a second at a time, so the block that holds it is kept for the next."""

    def __init__(self, signal: Signal) -> None:
        self.data, self.edges = signal.data, block_edges(signal)
        self.index, self.values = -1, np.empty((0, 0), np.float32)

    def fill(self, out: NDArray[Any], rows: Any, start: int) -> None:
        done = 0
        while done < out.shape[1]:
            index = bisect_right(self.edges, start + done) - 1
            first, last = self.edges[index : index + 2]
            if index != self.index:
                self.index, self.values = index, self.data[:, first:last].compute()
            piece = self.values[rows, start + done - first : start + out.shape[1] - first]
            out[:, done : done + piece.shape[1]] = piece
            done += piece.shape[1]


class _LazyRaw(mne.io.BaseRaw):
    def _read_segment_file(
        self, data: Any, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        self._raw_extras[fi]["blocks"].fill(data, idx, start)
        data *= cals


def write_fif(contents: Export, path: Path) -> None:
    signal, notes = contents.signal, contents.annotations
    with mne.use_log_level("error"):
        extras = [{"blocks": _BlockCache(signal)}]
        raw = _LazyRaw(_info(contents), last_samps=[signal.axis.size - 1], raw_extras=extras)
        raw.set_annotations(
            mne.Annotations(
                [note.onset_s for note in notes],
                [note.duration_s for note in notes],
                # MNE would turn the NaN under its own mark for a pause into zeros.
                [MISSING if note.description == SKIP else note.description for note in notes],
                ch_names=[[note.channel] if note.channel else [] for note in notes],
            )
        )
        raw.save(path)


def _info(contents: Export) -> mne.Info:
    signal = contents.signal
    kinds = [
        kind if kind in _MNE_TYPES else "misc" for kind in signal.along_channels("type", "eeg")
    ]
    info = mne.create_info(signal.names, signal.sfreq, kinds)
    for entry, unit in zip(info["chs"], signal.along_channels("unit", "uV"), strict=True):
        # With this calibration the file holds our float32 µV unchanged, and MNE shows volts.
        entry["cal"] = 1e-6 if unit == "uV" else 1.0
        entry["unit"] = FIFF.FIFF_UNIT_V if unit == "uV" else FIFF.FIFF_UNIT_NONE
    flags = zip(signal.names, signal.along_channels("bad", False), strict=True)
    info["bads"] = [name for name, is_bad in flags if is_bad]
    info["description"] = "simulated" if contents.simulated else None
    if contents.start:
        info.set_meas_date(contents.start.replace(tzinfo=UTC))
    points = np.column_stack([signal.along_channels(axis, np.nan) for axis in "xyz"])
    placed = {
        name: point
        for name, kind, point in zip(signal.names, kinds, points, strict=True)
        if kind == "eeg" and np.isfinite(point).all()
    }
    if placed:
        montage = mne.channels.make_dig_montage(placed, coord_frame="head")
        info.set_montage(montage, on_missing="ignore")
    return info
