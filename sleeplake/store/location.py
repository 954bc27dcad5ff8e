"""A file or folder on any file system, with writes that appear whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from sleeplake.errors import SleeplakeError


class DamagedError(SleeplakeError):
    """A file of the lake is missing or is not as it was written."""


@dataclass(frozen=True)
class Location:
    """Paths are taken literally: no character in them is a wildcard."""

    fs: fsspec.AbstractFileSystem = field(repr=False)
    path: str

    @classmethod
    def of(cls, where: str | os.PathLike[str], options: Mapping[str, Any] | None) -> "Location":
        text = os.fspath(where)
        if "://" not in text:
            return cls(LocalFileSystem(), Path(text).expanduser().absolute().as_posix())
        try:
            # A cached listing would hide what other processes have written.
            fs, path = fsspec.url_to_fs(text, **{"use_listings_cache": False, **(options or {})})
        except (ImportError, ValueError) as error:
            protocol = text.partition("://")[0]
            remedy = "Install the extra: pip install 'sleeplake[s3]'." * (protocol == "s3")
            raise SleeplakeError(f"Cannot use {protocol}:// here: {error}. {remedy}") from error
        return cls(fs, path.rstrip("/"))

    def __truediv__(self, name: str) -> "Location":
        return Location(self.fs, f"{self.path}/{name}")

    def __str__(self) -> str:
        return self.path if self.is_local else str(self.fs.unstrip_protocol(self.path))

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def exists(self) -> bool:
        return bool(self.fs.exists(self.path))

    def children(self) -> list[str]:
        """The names in this folder, without hidden ones."""
        try:
            paths = self.fs.ls(self.path, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        names = (path.rstrip("/").rpartition("/")[2] for path in paths if path != self.path)
        return sorted(name for name in names if not name.startswith("."))

    def file_sizes(self) -> dict[str, int]:
        """The size of every file below this folder, by relative path."""
        found = self.fs.find(self.path, detail=True)
        return {path[len(self.path) + 1 :]: info["size"] for path, info in sorted(found.items())}

    def size(self) -> int | None:
        try:
            return int(self.fs.size(self.path))
        except FileNotFoundError:
            return None

    def open(self) -> IO[bytes]:
        return Path(self.path).open("rb") if self.is_local else self.fs.open(self.path, "rb")

    def read(self) -> bytes:
        return Path(self.path).read_bytes() if self.is_local else self.fs.cat_file(self.path)

    def read_json(self) -> Any:
        """The file's content, or None if there is no such file."""
        try:
            return json.loads(self.read())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except ValueError as error:
            raise DamagedError(f"{self} is damaged: {error}. Run `sleeplake verify`.") from error

    def write(self, content: bytes) -> None:
        if not self.is_local:
            self.fs.pipe_file(self.path, content)  # an object appears whole by itself
            return
        target = Path(self.path)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def write_json(self, content: Any) -> None:
        self.write(json.dumps(content, indent=1).encode())

    def remove(self) -> None:
        """Delete a file, or a folder with all that it holds. It need not exist."""
        if self.is_local and Path(self.path).is_dir():
            shutil.rmtree(self.path, ignore_errors=True)
            return
        for path in [self.path] if self.is_local else self.fs.find(self.path):
            with suppress(FileNotFoundError):
                self.fs.rm_file(path)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers of this folder waiting. Object stores have no locks."""
        if not self.is_local:
            yield
            return
        import locket

        Path(self.path).mkdir(parents=True, exist_ok=True)
        with locket.lock_file(f"{self.path}/.lock"):
            yield

    def zarr_store(self, *, read_only: bool) -> Any:
        from zarr.storage import FsspecStore, LocalStore

        if self.is_local:
            return LocalStore(self.path, read_only=read_only)
        return FsspecStore.from_mapper(self.fs.get_mapper(self.path), read_only=read_only)


@contextmanager
def checked_read(folder: Location, sizes: Mapping[str, int], remedy: str) -> Iterator[None]:
    """Around a read of these files of a Zarr store, which takes a missing chunk for zeros.

    The sizes are compared afterwards, so that a file deleted during the read is noticed too.
    """
    try:
        yield
    except (ValueError, RuntimeError, FileNotFoundError, KeyError, IndexError) as error:
        _check_sizes(folder, sizes, remedy)
        raise DamagedError(f"{folder} is damaged: {error} {remedy}") from error
    _check_sizes(folder, sizes, remedy)


def _check_sizes(folder: Location, sizes: Mapping[str, int], remedy: str) -> None:
    for name, expected in sizes.items():
        size = (folder / name).size()
        if size != expected:
            fault = "is missing" if size is None else f"has {size} bytes instead of {expected}"
            raise DamagedError(f"{folder / name} {fault}. {remedy}")
