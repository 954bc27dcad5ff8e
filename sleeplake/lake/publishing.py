"""Writing a study's stages and results as BIDS derivatives."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

from sleeplake.lake.opening import Opening

if TYPE_CHECKING:
    import pandas as pd


class Publishing(Opening):
    def export_bids(
        self,
        path: str | os.PathLike[str],
        *,
        recordings: str | Iterable[str] | None = None,
        analysis: str | None = None,
        tables: str | Iterable[str] | None = None,
        labels: str | Iterable[str] | bool = (),
        keep_pauses: bool = False,
        include_excluded: bool = False,
        replace: bool = False,
    ) -> "pd.DataFrame":
        """Write stages, events, bad channels and spans, and summaries as BIDS derivatives.

        `tables` names the results to write, in place of the usual events and summaries. Scored
        events are written if they are of a known kind, such as arousals, or among `labels`; True
        stands for all. Onsets count the samples that the recording's file stores, unless you
        `keep_pauses`. Stale results and excluded recordings are treated as in `table`. `replace`
        replaces an earlier export, and nothing else.

        Returns a row for each recording, with the name that its files got.

        >>> lake.export_bids("dataset/derivatives/sleeplake").name.tolist()
        ['sub-s01_task-sleep', 'sub-s02_task-sleep']
        """
        from sleeplake.query.bids_dataset import write_bids

        return write_bids(
            self._layout,
            path,
            recordings=recordings,
            analysis=analysis,
            tables=tables,
            labels=labels,
            keep_pauses=keep_pauses,
            include_excluded=include_excluded,
            replace=replace,
        )
