"""What the lines above a table state, and the names that Luna leaves out."""

import re
from dataclasses import replace
from datetime import datetime, time

from sleeplake.readers.hypnograms.clock import elapsed, parse_clock
from sleeplake.readers.hypnograms.layout import Layout
from sleeplake.readers.hypnograms.roles import unit_of
from sleeplake.readers.tables import parse_number

_EPOCH = re.compile(
    r"(?:epoch[ _]?(?:length|len|duration|size|s of)|epochenl\w+|time_base|^rate(?=.*\d ?s\b)"
    r"|value per)(?P<unit>[^\d\n]{0,14})(?P<number>\d+(?:[.,]\d+)?)(?P<after>[ a-z]{0,8})",
    re.IGNORECASE | re.MULTILINE,
)
_START = re.compile(r"^(?:\W*start[ _]?time\W+|# start: )(.+)", re.IGNORECASE | re.MULTILINE)
_SFREQ = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|sfreq|srate|fs)\b[^\d\n]{0,10}(\d+(?:[.,]\d+)?)",
    re.IGNORECASE,
)
_LUNA_NAMES = ("class", "instance", "channel", "start", "stop", "meta")


def with_habits(layout: Layout) -> Layout:
    notes = "\n".join(" ".join(row.cells) for row in layout.preamble)
    sfreq, start = _SFREQ.search(notes), _START.search(notes)
    stated = replace(
        layout.stated,
        epoch=_stated_epoch(notes),
        start=stated_clock(start[1].strip()) if start else None,
        sfreq=(parse_number(sfreq[1]) or None) if sfreq else None,
    )
    return replace(layout, stated=stated, names=_luna_names(layout))


def _stated_epoch(notes: str) -> float | None:
    found = _EPOCH.search(notes)
    if found is None:
        return None
    unit = unit_of(found["unit"] + found["after"]) or 1.0
    return (parse_number(found["number"]) or 0) * unit or None


def stated_clock(text: str) -> datetime | time | None:
    clock = parse_clock(text)
    return elapsed([clock], [0])[1] if clock else None


def _luna_names(layout: Layout) -> tuple[str, ...]:
    if layout.names or not layout.body:
        return layout.names
    if layout.width == len(_LUNA_NAMES) and any("." in layout.values(i) for i in (1, 2)):
        return _LUNA_NAMES
    if layout.width == 3 and "..." in layout.values(2):  # Luna's "until the next row"
        return ("class", "start", "stop")
    return ()
