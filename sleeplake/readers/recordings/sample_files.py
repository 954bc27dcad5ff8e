"""Read a file that is one matrix of samples, binary or text, as BrainVision and EEGLAB write."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sleeplake.errors import warn
from sleeplake.kernels.buffers import empty_block
from sleeplake.readers.recordings.draft import BATCH_BYTES, batches, damaged, read_into

# A transposition is several times faster in pieces that fit the processor's cache.
_FRAMES_AT_ONCE = 256

_WORDS_BETWEEN_MARKS = 4096
_BYTES_FOR_A_WORD = 64
"""In memory, as a Python object."""
_NEWLINE, _SPACE = ord("\n"), ord(" ")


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


@dataclass(frozen=True, eq=False)
class Words:
    """A text file as one run of words, with an index into it."""

    path: Path
    translation: bytes
    """Turns separators into spaces, and a decimal comma into a point."""
    marks: NDArray[np.int64]
    """The byte at which every 4096th word begins, and the size of the file."""
    line_ends: NDArray[np.int64]
    """How many words there are up to the end of each line that has any."""

    def __call__(self, first: int, last: int) -> list[bytes]:
        mark, skip = divmod(first, _WORDS_BETWEEN_MARKS)
        begin, end = self.marks[[mark, -(-last // _WORDS_BETWEEN_MARKS)]].tolist()
        with self.path.open("rb") as file:
            file.seek(begin)
            words = file.read(end - begin).translate(self.translation).split()
        return words[skip : skip + last - first]


@dataclass(frozen=True, eq=False)
class TextReader:
    words: Words
    n_channels: int
    n_samples: int
    is_vectorized: bool
    """Each line is a channel, and not a moment."""
    scales: NDArray[np.float64]
    """A column of factors, which are applied before values are rounded to float32."""

    def __call__(self, start: int, stop: int) -> NDArray[np.float32]:
        out = np.empty((self.n_channels, stop - start), np.float32)
        for low, high in batches(start, stop, self.n_channels * _BYTES_FOR_A_WORD):
            try:
                values = np.array(self._texts(low, high), np.float64)
            except ValueError as error:
                raise damaged(
                    f"a sample in {self.words.path.name} is no number ({error})"
                ) from error
            out[:, low - start : high - start] = values * self.scales
        return out

    def _texts(self, start: int, stop: int) -> list[list[bytes]]:
        """By channel. Samples are counted from a line's end, since a name may begin it."""
        if self.is_vectorized:
            origins = (self.words.line_ends - self.n_samples).tolist()
            return [self.words(origin + start, origin + stop) for origin in origins]
        width = int(self.words.line_ends[0])
        words = self.words(start * width, stop * width)
        return [words[column::width] for column in range(width - self.n_channels, width)]


def text_reader(
    words: Words, scales: list[float], *, skip_columns: int, is_vectorized: bool
) -> TextReader:
    lengths, name = np.diff(words.line_ends, prepend=0) - skip_columns, words.path.name
    n_channels = len(scales)
    if is_vectorized:
        if len(lengths) != n_channels or (np.ptp(lengths) > (1 if skip_columns else 0)):
            raise damaged(f"{name} does not hold {n_channels} lines of one length")
        n_samples = int(lengths.min())
    else:
        n_samples = len(lengths)
        if n_samples > 1 and lengths[-1] < n_channels:
            n_samples -= 1
            warn(f"{name} is cut short; {n_samples} samples are read.")
        if len(wrong := np.flatnonzero(lengths[:n_samples] != n_channels)):
            raise damaged(f"row {wrong[0] + 1} of {name} does not hold {n_channels} values")
    return TextReader(words, n_channels, n_samples, is_vectorized, np.array(scales)[:, None])


def index_words(path: Path, *, skip_lines: int, decimal: str) -> Words:
    translation = bytes.maketrans(b"\t\r;,", b"   ." if decimal == "," else b"    ")
    marks, line_ends, count, was_blank = [], [], 0, True
    with path.open("rb") as file:
        for _ in range(skip_lines):
            if not file.readline():
                break
        while piece := file.read(BATCH_BYTES):
            codes = np.frombuffer(piece.translate(translation), np.uint8)
            is_blank = (codes == _SPACE) | (codes == _NEWLINE)
            starts = np.flatnonzero(~is_blank & np.append(was_blank, is_blank[:-1]))
            origin = file.tell() - len(piece)
            marks.append(origin + starts[-count % _WORDS_BETWEEN_MARKS :: _WORDS_BETWEEN_MARKS])
            line_ends.append(count + np.searchsorted(starts, np.flatnonzero(codes == _NEWLINE)))
            count, was_blank = count + len(starts), bool(is_blank[-1])
        size = file.tell()
    ends = np.unique(np.concatenate([*line_ends, [0, count]]))[1:]
    return Words(path.absolute(), translation, np.concatenate([*marks, [size]]), ends)
