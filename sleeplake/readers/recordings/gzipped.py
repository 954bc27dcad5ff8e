"""Read any part of a gzipped file, without unpacking it to memory or to disk.

One pass saves the state of the decompressor at intervals. A read starts from the nearest of them.
"""

import threading
import zlib
from bisect import bisect_right
from functools import lru_cache
from io import RawIOBase
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

_MAGIC = b"\x1f\x8b"
_GZIP_WRAPPER = 31
_PACKED_BYTES, _UNPACKED_BYTES = 2**15, 2**18
_FIRST_SPACING = 2**20
_MOST_POINTS = 128
"""Each takes about 70 kB. In a longer file they lie further apart."""
_indexing = threading.Lock()


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == _MAGIC


def open_unpacked(path: Path) -> RawIOBase:
    """Open a file that may be gzipped, for reading at any position."""
    return _GzipFile(path) if is_gzipped(path) else path.open("rb", buffering=0)


def unpacked_size(path: Path) -> int:
    """Of a gzip that is cut short, the size of what can be unpacked."""
    return _index_of(path).size if is_gzipped(path) else path.stat().st_size


def unpacked_head(path: Path, count: int) -> bytes:
    """The first bytes of a file that may be gzipped. The rest is not looked at."""
    with path.open("rb") as file:
        if not is_gzipped(path):
            return file.read(count)
        cursor, head = _Cursor(), b""
        while len(head) < count and (piece := cursor.advance(file)):
            head += piece
    return head[:count]


class _Cursor:
    """A place in a gzip, from which unpacking can go on."""

    def __init__(self, packed: int = 0, position: int = 0, state: Any = None) -> None:
        self.packed, self.position = packed, position
        self._state = state or zlib.decompressobj(_GZIP_WRAPPER)

    def copy(self) -> "_Cursor":
        return _Cursor(self.packed, self.position, self._state.copy())

    def advance(self, file: BinaryIO) -> bytes:
        """Unpack the next piece, which is empty at the end."""
        while True:
            file.seek(self.packed)
            packed = file.read(_PACKED_BYTES)
            if self._state.eof:
                if not packed.startswith(_MAGIC):
                    return b""
                self._state = zlib.decompressobj(_GZIP_WRAPPER)  # bgzip writes many members
            piece: bytes = self._state.decompress(packed, _UNPACKED_BYTES)
            left = self._state.unused_data if self._state.eof else self._state.unconsumed_tail
            self.packed += len(packed) - len(left)
            self.position += len(piece)
            if piece or not packed:
                return piece


class _Index(NamedTuple):
    points: list[_Cursor]
    size: int


def _index_of(path: Path) -> _Index:
    status = path.stat()
    with _indexing:
        return _index(path.absolute(), status.st_size, status.st_mtime_ns)


@lru_cache(maxsize=16)
def _index(path: Path, *_version: int) -> _Index:
    cursor, points, spacing = _Cursor(), [_Cursor()], _FIRST_SPACING
    with path.open("rb") as file:
        while cursor.advance(file):
            if cursor.position - points[-1].position >= spacing:
                points.append(cursor.copy())
            if len(points) > _MOST_POINTS:
                points, spacing = points[::2], 2 * spacing
    return _Index(points, cursor.position)


class _GzipFile(RawIOBase):
    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self._file = path.open("rb")
        self._points = _index_of(path).points
        self._cursor, self._piece, self._position = _Cursor(), b"", 0

    def seek(self, position: int, whence: int = 0) -> int:
        """Go to a position that is counted from the start."""
        point = self._points[bisect_right(self._points, position, key=lambda p: p.position) - 1]
        is_behind = position < self._cursor.position - len(self._piece)
        if is_behind or point.position > self._cursor.position:
            self._cursor, self._piece = point.copy(), b""
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        target, filled = memoryview(buffer), 0
        while filled < len(target):
            if (ahead := self._cursor.position - self._position) <= 0:
                self._piece = self._cursor.advance(self._file)
                if not self._piece:
                    break
                continue
            part = memoryview(self._piece)[-ahead:][: len(target) - filled]
            target[filled : filled + len(part)] = part
            filled += len(part)
            self._position += len(part)
        return filled

    def close(self) -> None:
        self._file.close()
        super().close()
