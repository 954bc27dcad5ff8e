"""Names for unfinished writes that say who writes, so that a clean-up can tell dead from busy."""

import hashlib
import os
import re
import socket
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

TOKEN = re.compile(r"([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{8}")
"""The writer's machine, its process, and a random part."""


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
    """The same for all processes that can see each other's ids: containers differ."""
    # Some systems also hide other users' processes.
    parts = [socket.gethostname(), str(os.getuid()) if hasattr(os, "getuid") else ""]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]
