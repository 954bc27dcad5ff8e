"""Encoding and decoding the chunks of a Zarr shard, one at a time and in the calling thread.

Zarr itself hands each chunk between threads and copies it twice, which tripled the cost.
"""

import struct
from collections.abc import Iterator, Mapping
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import blosc
from numpy.typing import NDArray

from sleeplake.store.checked_store import check_size
from sleeplake.store.location import DamagedError, Location

Bytes = NDArray[np.uint8]
"""Unlike `bytes`, it is sliced without a copy."""

_CHECKSUM_BYTES = 4
_INDEX_ENTRY_BYTES = 16
_ABSENT = 2**64 - 1
_LONGEST_READ = 2**22
# Two versions, flags, an item's size, and the bytes of the values, of a block and of the frame.
# Where each block starts in the frame follows.
_BLOSC_HEADER = struct.Struct("<4B3I")
_BLOSC_VERSION, _UNCOMPRESSED = 2, 0x2

# On EEG this is as small as Zstandard, and four times as fast both ways.
COMPRESSION: dict[str, Any] = {"cname": "lz4", "clevel": 5, "shuffle": "bitshuffle"}


def encoded_shard(samples: NDArray[Any], length: int, chunk_shape: list[int]) -> Iterator[bytes]:
    """Encode, in parts, a shard of `length` columns that begins with these samples."""
    height, width = chunk_shape
    chunk = np.empty((height, width), samples.dtype.newbyteorder("<"))
    grid = -(-len(samples) // height), length // width
    index = np.full((*grid, 2), _ABSENT, "<u8")
    codec = COMPRESSION["cname"].encode(), COMPRESSION["clevel"], blosc.BITSHUFFLE
    offset = 0
    for column, row in np.ndindex(-(-samples.shape[1] // width), grid[0]):
        values = samples[row * height :, column * width :][:height, :width]
        if values.shape != chunk.shape:
            chunk[:] = 0
        chunk[: len(values), : values.shape[1]] = values
        body = blosc.compress(chunk, *codec)
        yield from (body, _checksum(body))
        index[row, column] = offset, len(body) + _CHECKSUM_BYTES
        offset += len(body) + _CHECKSUM_BYTES
    yield from (index.tobytes(), _checksum(index.tobytes()))


def decoded_chunks(
    shard: Location,
    size: int,
    wanted: NDArray[np.bool_],
    chunk: NDArray[Any],
    lines: Mapping[int, range],
) -> Iterator[tuple[int, int]]:
    """Fill `chunk` with each chunk that is wanted of the shard's grid, and give its place.

    `lines` has, for each row of the grid, those of a chunk that are needed. Others may be stale.
    """
    check_size(shard, shard.size(), {"size": size})
    tail = shard.read(size - wanted.size * _INDEX_ENTRY_BYTES - _CHECKSUM_BYTES)
    index = _checked(shard, np.frombuffer(tail, np.uint8)).view("<u8").reshape(*wanted.shape, 2)
    entries = sorted(zip(index[wanted].tolist(), np.argwhere(wanted).tolist(), strict=True))
    spans = [(offset, offset + length) for (offset, length), _ in entries]
    if spans[-1][1] > size:  # the index marks a chunk that was never written in this way
        raise DamagedError(f"{shard} is damaged: it lacks a chunk.")
    for (_, (row, column)), content in zip(entries, _contents(shard, spans), strict=True):
        _decompress(_checked(shard, content), chunk, lines[row])
        yield row, column


def _decompress(frame: Bytes, chunk: NDArray[Any], lines: range) -> None:
    """Blosc compresses blocks apart, so a frame that lists only some of them gives just those."""
    version, _, flags, _, size, block, _ = _BLOSC_HEADER.unpack_from(frame.data)
    if version == _BLOSC_VERSION and not flags & _UNCOMPRESSED and size == chunk.nbytes:
        first, last = (
            lines.start * chunk[0].nbytes // block,
            -(-lines.stop * chunk[0].nbytes // block),
        )
        out = chunk.reshape(-1).view(np.uint8)[first * block : last * block]
        if block <= len(out) < size:
            frame = frame.copy()
            frame[4:8].view("<u4")[0] = len(out)
            starts = frame[_BLOSC_HEADER.size :][: 4 * last].view("<u4")
            starts[: last - first] = starts[first:]
            chunk = out
    blosc.decompress(frame, chunk)


def _contents(shard: Location, spans: list[tuple[int, int]]) -> Iterator[Bytes]:
    """Neighbours are fetched together, as each request to an object store takes long."""
    runs: list[list[tuple[int, int]]] = []
    for start, stop in spans:
        if not (runs and runs[-1][-1][1] == start and stop - runs[-1][0][0] <= _LONGEST_READ):
            runs.append([])
        runs[-1].append((start, stop))
    for run in runs:
        first = run[0][0]
        content = np.frombuffer(shard.read(first, run[-1][1]), np.uint8)
        yield from (content[start - first : stop - first] for start, stop in run)


def _checked(shard: Location, content: Bytes) -> Bytes:
    body, checksum = content[:-_CHECKSUM_BYTES], content[-_CHECKSUM_BYTES:]
    if not len(body) or _checksum(body) != checksum.tobytes():
        raise DamagedError(f"{shard} is damaged: it does not match its checksum.")
    return body


def _checksum(body: bytes | Bytes) -> bytes:
    return int(google_crc32c.value(body)).to_bytes(_CHECKSUM_BYTES, "little")
