"""A lake's tables, in pandas or through SQL."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from sleeplake.errors import SleeplakeError
from sleeplake.lake.opening import Opening
from sleeplake.store.recording import load_recordings

if TYPE_CHECKING:
    import pandas as pd


class Querying(Opening):
    def table(
        self,
        name: str,
        *,
        recordings: str | Iterable[str] | None = None,
        columns: str | Iterable[str] | None = None,
        analysis: str | None = None,
    ) -> "pd.DataFrame":
        """A table of the cohort, or of some `recordings` and `columns`.

        `analysis` is needed only if the lake has several and none is named ``default``. Stale
        results, or a table that lacks some recordings, come with a warning.

        >>> lake.table("spindles", columns=["recording", "frequency_hz"]).columns.tolist()
        ['recording', 'frequency_hz']
        """
        import pyarrow as pa
        import pyarrow.compute as pc

        from sleeplake import catalog
        from sleeplake.store.queries import not_a_table, read_source, table_source

        chosen = load_recordings(self._layout, recordings)
        wanted = None if columns is None else [columns] if isinstance(columns, str) else [*columns]
        if name in catalog.names_in("views"):
            from sleeplake.store.sql import run_query

            source = pa.table(run_query(self._layout, chosen, f"from {name}", analysis))
        elif catalog.is_table(name):
            source = table_source(self._layout, name, chosen, analysis)
        else:
            raise not_a_table(name)
        if name == "runs" and recordings is not None:
            log = read_source(source, name, None)
            source = log.filter(pc.field("recording").isin([one.id for one in chosen]))
        return read_source(source, name, wanted).to_pandas()

    def sql(
        self, query: str, *, analysis: str | None = None, parameters: Sequence[Any] | None = None
    ) -> "pd.DataFrame":
        """The answer to a query in DuckDB's SQL, in which every table is a view.

        Each ``?`` in the query takes the next of `parameters`.

        >>> lake.sql("select count(*) as n from recordings where age > ?", parameters=[20]).n[0]
        np.int64(2)
        """
        from sleeplake.store.sql import run_query

        if not isinstance(query, str) or not query.strip():
            raise SleeplakeError(f"The query is {query!r}. Give SQL, such as 'from recordings'.")
        return run_query(self._layout, load_recordings(self._layout), query, analysis, parameters)
