"""One run's rows of the table ``runs``."""

import threading
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress

import pandas as pd
import pyarrow as pa

from sleeplake import catalog
from sleeplake.errors import SleeplakeError
from sleeplake.store.layout import Layout, utc_now
from sleeplake.store.parquet import write_parquet

Rows = Mapping[str, tuple[str, str, float]]
"""Each step's status, reason and seconds."""

_SAVE_EVERY_S = 60


class RunLog:
    """It is saved now and then, so that a job that is killed still leaves most of it."""

    def __init__(self, layout: Layout, analysis: str, ids: Sequence[str]) -> None:
        self.analysis, self.started = analysis, utc_now()
        name = f"{self.started:%Y%m%dT%H%M%S%f}-{uuid.uuid4().hex[:8]}.parquet"
        self._file = layout.runs / name
        self._rows: dict[str, Rows] = {id: {} for id in ids}
        self._is_worth_keeping = False
        self._saved, self._saving = time.monotonic(), threading.Lock()

    def add(self, id: str, rows: Rows, *, is_worth_keeping: bool) -> None:
        """The log is saved only once some recording's rows are worth keeping."""
        self._rows[id] = dict(rows)
        if is_worth_keeping:
            self._is_worth_keeping = True
        if time.monotonic() - self._saved > _SAVE_EVERY_S:
            with suppress(SleeplakeError):  # the last save will report it
                self.save()

    def save(self) -> None:
        self._saved = time.monotonic()
        with self._saving:
            if self._is_worth_keeping:
                write_parquet(self._file, self.table())

    def table(self) -> pa.Table:
        rows = [
            (id, self.analysis, step, *row, self.started)
            for id, steps in self._rows.items()
            for step, row in steps.items()
        ]
        runs = catalog.table("runs")
        return runs.to_arrow(pd.DataFrame(rows, columns=[column.name for column in runs.columns]))
