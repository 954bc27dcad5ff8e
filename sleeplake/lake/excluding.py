"""Deciding which recordings count."""

from collections.abc import Iterable

from sleeplake.errors import SleeplakeError
from sleeplake.lake.opening import Opening
from sleeplake.model.options import flag
from sleeplake.store.counting import checked_reason, set_exclusion
from sleeplake.store.recording import load_recordings


class Excluding(Opening):
    def exclude(
        self, recordings: str | Iterable[str], *, reason: str | None = None, undo: bool = False
    ) -> None:
        """Leave recordings out of measures, tables of results and the report's group figures.

        Their data and results stay, and nothing becomes stale. The table ``exclusions`` lists
        them, and the methods give each `reason`. `undo` counts them again.

        >>> lake.exclude("s02", reason="Loose reference")
        >>> lake.table("exclusions").reason.tolist()
        ['Loose reference']
        >>> lake.exclude("s02", undo=True)
        """
        if recordings is None:
            raise SleeplakeError("Name the recordings to exclude.")
        reason = None if flag("undo", undo) else checked_reason(reason)
        for recording in load_recordings(self._layout, recordings):
            set_exclusion(recording, reason)
