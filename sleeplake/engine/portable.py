"""A user's function, in a form that reaches workers which cannot import it."""

import dis
import os
import sys
import sysconfig
import threading
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple
from weakref import WeakSet, WeakValueDictionary

import cloudpickle

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_STANDARD = sysconfig.get_paths()["stdlib"] + os.sep
_PACKAGE = str(Path(__file__).parents[1]) + os.sep
_LINES = "sleeplake_lines"
_pickling = threading.Lock()
_originals: "WeakValueDictionary[tuple[int, str], Portable]" = WeakValueDictionary()
_arrived: "WeakSet[Portable]" = WeakSet()


@cache
def is_users_file(path: str) -> bool:
    """Whether code comes from a script, a notebook or a module that is not installed."""
    is_installed = not _LIBRARY_FOLDERS.isdisjoint(Path(path).parts)
    return not (is_installed or path.startswith((_STANDARD, _PACKAGE, "<frozen")))


def is_users_module(module: ModuleType | None) -> bool:
    path = getattr(module, "__dict__", {}).get("__file__")  # without waking a lazy module
    return isinstance(path, str) and path.endswith(".py") and is_users_file(path)


class Line(NamedTuple):
    file: str
    """On a worker, a function that was sent with its code has lost this."""
    function: tuple[str, int]
    """Its name and first line."""
    number: int


def lines_passed(error: BaseException) -> list[Line]:
    """The lines of an error's traceback, the innermost last."""
    codes = [(frame.f_code, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    here = [Line(code.co_filename, (code.co_name, code.co_firstlineno), n) for code, n in codes]
    return [*here, *vars(error).get(_LINES, ())]


def carry_lines(source: BaseException, error: Exception) -> Exception:
    """Give `error` the lines that `source` passed, since a cluster drops long tracebacks."""
    vars(error)[_LINES] = lines_passed(source)
    return error


class ExitError(Exception):
    """A user's function has called ``sys.exit``, with this status."""


class Portable:
    """It is pickled with its code, and with that of the user's modules that it refers to."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self._key = function, uuid.uuid4().hex
        _originals[os.getpid(), self._key] = self

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        try:
            return self.function(*arguments, **options)
        except Exception as error:
            carry_lines(error, error)
            raise
        except SystemExit as error:  # which would end a cluster's worker
            raise carry_lines(error, ExitError(error.code)) from error

    def __reduce__(self) -> tuple[Any, ...]:
        with _pickling:
            known = cloudpickle.list_registry_pickle_by_value()
            modules = [
                module
                for name, module in sys.modules.copy().items()
                if is_users_module(module) and module.__name__ == name and name not in known
            ]
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            try:
                return _restored, (self._key, cloudpickle.dumps(self.function))
            finally:
                for module in modules:
                    cloudpickle.unregister_pickle_by_value(module)


class _Arrived(Portable):
    """It is unpickled once it is called, which a scheduler never does."""

    def __init__(self, key: str, pickled: bytes) -> None:
        self._key, self._pickled = key, pickled
        _arrived.add(self)

    @cached_property
    def function(self) -> Any:  # type: ignore[override]
        return cloudpickle.loads(self._pickled)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self._key, self._pickled)


def _restored(key: str, pickled: bytes) -> Portable:
    """A local cluster runs partly in the user's process. There, cloudpickle would give the user's
    classes copies of their methods, which no longer see a change to an outer value.
    """
    return _originals.get((os.getpid(), key)) or _Arrived(key, pickled)


def load_arrived() -> list[Callable[..., Any]]:
    """Unpickle the functions that were sent to this process, which raises if one cannot be."""
    return [one.function for one in list(_arrived)]


def closure_of(function: FunctionType) -> dict[str, object]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            found[name] = cell.cell_contents
    return found


def frozen(function: Any, copies: dict[int, FunctionType] | None = None) -> Any:
    """A function whose outer names keep the values that they have now.

    Otherwise, lazy results made in a loop would all be computed with its last value.
    """
    copies = {} if copies is None else copies
    if type(function) is partial:
        return partial(frozen(function.func, copies), *function.args, **function.keywords)
    if not isinstance(function, FunctionType) or not _can_freeze(function):
        return function
    if id(function) in copies:
        return copies[id(function)]
    code, outer = function.__code__, dict(function.__globals__)
    cells = {name: CellType() for name in code.co_freevars}
    copy = FunctionType(code, outer, None, function.__defaults__, tuple(cells.values()))
    copy.__kwdefaults__, copies[id(function)] = function.__kwdefaults__, copy
    vars(copy).update(vars(function))
    read = {one.argval for one in all_instructions(code) if one.opname == "LOAD_GLOBAL"}
    for name in read & outer.keys():
        outer[name] = frozen(outer[name], copies)
    for name, value in closure_of(function).items():
        cells[name].cell_contents = frozen(value, copies)
    return copy


def all_instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """With those of the functions inside it."""
    yield from (one for one in dis.get_instructions(code) if one.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from all_instructions(constant)


def _can_freeze(function: FunctionType) -> bool:
    """A library's functions stay as they are, and so does one that assigns to an outer name."""
    code = function.__code__
    return (is_users_file(code.co_filename) or "<" in function.__qualname__) and not any(
        one.opname == "STORE_GLOBAL"
        or (one.opname == "STORE_DEREF" and one.argval in code.co_freevars)
        for one in all_instructions(code)
    )
