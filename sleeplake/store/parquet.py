"""Parquet files with checksums, each carrying its own provenance."""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from sleeplake.store.location import DamagedError, Location

_KEY = b"sleeplake"
# Parquet's own checksums leave out the footer and the page headers, so the footer holds one more.
_CHECKSUM = b"sleeplake-crc32:"
_BLANK = b"0" * 8


def write_parquet(
    place: Location, table: pa.Table, provenance: Mapping[str, Any] | None = None
) -> None:
    sink = pa.BufferOutputStream()
    repeated = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    with pq.ParquetWriter(
        sink, table.schema, write_page_checksum=True, use_dictionary=repeated
    ) as writer:
        writer.write_table(table)
        if provenance is not None:
            writer.add_key_value_metadata({_KEY: json.dumps(provenance)})
        writer.add_key_value_metadata({"checksum": _CHECKSUM + _BLANK})
    content = bytearray(sink.getvalue())
    digits, checksum = _checksum(content)
    content[digits] = checksum
    place.write(bytes(content))


def _checksum(content: bytes | bytearray) -> tuple[slice, bytes]:
    """Where a file's checksum stands, and what it should be."""
    start = content.rfind(_CHECKSUM) + len(_CHECKSUM)
    digits, view = slice(start, start + len(_BLANK)), memoryview(content)
    head = zlib.crc32(_BLANK, zlib.crc32(view[:start]))
    return digits, b"%08x" % zlib.crc32(view[digits.stop :], head)


def checked_bytes(place: Location) -> bytes:
    """A Parquet file's content, if every byte is as it was written."""
    with _reading(place):
        content = place.read()
        digits, checksum = _checksum(content)
        if content[digits] != checksum:
            raise ValueError("It does not match its checksum.")
    return content


def check_parquet(place: Location) -> None:
    """For a file that another reader will scan. It is read again only once it has changed."""
    with _reading(place):
        info = place.fs.info(place.path)
    _check_version(place, *(info.get(key) for key in ("size", "mtime", "ino", "ETag")))


@lru_cache(maxsize=2**16)
def _check_version(place: Location, *_: object) -> None:
    checked_bytes(place)


def read_parquet(place: Location, columns: Sequence[str] | None = None) -> pa.Table:
    with _reading(place):
        file = pq.ParquetFile(pa.BufferReader(checked_bytes(place)))
        return file.read(columns, use_threads=False)


def read_provenance(place: Location) -> dict[str, Any] | None:
    """What the file says of its making, or None if there is no such file."""
    with _reading(place):
        try:
            with place.open() as file:
                return dict(json.loads(pq.read_metadata(file).metadata[_KEY]))
        except FileNotFoundError:
            return None


@contextmanager
def _reading(place: Location) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedError(
            f"{place} is missing or damaged: {error} Run `sleeplake verify` for the remedy."
        ) from error
