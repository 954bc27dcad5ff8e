"""Writing a study's stages and results as BIDS derivatives."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

from sleeplake.errors import SleeplakeError
from sleeplake.lake.sharing import FilePath, Names, Sharing

if TYPE_CHECKING:
    import pandas as pd


class Publishing(Sharing):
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
        key: FilePath | None = None,
        columns: Names = (),
        replace: bool = False,
    ) -> "pd.DataFrame":
        """Write stages, events, bad channels and spans, and summaries as BIDS derivatives.

        `tables` names the results to write, in place of the usual events and summaries. Scored
        events are written if they are of a known kind, such as arousals, or among `labels`; True
        stands for all. Onsets count the samples that the recording's file stores, unless you
        `keep_pauses`. Stale results and excluded recordings are treated as in `table`. `replace`
        replaces an earlier export, and nothing else. With a `key`, it writes only what `share`
        lets out with these `columns` and `labels`.

        Returns a row for each recording, with the name that its files got.

        >>> lake.export_bids("dataset/derivatives/sleeplake").name.tolist()
        ['sub-s01_task-sleep', 'sub-s02_task-sleep']
        """
        from sleeplake.model.channel_names import as_names
        from sleeplake.query.bids_dataset import write_bids

        if key is not None and labels is True:
            raise SleeplakeError("With a key, name the labels that may pass in place of True.")
        named = [] if tables is None else as_names(tables)
        passing = () if key is None or isinstance(labels, bool) else labels
        with self._for_export(
            key,
            columns,
            passing,
            recordings=recordings,
            analysis=analysis,
            tables=named,
            folder=path,
            include_excluded=include_excluded,
        ) as (lake, ids):
            return write_bids(
                lake._layout,
                path,
                recordings=ids,
                analysis=analysis,
                tables=None if tables is None else named,
                labels=labels if key is None else True,
                keep_pauses=keep_pauses,
                include_excluded=include_excluded,
                replace=replace,
            )
