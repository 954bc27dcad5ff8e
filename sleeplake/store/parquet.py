"""Parquet files with checksums, each carrying its own provenance."""

import errno
import json
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from sleeplake.store.location import DamagedError, Location, UnreachableError

PADDING = "padding"
"""The key of a provenance that `padding_in` reads."""

PROVENANCE_KEY = b"sleeplake"
# The key as Thrift's compact protocol frames it. The length of its value follows, as a varint.
_KEY_IN_FOOTER = b"\x18\x09" + PROVENANCE_KEY + b"\x18"
_VALUE_LENGTH = re.compile(rb"[\x80-\xff]*[\x00-\x7f]")
# Parquet's own checksums leave out the footer and the page headers, so the footer holds one more.
_CHECKSUM = b"sleeplake-crc32:"
_BLANK = b"0" * 8
# A query cannot afford to read whole files, so the footer and each column have their own too.
_PARTS = b"sleeplake-parts-crc32:"
_TAIL_WITH_CHECKSUM = 2**16
_TRAILER = 8
"""Bytes after the footer: its length, and Parquet's signature."""
# Arrow gives no number for content that it cannot parse, and a seek outside a file is invalid.
_DAMAGE_ERRNOS = (None, errno.ENOENT, errno.ENOTDIR, errno.EINVAL)


def write_parquet(
    place: Location, table: pa.Table, provenance: Mapping[str, Any] | None = None
) -> None:
    # Rows that were read from a file bring its provenance along, which Arrow would store too.
    table, sink = table.replace_schema_metadata(), pa.BufferOutputStream()
    repeated = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    with pq.ParquetWriter(
        sink, table.schema, write_page_checksum=True, use_dictionary=repeated
    ) as writer:
        writer.write_table(table)
        if provenance is not None:
            # The same JSON, in which no user's text can pass for the place of a checksum.
            text = json.dumps(provenance).replace("-crc32:", r"-crc32\u003a")
            writer.add_key_value_metadata({PROVENANCE_KEY: text})
        blanks = _PARTS + _BLANK * (1 + table.num_columns) + _CHECKSUM + _BLANK
        writer.add_key_value_metadata({"checksum": blanks})
    content = bytearray(sink.getvalue())
    _fill_in_parts(content)
    digits, checksum = _checksum(content)
    content[digits] = checksum
    place.write(bytes(content))


def _fill_in_parts(content: bytearray) -> None:
    file = pa.BufferReader(bytes(content))
    metadata, start = pq.read_metadata(file), content.rfind(_PARTS) + len(_PARTS)
    columns = b"".join(column_checksum(file, metadata, i) for i in range(metadata.num_columns))
    content[start + len(_BLANK) : start + len(_BLANK) + len(columns)] = columns
    content[start : start + len(_BLANK)] = _footer_checksum(bytes(content[-_tail(content) :]))


def _tail(end: bytes | bytearray) -> int:
    """The length of a file's footer with its trailer."""
    return int.from_bytes(end[-_TRAILER:-4], "little") + _TRAILER


def _footer_checksum(tail: bytes) -> bytes:
    """Of all but the two checksums that depend on it."""
    own, whole = tail.rfind(_PARTS) + len(_PARTS), tail.rfind(_CHECKSUM) + len(_CHECKSUM)
    covered = tail[:own] + tail[own + len(_BLANK) : whole] + tail[whole + len(_BLANK) :]
    return b"%08x" % zlib.crc32(covered)


def column_checksum(file: Any, metadata: pq.FileMetaData, column: int) -> bytes:
    checksum = 0
    for group in range(metadata.num_row_groups):
        chunk = metadata.row_group(group).column(column)
        file.seek(chunk.dictionary_page_offset or chunk.data_page_offset)
        checksum = zlib.crc32(file.read(chunk.total_compressed_size), checksum)
    return b"%08x" % checksum


def read_footer(file: Any) -> tuple[pq.FileMetaData, list[bytes]]:
    """An open file's checked footer, and the checksum that each column should have."""
    tail, checksums = _checked_tail(file)
    return pq.read_metadata(pa.BufferReader(tail)), checksums


def columns_in(file: Location) -> list[str]:
    with reading(file), file.open() as opened:
        return list(read_footer(opened)[0].schema.names)


def _checked_tail(file: Any) -> tuple[bytes, list[bytes]]:
    file.seek(-_TRAILER, 2)
    file.seek(-_tail(file.read(_TRAILER)), 2)
    tail = file.read()
    parts = tail[tail.rfind(_PARTS) + len(_PARTS) : tail.rfind(_CHECKSUM)]
    checksums = [parts[at : at + len(_BLANK)] for at in range(0, len(parts), len(_BLANK))]
    if checksums[:1] != [_footer_checksum(tail)]:
        raise ValueError("Its footer does not match its checksum.")
    return tail, checksums[1:]


def is_our_parquet(place: Location) -> bool:
    """Whether sleeplake wrote a file, as far as its last bytes tell."""
    return _CHECKSUM in place.read(-_TAIL_WITH_CHECKSUM)


def provenance_in(metadata: pq.FileMetaData) -> dict[str, Any]:
    return dict(json.loads(metadata.metadata[PROVENANCE_KEY]))


def padding_in(metadata: pq.FileMetaData) -> list[str]:
    """Name the empty columns that a file has only because the table's other files have them."""
    text = (metadata.metadata or {}).get(PROVENANCE_KEY, b"")
    return list(json.loads(text).get(PADDING, ())) if PADDING.encode() in text else []


def _checksum(content: bytes | bytearray) -> tuple[slice, bytes]:
    """Where a file's checksum stands, and what it should be."""
    start = content.rfind(_CHECKSUM) + len(_CHECKSUM)
    digits, view = slice(start, start + len(_BLANK)), memoryview(content)
    head = zlib.crc32(_BLANK, zlib.crc32(view[:start]))
    return digits, b"%08x" % zlib.crc32(view[digits.stop :], head)


def checked_bytes(place: Location) -> bytes:
    """A Parquet file's content, if every byte is as it was written."""
    with reading(place):
        content = place.read()
        digits, checksum = _checksum(content)
        if content[digits] != checksum:
            raise ValueError("It does not match its checksum.")
    return content


def read_parquet(place: Location, columns: Sequence[str] | None = None) -> pa.Table:
    """Read these columns, or all but the padding."""
    return read_with_footer(place, columns)[0]


def read_with_footer(
    place: Location, columns: Sequence[str] | None = None, *, padded: bool = False
) -> tuple[pa.Table, pq.FileMetaData]:
    with reading(place):
        file = pq.ParquetFile(pa.BufferReader(checked_bytes(place)), pre_buffer=False)
        table = file.read(columns, use_threads=False)
        padding = [] if columns or padded else padding_in(file.metadata)
        return table.drop_columns(padding), file.metadata


def read_provenance(place: Location) -> dict[str, Any] | None:
    """What the file says of its making, or None if there is no such file."""
    with reading(place):
        try:
            with place.open() as file:
                tail, _ = _checked_tail(file)
        except FileNotFoundError:
            return None
        # A run reads thousands of these, and parsing the whole footer would take most of its time.
        start = _VALUE_LENGTH.match(tail, tail.rindex(_KEY_IN_FOOTER) + len(_KEY_IN_FOOTER))
        text = tail[start.end() :].decode("latin-1") if start else ""
        return dict(json.JSONDecoder().raw_decode(text)[0])


@contextmanager
def reading(place: Location) -> Iterator[None]:
    """Word the errors of reading a file, and tell its own faults from those of the storage."""
    try:
        yield
    except UnreachableError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        if getattr(error, "errno", None) not in _DAMAGE_ERRNOS or isinstance(
            error, PermissionError
        ):
            raise place.read_error(error) from error
        raise DamagedError(
            f"{place} is missing or damaged: {error} Run `sleeplake verify` for the remedy."
        ) from error
