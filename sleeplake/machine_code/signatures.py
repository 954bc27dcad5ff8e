"""Numba's types of a kernel's arguments as plain data, which is the same in every process."""

import re
from importlib import import_module
from typing import Any

import numba

Description = str | list["Description"] | dict[str, dict[str, "Description"]]

types: Any = numba.types  # its annotations leave out how tuples are taken apart
_ARRAY = re.compile(r"(readonly )?array\((\w+), (\d)d, ([CFA])\)")


def describe(kind: Any) -> Description:
    """A named tuple gives its class and fields, a tuple a list, and all else numba's own name."""
    if isinstance(kind, types.BaseNamedTuple):
        name = f"{kind.instance_class.__module__}.{kind.instance_class.__qualname__}"
        return {name: dict(zip(kind.fields, map(describe, kind), strict=True))}
    if isinstance(kind, types.BaseTuple | tuple):
        return [describe(member) for member in kind]
    return str(kind)


def numba_type(description: Description) -> Any:
    """The reverse of `describe`, for numbers, arrays, None and tuples of them."""
    if isinstance(description, dict):
        [(name, fields)] = description.items()
        if tuple(fields) != imported(name)._fields:
            raise ValueError(f"The fields of {name} are no longer {', '.join(fields)}.")
        members = [numba_type(field) for field in fields.values()]
        return types.BaseTuple.from_types(members, imported(name))
    if isinstance(description, list):
        return types.BaseTuple.from_types([numba_type(member) for member in description])
    if array := _ARRAY.fullmatch(description):
        readonly, element, ndim, layout = array.groups()
        return types.Array(numba_type(element), int(ndim), layout, readonly=bool(readonly))
    return types.boolean if description == "bool" else getattr(types, description)


def imported(name: str) -> Any:
    module, _, member = name.rpartition(".")
    return getattr(import_module(module), member)
