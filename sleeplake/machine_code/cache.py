"""A cache of compiled kernels, in which a file's name is a hash of all that its code depends on.

Numba's own cache has one folder, notices a change only in a function's own file, and numbers its
files through an index that processes can race for. Here there is no index, so any number of
processes, versions and kinds of processor can share a folder.
"""

import hashlib
import logging
import multiprocessing
import pickle
import re
import sys
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

from sleeplake.machine_code.signatures import describe

_config: Any = numba.config  # numba fills it in as it loads
_log = logging.getLogger(__name__)
# With the indented lines that continue it. Parsing whole modules would slow every start.
_IMPORT = re.compile(rb"^(?:from|import) .*(?:\s*\n[ \t].*)*", re.MULTILINE)


class KernelCache(NullCache):
    """What numba asks before it compiles a function. Whatever goes wrong here, it compiles."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        # Read now, for the files may be edited while this process has the old functions.
        self._sources = _sources_hash(Path(function.__code__.co_filename))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        name = self._file_name(sig, target_context.codegen())
        for folder in writable_folders():
            try:
                parts = pickle.loads(zlib.decompress((folder / name).read_bytes()))
                # Running needs only this. The rest of the compiler takes 0.3 s to load.
                rtsys.initialize(target_context)
                return CompileResult._rebuild(target_context, *parts)
            except FileNotFoundError:
                continue
            except Exception:
                _log.debug("Cannot load %s", folder / name, exc_info=True)
        _say_once("Compiling sleeplake's inner loops for this machine. Later runs are faster.")
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # addresses that hold in this process alone
            return
        name = self._file_name(sig, cres.codegen)
        for folder in writable_folders():
            try:
                # zlib's checksum keeps a damaged file from being run.
                return _write(folder / name, zlib.compress(dumps(cres._reduce()), 1))
            except Exception:
                _log.debug("Cannot save %s", folder / name, exc_info=True)
        _say_once(
            f"The compiled loops cannot be saved in {' or '.join(map(str, writable_folders()))}, "
            "so every run compiles them again. Set NUMBA_CACHE_DIR to a folder that you can write."
        )

    def _file_name(self, sig: Any, codegen: Any) -> str:
        # The operating system, the processor's model and each of its instruction sets.
        processor = codegen.magic_tuple()
        compiler = (numba.__version__, llvmlite.__version__, int(_config.OPT), _config.BOUNDSCHECK)
        python = (sys.implementation.cache_tag, getattr(sys, "abiflags", ""))
        key = repr((self._name, describe(sig), self._sources, processor, compiler, python))
        return f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"


def writable_folders() -> list[Path]:
    """Where newly compiled code is kept: in the first of these that can be written."""
    if _config.CACHE_DIR:
        return [Path(_config.CACHE_DIR, "sleeplake")]
    users = AppDirs(appname="numba", appauthor=False).user_cache_dir
    return [Path(__file__).with_name("__pycache__"), Path(users, "sleeplake")]


@cache
def _say_once(text: str) -> None:
    """Write a line to stderr, above any progress bar. Worker processes leave that to their parent.

    It is no warning, because warnings speak of the results and are stored with them.
    """
    from tqdm import tqdm

    if sys.stderr is not None and multiprocessing.parent_process() is None:
        with suppress(OSError, ValueError):  # stderr is closed
            tqdm.write(text, file=sys.stderr)


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def _sources_hash(file: Path) -> str:
    """Of a module and those in its folder that it imports, directly or not."""
    files, digest = [file], hashlib.sha256()
    for one in files:
        digest.update(source := one.read_bytes())
        files += sorted(_imported_neighbours(source, file.parent) - set(files))
    return digest.hexdigest()


@cache
def _imported_neighbours(source: bytes, folder: Path) -> set[Path]:
    """Compiled code can use only what is imported at the top of its module."""
    words = set(re.findall(r"\w+", b" ".join(_IMPORT.findall(source)).decode()))
    return {file for file in folder.glob("*.py") if file.stem in words}
