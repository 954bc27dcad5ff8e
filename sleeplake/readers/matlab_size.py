"""The memory that a MATLAB file would take, from the sizes that it states.

SciPy's `whosmat` lists only the outermost variables, so cells and structs are walked here.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from sleeplake.readers import size_limits
from sleeplake.readers.size_limits import check_depth, check_unpacked

_VALUE_BYTES = 8
_ARRAY_BYTES = 256
_HDF5_ARRAY_BYTES = 4096
"""What each member of a cell or struct costs, even if it is empty."""
_EVENT_FIELD_BYTES = 32
"""The same in a recording, where a night's events are many small members that compress well."""

_HEADER_BYTES = 128
_BLOCK = 2**20
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _SPARSE, _OPAQUE = 1, 2, 3, 5, 17
_ONE_BYTE_CLASSES = (8, 9)  # which include masks of true and false


def check_matlab(path: Path, *, is_recording: bool = False) -> None:
    """Refuse a file that would unpack beyond the limit. Damage is left for its reader to name."""
    from scipy.io.matlab import matfile_version

    limit = size_limits.MAX_UNPACKED_BYTES
    if is_recording:
        limit = max(limit, size_limits.MAX_EXPANSION * path.stat().st_size)
    with path.open("rb") as file:
        version, _ = matfile_version(file)
        if version == 1:
            total = 0
            for size in _stated_sizes(file, _EVENT_FIELD_BYTES if is_recording else _ARRAY_BYTES):
                total += size
                check_unpacked(total, limit)
    if version == 2:
        import h5py

        with h5py.File(path, "r") as root:
            _hdf5_size(root, limit, {}, 0)


def _hdf5_size(node: Any, limit: int, known: dict[object, int], depth: int) -> int:
    """An array counts as often as it is referred to, because it is read that often."""
    import h5py

    if node.id in known:
        return known[node.id]
    check_depth(depth)
    size = 0
    members: Iterator[Any] = iter(())
    if isinstance(node, h5py.Group):
        size = len(node) * _HDF5_ARRAY_BYTES
        members = (node[name] for name in node if name != "#refs#")
    elif isinstance(node, h5py.Dataset):
        count = max(node.size or 0, math.prod(node.chunks or ()))
        size = count * max(node.dtype.itemsize, _VALUE_BYTES)
        if node.dtype.hasobject and "MATLAB_empty" not in node.attrs:
            size += node.size * _HDF5_ARRAY_BYTES
            check_unpacked(size, limit)
            file = node.file
            members = (file[reference] for reference in node[...].flat)
    check_unpacked(size, limit)
    for member in members:
        size += _hdf5_size(member, limit, known, depth + 1)
        check_unpacked(size, limit)
    known[node.id] = size
    return size


class _Variable:
    """The bytes of one variable of a version 5 file, unpacked a block at a time."""

    def __init__(self, file: BinaryIO, length: int, *, is_compressed: bool) -> None:
        self._blocks = self._unpacked(file, length) if is_compressed else self._plain(file, length)
        self._block, self._at = b"", 0
        self.position = 0

    @staticmethod
    def _plain(file: BinaryIO, length: int) -> Iterator[bytes]:
        for start in range(0, length, _BLOCK):
            yield file.read(min(_BLOCK, length - start))

    def _unpacked(self, file: BinaryIO, length: int) -> Iterator[bytes]:
        unpacker = zlib.decompressobj()
        for packed in self._plain(file, length):
            yield unpacker.decompress(packed, _BLOCK)
            while not unpacker.eof and (
                block := unpacker.decompress(unpacker.unconsumed_tail, _BLOCK)
            ):
                yield block

    def skip(self, count: int) -> None:
        self._at += count
        self.position += count

    def read(self, count: int) -> bytes:
        while self._at + count > len(self._block):
            block = next(self._blocks, None)
            if block is None:
                raise EOFError
            passed = min(self._at, len(self._block))
            self._block, self._at = self._block[passed:] + block, self._at - passed
        self.skip(count)
        return self._block[self._at - count : self._at]


def _stated_sizes(file: BinaryIO, member_bytes: int) -> Iterator[int]:
    """What each part of a version 5 file costs, given before that part is unpacked."""
    file.seek(0)
    order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
    while len(tag := file.read(8)) == 8:
        kind, length = struct.unpack(f"{order}II", tag)
        end = file.tell() + length
        if kind != _COMPRESSED:
            file.seek(-8, 1)
            length += 8
        try:
            yield from _array_sizes(
                _Variable(file, length, is_compressed=kind == _COMPRESSED), order, member_bytes
            )
        except EOFError:
            file.seek(end)


def _array_sizes(variable: _Variable, order: str, member_bytes: int) -> Iterator[int]:
    """Goes on until the bytes end, since SciPy too reads past the length that an array states."""
    word, pair = struct.Struct(f"{order}I"), struct.Struct(f"{order}II")

    def element() -> tuple[int, bytes]:
        """The length and the first bytes of the next element. Up to four fit in its tag."""
        tag = variable.read(8)
        kind, length = pair.unpack(tag)
        if kind >> 16:
            return kind >> 16, tag[4:]
        head = variable.read(min(length, 256))
        variable.skip(length + -length % 8 - len(head))
        return length, head

    ends: list[int] = []
    paid = 0
    while True:
        kind, length = pair.unpack(variable.read(8))
        if kind != _MATRIX:
            length = 0 if kind >> 16 else length
            yield max(length - paid, _VALUE_BYTES)
            paid = max(paid - length, 0)
            variable.skip(length + -length % 8)
            continue
        while ends and ends[-1] < variable.position:
            ends.pop()
        ends.append(variable.position + length)
        check_depth(len(ends))
        if not length:
            yield _VALUE_BYTES
            continue
        array_class = word.unpack(variable.read(16)[8:12])[0] & 0xFF
        if array_class == _OPAQUE:
            continue
        length, shape = element()
        count = abs(math.prod(struct.unpack_from(f"{order}{min(length, len(shape)) // 4}i", shape)))
        yield element()[0]  # its name
        if array_class == _OBJECT:
            yield element()[0]  # its class
        if array_class in (_STRUCT, _OBJECT):
            name_length = word.unpack(element()[1][:4])[0]
            fields = element()[0] // max(name_length, 1)
            yield max(count, 1) * max(fields, 1) * member_bytes
        elif array_class == _CELL:
            yield count * member_bytes
        elif array_class != _SPARSE:
            paid = count * (1 if array_class in _ONE_BYTE_CLASSES else _VALUE_BYTES)
            yield paid
