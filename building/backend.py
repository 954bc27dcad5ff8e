"""Hatchling, with the compiler added to the build environment of a wheel.

Listing it in `build-system.requires` would slow down an editable install, which compiles nothing.
"""

import re
import tomllib
from pathlib import Path
from typing import Any

from hatchling import build as hatchling
from hatchling.build import (
    build_editable,
    build_sdist,
    build_wheel,
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
)

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
]

_KERNELS_NEED = re.compile(r"(numba|llvmlite|numpy|scipy|lazy-loader)\b")


def get_requires_for_build_wheel(config_settings: dict[str, Any] | None = None) -> list[str]:
    """With the bounds that the install has, so that pip chooses the same versions for both."""
    project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
    needed = filter(_KERNELS_NEED.match, project["dependencies"])
    return [*hatchling.get_requires_for_build_wheel(config_settings), *needed]
