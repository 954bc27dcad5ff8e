"""Put the kernels into the wheel, compiled for the machine that builds it.

Any other processor, Python or numba passes over that code and compiles its own, so the wheel
still installs anywhere. If compiling fails, the wheel is built without it.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_COMPILE = """
import sys
sys.path[:0] = sys.argv[1:]
from sleeplake.machine_code.ahead import main
main()
"""


class CompileKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = TemporaryDirectory(ignore_cleanup_errors=True)
        if version == "editable":
            return
        # With -E the user's libraries are found too, after those that were fetched for the build.
        command = [sys.executable, "-E", "-B", "-c", _COMPILE, self.root, *sys.path]
        env = os.environ | {"NUMBA_CACHE_DIR": self._scratch.name}
        if subprocess.run(command, cwd=self.root, env=env, check=False).returncode:
            self.app.display_warning("Some kernels were not compiled. The first run will do that.")
        for file in Path(self._scratch.name).rglob("*.kernel"):
            build_data["force_include"][str(file)] = f"sleeplake/machine_code/shipped/{file.name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
