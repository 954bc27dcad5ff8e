"""Write tables.md, the data dictionary, from the catalog: ``python docs/make_tables.py``."""

from pathlib import Path

from sleeplake import catalog
from sleeplake.query.tables import LAKE_TABLES
from sleeplake.recipes.registry import all_steps

INTRODUCTION = """# Tables

<!-- Written by docs/make_tables.py. Edit catalog/, and run that again. -->

This page lists every table, and says what each column means. Read a table by its name, or with
[SQL](cohort.md#sql). Every table has the column `recording`, so you can join it to the ages and
groups in `recordings`.

```python
lake.table("sleep_stats")
lake.sql("select age, tst_min from sleep_stats join recordings using (recording)")
```

Some words come up again and again:

| Word | Meaning |
|---|---|
| Clean | Signal that is neither missing nor bad |
| Searched stage | A sleep stage in which the detector looked for events |
| Zeros included | There is a row even where no event was found, so means over rows are fair |
| Share | A fraction, from 0 to 1 |
| Empty | A missing value: NaN or None in pandas, null in SQL, and NA in R |
| YASA: or hypnofunk: | What the same measure is called in that program |
| * after a column's name | The column is there only with the option that its meaning names |

The types `int32`, `float32` and `float64` are numbers, `string` is text, and `bool` is true or
false."""


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _section(table: catalog.Table) -> str:
    rows = [_row("Column", "Type", "Unit", "Meaning"), "|---|---|---|---|"]
    rows += [
        _row(f"`{c.name}`{'*' * c.optional}", c.type, c.unit, c.meaning) for c in table.columns
    ]
    if table.extra_columns:
        rows.append(_row("others", "", "", table.extra_columns))
    return f"### {table.name}\n\n{table.meaning}{_made_by(table)}\n\n" + "\n".join(rows)


def _made_by(table: catalog.Table) -> str:
    steps = [step.name for step in all_steps().values() if table.name in step.outputs]
    if not steps or table.name in LAKE_TABLES:
        return ""
    return f" The step `[{steps[0]}]` makes it."


def page() -> str:
    results = [name for name in catalog.names_in("tables") if name not in LAKE_TABLES]
    views = [_row(f"`{name}`", catalog.view(name).meaning) for name in catalog.names_in("views")]
    parts = [INTRODUCTION]
    for heading, purpose, names in (
        ("Tables of the lake", "These are there as soon as you have ingested.", LAKE_TABLES),
        ("Tables of an analysis", "These are made by running a [recipe](recipes.md).", results),
    ):
        parts += [f"## {heading}", purpose, ", ".join(f"[{name}](#{name})" for name in names)]
        parts += [_section(catalog.table(name)) for name in names]
    parts += ["## Views", "A view is a ready-made query. You read it like any table."]
    parts += ["\n".join([_row("View", "Meaning"), "|---|---|", *views])]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("tables.md").write_text(page(), "utf-8")
