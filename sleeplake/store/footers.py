"""Parquet files whose footer has been read once, and reading or checking some of their columns.

DuckDB ignores the checksums of Parquet pages, so it would read a flipped bit as a number.
`Footer.verify` checks them beforehand, without decoding anything.
"""

import json
import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from sleeplake.store.location import Location
from sleeplake.store.parquet import _KEY, _reading, read_parquet

# Thrift's compact protocol, in which Parquet writes the header of each page.
_TRUE, _FALSE, _INTEGERS, _BINARY, _STRUCT = 1, 2, (4, 5, 6), 8, 12
_PAGE_SIZE, _PAGE_CHECKSUM = 3, 4


@dataclass(frozen=True)
class Footer:
    place: Location
    metadata: pq.FileMetaData

    @classmethod
    def find(cls, place: Location) -> "Footer | None":
        with _reading(place):
            try:
                with _open(place) as file:
                    return cls(place, pq.read_metadata(file))
            except FileNotFoundError:
                return None

    @classmethod
    def read(cls, place: Location) -> "Footer":
        with _reading(place), _open(place) as file:
            return cls(place, pq.read_metadata(file))

    @cached_property
    def names(self) -> list[str]:
        with _reading(self.place):
            return list(self.metadata.schema.names)

    def provenance(self) -> dict[str, Any]:
        with _reading(self.place):
            return dict(json.loads(self.metadata.metadata[_KEY]))

    def columns(self, names: Sequence[str] | None, *, coded: Sequence[str] = ()) -> pa.Table:
        """Those of the columns that the file has, checked. `coded` texts come as dictionaries."""
        present = [name for name in coded if name in self.names]
        with _reading(self.place), _open(self.place) as file:
            # The footer is read again, since a run may have replaced the file meanwhile.
            reader = pq.ParquetFile(
                file, read_dictionary=present, pre_buffer=False, page_checksum_verification=True
            )
            return reader.read(names, use_threads=False)

    def verify(self, names: Collection[str]) -> None:
        """Raise if a page of these columns is not as it was written."""
        try:
            intact = self._pages_are_intact(names)
        except (IndexError, KeyError, ValueError, OSError, RecursionError):
            intact = False
        if not intact:  # Arrow has the last word: the file may only have been replaced
            read_parquet(self.place)

    def _pages_are_intact(self, names: Collection[str]) -> bool:
        chunks = [
            self.metadata.row_group(group).column(index)
            for group in range(self.metadata.num_row_groups)
            for index, name in enumerate(self.names)
            if name in names
        ]
        with _open(self.place) as file:
            for chunk in chunks:
                file.seek(chunk.dictionary_page_offset or chunk.data_page_offset)
                if not _checksums_match(file.read(chunk.total_compressed_size)):
                    return False
        return True


def _open(place: Location) -> Any:
    return pa.OSFile(place.path) if place.is_local else place.open()


def _checksums_match(pages: bytes) -> bool:
    at, view = 0, memoryview(pages)
    while at < len(pages):
        header, start = _read_struct(pages, at)
        at = start + abs(header[_PAGE_SIZE])
        if zlib.crc32(view[start:at]) != header[_PAGE_CHECKSUM] % 2**32:
            return False
    return True


def _read_struct(data: bytes, at: int) -> tuple[dict[int, int], int]:
    """A struct's integer fields by number, and where it ends."""
    fields, number = {}, 0
    while tag := data[at]:
        number, kind, at = number + (tag >> 4), tag & 15, at + 1
        if kind == _STRUCT:
            at = _read_struct(data, at)[1]
        elif kind == _BINARY:
            length, at = _read_varint(data, at)
            at += length
        elif kind in _INTEGERS:
            zigzag, at = _read_varint(data, at)
            fields[number] = (zigzag >> 1) ^ -(zigzag & 1)
        elif kind not in (_TRUE, _FALSE):
            raise ValueError(f"A page's header has no field of type {kind}.")
    return fields, at + 1


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    value = shift = 0
    while (byte := data[at]) & 128:
        value, shift, at = value | (byte & 127) << shift, shift + 7, at + 1
    return value | byte << shift, at + 1
