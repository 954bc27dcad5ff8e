"""Running recipes, and checking what is stored."""

import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from sleeplake.errors import SleeplakeError
from sleeplake.lake.opening import Opening
from sleeplake.store.recording import load_recordings, survey

if TYPE_CHECKING:
    import pandas as pd

    from sleeplake.recipes.stored import StoredRecipe


class Running(Opening):
    def run(
        self,
        recipe: str | os.PathLike[str] | Mapping[str, Any] | None = None,
        *,
        recordings: str | Iterable[str] | None = None,
        workers: int | None = None,
        memory: str | int | None = None,
        scheduler: str | None = None,
        dry_run: bool = False,
    ) -> "pd.DataFrame":
        """Run a recipe (a TOML file or a dict; by default the standard analysis).

        What is up to date is skipped. The work goes to the dask cluster at the address
        `scheduler`, or to dask's active scheduler, or else to up to `workers` cores of this
        machine, within `memory` (2 GB). A `dry_run` computes and writes nothing, and gives the
        steps that would run the status ``stale``.

        Returns this run's rows of the table ``runs``. A recording that fails does not stop the
        others, and is named in a warning; if all fail, that is an error.

        >>> lake.run({"name": "quick", "psd": {"window": 2}}, dry_run=True).reason[0]
        'no result yet'
        >>> lake.run({"name": "quick", "psd": {"window": 2}}).status.unique().tolist()
        ['ran']
        """
        from sleeplake.execution.resources import plan
        from sleeplake.execution.scheduling import scheduling
        from sleeplake.recipes.recipe import Recipe
        from sleeplake.recipes.run import run_recipe
        from sleeplake.recipes.stored import check_versions

        checked = Recipe.load(recipe)
        check_versions(checked)
        plan(workers, memory)  # a dry run refuses what a real one would
        cohort = survey(self._layout, recordings)
        cohort.warn_of_copies()
        chosen, unreadable = cohort.recordings, {id: str(why) for id, why in cohort.faults.items()}
        if not chosen and not unreadable:
            raise SleeplakeError(f"There are no recordings to run on in {self.path}. Ingest some.")
        with nullcontext() if dry_run else scheduling(workers, memory, scheduler) as active:
            return run_recipe(self._layout, checked, chosen, active, unreadable)

    def recipe(self, analysis: str | None = None) -> "StoredRecipe":
        """The recipe of an analysis as it was run, with every option and the versions.

        It is a dict that `run` takes, in this lake or another, and ``save(path)`` writes it as
        TOML. ``versions`` has those of sleeplake, the libraries and the steps, and `run` warns if
        others are installed. A warning here says if the lake's results are not all what it gives.

        >>> recipe = lake.recipe("default")
        >>> recipe["psd"]["window"], recipe.versions["steps"]["psd"]
        (4.0, 1)
        >>> recipe.save("as-run.toml")
        >>> lake.run("as-run.toml").reason.unique().tolist()
        ['up to date']
        """
        from sleeplake.recipes.stored import stored_recipe
        from sleeplake.store.results import Results

        recordings = load_recordings(self._layout)
        return stored_recipe(Results(self._layout, self._layout.analysis(analysis)), recordings)

    def verify(
        self,
        *,
        recordings: str | Iterable[str] | None = None,
        clean: bool = False,
        workers: int | None = None,
        memory: str | int | None = None,
        scheduler: str | None = None,
    ) -> "pd.DataFrame":
        """Read every file, and check it against its manifest and checksum.

        Returns a row for each piece that is not in order, with its ``recording``, ``path``,
        ``problem``, ``remedy`` and ``status``: damaged, missing, unreadable, duplicate, uneven,
        leftover or in progress.

        `clean` deletes what interrupted writes left, and damaged results, which the next run then
        makes again. Their status is ``cleared``. It never touches a recording's data, a write
        in progress, or a file that sleeplake did not write. The other options are those of `run`.

        >>> lake.verify().empty
        True
        """
        from sleeplake.execution.scheduling import scheduling
        from sleeplake.recipes.verify import verify_lake

        self._layout.require()
        with scheduling(workers, memory, scheduler) as active:
            return verify_lake(self._layout, recordings, clean, active)
