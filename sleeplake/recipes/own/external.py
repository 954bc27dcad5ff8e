"""What a user's code reaches outside itself: files, the state of the process, and opaque objects.

The code is read and not run, so this must be cautious. A file that it names is fingerprinted.
Whatever else may change unseen is listed as untracked, and the step then needs ``version=``.
"""

import dis
import hashlib
import inspect
import io
import os
import re
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise, takewhile
from pathlib import Path
from types import CodeType, ModuleType
from typing import NamedTuple
from weakref import WeakKeyDictionary

from sleeplake.engine.portable import is_users_file
from sleeplake.store.layout import fingerprint

READS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_CLASSDEREF")
ATTRIBUTES = ("LOAD_METHOD", "LOAD_ATTR")

_READER = re.compile(
    r"(read|load|open)_\w+|load(txt|mat)|genfromtxt|from_?file|memmap|from_pretrained"
    r"|InferenceSession|Booster|Interpreter|(Excel|Parquet)File|HDFStore|EdfReader"
)
_READER_OF_A_MODULE = ("load", "open", "File")  # an xarray object has a `load` too
_TAKES_AN_OPEN_FILE = ("json", "pickle", "tomllib", "yaml")
_WRITER = re.compile(r"write_(text|bytes)|to_(csv|parquet|excel|netcdf)|save(fig|txt|z)?|touch")
_WRITING_MODE = re.compile(r"[wax][bt]?")
_STATE = re.compile(r"environ|getenv|argv|r?glob|iterdir|(list|scan)dir|urlopen|import_module")
_BUILTINS_OF_STATE = ("globals", "eval", "exec", "input", "__import__")
_MODULES_OF_STATE = ("subprocess", "sqlite3", "socket", "requests", "httpx")
_NO_QUERY = re.compile(r"path|(un)?mark|flip|use_scorer|(add|export)_\w+")
"""The members of a `Lake` that give a step nothing to compute with."""
_MUTATORS = ("append", "extend", "insert", "add", "update", "setdefault", "pop", "clear", "put")
_ASSIGNMENTS = ("STORE_SUBSCR", "STORE_ATTR", "DELETE_SUBSCR")
_WITHOUT_CONTENT = (
    type(threading.Lock()),
    type(threading.RLock()),
    threading.Condition,
    threading.Event,
    threading.Semaphore,
    threading.Barrier,
    Executor,
    WeakKeyDictionary,  # the cache of functools.singledispatch
)
_MOST_HASHED_BYTES = 2**30
_MOST_JOINED_FOLDERS = 3
_LOCAL = object()
"""Stands for the value of a function's own variable."""


@dataclass(frozen=True)
class _Name:
    """A name in the code, and the variable at the start of its dots: `np` for `np.lib.load`."""

    word: str
    root: str | None
    """None if the dots follow an expression."""
    is_attribute: bool


class _Call(NamedTuple):
    """A function whose name says that it reads something, which may be one of the user's."""

    word: str
    package: str | None
    """None for a method."""


@dataclass
class External:
    """The findings about all of a step's functions and values."""

    has_side_effects: bool = False
    """It changes an outer value, which another process would do to a copy."""
    may_keep_files: bool = False
    """It has a cache or an opaque object, in which a file may outlast its replacement."""
    _paths: set[str] = field(default_factory=set)
    _read: set[Path] = field(default_factory=set)
    _written: set[Path] = field(default_factory=set)
    _written_names: set[str] = field(default_factory=set)
    _untracked: dict[str, _Call | None] = field(default_factory=dict)
    """Each description, with the function that it is about if that may be the user's."""

    def files(self, options: Mapping[str, object]) -> set[Path]:
        """Find the existing files that the code or options name, except those only written."""
        outputs = named_files(options[key] for key in self._written_names & options.keys())
        named = named_files([*self._paths, *options.values()])
        return (named - self._written - outputs) | self._read

    def untracked(self, own_functions: Collection[str], own_modules: Iterable[str]) -> list[str]:
        """Describe what can change unseen. A user's own `load_model` is judged by its code."""
        # Any part of a module's name, or none, may begin a relative import.
        packages = {None, "", *(part for name in own_modules for part in name.split("."))}
        return [
            text
            for text, call in self._untracked.items()
            if not (call and call.word in own_functions and call.package in packages)
        ]

    def add_value(self, value: object) -> None:
        """Take note of a value that may be a path."""
        self._paths.update(_texts([value], depth=0))

    def add_opaque(self, value: object) -> None:
        """Take note of an object that cannot be fingerprinted."""
        is_output = isinstance(value, io.IOBase) and (value.closed or value.writable())
        if not (is_output or type(value) is object or isinstance(value, _WITHOUT_CONTENT)):
            self._untracked[f"an object of the type {type(value).__qualname__}"] = None
            self.may_keep_files = True

    def add_code(
        self, code: CodeType, outer: Mapping[str, object], given: Collection[str] = ()
    ) -> None:
        """Scan a function and those inside it. `given` are the enclosing ones' parameters."""
        given = {*given, *code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]}
        instructions = [one for one in dis.get_instructions(code) if one.opname != "EXTENDED_ARG"]
        local = dict.fromkeys((*code.co_varnames, *code.co_cellvars), _LOCAL)
        outer = {**outer, **local, **_imports(instructions)}
        self.has_side_effects |= _changes_outer_value(instructions, outer)
        lines: dict[int | None, list[dis.Instruction]] = {}
        for one in instructions:
            lines.setdefault(one.positions.lineno if one.positions else None, []).append(one)
        for line in lines.values():
            self._add_line(line, outer, given, code.co_name)
        for inner in (one for one in code.co_consts if isinstance(one, CodeType)):
            self.add_code(inner, outer, given)

    def _add_line(
        self,
        line: list[dis.Instruction],
        outer: Mapping[str, object],
        given: Collection[str],
        function: str,
    ) -> None:
        """Accept a line that reads files only if it also names as many."""
        names = list(_names(line))
        constants = [one.argval for one in line if one.opname == "LOAD_CONST"]
        values = [outer.get(name.word) for name in names if not name.is_attribute]
        files = named_files([*constants, *values])
        has_mode = _opens_to_write(line)
        writers = [n for n in names if _WRITER.fullmatch(n.word) or (has_mode and n.word == "open")]
        readers = [n for n in names if n not in writers and _reads_a_file(n, outer, given)]
        readers += [n for n in names if n not in readers and _is_renamed_reader(n, outer)]
        if readers:
            self._read |= files
        elif writers:
            self._written |= files
            self._written_names |= {name.word for name in names if not name.is_attribute}
        if len(readers) > len(files):
            for name in readers:
                self._add_call(f"what `{name.word}` reads", name, outer, function)
        for name in (name for name in names if _reads_state(name, outer)):
            spelled = f"{name.root}.{name.word}" if name.is_attribute and name.root else name.word
            self._add_call(f"`{spelled}`", name, outer, function)

    def _add_call(self, what: str, name: _Name, outer: Mapping[str, object], function: str) -> None:
        """List a call as untracked, with all that tells a library's `load` from the user's."""
        root = outer.get(name.root or "")
        package = _package(root)
        if package is None and not name.is_attribute:
            module = getattr(root, "__module__", "") if name.word in outer else "builtins"
            package = str(module or "").partition(".")[0]
        # A helper is often named after the method that it calls.
        is_wrapped = package is None and name.word == function
        text, call = f"{what} in {function}", None if is_wrapped else _Call(name.word, package)
        self._untracked[text] = call if self._untracked.get(text, call) == call else None


def _imports(instructions: list[dis.Instruction]) -> dict[str, ModuleType]:
    """Give each name that a function imports an empty module, which says where it is from."""
    found, source = {}, ""
    for one, after in pairwise(instructions):
        source = one.argval if one.opname == "IMPORT_NAME" else source
        if one.opname in ("IMPORT_NAME", "IMPORT_FROM") and after.opname.startswith("STORE_"):
            found[after.argval] = ModuleType(source)
    return found


def _names(instructions: list[dis.Instruction]) -> Iterator[_Name]:
    root = None
    for one in instructions:
        if one.opname in ATTRIBUTES:
            yield _Name(one.argval, root, is_attribute=True)
        elif one.opname in READS or one.opname.startswith("LOAD_FAST"):
            # From Python 3.13, one instruction may load two variables.
            root = one.argval[-1] if isinstance(one.argval, tuple) else one.argval
            yield _Name(root, root, is_attribute=False)
        else:
            root = None


def _opens_to_write(line: list[dis.Instruction]) -> bool:
    """Whether a line has one call of ``open``, with a mode such as ``"w"``."""
    opens = [i for i, one in enumerate(line) if one.argval == "open"]
    if len(opens) != 1:
        return False
    arguments = takewhile(lambda one: "CALL" not in one.opname, line[opens[0] :])
    constants = (one.argval for one in arguments if one.opname == "LOAD_CONST")
    return any(isinstance(one, str) and _WRITING_MODE.fullmatch(one) for one in constants)


def _package(value: object) -> str | None:
    return value.__name__.partition(".")[0] if isinstance(value, ModuleType) else None


def _reads_a_file(name: _Name, outer: Mapping[str, object], given: Collection[str]) -> bool:
    root = outer.get(name.root or "")
    if not name.is_attribute and not (callable(root) or _package(root)):
        return name.word == "open" and "open" not in outer  # the built-in function
    if name.word in _READER_OF_A_MODULE:
        if package := _package(root):
            return package not in _TAKES_AN_OPEN_FILE
        is_night = name.root in given or name.root == "night"
        return not name.is_attribute or (name.word == "open" and not is_night)
    return bool(_READER.fullmatch(name.word))


def _is_renamed_reader(name: _Name, outer: Mapping[str, object]) -> bool:
    """Whether a name stands for a library's reader, as after ``read = partial(pd.read_csv)``."""
    value = None if name.is_attribute else outer.get(name.word)
    while isinstance(value, partial) and not value.args:
        value = value.func
    if not inspect.isroutine(value) or inspect.ismethod(value):
        return False
    code = getattr(inspect.unwrap(value), "__code__", None)
    if code and is_users_file(code.co_filename):
        return False
    word, package = value.__name__, str(getattr(value, "__module__", "")).partition(".")[0]
    is_reader = word in _READER_OF_A_MODULE or bool(_READER.fullmatch(word))
    return is_reader and package.lstrip("_") not in _TAKES_AN_OPEN_FILE


def _reads_state(name: _Name, outer: Mapping[str, object]) -> bool:
    root = outer.get(name.root or "")
    if not name.is_attribute and name.word not in outer:
        return name.word in _BUILTINS_OF_STATE
    if not name.is_attribute:
        is_state = root is not _LOCAL and bool(_STATE.fullmatch(name.word))
        return is_state or _package(root) in _MODULES_OF_STATE
    is_lake = type(root).__module__ == "sleeplake.lake"
    return bool(_STATE.fullmatch(name.word)) or (is_lake and not _NO_QUERY.fullmatch(name.word))


def _changes_outer_value(instructions: list[dis.Instruction], outer: Mapping[str, object]) -> bool:
    """Whether code assigns to an outer name or changes its value, as ``seen[id] = 1`` does."""
    shared = {name for name, value in outer.items() if value is not _LOCAL and not _package(value)}
    starts = {_start(one) for one in instructions if one.opname in READS and one.argval in shared}
    return any(
        one.opname == "STORE_GLOBAL"
        or (one.opname == "STORE_DEREF" and one.argval in shared)
        or (one.opname in _ASSIGNMENTS and _start(one) in starts)
        or (one.opname in ATTRIBUTES and one.argval in _MUTATORS and _start(one) in starts)
        for one in instructions
    )


def _start(one: dis.Instruction) -> tuple[int | None, int | None] | None:
    """Return where an instruction's expression begins, which for ``a.b[c]`` is at ``a``."""
    return one.positions and (one.positions.lineno, one.positions.col_offset)


def named_files(values: Iterable[object]) -> set[Path]:
    """Find the files that values name: by themselves, or in a folder that others name."""
    texts = set(_texts(values))
    paths = {os.path.expanduser(t) for t in texts if re.search(r"[./\\]\w", t)}  # noqa: PTH111
    sources = {path for path in paths if path.endswith(".py")}  # as in Path(__file__).parent
    folders = {"", *map(os.path.dirname, sources), *filter(os.path.isdir, texts)}
    inner = folders
    for _ in range(_MOST_JOINED_FOLDERS - 1):  # as in MODELS / "v2" / "model.txt"
        inner = _subfolders(inner - {""}, texts) - folders
        folders |= inner
    paths -= sources
    joined = [Path(folder, path) for folder in folders for path in paths]
    ends = [path[1:] for path in paths if path[0] == "/"]  # as in f"{MODELS}/model.txt"
    joined += [Path(folder, end) for folder in folders - {""} for end in ends]
    # Unlike Path.is_file, this does not raise for a text that cannot be a path.
    return {path.absolute() for path in filter(os.path.isfile, joined)}


def _subfolders(folders: Iterable[str], texts: Iterable[str]) -> set[str]:
    """Find the folders in these that one of the texts names."""
    relative = [path for text in texts if (path := Path(text.strip("/"))).parts]
    found = set()
    for folder in folders:
        with suppress(OSError):
            children = {child.name for child in Path(folder).iterdir()}
            found |= {str(folder / path) for path in relative if path.parts[0] in children}
    return set(filter(os.path.isdir, found))


def _texts(values: Iterable[object], depth: int = 3) -> Iterator[str]:
    """Yield the texts and paths among values, as plain strings that any worker can unpickle."""
    for value in values:
        if isinstance(value, Path):
            yield str(value) if value.is_absolute() else f"./{value}"
        elif isinstance(value, str):
            yield value[:]
        elif depth and isinstance(value, list | tuple | dict):
            yield from _texts(value.values() if isinstance(value, dict) else value, depth - 1)


def file_fingerprints(files: Collection[Path]) -> dict[Path, str]:
    """Hash each file's content. Of more than a gigabyte, take the sizes and times of change."""
    stats = {file: file.stat() for file in files}
    if sum(stat.st_size for stat in stats.values()) > _MOST_HASHED_BYTES:
        return {file: fingerprint([s.st_size, s.st_mtime_ns]) for file, s in stats.items()}
    return {file: _hash(file) for file in files}


def _hash(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
