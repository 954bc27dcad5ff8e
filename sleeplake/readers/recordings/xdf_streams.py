"""The streams of an XDF file, through pyxdf, with their samples left in the file.

pyxdf loads a file whole. So one pass keeps only the time stamps and the places of the chunks, and
a read hands pyxdf a small file made of the chunks that it needs.
"""

import io
import logging
import struct
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sleeplake.errors import warn
from sleeplake.readers.recordings import limits
from sleeplake.readers.recordings.draft import batches, damaged, require

_SIGNATURE, _STREAM_HEADER = b"XDF:", 2
_DTYPES = {"int8": "int16", "int16": "int16", "int32": "int32"}
# pyxdf reads lengths through one buffer for all threads.
_in_pyxdf = threading.Lock()


@dataclass(frozen=True, eq=False)
class ChunkReader:
    """Reads a stream's samples as they are stored."""

    path: Path
    stream_id: int
    n_channels: int
    channel_format: str
    chunks: NDArray[np.int64]
    """For each: its first byte, the byte after it, and the stream's samples up to its end."""

    @property
    def dtype(self) -> str:
        return _DTYPES.get(self.channel_format, "float32")

    def __call__(self, start: int, stop: int) -> NDArray[Any]:
        out = np.empty((self.n_channels, stop - start), self.dtype)
        for low, high in batches(start, stop, 8 * (self.n_channels + 1)):
            first, last = np.searchsorted(self.chunks[:, 2], [low, high - 1], side="right")
            origin = self.chunks[first - 1, 2] if first else 0
            values = self._load(self.chunks[first : last + 1])
            if len(values) != self.chunks[last, 2] - origin:
                raise damaged(f"its chunks near sample {low} cannot be told apart")
            out[:, low - start : high - start] = values[low - origin : high - origin].T
        return out

    def _load(self, chunks: NDArray[np.int64]) -> NDArray[Any]:
        import pyxdf

        header = (
            f"<info><name>part</name><channel_count>{self.n_channels}</channel_count>"
            f"<nominal_srate>1</nominal_srate><channel_format>{self.channel_format}"
            "</channel_format></info>"
        ).encode()
        frame = struct.pack("<BIHI", 4, len(header) + 6, _STREAM_HEADER, self.stream_id)
        pieces = [_SIGNATURE, frame, header]
        with self.path.open("rb") as file:
            for begin, end, _ in chunks.tolist():
                file.seek(begin)
                pieces.append(file.read(end - begin))
        with _using_pyxdf():
            (stream,), _ = pyxdf.load_xdf(
                io.BytesIO(b"".join(pieces)),
                self.stream_id,
                synchronize_clocks=False,
                dejitter_timestamps=False,
            )
        return np.asarray(stream["time_series"])


class Stream(NamedTuple):
    info: dict[str, Any]
    sfreq: float
    """The nominal rate, which is 0 for markers."""
    stamps: NDArray[np.float64]
    """On the recording computer's clock, with their jitter."""
    markers: list[list[Any]]
    read: ChunkReader | None
    """None for text, and for numbers with no rate."""


def field(node: Any, *names: str) -> Any:
    """The first element down a path of pyxdf's XML, or an empty text."""
    for name in names:
        node = (node.get(name) or [""])[0] if isinstance(node, dict) else ""
    return node or ""


def read_streams(path: Path) -> tuple[list[Stream], dict[str, Any]]:
    """The streams, and the file's header."""
    require("pyxdf", "XDF")
    import pyxdf

    chunks, end = defaultdict[int, list[tuple[int, int, int]]](list), len(_SIGNATURE)

    def on_chunk(values: Any, stamps: Any, header: Any, stream_id: int) -> tuple[Any, Any, Any]:
        nonlocal end
        begin, end = end, file.tell()
        if not _is_signal(header["info"]):
            return values, stamps, header
        chunks[stream_id].append((begin, end, len(stamps)))
        return np.empty((len(stamps), 0)), stamps, header

    with path.open("rb") as file, _using_pyxdf() as faults:
        # Its removal of jitter would hide lost samples, and space out markers that state a rate.
        loaded, header = pyxdf.load_xdf(file, on_chunk=on_chunk, dejitter_timestamps=False)
    if faults:
        warn(f"Damaged parts of the file are left out. pyxdf reports: {faults[0].getMessage()}")
    return [_stream(path, one, chunks[one["info"]["stream_id"]]) for one in loaded], header or {}


def _is_signal(info: dict[str, Any]) -> bool:
    return field(info, "channel_format") != "string" and float(field(info, "nominal_srate")) > 0


def _stream(path: Path, loaded: dict[str, Any], chunks: list[tuple[int, int, int]]) -> Stream:
    info, stamps = loaded["info"], loaded["time_stamps"]
    if not _is_signal(info):
        limits.check_annotation_count(len(stamps))
        return Stream(info, 0.0, stamps, [list(row) for row in loaded["time_series"]], None)
    places = np.array(chunks, np.int64).reshape(-1, 3)
    places[:, 2] = places[:, 2].cumsum()
    count, kind = int(field(info, "channel_count")), field(info, "channel_format")
    read = ChunkReader(path.absolute(), info["stream_id"], count, kind, places)
    return Stream(info, float(field(info, "nominal_srate")), stamps, [], read)


@contextmanager
def _using_pyxdf() -> Iterator[list[logging.LogRecord]]:
    """Take pyxdf for this thread, and gather the errors that it only logs."""
    logger, handler = logging.getLogger("pyxdf"), BufferingHandler(capacity=2**31)
    handler.setLevel(logging.ERROR)
    with _in_pyxdf:
        logger.addHandler(handler)
        try:
            yield handler.buffer
        finally:
            logger.removeHandler(handler)
