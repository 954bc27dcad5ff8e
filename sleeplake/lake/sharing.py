"""Handing a study over, and taking another's in."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Self

from sleeplake.errors import SleeplakeError
from sleeplake.lake.opening import Opening
from sleeplake.model.options import flag
from sleeplake.store.counting import included
from sleeplake.store.recording import load_recordings

if TYPE_CHECKING:
    import pandas as pd

Names = str | Iterable[str]
FilePath = str | os.PathLike[str]


class Sharing(Opening):
    def share(
        self,
        path: FilePath,
        *,
        key: FilePath,
        columns: Names = (),
        labels: Names = (),
        steps: Names = (),
        signals: bool = False,
        recordings: Names | None = None,
        analysis: Names | None = None,
        include_excluded: bool = False,
    ) -> Self:
        """Write a new lake in which recordings, people and scorers have random ids, and open it.

        It has the stages, marks, events of known kinds and results of these `recordings`, for
        one `analysis`, several or all. Dates, file names, notes and logs stay behind. So do the
        `signals`, your own `columns`, other `labels` (whole, or with ``*``) and the results of
        your own `steps`, unless you name them. That is no promise of anonymity.

        `key` is a CSV file outside the new lake, which maps the true ids to the new ones. Given
        again, it gives the same ids.

        >>> shared = lake.share("for-colleague", key="key.csv", columns=["age"])
        >>> shared.table("recordings").age.sum() == lake.table("recordings").age.sum()
        np.True_
        """
        from sleeplake.handover.share import Choice, share
        from sleeplake.model.channel_names import as_names

        if not isinstance(path, str | os.PathLike) or "://" in str(path) or not str(path):
            raise SleeplakeError(f"path is {path!r}. Give a new local folder, and copy that on.")
        layout, folder = self._layout, Path(path).expanduser().absolute()
        chosen = included(load_recordings(layout, recordings), include_excluded)
        names = layout.analyses() if analysis is None else map(layout.analysis, as_names(analysis))
        choice = Choice(key, columns, labels, steps, flag("signals", signals))
        share(layout, folder, chosen, list(names), choice)
        return type(self)(folder)

    def merge(
        self,
        other: "Opening | FilePath",
        *,
        prefix: str = "",
        site: str | None = None,
        recordings: Names | None = None,
        same_people: bool = False,
    ) -> "pd.DataFrame":
        """Add the recordings and results of another lake, with whatever signals it has.

        `prefix` goes before its ids and subjects. If both lakes have an id, a subject or a night,
        nothing is written; with `same_people`, subjects of one name are one person, and get the
        prefix only if an earlier merge gave it to them. Nights without the column ``site`` get
        `site`, or the name of their lake's folder. After a stop, repeat it.

        Returns, and warns of, ``what`` differs in recipes, versions, references, filters and
        scoring, with its values ``here`` and ``there``.

        >>> pooled = sl.Lake("pooled")
        >>> pooled.merge(lake, prefix="a-", site="Lyon").empty
        True
        >>> pooled.recordings()
        ['a-s01', 'a-s02']
        """
        from sleeplake.handover.merge import merge

        if not isinstance(prefix, str):
            raise SleeplakeError(f"prefix is {prefix!r}. Give text, such as 'b-'.")
        source = (other if isinstance(other, Opening) else Opening(other))._layout
        same_people = flag("same_people", same_people)
        return merge(
            self._layout, source, recordings, prefix=prefix, site=site, same_people=same_people
        )

    @contextmanager
    def _for_export(
        self,
        key: FilePath | None,
        columns: Names,
        labels: Names,
        *,
        recordings: Names | None = None,
        analysis: str | None = None,
        tables: Sequence[str] = (),
        folder: FilePath | None = None,
        include_excluded: bool = False,
    ) -> Iterator[tuple[Self, Names | None]]:
        """Yield this lake or, with a `key`, a temporary shared one, and the `recordings` in it.

        So an export can hold only what `share` lets out. The `tables` that it names count as asked
        for, and its `folder`, if it is one, may not hold the key.
        """
        if key is None:
            require_key(columns, labels)
            yield self, recordings
            return
        from sleeplake.handover.key import Key
        from sleeplake.handover.share import Choice, share
        from sleeplake.query.tables import is_of_results
        from sleeplake.store.results import Results

        layout, chosen = self._layout, load_recordings(self._layout, recordings)
        if list(tables) != ["exclusions"]:
            chosen = included(chosen, include_excluded, are_named=recordings is not None)
        if folder is not None:
            Key(key).refuse_inside(Path(folder).expanduser())
        is_one_table = folder is None and len(tables) == 1
        needs_results = is_of_results(tables[0]) if is_one_table else analysis or layout.analyses()
        analyses = [layout.analysis(analysis)] if needs_results else []
        stored = [Results(layout, name) for name in analyses]
        only = tables[0] if is_one_table and any(tables[0] in r.names() for r in stored) else None
        steps = [name for name in tables for results in stored if results.is_own(name)]
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "study")
            choice = Choice(key, columns, labels, steps)
            ids = share(layout, path, chosen, analyses, choice, only, is_for_export=True)
            yield type(self)(path), None if recordings is None else sorted(ids.values())


def require_key(*choices: Names) -> None:
    if any(choices):
        raise SleeplakeError(
            "columns= and labels= say what an export with key= may hold. Give a key file too."
        )
