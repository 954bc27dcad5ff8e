"""Make an output file appear whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from sleeplake.errors import SleeplakeError


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A path to write to, whose file takes the place of `path` if all goes well.

    Any further files beside it, such as the parts of a long FIF, are moved first.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".writing-", dir=path.parent) as folder:
            draft = Path(folder, path.name)
            yield draft
            for part in sorted(Path(folder).iterdir(), key=lambda part: part == draft):
                part.replace(path.with_name(part.name))
    except OSError as error:
        raise SleeplakeError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check the folder, its permissions and its free space."
        ) from error
