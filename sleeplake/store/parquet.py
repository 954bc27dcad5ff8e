"""Parquet files with checksums, each carrying its own provenance."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from sleeplake.store.location import DamagedError, Location

_KEY = b"sleeplake"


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
    place.write(sink.getvalue().to_pybytes())


def read_parquet(place: Location, columns: Sequence[str] | None = None) -> pa.Table:
    with _reading(place):
        file = pq.ParquetFile(pa.BufferReader(place.read()), page_checksum_verification=True)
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
