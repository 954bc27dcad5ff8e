"""A Zarr store that knows its files, since Zarr itself reads a missing chunk as zeros."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store

from sleeplake.store.location import DamagedError, Location

Inventory = dict[str, dict[str, int]]
"""Each file's ``size`` and ``crc32``, by its path below a folder."""
Values = list[Buffer | None]


class CheckedStore(Store):
    """It holds exactly the files of its inventory, to which each write adds."""

    supports_writes = supports_deletes = supports_listing = True

    def __init__(
        self,
        folder: Location,
        files: Mapping[str, dict[str, int]] | None = None,
        *,
        remedy: str = "",
        read_only: bool = False,
    ) -> None:
        super().__init__(read_only=read_only)
        self.folder, self.files, self._remedy = folder, dict(files or {}), remedy
        self._sized: set[str] = set()
        self._metadata: dict[str, bytes] = {}  # Zarr and xarray ask for it again and again

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CheckedStore) and self.folder == other.folder

    def __repr__(self) -> str:
        return str(self.folder)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if key not in self.files:
            return None
        if key in self._metadata and byte_range is None:
            return prototype.buffer.from_bytes(self._metadata[key])
        try:
            content = await asyncio.to_thread(self._read, key, byte_range)
        except DamagedError as error:
            raise DamagedError(f"{error} {self._remedy}") from None
        return prototype.buffer.from_bytes(content)

    def _read(self, key: str, byte_range: ByteRequest | None) -> bytes:
        place, expected = self.folder / key, self.files[key]
        if byte_range is None:
            return self._remembered(key, checked_content(place, expected))
        if key not in self._sized:
            check_size(place, place.size(), expected)
            self._sized.add(key)
        if isinstance(byte_range, RangeByteRequest):
            return place.read(byte_range.start, byte_range.end)
        if isinstance(byte_range, OffsetByteRequest):
            return place.read(byte_range.offset)
        return place.read(expected["size"] - byte_range.suffix)

    def _remembered(self, key: str, content: bytes) -> bytes:
        if key.endswith("zarr.json"):
            self._metadata[key] = content
        return content

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> Values:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return key in self.files

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await asyncio.to_thread(self._write, key, value.to_bytes())

    def _write(self, key: str, content: bytes) -> None:
        entry = {"size": len(content), "crc32": zlib.crc32(content)}
        if self.files.get(key) != entry:
            (self.folder / key).write(self._remembered(key, content), durable=False)
            self.files[key] = entry

    async def delete(self, key: str) -> None:
        self._check_writable()
        if self.files.pop(key, None):
            await asyncio.to_thread((self.folder / key).remove)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in sorted(self.files):
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        start = f"{prefix.rstrip('/')}/" if prefix else ""
        below = [key.removeprefix(start) async for key in self.list_prefix(start)]
        for name in dict.fromkeys(key.partition("/")[0] for key in below):
            yield name


def checked_content(place: Location, expected: Mapping[str, int]) -> bytes:
    """Read a file, and check its size and, where one is given, its checksum."""
    try:
        content = place.read()
    except FileNotFoundError:
        raise DamagedError(f"{place} is missing.") from None
    check_size(place, len(content), expected)
    if "crc32" in expected and zlib.crc32(content) != expected["crc32"]:
        raise DamagedError(f"{place} is damaged: it does not match its checksum.")
    return content


def check_size(place: Location, size: int | None, expected: Mapping[str, int]) -> None:
    if size is None:
        raise DamagedError(f"{place} is missing.")
    if size != expected["size"]:
        raise DamagedError(f"{place} is damaged: it has {size} bytes, not {expected['size']}.")


@contextmanager
def checked_read(
    folder: Location, files: Mapping[str, dict[str, int]], remedy: str
) -> Iterator[Any]:
    """Open a store of these files. Whatever is wrong with them is a `DamagedError`."""
    try:
        yield CheckedStore(folder, files, remedy=remedy, read_only=True)
    except (ValueError, RuntimeError, FileNotFoundError) as error:
        raise DamagedError(f"{folder} is damaged: {str(error).rstrip('.')}. {remedy}") from error


def inside(folder: str, files: Inventory) -> Inventory:
    """Rename a folder's inventory, to be part of its parent's."""
    return {f"{folder}/{name}": entry for name, entry in files.items()}
