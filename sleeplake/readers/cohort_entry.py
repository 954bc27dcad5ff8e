"""One recording of a cohort, as a folder, a sheet or a BIDS data set describes it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class CohortEntry:
    id: str
    path: Path
    hypnogram: Path | None = None
    meta: dict[str, Any] = field(default_factory=dict)
    """Columns for the ``recordings`` table: text, integers, floats and booleans."""
    options: dict[str, Any] = field(default_factory=dict)
    """Keyword arguments for ingest: codes, epoch, offset, column, montage, types and units."""
    problem: str | None = None
    """Why this entry cannot be ingested. The others still can."""
