"""Which recordings to open first."""

from collections.abc import Hashable
from typing import NamedTuple

from sleeplake.analyses.checks.findings import without_advice
from sleeplake.execution.outcome import wording
from sleeplake.query.concerns import FAILED, Concern, Ranked, ranked
from sleeplake.recipes.reporting import Findings
from sleeplake.report.messages import Alike, alike
from sleeplake.report.tables import Table

_MOST_SHOWN = 10
_OUTLIER, _WARNING = 20, 8


class Ranking(NamedTuple):
    first: list[Ranked]
    """The few to open, with the serious concerns that most others do not have."""
    n_further: int
    """The recordings with such a concern that are not among those."""
    shared: list[Alike]
    """The serious concerns of most recordings."""
    scores: dict[str, float]


def ranking(nights: list[Findings], table: Table, stored: dict[str, list[Concern]]) -> Ranking:
    rows = ranked(
        {
            night.id: [*stored.get(night.id, ()), *_of_the_page(night, table, row, stored)]
            for row, night in enumerate(nights)
            if not night.exclusion
        }
    )
    serious = {row.id: [one for one in row.concerns if one.is_serious] for row in rows}
    topics = alike((_topic(one), id, one.text) for id in sorted(serious) for one in serious[id])
    shared = {key: one for key, one in topics.items() if len(one.ids) > max(len(rows) / 2, 1)}
    own = [
        row._replace(concerns=concerns)
        for row in rows
        if (concerns := [one for one in serious[row.id] if _topic(one) not in shared])
    ]
    first, further = _advised_once(own[:_MOST_SHOWN]), len(own[_MOST_SHOWN:])
    return Ranking(first, further, list(shared.values()), {row.id: row.score for row in rows})


def _topic(concern: Concern) -> Hashable:
    """Only checks are alike whatever their amounts: a loss of 90% is not one of 12%."""
    return wording(concern.topic) if concern.topic else concern.text


def _advised_once(rows: list[Ranked]) -> list[Ranked]:
    said: set[Hashable] = set()

    def shortened(concern: Concern) -> Concern:
        is_known = concern.topic and _topic(concern) in said
        said.add(_topic(concern))
        return concern._replace(text=without_advice(concern.text)) if is_known else concern

    return [row._replace(concerns=list(map(shortened, row.concerns))) for row in rows]


def _of_the_page(
    night: Findings, table: Table, row: int, stored: dict[str, list[Concern]]
) -> list[Concern]:
    """What only the report knows: its own gaps, every step's warnings, and outliers."""
    known = {one.text for one in stored.get(night.id, ())}
    found = [Concern(FAILED, "failed", gap) for gap in night.gaps]
    found += [Concern(_WARNING, text, text) for text in night.told("warning") if text not in known]
    cells = zip(table.headings, table.rows[row], strict=True)
    odd = [f"{head.title} ({cell.text})" for head, cell in cells if cell.mark == "outlier"]
    if odd:
        found.append(Concern(_OUTLIER, "outlier", f"Far from the cohort: {', '.join(odd)}."))
    return found
