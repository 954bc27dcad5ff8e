"""Knowing which step of which recording is at work, so that a crash or a huge step is named.

A process that is killed can say nothing. So it reports each step as it begins: a helper to its
parent, a cluster's worker to its scheduler, and the user's own process to `last_words`.
"""

import faulthandler
import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NoReturn

import psutil

from sleeplake.execution.resources import as_size

POOL_THREAD = "sleeplake-task"
"""How the names of the threads begin that compute tasks."""
exit_process = os._exit

_SAMPLE_EVERY_S = 0.05
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_place: ContextVar[str] = ContextVar("place", default="")
_lock = threading.Lock()
_at_work: dict[int, tuple[int, bool]] = {}
"""For each thread that is in a step: its process, and whether the step is a user's."""
_witness: "subprocess.Popen[bytes] | None" = None


@contextmanager
def reporting_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Give `listener` the `place` of each step that this thread begins."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def place() -> str:
    """Say where this thread is, as in `` in [psd]``. Empty outside a step."""
    return _place.get()


@contextmanager
def working_on(id: str, steps: Sequence[str], *, is_own: bool) -> Iterator[None]:
    """Record that this thread computes these steps of a recording."""
    token = _place.set(" in " + ", ".join(f"[{step}]" for step in steps))
    try:
        if listener := _listener.get():
            listener(place())
        _tell_witness(id + place())
        with _counted(is_own):
            yield
    finally:
        _tell_witness(None)
        _place.reset(token)


@contextmanager
def users_code() -> Iterator[None]:
    """Keep ``os._exit`` in a user's code from ending the process, wherever a task runs it."""
    with ExitStack() as stack:
        if threading.get_ident() not in _at_work:
            stack.enter_context(_counted(is_own=True))
        yield


@contextmanager
def _counted(is_own: bool) -> Iterator[None]:
    with _lock:
        _at_work[threading.get_ident()] = os.getpid(), is_own
        if is_own and os._exit is exit_process:
            os._exit = _exit_step
    try:
        yield
    finally:
        with _lock:
            del _at_work[threading.get_ident()]
            if os._exit is _exit_step and not any(own for _, own in _at_work.values()):
                os._exit = exit_process


def _exit_step(status: int) -> NoReturn:
    """Stand in for ``os._exit``. Other threads, and a process that a step forks, do exit."""
    steps = _at_work.copy()
    is_task = threading.current_thread().name.startswith(POOL_THREAD)
    is_here = any(process == os.getpid() for process, _ in steps.values())
    if is_here and (is_task or threading.get_ident() in steps):
        raise SystemExit(status)
    exit_process(status)


@contextmanager
def witnessed() -> Iterator[None]:
    """Have a tiny process name the steps at work, should this one end within the context."""
    global _witness
    command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("last_words.py"))]
    with ExitStack() as stack:
        with _lock, suppress(OSError):  # where no process can start, the work is still done
            if _witness is None:
                _witness = subprocess.Popen(
                    command, bufsize=0, stdin=subprocess.PIPE, start_new_session=True
                )
                stack.callback(_dismiss_witness, _witness)
                if _witness.stdin and not faulthandler.is_enabled():
                    faulthandler.enable(_witness.stdin)  # which says what thread has crashed
                    stack.callback(faulthandler.disable)
        yield


def _dismiss_witness(witness: "subprocess.Popen[bytes]") -> None:
    global _witness
    with _lock, witness:
        _witness = None
        witness.kill()


def _tell_witness(work: str | None) -> None:
    with _lock, suppress(OSError):
        if _witness and _witness.stdin:
            _witness.stdin.write(json.dumps([threading.get_ident(), work]).encode() + b"\n")


@contextmanager
def watching_memory(step: str, allowed: float, notes: list[str]) -> Iterator[None]:
    """Add a warning to `notes` if this process grows by more than is `allowed` during a step."""
    process, ended = psutil.Process(), threading.Event()
    before = peak = process.memory_info().rss
    was_alone = True

    def sample() -> None:
        nonlocal peak, was_alone
        while not ended.wait(_SAMPLE_EVERY_S):
            now = process.memory_info().rss
            if now > peak:
                peak, was_alone = now, was_alone and len(_at_work) <= 1

    sampler = threading.Thread(target=sample, daemon=True)
    sampler.start()
    try:
        yield
    finally:
        ended.set()
        sampler.join()
        if (taken := peak - before) > allowed and was_alone:
            notes.append(
                f"[{step}] took {as_size(taken)}, and the run allows it {as_size(allowed)}. Have "
                "it work block by block, or state its need with @sl.step(memory=) and raise "
                "--memory (memory=)."
            )
        elif taken > allowed:
            notes.append(
                f"The run went far over its memory while [{step}] and other work shared a "
                "process. Running these recordings with --workers 1 (workers=1) tells which step "
                "and recording took it."
            )
