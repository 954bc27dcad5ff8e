"""Steps from a Python file that the user names."""

import importlib.util
import sys
from pathlib import Path

from sleeplake.engine.portable import lines_passed
from sleeplake.errors import SleeplakeError
from sleeplake.execution.outcome import explain
from sleeplake.recipes.own.code import place
from sleeplake.recipes.registry import own_steps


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
