"""The facts that are stored with each recording, such as age and group."""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, time
from typing import Any

from sleeplake import catalog
from sleeplake.errors import SleeplakeError, collected_notes, listed, warn
from sleeplake.readers.cohort_entry import report_spellings
from sleeplake.store.layout import Layout
from sleeplake.store.recording import Recording

_MOST_COMPARED = 50
"""Stored recordings. Reading all of a large lake's for each new one would take too long."""

Facts = Mapping[str, Any]


def checked_meta(meta: Any) -> dict[str, Any]:
    """Metadata as plain values, fit to be columns of the table ``recordings``."""
    if not isinstance(meta, Mapping):
        raise SleeplakeError(f"meta must be a dict such as {{'age': 27}}, not {meta!r}.")
    taken = {column.name for column in catalog.table("recordings").columns}
    checked = {}
    for key, value in meta.items():
        if not isinstance(key, str) or not key.strip() or key.casefold() in taken:
            raise SleeplakeError(
                f"The meta key {key!r} is blank, is not text, or is already a column of the "
                "table `recordings`. Rename it."
            )
        taken.add(key.casefold())
        plain = value.item() if hasattr(value, "item") and not getattr(value, "ndim", 0) else value
        if isinstance(plain, date | time):
            plain = plain.isoformat()
        if not isinstance(plain, str | int | float | None):
            raise SleeplakeError(f"meta[{key!r}] is {value!r}. Give one number, text or date.")
        checked[key] = None if isinstance(plain, float) and math.isnan(plain) else plain
    return checked


def report_unlike_facts(layout: Layout, arriving: Mapping[str, Facts]) -> None:
    """Warn where new recordings' facts would split a group, or turn a column of numbers to text."""
    names = dict.fromkeys(name.casefold() for facts in arriving.values() for name in facts)
    stored = _stored_facts(layout, set(arriving)) if names else []
    for name in names if stored else ():
        new, old = _values(name, list(arriving.values())), _values(name, stored)
        with collected_notes() as known:  # each side's own were reported when it was read
            report_spellings(name, new)
            report_spellings(name, old)
        if not known:
            report_spellings(name, new + old)
        has_text = [any(isinstance(value, str) for value in side) for side in (new, old)]
        if new and old and has_text[0] != has_text[1]:
            texts = dict.fromkeys(repr(value) for value in new + old if isinstance(value, str))
            warn(
                f"The column {name} of the table recordings is text, because some recordings have "
                f"numbers in it and others have {listed(texts)}. If it is meant to hold numbers, "
                "ingest those again with a number, or with none."
            )


def _stored_facts(layout: Layout, but: set[str]) -> list[Facts]:
    layout.exists()
    ids = [id for id in layout.recordings.children() if id not in but]
    facts = []
    for id in ids[:: 1 + len(ids) // _MOST_COMPARED]:
        with suppress(SleeplakeError):  # a damaged one is reported where it is used
            if recording := Recording.find(layout.recordings / id):
                facts.append(recording.manifest["meta"])
    return facts


def _values(name: str, facts: list[Facts]) -> list[Any]:
    pairs = (pair for one in facts for pair in one.items())
    return [value for key, value in pairs if key.casefold() == name and value is not None]
