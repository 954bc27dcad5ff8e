"""A file or folder on any file system, with writes that appear whole or not at all."""

import errno
import json
import math
import os
import re
import shutil
import sys
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from sleeplake.errors import SleeplakeError
from sleeplake.export.staging import CLOSE_IT, replace_file
from sleeplake.store.writers import leased, new_token

_JSON_HEAD = b'{"crc32": "%08x",'
_JSON_HEAD_LENGTH = len(_JSON_HEAD % 0)
_CREDENTIALS_IN_URL = re.compile(r"://[^/@]*:.*@|\?\S*=")
_SECRET_OPTION = re.compile(r"key|secret|token|pass|user|credential|connection", re.IGNORECASE)
# macOS has two numbers for "not supported", and Windows reports it as an invalid argument.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)
_WINDOWS_PATH_LENGTH = 259
LONG_PATHS = (
    "Move the lake to a shorter path, choose shorter ids, or turn on long paths in Windows."
)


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
        if _CREDENTIALS_IN_URL.search(text):
            raise SleeplakeError(
                "The lake's URL holds a password or options, which messages and reports would "
                "show. Give them in the environment, or as storage_options."
            )
        protocol = text.partition("://")[0]
        try:
            fs, path = fsspec.url_to_fs(text, **_usual_options(protocol) | {**(options or {})})
        except (ImportError, ValueError, TypeError) as error:
            lacks_extra = protocol == "s3" and isinstance(error, ImportError)
            remedy = "Install the extra: pip install 'sleeplake[s3]'." if lacks_extra else ""
            cause = _without_secrets(str(error), options or {})
            raise SleeplakeError(f"Cannot use {protocol}:// here: {cause}. {remedy}") from None
        if not path.strip("/"):
            raise SleeplakeError(f"{text} names no folder. Give one, as in {protocol}://a/study.")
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

    @property
    def room(self) -> float:
        """How many characters a path below this one may add."""
        return _longest_path() - len(self.path) if self.is_local else math.inf

    def exists(self) -> bool:
        with self._reaching():
            return bool(self.fs.exists(self.path))

    def children(self) -> list[str]:
        """List the names in this folder, without hidden ones."""
        try:
            with self._reaching():
                paths = self.fs.ls(self.path, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        names = (p.rstrip("/").rpartition("/")[2] for p in paths if p.rstrip("/") != self.path)
        return sorted(name for name in names if not name.startswith("."))

    def files(self) -> dict[str, dict[str, Any]]:
        """Give what fsspec knows of every file below this folder, by relative path."""
        with self._reaching():
            found = (
                _local_files(self.path) if self.is_local else self.fs.find(self.path, detail=True)
            )
        return {
            path[len(self.path) + 1 :]: info
            for path, info in sorted(found.items())
            if path.startswith(f"{self.path}/") and not path.endswith("/")
        }

    def size(self) -> int | None:
        try:
            with self._reaching():
                return int(self.fs.size(self.path))
        except FileNotFoundError:
            return None

    def open(self) -> IO[bytes]:
        if self.is_local:
            return open(self.path, "rb")  # noqa: PTH123 - making a Path takes longer than this
        with self._reaching():
            return self.fs.open(self.path, "rb")

    def read(self, start: int | None = None, stop: int | None = None) -> bytes:
        """Read the bytes ``start:stop``. A negative `start` counts from the end."""
        if not self.is_local:
            with self._reaching():
                return self.fs.cat_file(self.path, start=start, end=stop)
        with self.open() as file:
            if start and start < 0:
                start = max(file.seek(0, os.SEEK_END) + start, 0)
            file.seek(start or 0)
            return file.read(-1 if stop is None else stop - (start or 0))

    def read_json(self) -> Any:
        """Read the object that `write_json` wrote. None if there is no such file."""
        try:
            content = self.read()
        except (FileNotFoundError, NotADirectoryError):
            return None
        head, body = content[:_JSON_HEAD_LENGTH], content[_JSON_HEAD_LENGTH:]
        if head != _JSON_HEAD % zlib.crc32(body):
            raise DamagedError(
                f"{self} is damaged: it does not match its checksum. "
                "Run `sleeplake verify` for the remedy."
            )
        return json.loads(b"{" + body)

    def write(self, content: bytes, *, durable: bool = True) -> None:
        """Replace the file in one step. If `durable`, it is on the disk when this returns."""
        self._write([content], durable)

    def write_parts(self, parts: Iterable[bytes]) -> None:
        """Replace a large file in one step, without holding it in memory. It is not durable."""
        self._write(parts, durable=False)

    def _write(self, parts: Iterable[bytes], durable: bool) -> None:
        try:
            with self._reaching():
                if self.is_local:
                    _write_local(Path(self.path), parts, durable)
                else:
                    self.fs.pipe_file(self.path, b"".join(parts))  # an object appears whole
        except OSError as error:
            raise self._write_error(error) from error

    def create(self, content: bytes) -> bool:
        """Write the file unless it exists. Of several writers that try at once, one succeeds."""
        try:
            if self.is_local:  # where fsspec would look first and write afterwards
                with Path(self.path).open("xb") as file:
                    file.write(content)
            else:
                with self._reaching():
                    self.fs.pipe_file(self.path, content, mode="create")
        except FileExistsError:
            return False
        return True

    def write_json(self, content: Mapping[str, Any]) -> None:
        """Write an object that is not empty. Its first line is the checksum of the others."""
        body = json.dumps(content, indent=1).encode()[1:]
        self.write(_JSON_HEAD % zlib.crc32(body) + body)

    def flush(self) -> None:
        """Wait until all that is below this folder is on the disk."""
        if self.is_local:
            for path in [*Path(self.path).rglob("*"), Path(self.path)]:
                _flush(path)

    def remove(self) -> None:
        """Delete a file, or a folder with all that it holds. It need not exist."""
        if self.is_local and Path(self.path).is_dir():
            shutil.rmtree(self.path, ignore_errors=True)
            return
        with self._reaching():
            for path in [self.path] if self.is_local else self.fs.find(self.path):
                with suppress(FileNotFoundError):
                    self.fs.rm_file(path)

    def prune(self) -> None:
        """Delete this folder if there is nothing in it but empty folders."""
        if self.is_local:
            for folder, _, _ in os.walk(self.path, topdown=False):
                with suppress(OSError):
                    Path(folder).rmdir()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers of this folder waiting."""
        with ExitStack() as held:
            try:
                if not (self.is_local and self._system_lock(held)):
                    held.enter_context(leased(self))
            except OSError as error:
                raise self._write_error(error) from error
            yield

    def _system_lock(self, held: ExitStack) -> bool:
        """Take the lock that the system frees when a process dies, if this file system has one."""
        import locket

        Path(self.path).mkdir(parents=True, exist_ok=True)
        try:
            held.enter_context(locket.lock_file(f"{self.path}/.lock"))
        except OSError as error:
            if error.errno in _NO_LOCKS:
                return False
            raise
        return True

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        """Turn the errors of storage libraries, which may quote credentials, into our own."""
        try:
            yield
        except (FileNotFoundError, FileExistsError, NotADirectoryError):
            raise
        except Exception as error:
            if self.is_local:
                raise
            cause = _without_secrets(f"{type(error).__name__}: {error}", self.fs.storage_options)
            raise SleeplakeError(
                f"Cannot reach {self} ({cause}). Check the credentials, their rights, and the "
                "endpoint."
            ) from None

    def _write_error(self, error: OSError) -> SleeplakeError:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Free some space and repeat the command: finished work is kept."
        elif self.is_local and isinstance(error, PermissionError):
            remedy = f"Check the path, and that you may write there. {CLOSE_IT}"
        elif self.room < len(new_token()):  # a draft's name is about as long as that
            remedy = LONG_PATHS
        elif self.is_local:
            remedy = "Check the path, and that you may write there."
        else:
            remedy = "Check the URL, and that its bucket exists."
        return SleeplakeError(f"Cannot write {self}: {error.strerror or error}. {remedy}")


def _longest_path() -> float:
    if sys.platform != "win32":
        return math.inf
    import ctypes

    are_enabled = getattr(ctypes.windll.ntdll, "RtlAreLongPathsEnabled", None)
    return math.inf if are_enabled and are_enabled() & 0xFF else _WINDOWS_PATH_LENGTH


def _usual_options(protocol: str) -> dict[str, Any]:
    # A cached listing would hide what other processes have written.
    options: dict[str, Any] = {"use_listings_cache": False}
    if protocol in ("s3", "s3a"):
        options["max_concurrency"] = 1  # or each read first asks for the object's size
    return options


def _write_local(target: Path, parts: Iterable[bytes], durable: bool) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{new_token()}.partial")
    try:
        with draft.open("wb") as file:
            file.writelines(parts)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        replace_file(draft, target)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    if durable:
        _flush(target.parent)


def _flush(path: Path) -> None:
    with suppress(OSError):  # Windows and some network file systems cannot flush a folder
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _local_files(root: str) -> dict[str, dict[str, Any]]:
    """Unlike fsspec's, this listing goes on when another process renames a file meanwhile."""
    found = {}
    for folder, _, names in os.walk(root):
        for path in (Path(folder, name) for name in names):
            with suppress(FileNotFoundError):
                status = path.stat()
                found[path.as_posix()] = {"size": status.st_size, "mtime": status.st_mtime}
    return found


def _without_secrets(text: str, options: Mapping[str, Any]) -> str:
    for name, value in options.items():
        if isinstance(value, Mapping):
            text = _without_secrets(text, value)
        elif isinstance(value, str) and value and _SECRET_OPTION.search(str(name)):
            text = text.replace(value, "***")
    return re.sub(r"://[^/\s]*@", "://***@", text)
