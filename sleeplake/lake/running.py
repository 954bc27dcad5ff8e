"""Running recipes, and checking what is stored."""

import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from sleeplake.errors import SleeplakeError, unknown
from sleeplake.lake.opening import Opening
from sleeplake.store.layout import COMMITTED, MANIFEST, Layout, each, resolve_ids
from sleeplake.store.location import DamagedError
from sleeplake.store.recording import Recording, recording_ids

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

        checked = Recipe.load(recipe)
        plan(workers, memory)  # a dry run refuses what a real one would
        chosen, unreadable = _load(self._layout, recordings)
        if not chosen and not unreadable:
            raise SleeplakeError(f"There are no recordings to run on in {self.path}. Ingest some.")
        with nullcontext() if dry_run else scheduling(workers, memory, scheduler) as active:
            return run_recipe(self._layout, checked, chosen, active, unreadable)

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
        ``problem``, ``remedy`` and ``status``: damaged, missing, leftover or in progress.

        `clean` deletes what interrupted writes left, and damaged results, which the next run then
        makes again. Their status is ``cleared``. It never touches a recording's data, or a write
        in progress. The other options are those of `run`.

        >>> lake.verify().empty
        True
        """
        from sleeplake.execution.scheduling import scheduling
        from sleeplake.recipes.verify import verify_lake

        self._layout.require()
        with scheduling(workers, memory, scheduler) as active:
            return verify_lake(self._layout, recordings, clean, active)


def _load(
    layout: Layout, given: str | Iterable[str] | None
) -> tuple[list[Recording], dict[str, str]]:
    """Load the recordings whose manifests can be read, and say what is wrong with the others."""

    def load(id: str) -> Recording | str | None:
        folder = layout.recordings / id
        try:
            recording = Recording.find(folder)
        except DamagedError as error:
            return str(error)
        if recording is None and (folder / COMMITTED).exists():
            # It may have been committed only just now.
            return Recording.find(folder) or f"{folder / MANIFEST} is missing. Verify the lake."
        return recording

    layout.require()
    names = dict.fromkeys(layout.recordings.children())
    ids = None if given is None else resolve_ids(given, names)
    wanted = [id for id in (names if ids is None else ids) if id in names]
    found = dict(zip(wanted, each(layout, load, wanted), strict=True))
    for id in ids or ():
        if found.get(id) is None:
            raise unknown("recording", id, recording_ids(layout))
    readable = [one for one in found.values() if isinstance(one, Recording)]
    return readable, {id: fault for id, fault in found.items() if isinstance(fault, str)}
