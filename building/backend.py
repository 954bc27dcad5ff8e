"""Hatchling, with the compiler added to the build environment of a wheel.

Listing it in `build-system.requires` would slow down an editable install, which compiles nothing.
"""

import os
import subprocess
import sys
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
from packaging.requirements import Requirement

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
]

_KERNELS_NEED = ("lazy-loader", "llvmlite", "numba", "numpy", "scipy")
_PRINT_VERSION = "import sys, importlib.metadata as m; print(m.version(sys.argv[1]))"


def get_requires_for_build_wheel(config_settings: dict[str, Any] | None = None) -> list[str]:
    """Only what pip must fetch for the install in any case, so this can fail only if that would.

    The bounds are the install's too, so pip chooses the same versions for both.
    """
    usual = hatchling.get_requires_for_build_wheel(config_settings)
    if os.environ.get("HATCH_BUILD_NO_HOOKS") in ("1", "true"):
        return usual
    project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
    needed = [one for one in map(Requirement, project["dependencies"]) if one.name in _KERNELS_NEED]
    return [*usual, *(str(one) for one in needed if not _is_installed(one))]


def _is_installed(requirement: Requirement) -> bool:
    # -E sees the user's environment, which pip hides from a build by environment variables.
    command = [sys.executable, "-E", "-c", _PRINT_VERSION, requirement.name]
    version = subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()
    return bool(version) and requirement.specifier.contains(version, prereleases=True)
