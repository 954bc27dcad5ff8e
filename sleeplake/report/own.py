"""The part of the report for a user's step, from what the lake says of its result."""

from functools import partial

from sleeplake import catalog
from sleeplake.recipes.reporting import Findings, Headline, Listing, Report, spelled
from sleeplake.recipes.step import Step
from sleeplake.store.own_results import OwnResult

_MOST_HEADLINES = 3
_MOST_ROWS = 300


def as_step(name: str, form: OwnResult) -> Step:
    report = Report(
        partial(_sentence, name, form),
        headlines=partial(_headlines, name, form) if form.is_table else None,
        listings=partial(_listing, name, form) if form.is_table else None,
    )
    return Step(name, dict, {}, (name,), report=report)


def _sentence(name: str, form: OwnResult, night: Findings) -> str:
    options = spelled({k: v for k, v in night.steps[name].options.items() if k.isidentifier()})
    text = f"The study's own step {name} was run" + (f" ({options})" if options else "")
    return f"{text}: {form.meaning.rstrip('.')}" if form.meaning else text


def _headlines(name: str, form: OwnResult, night: Findings) -> dict[Headline, float]:
    rows = night.table(name)
    numbers = [
        column
        for column in form.columns
        if column.type in ("int64", "float64") and column.name not in catalog.shared_columns()
    ]
    described = [column for column in numbers if column.meaning] or numbers
    return {
        Headline(c.name, c.unit, f"{name}.{c.name}, as the mean of its rows. {c.meaning}"): float(
            rows[c.name].mean()
        )
        for c in described[:_MOST_HEADLINES]
        if c.name in rows
    }


def _listing(name: str, form: OwnResult, night: Findings) -> list[Listing]:
    rows = night.table(name).drop(columns="recording")
    cut = (
        f" These are the first {_MOST_ROWS} of {len(rows)} rows." if len(rows) > _MOST_ROWS else ""
    )
    return [Listing(name, rows.head(_MOST_ROWS), name, form.meaning + cut)]
