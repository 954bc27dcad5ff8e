"""Decoding the chunks of a Zarr shard, one at a time and in the calling thread.

Zarr's own reader hands each chunk between threads and copies it twice, which tripled the cost.
"""

from collections.abc import Iterator
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import blosc
from numpy.typing import NDArray

from sleeplake.store.checked_store import check_size
from sleeplake.store.location import DamagedError, Location

_CHECKSUM_BYTES = 4
_INDEX_ENTRY_BYTES = 16
_LONGEST_READ = 2**22


def decoded_chunks(
    shard: Location, size: int, wanted: NDArray[np.bool_], chunk: NDArray[Any]
) -> Iterator[tuple[int, int]]:
    """Fill `chunk` with each chunk that is wanted of the shard's grid, and give its place."""
    check_size(shard, shard.size(), {"size": size})
    tail = shard.read(size - wanted.size * _INDEX_ENTRY_BYTES - _CHECKSUM_BYTES)
    index = np.frombuffer(_checked(shard, tail), "<u8").reshape(*wanted.shape, 2)
    entries = sorted(zip(index[wanted].tolist(), np.argwhere(wanted).tolist(), strict=True))
    spans = [(offset, offset + length) for (offset, length), _ in entries]
    if spans[-1][1] > size:  # the index marks a chunk that was never written in this way
        raise DamagedError(f"{shard} is damaged: it lacks a chunk.")
    for (_, (row, column)), content in zip(entries, _contents(shard, spans), strict=True):
        blosc.decompress(_checked(shard, content), chunk)
        yield row, column


def _contents(shard: Location, spans: list[tuple[int, int]]) -> Iterator[bytes]:
    """Neighbours are fetched together, as each request to an object store takes long."""
    runs: list[list[tuple[int, int]]] = []
    for start, stop in spans:
        if not (runs and runs[-1][-1][1] == start and stop - runs[-1][0][0] <= _LONGEST_READ):
            runs.append([])
        runs[-1].append((start, stop))
    for run in runs:
        first = run[0][0]
        content = shard.read(first, run[-1][1])
        yield from (content[start - first : stop - first] for start, stop in run)


def _checked(shard: Location, content: bytes) -> bytes:
    body, checksum = content[:-_CHECKSUM_BYTES], content[-_CHECKSUM_BYTES:]
    if not body or google_crc32c.value(body) != int.from_bytes(checksum, "little"):
        raise DamagedError(f"{shard} is damaged: it does not match its checksum.")
    return body
