"""What `sl.inspect` returns, and how it is shown in a terminal and in a notebook."""

import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field
from html import escape

import pandas as pd

_WIDTH = 100
_MOST_ROWS = 40


@dataclass(repr=False, eq=False)
class Inspection:
    """How one source would be read. Printing it shows the first rows of each table."""

    source: str
    kind: str = "file"
    """Such as ``recording``, ``hypnogram``, ``events``, ``folder`` or ``cohort sheet``."""
    facts: dict[str, str] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    refusal: str = ""
    """Why it would not be read. Empty if it would."""

    def __repr__(self) -> str:
        return self.text()

    def text(self, rows: int | None = _MOST_ROWS) -> str:
        """Lay it out for a terminal, with this many rows of each table, or with all for None."""
        width = max(map(len, self.facts), default=0)
        facts = [_wrapped(text, f"  {name:{width}}  ") for name, text in self.facts.items()]
        parts = [[_printable(f"{self.source}: {self.kind}"), *facts]]
        for title, table in self.tables.items():
            parts.append([_heading(title, table, rows), *_aligned(table[:rows])])
        for title, remarks in self._remarks().items():
            parts.append([title, *(_wrapped(text, "  - ") for text in remarks)])
        return "\n\n".join("\n".join(lines) for lines in parts)

    def _repr_html_(self) -> str:
        parts = [f"<h4>{escape(self.source)}: {escape(self.kind)}</h4>"]
        if self.facts:
            parts.append(pd.Series(self.facts).to_frame().to_html(header=False, border=0))
        for title, table in self.tables.items():
            shown = table[:_MOST_ROWS].map(_cell).to_html(index=False, border=0)
            parts.append(f"<h5>{_heading(title, table, _MOST_ROWS)}</h5>{shown}")
        for title, remarks in self._remarks().items():
            items = "".join(f"<li>{escape(text)}</li>" for text in remarks)
            parts.append(f"<h5>{title}</h5><ul>{items}</ul>")
        # The classes keep Jupyter from reading the text between two dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _remarks(self) -> dict[str, list[str]]:
        refusals = [self.refusal] if self.refusal else []
        remarks = {"Notes": self.notes, "Warnings": self.warnings, "Refused": refusals}
        return {title: texts for title, texts in remarks.items() if texts}


def _heading(title: str, table: pd.DataFrame, rows: int | None) -> str:
    is_cut = rows is not None and len(table) > rows
    return title.capitalize() + (f" (the first {rows} of {len(table):,})" if is_cut else "")


def _aligned(table: pd.DataFrame) -> Iterable[str]:
    """Align numbers to the right and text to the left, which pandas does not."""
    columns = []
    for name, values in table.items():
        cells = [_printable(str(name)), *map(_cell, values)]
        pad = str.rjust if values.dtype.kind in "iuf" else str.ljust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    return ("  " + "  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{round(value, 3):.10g}" if isinstance(value, float) else _printable(str(value))


def _wrapped(text: str, lead: str) -> str:
    lines = textwrap.wrap(
        _printable(text), _WIDTH - len(lead), break_long_words=False, break_on_hyphens=False
    )
    return lead + f"\n{' ' * len(lead)}".join(lines)


def _printable(text: str) -> str:
    """Replace control characters, which would drive the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
