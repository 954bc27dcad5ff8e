"""A remote lake's files as DuckDB reads them, so that a failed request is worded as any other."""

import io
from collections.abc import Callable
from datetime import UTC, datetime
from typing import IO, Any, TypeVar

from fsspec import AbstractFileSystem

from sleeplake.store.location import Location, UnreachableError

Answer = TypeVar("Answer")


class RemoteFiles(AbstractFileSystem):
    """A file system of literal paths, which keeps the last failure of the storage."""

    protocol, cachable = "sleeplake", False

    def __init__(self, root: Location) -> None:
        super().__init__()
        self._fs = root.fs
        self.failure: UnreachableError | None = None

    def glob(self, path: str, *_: Any, **__: Any) -> list[str]:
        return [self._strip_protocol(path)]

    def isfile(self, path: str) -> bool:
        return True

    def size(self, path: str) -> int | None:
        return self.attempt(self._place(path).size)

    def modified(self, path: str) -> datetime:
        return datetime.now(UTC)  # so that DuckDB keeps no part of a file that a run may replace

    def open(self, path: str, *_: Any, **__: Any) -> "_File":
        return _File(self, self.attempt(self._place(path).open))

    def attempt(self, request: Callable[..., Answer], *arguments: int) -> Answer:
        try:
            return request(*arguments)
        except UnreachableError as error:
            self.failure = error
            raise

    def _place(self, path: str) -> Location:
        return Location(self._fs, self._strip_protocol(path))


class _File(io.RawIOBase):
    def __init__(self, files: RemoteFiles, file: IO[bytes]) -> None:
        self._files, self._file = files, file

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def read(self, size: int = -1) -> bytes:
        return self._files.attempt(self._file.read, size)
