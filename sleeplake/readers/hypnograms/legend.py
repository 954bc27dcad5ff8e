"""A legend of stage codes within a file, which explains the night and is no part of it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from sleeplake.model.spellings import stage_of_word
from sleeplake.model.stage import SCORED
from sleeplake.readers.accounting import Item
from sleeplake.readers.hypnograms.labels import Codes
from sleeplake.readers.hypnograms.layout import Layout

_ENTRIES = (
    re.compile(
        r"[#%*\s]*(?P<code>-?\d)(?:\s*[=:,;|]\s*|\s+)(?P<word>[^\d=:,;|][^=:,;|\t]{0,30})[,;]*"
    ),
    re.compile(r"[#%*\s]*(?P<word>[^=,;|\t]{1,30})=\s*(?P<code>-?\d)[,;]*"),
)
_HEADING = re.compile(r"\W*(legend\w?|key|codes?|coding)\W*", re.IGNORECASE)
_FEWEST_STAGES = 4
_WITHIN = 60
"""Lines from either end of the file."""


class Legend(NamedTuple):
    lines: frozenset[int]
    codes: Codes

    def applied(self, layout: Layout) -> Layout:
        """Give a table, from which the legend's lines were taken, what they say."""
        if not self.lines:
            return layout
        items = [Item("line", line, "used", "a legend of codes") for line in sorted(self.lines)]
        stated = replace(layout.stated, codes=self.codes | layout.stated.codes)
        return replace(layout, stated=stated, left_out=(*layout.left_out, *items))


def find_legend(lines: Sequence[tuple[int, str]]) -> Legend:
    """Search numbered lines that are not blank. A legend is set apart from the other rows."""
    texts, found, codes = dict(lines), set[int](), Codes()
    for run in _runs([*lines[:_WITHIN], *lines[max(_WITHIN, len(lines) - _WITHIN) :]]):
        first, last = min(run), max(run)
        stages = {int(m["code"]): stage_of_word(m["word"].strip()) for m in run.values()}
        words = {match["word"] for match in run.values()}
        is_headed = _HEADING.fullmatch(texts.get(first - 1, "")) is not None
        is_apart = is_headed or "=" in texts[first] or {first - 1, last + 1}.isdisjoint(texts)
        is_each_once = len(stages) == len(words) == len(run)
        has_more = len(lines) - len(run) - is_headed > 1
        if (
            is_each_once
            and is_apart
            and has_more
            and len({*stages.values()} & {*SCORED}) >= _FEWEST_STAGES
        ):
            found |= {*run, first - 1} if is_headed else {*run}
            codes |= {code: stage for code, stage in stages.items() if stage is not None}
    return Legend(frozenset(found), codes)


def _runs(lines: Sequence[tuple[int, str]]) -> Iterator[dict[int, re.Match[str]]]:
    """The entries that stand on lines next to each other."""
    run: dict[int, re.Match[str]] = {}
    for line, text in lines:
        entry = next(filter(None, (form.fullmatch(text[:100]) for form in _ENTRIES)), None)
        if run and (entry is None or line - 1 not in run):
            yield run
            run = {}
        if entry is not None:
            run[line] = entry
    if run:
        yield run
