"""Who is writing to a lake: tokens that name a process, and the lease that one process holds.

A token in the name of an unfinished write lets a clean-up tell dead from busy. A lease is the lock
of object stores and of file systems without locks: a file that only one writer can create.
"""

import hashlib
import os
import re
import socket
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Protocol, Self

TOKEN = re.compile(r"([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{8}")
"""The writer's machine, its process, and a random part."""
LEASE = ".lease"

_LONGEST_LOCK_S = 120
_PATIENCE_S = 0.05


def new_token() -> str:
    return f"{_machine()}-{os.getpid()}-{uuid.uuid4().hex[:8]}"


def writer_is_alive(name: str) -> bool | None:
    """Whether the process whose token is in the name still runs. None if it ran elsewhere."""
    import psutil

    tokens = TOKEN.findall(name)
    if not tokens or tokens[-1][0] != _machine():
        return None
    try:
        return bool(psutil.Process(int(tokens[-1][1])).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


@cache
def _machine() -> str:
    """Name this machine, alike for all processes that see each other's ids. Containers differ."""
    # Some systems also hide other users' processes.
    parts = [socket.gethostname(), str(os.getuid()) if hasattr(os, "getuid") else ""]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]


class Place(Protocol):
    def __truediv__(self, name: str) -> Self: ...
    def create(self, content: bytes) -> bool: ...
    def read(self) -> bytes: ...
    def remove(self) -> None: ...


@contextmanager
def leased(folder: Place) -> Iterator[None]:
    """Wait for the lease. It is taken from a writer that is dead or stuck."""
    lease, token = folder / LEASE, new_token().encode()
    seen, since = None, time.monotonic()
    while not lease.create(token) and (holder := _holder(lease)) != token:
        if holder != seen:
            seen, since = holder, time.monotonic()
        waited = time.monotonic() - since
        if holder is None and waited > _LONGEST_LOCK_S:
            raise TimeoutError("its lease is refused again and again, although nobody holds it")
        if holder is not None and (waited > _LONGEST_LOCK_S or _is_dead(holder)):
            _take_away(folder, holder, is_overdue=waited > 2 * _LONGEST_LOCK_S)
        time.sleep(_PATIENCE_S)
    try:
        yield
    finally:
        try:
            _release(lease, token)
        except OSError:  # if it stayed, even this process would wait for minutes
            _release(lease, token)


def _release(lease: Place, token: bytes) -> None:
    if _holder(lease) == token:
        lease.remove()


def _holder(lease: Place) -> bytes | None:
    try:
        return lease.read()
    except FileNotFoundError:
        return None


def _is_dead(holder: bytes) -> bool:
    return writer_is_alive(holder.decode(errors="replace")) is False


def _take_away(folder: Place, holder: bytes, *, is_overdue: bool) -> None:
    """Remove a lease. Waiters take turns, or one would remove what another has just taken."""
    turn = folder / f"{LEASE}-{zlib.crc32(holder):08x}"
    if turn.create(b"") or is_overdue:
        try:
            if _holder(folder / LEASE) == holder:
                (folder / LEASE).remove()
        finally:
            turn.remove()
