"""Making a user's function a step, and loading a file of such functions."""

import copy
import importlib.util
import inspect
import json
import linecache
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, overload

import dask

from sleeplake import catalog
from sleeplake.engine.portable import Portable, lines_passed
from sleeplake.errors import SleeplakeError, collected_notes, unknown
from sleeplake.execution.outcome import explain
from sleeplake.model.channel_names import as_names
from sleeplake.recipes.night import Night
from sleeplake.recipes.own.code import Code, innermost, place
from sleeplake.recipes.own.night import OwnNight
from sleeplake.recipes.own.values import Described, own_value
from sleeplake.recipes.recipe import plain
from sleeplake.recipes.registry import all_steps, own_steps
from sleeplake.recipes.step import INPUTS, REQUIRED, Step
from sleeplake.recipes.storing import OwnValue
from sleeplake.store.layout import fingerprint, safe_name
from sleeplake.store.staleness import is_same

Function = TypeVar("Function", bound=Callable[..., Any])

_NAME = re.compile(r"[a-z][a-z0-9_]*")
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[+-]\d+)?")
_ALWAYS_USED = ("signal", "hypnogram", "marks")
_UNITS = {"uv": "µV", "uv2": "µV²", "hz": "Hz", "s": "s", "pct": "%", "db": "dB"}
_UNITS |= {"per_min": "1/min", "per_s": "1/s", "uv_per_s": "µV/s"}


@overload
def step(function: Function, /) -> Function: ...
@overload
def step(
    *,
    uses: str | Iterable[str] = (),
    columns: Mapping[str, str] | None = None,
    name: str | None = None,
    version: int | str = 1,
) -> Callable[[Function], Function]: ...
def step(
    function: Callable[..., Any] | None = None,
    /,
    *,
    uses: str | Iterable[str] = (),
    columns: Mapping[str, str] | None = None,
    name: str | None = None,
    version: int | str = 1,
) -> Callable[..., Any]:
    """Make a function a step that recipes can name, whose result is stored like any other.

    The function takes a night, and then its options. The night has ``id``, ``meta``,
    ``hypnogram``, ``open(...)``, ``cleaned()``, ``table(name)`` and ``array(name)``. It returns a
    table or an xarray object, lazy or not, which is stored under the function's `name`.

    `uses` names the steps whose results it reads, and `columns` says what each column means. A
    change of the code, of a value that it refers to, or of an option makes its results stale.
    Raise `version` when something else has changed, such as a file that it reads.

    >>> @sl.step(uses=["clean"], columns={"rms_uv": "Root mean square of an epoch, in µV"})
    ... def loudness(night, *, stage="N2"):
    ...     rms = sl.map_epochs(lambda x: x.std(axis=1), night.cleaned(), stages=stage)
    ...     return rms.mean("epoch").to_series().rename("rms_uv")
    >>> _ = lake.run({"name": "own", "clean": {"bandpass": [0.3, 40]}, "loudness": {}})
    >>> lake.measure("loudness", "rms_uv", analysis="own").dims
    ('recording', 'channel')
    """

    def register(function: Function) -> Function:
        own = _OwnStep.of(function, uses, columns, name, version)
        own_steps[own.name] = own.describe
        return function

    return register if function is None else register(function)


@dataclass(frozen=True)
class _OwnStep:
    function: Portable
    name: str
    uses: tuple[str, ...]
    columns: Described
    meaning: str
    version: str
    defaults: dict[str, Any]
    defined_at: str

    @classmethod
    def of(
        cls, function: Callable[..., Any], uses: Any, columns: Any, name: Any, version: object
    ) -> "_OwnStep":
        if not inspect.isfunction(inner := innermost(function)):
            raise SleeplakeError(
                f"sl.step takes a function, not {function!r}. Name its options, as in "
                "@sl.step(uses=['clean'])."
            )
        where = _definition(inner.__code__.co_filename, inner.__code__.co_firstlineno)
        try:
            return cls(
                Portable(function),
                _checked_name(inner.__name__.lower() if name is None else name),
                tuple(used.lower() for used in as_names(uses)),
                _columns({} if columns is None else columns),
                " ".join((inspect.getdoc(inner) or "").partition("\n\n")[0].split()),
                str(version),
                _defaults(function),
                where,
            )
        except SleeplakeError as error:
            raise SleeplakeError(f"{where}: {error}") from None

    def describe(self) -> Step:
        code = Code(self.function.function)
        known = [*all_steps(), *own_steps, *INPUTS]
        for used in (used for used in self.uses if used not in known):
            raise SleeplakeError(f"{self.defined_at}: {unknown('entry of uses:', used, known)}")
        optional = [*INPUTS, "clean"]
        mentioned = ["meta"] if "meta" in code.names else []
        uses = (*_ALWAYS_USED, *mentioned, *self.uses)
        return Step(
            self.name,
            replace(self, uses=uses).build,
            self.defaults,
            (self.name,),
            uses,
            requires=tuple(used for used in self.uses if used not in optional),
            code=fingerprint([code.fingerprint, self.version, self.columns]),
            explain=partial(self._explain, code),
        )

    def build(self, night: Night, /, **options: Any) -> dict[str, Any]:
        call = partial(self._call, night, options)
        if night.get is None:
            return {self.name: dask.delayed(call, name=self.name)()}
        return {self.name: call()}

    def _call(self, night: Night, options: dict[str, Any]) -> OwnValue:
        # An option at its default stays as it was written: a recipe would make a list of a tuple.
        given = {
            key: _like(self.defaults[key], copy.deepcopy(value))
            for key, value in options.items()
            if self.defaults[key] is REQUIRED or not is_same(value, plain(self.defaults[key]))
        }
        with collected_notes() as notes:
            returned = self.function(OwnNight(night, self.uses), **given)
            (returned,) = dask.compute(returned, scheduler=night.get)
            value = own_value(returned, self.name, self.meaning, self.columns, night.id)
        return replace(value, attrs={"notes": notes})

    def _explain(self, code: Code, error: Exception) -> str:
        return f"[{self.name}] failed at {code.line_of(error) or self.defined_at}: {explain(error)}"


def _like(default: object, value: Any) -> Any:
    """Turn a dict's keys back into numbers if the default's are: a recipe makes text of them."""
    is_numbered = isinstance(default, Mapping) and any(not isinstance(k, str) for k in default)
    if not (is_numbered and isinstance(value, dict)):
        return value
    return {json.loads(k) if _NUMBER.fullmatch(k) else k: item for k, item in value.items()}


def _definition(file: str, first_line: int) -> str:
    """Find the line with ``def``, which comes after any decorators."""
    lines = range(first_line, first_line + 50)
    found = (line for line in lines if linecache.getline(file, line).lstrip().startswith("def "))
    return place(file, next(found, first_line))


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise SleeplakeError(
            f"The step's name {name!r} cannot be a table's. Use small letters, digits and '_', and "
            "begin with a letter: rename the function, or give name=."
        )
    outputs = [output for one in all_steps().values() for output in one.outputs]
    tables = [*catalog.names_in("tables"), *catalog.names_in("views")]
    if name in ("name", *INPUTS, *all_steps(), *outputs, *tables):
        raise SleeplakeError(
            f"{name!r} is a built-in name. Give your step another, such as 'my_{name}'."
        )
    return safe_name("step's name", name)


def _columns(meanings: object) -> Described:
    if not isinstance(meanings, Mapping) or not all(
        isinstance(text, str) for item in meanings.items() for text in item
    ):
        raise SleeplakeError(f"columns is {meanings!r}. Map each column's name to its meaning.")
    described = dict(meanings)
    described.pop("recording", None)
    return {name: catalog.Column(name, "", text, _unit(name)) for name, text in described.items()}


def _unit(column: str) -> str:
    """Read the unit from the end of a name, as the built-in tables spell it."""
    endings = [ending for ending in _UNITS if column.endswith(f"_{ending}")]
    return _UNITS[max(endings, key=len)] if endings else ""


def _defaults(function: Callable[..., Any]) -> dict[str, Any]:
    parameters = list(inspect.signature(function).parameters.values())
    night, options = next(iter(parameters), None), parameters[1:]
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    if (
        night is None
        or night.kind is night.KEYWORD_ONLY
        or any(p.kind not in named for p in options)
    ):
        raise SleeplakeError(
            "A step takes a night and then named options, as in `def mine(night, *, stage='N2')`."
        )
    defaults = {p.name: REQUIRED if p.default is p.empty else p.default for p in options}
    plain(defaults)  # refuses what a recipe cannot hold
    return defaults


def load_steps(file: str | Path) -> None:
    """Run a Python file that the user has named, so that its steps are defined."""
    path = Path(file).expanduser().absolute()
    # The name is the file's own, since what it defines must be the same from run to run.
    spec = importlib.util.spec_from_file_location(f"sleeplake_steps_{path.stem}", path)
    if not path.is_file() or spec is None:
        raise SleeplakeError(f"{file} is not a Python file. Give the .py file that has your steps.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.parent))  # for the modules beside it
    earlier = dict(own_steps)
    try:
        # From the source, since Python's cache can miss an edit made within a second.
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except SleeplakeError:
        raise
    except Exception as error:  # whatever the file raises
        lines = [line.number for line in lines_passed(error) if line.file == str(path)]
        where = place(str(path), lines[-1]) if lines else path.name
        raise SleeplakeError(
            f"The steps cannot be loaded from {where}: {explain(error)}"
        ) from error
    if own_steps == earlier:
        raise SleeplakeError(f"{file} defines no step. Put @sl.step above a function in it.")
