"""Write api.md, the list of public names, from their docstrings: ``python docs/make_api.py``."""

import inspect
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from types import ModuleType
from typing import Any

import sleeplake as sl
from sleeplake import simulate

INTRODUCTION = """# Python API

<!-- Written by docs/make_api.py. Edit the docstrings, and run that again. -->

This page lists every public function and class, with its options and their defaults. *Public*
means that programs which use it keep working in later versions. Everything else may change.

For the full description of any of them, with an example, ask Python:

```python
import sleeplake as sl

help(sl.spindles)
help(sl.Lake.ingest)
```

- Options after a `*` must be given by name, as in `sl.psd(eeg, window=2)`.
- Those under `sl.Lake` are called on a lake, as in `lake.ingest(...)`.
- *Lazy* means that the result is calculated only when you plot it or call `.compute()`.
- Durations are in seconds and amplitudes in µV. Sleep statistics are in minutes."""


def public_objects() -> Iterator[tuple[str, str, Any]]:
    """The section, name and value of every public function, class and method."""
    for title, module in {"sl": sl, **_namespaces(), simulate.__name__: simulate}.items():
        members = [(name, getattr(module, name)) for name in sorted(module.__all__)]
        yield from ((title, name, value) for name, value in members if callable(value))
        for name, value in members:
            if inspect.isclass(value):
                yield from ((f"{title}.{name}", *method) for method in _methods(value))


def _namespaces() -> dict[str, ModuleType]:
    members = {f"sl.{name}": getattr(sl, name) for name in sl.__all__}
    return {name: value for name, value in members.items() if isinstance(value, ModuleType)}


def _methods(kind: type) -> list[tuple[str, Any]]:
    functions = inspect.getmembers(kind, inspect.isfunction)
    return [(n, f) for n, f in functions if n[0] != "_" and f.__module__.startswith("sleeplake")]


def called(name: str, value: Any) -> str:
    """The name with its arguments, unless it is a class that users receive and never make."""
    if inspect.isclass(value) and (issubclass(value, Exception | Enum) or name in dir(sl.states)):
        return name
    plain = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(value).parameters.values()
        if parameter.name != "self"
    ]
    return name + str(inspect.Signature(plain))


def _row(name: str, value: Any) -> str:
    summary = " ".join(inspect.getdoc(value).split("\n\n")[0].split()).replace("``", "`")
    return f"| `{called(name, value)}` | {summary} |"


def page() -> str:
    sections: dict[str, list[str]] = {}
    for title, name, value in public_objects():
        sections.setdefault(title, ["| Name | Purpose |", "|---|---|"]).append(_row(name, value))
    parts = [f"## {title}\n\n" + "\n".join(rows) for title, rows in sections.items()]
    constant = "`sl.plot.STAGE_COLOURS`, which maps each stage to its colour, is public too."
    return "\n\n".join([INTRODUCTION, *parts, constant]) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
