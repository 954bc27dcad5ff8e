"""What the format readers share as they draft a `Source`.

In a draft, a channel's name is its index in the file, its type is empty unless the file states
one, and its unit, gain and offset are the file's own. `describe` turns it into the real thing.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from io import RawIOBase
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree.ElementTree import Element

from numpy.typing import NDArray

from sleeplake.errors import SleeplakeError, warn
from sleeplake.readers.recordings.limits import read_small_file
from sleeplake.readers.size_limits import check_xml

PRESUMED_EEG = "eeg?"
"""The draft type of a channel that is EEG unless its label or unit says otherwise."""

BATCH_BYTES = 4 * 2**20
"""How much of a file is held at once, beside the samples that were asked for."""


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Name the recording in any failure. Vendors' readers fail with errors of every kind."""
    try:
        yield
    except SleeplakeError as error:
        raise SleeplakeError(f"Cannot read {name}. {error}") from error.__cause__
    except Exception as error:
        raise SleeplakeError(
            f"Cannot read {name}: {str(error).rstrip('.')} ({type(error).__name__}). "
            "Check that the recording is complete and readable, or export it again as EDF."
        ) from error


def require(library: str, format: str, oldest: tuple[int, int] | None = None) -> None:
    """Raise unless the optional library that reads a format is installed, and new enough."""
    remedy = "Run: pip install 'sleeplake[formats]'"
    if find_spec(library) is None:
        raise SleeplakeError(f"Reading {format} needs the library {library}. {remedy}")
    if oldest is not None:
        version = import_module(library).__version__
        if tuple(int(part) for part in version.split(".")[:2]) < oldest:
            raise SleeplakeError(f"The library {library} {version} is too old to read it. {remedy}")


def damaged(cause: str) -> SleeplakeError:
    return SleeplakeError(f"The file is damaged: {cause}. Copy or export it again.")


def as_number(text: str) -> float:
    """NaN for anything but a finite number."""
    try:
        value = float(text.replace(",", ".").replace("_", "?"))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def file_order(n_channels: int) -> tuple[str, ...]:
    return tuple(str(index) for index in range(n_channels))


def companion(header: Path, stated: str, suffixes: Iterable[str]) -> Path | None:
    """The file beside a header that it names, or that was renamed together with it."""
    named = header.with_name(PureWindowsPath(stated).name or header.stem)
    if named.is_file():
        return named
    for suffix in suffixes:
        for renamed in (header.with_suffix(suffix), header.with_suffix(suffix.upper())):
            if renamed.is_file():
                warn(f"The {suffix} file that the header names is missing; {renamed.name} is used.")
                return renamed
    return None


def decode_text(raw: bytes) -> str:
    """UTF-8 where the bytes allow it, and otherwise Latin-1."""
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError as error:
        # A field of fixed width can end in the middle of a character.
        head = raw[: error.start]
        if error.reason == "unexpected end of data" and not head.isascii():
            return head.decode("utf-8")
        return raw.decode("latin-1")


def parse_xml(path: Path) -> Element:
    """The root of an XML file, with its namespaces taken off."""
    from defusedxml import DefusedXmlException, ElementTree

    check_xml(content := read_small_file(path))
    try:
        root = ElementTree.fromstring(content)
    except DefusedXmlException as error:
        raise SleeplakeError(
            f"{path.name} declares XML entities, which can expand without bound. "
            "Remove its DOCTYPE, or export it again."
        ) from error
    except ElementTree.ParseError as error:
        raise SleeplakeError(f"{path.name} is not valid XML ({error}). Copy it again.") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def read_into(file: RawIOBase, position: int, target: NDArray[Any]) -> None:
    """Fill a contiguous array with the bytes at a position."""
    file.seek(position)
    rest = target.reshape(-1).view("u1").data
    while len(rest):
        count = file.readinto(rest)
        if not count:
            name = getattr(file, "name", "The file")
            raise SleeplakeError(f"{name} became shorter while it was read. Ingest it again.")
        rest = rest[count:]


def batches(start: int, stop: int, item_bytes: int) -> Iterable[tuple[int, int]]:
    """Split a range of items so that each part is about `BATCH_BYTES` long."""
    step = max(1, BATCH_BYTES // item_bytes)
    return ((first, min(first + step, stop)) for first in range(start, stop, step))
