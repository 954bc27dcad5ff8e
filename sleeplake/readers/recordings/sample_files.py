"""Read a file that is one plain matrix of samples, as BrainVision and EEGLAB write."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sleeplake.kernels.buffers import empty_block
from sleeplake.readers.recordings.draft import batches, read_into

# A transposition is several times faster in pieces that fit the processor's cache.
_FRAMES_AT_ONCE = 256


@dataclass(frozen=True)
class MatrixReader:
    path: Path
    stored: str
    """The NumPy type of a value in the file, with its byte order."""
    n_channels: int
    channel_length: int | None = None
    """Given if the file holds one whole channel after another, and not frame after frame."""

    @property
    def dtype(self) -> str:
        kind = np.dtype(self.stored).str[1:]
        return {"i2": "int16", "u2": "int32", "i4": "int32", "f4": "float32"}[kind]

    def __call__(self, start: int, stop: int) -> NDArray[Any]:
        out = empty_block(self.n_channels, stop - start, dtype=self.dtype)
        width = np.dtype(self.stored).itemsize
        with self.path.open("rb", buffering=0) as file:
            if self.channel_length is not None:
                row = np.empty(stop - start, self.stored)
                for channel in range(self.n_channels):
                    read_into(file, (channel * self.channel_length + start) * width, row)
                    out[channel] = row
                return out
            for low, high in batches(start, stop, self.n_channels * width):
                frames = np.empty((high - low, self.n_channels), self.stored)
                read_into(file, low * self.n_channels * width, frames)
                _transpose(frames, out[:, low - start : high - start])
        return out


def _transpose(frames: NDArray[Any], out: NDArray[Any]) -> None:
    for first in range(0, len(frames), _FRAMES_AT_ONCE):
        out[:, first : first + _FRAMES_AT_ONCE] = frames[first : first + _FRAMES_AT_ONCE].T
