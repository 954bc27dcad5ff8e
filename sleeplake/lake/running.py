"""Running recipes."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from sleeplake.errors import SleeplakeError
from sleeplake.lake.opening import Opening
from sleeplake.store.recording import load_recordings

if TYPE_CHECKING:
    import pandas as pd


class Running(Opening):
    def run(
        self,
        recipe: str | os.PathLike[str] | Mapping[str, Any] | None = None,
        *,
        recordings: str | Iterable[str] | None = None,
        workers: int | None = None,
        memory: str | int | None = None,
        scheduler: str | None = None,
    ) -> "pd.DataFrame":
        """Run a recipe (a TOML file or a dict; by default the standard analysis).

        What is up to date is skipped. The work goes to the dask cluster at the address
        `scheduler`, or to dask's active scheduler, or else to up to `workers` threads that
        stay within `memory` (2 GB).

        Returns this run's rows of the table ``runs``. A recording that fails does not stop the
        others, and is named in a warning; if all fail, that is an error.

        >>> lake.run({"name": "quick", "psd": {"window": 2}}).status.tolist()
        ['ran', 'ran']
        """
        from sleeplake.pipeline.recipe import Recipe
        from sleeplake.pipeline.run import run_recipe
        from sleeplake.pipeline.scheduling import scheduling

        checked = Recipe.load(recipe)
        chosen = load_recordings(self._layout, recordings)
        if not chosen:
            raise SleeplakeError(f"There are no recordings to run on in {self.path}. Ingest some.")
        with scheduling(workers, memory, scheduler) as active:
            return run_recipe(self._layout, checked, chosen, active)
