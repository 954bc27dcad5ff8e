"""Make an output file appear whole or not at all."""

import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sleeplake.errors import SleeplakeError

CLOSE_IT = "If another program, such as Excel, has the file open, close it there."

_WAITS_S = (0.02, 0.05, 0.1, 0.3, 0.5, 1.0)


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A path to write to, whose file takes the place of `path` if all goes well.

    Any further files beside it, such as the parts of a long FIF, are moved first.
    """
    path = path.expanduser()
    # On Windows, a file from one of tempfile's private folders would stay closed to colleagues.
    folder = path.parent / f".writing-{uuid.uuid4().hex[:8]}"
    try:
        folder.mkdir(parents=True)
        try:
            draft = folder / path.name
            yield draft
            for part in sorted(folder.iterdir(), key=lambda part: part == draft):
                replace_file(part, path.with_name(part.name))
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        remedy = "Check the folder, its permissions and its free space."
        if isinstance(error, PermissionError):
            remedy += f" {CLOSE_IT}"
        raise SleeplakeError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from error


def replace_file(draft: Path, target: Path) -> None:
    """Windows refuses while the target is open, as it briefly is in a reader or a virus scanner."""
    for wait in _WAITS_S:
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(wait)
    draft.replace(target)


def refuse_to_overwrite(path: str | os.PathLike[str], replace: bool) -> None:
    """An export has the same suffix as the original recording or cohort sheet, and may lose it."""
    if not isinstance(path, str | os.PathLike):
        raise SleeplakeError(f"path is {path!r}. Give the name of the file to write.")
    if Path(path).expanduser().exists() and not replace:
        raise SleeplakeError(
            f"{path} already exists. Choose another name, or pass --replace (replace=True)."
        )
