"""Warnings for results whose method can give a false finding."""

from collections.abc import Collection, Iterable

from sleeplake.analyses.events.caveats import TABLES, caveat
from sleeplake.errors import listed, warn
from sleeplake.query.footers import Footer


def warn_of_caveats(table: str, files: Iterable[Footer], columns: Collection[str]) -> list[str]:
    """Warn of what applies to these columns in any of the files, and return those caveats."""
    concerned: dict[str, list[str]] = {}
    for file in files if table in TABLES else ():
        made = file.provenance()
        if not made.skipped and (text := caveat(table, columns, made.parameters)):
            concerned.setdefault(text, []).append(file.recording)
    for text, ids in concerned.items():
        warn(f"{listed(ids)}: {text}")
    return list(concerned)
