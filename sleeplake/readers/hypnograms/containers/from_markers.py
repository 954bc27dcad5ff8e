"""A BrainVision marker file that is given by itself, whose positions count samples."""

import re
from pathlib import Path, PureWindowsPath

from sleeplake.readers.hypnograms.containers.listing import Entry, listing
from sleeplake.readers.hypnograms.layout import Layout, Stated
from sleeplake.readers.tables import parse_number
from sleeplake.readers.text import read_text

_MARKER = re.compile(r"^Mk\d+=([^,\n]*),([^,\n]*),([^,\n]*),([^,\n]*)", re.MULTILINE)


def is_marker_file(text: str) -> bool:
    return re.match(r"\s*Brain ?Vision.{0,30}Marker File", text) is not None


def marker_layout(text: str, path: Path) -> Layout:
    entries = [
        Entry(description.replace("\\1", ",") or kind, position, length, kind)
        for kind, description, position, length in _MARKER.findall(text)
    ]
    stated = Stated(sfreq=_sfreq(text, path))
    return listing(
        "BrainVision markers", entries, stated, place="in marker", start="position", length="length"
    )


def _sfreq(text: str, path: Path) -> float | None:
    """From the header of the recording that the markers belong to."""
    data = re.search(r"^DataFile=(.+)", text, re.MULTILINE)
    stems = [path.stem, *([PureWindowsPath(data[1].strip()).stem] if data else [])]
    for header in (path.with_name(f"{stem}.vhdr") for stem in stems):
        if header.is_file():
            settings = read_text(header, what="header", warn_code_page=False)
            interval = re.search(r"^SamplingInterval=(.+)", settings, re.MULTILINE)
            if interval and (microseconds := parse_number(interval[1].strip())):
                return 1e6 / microseconds
    return None
