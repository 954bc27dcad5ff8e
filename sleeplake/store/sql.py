"""SQL over a lake: each table that a query names becomes a DuckDB view of its Parquet files."""

import re
from collections.abc import Sequence
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from sleeplake import catalog
from sleeplake.errors import SleeplakeError
from sleeplake.store.layout import Layout
from sleeplake.store.location import DamagedError, Location
from sleeplake.store.queries import not_a_table, table_source
from sleeplake.store.recording import Recording

_SETTINGS: Any = {
    "autoinstall_known_extensions": False,
    "python_enable_replacements": False,
    "memory_limit": "1GB",
}
_LISTS_TABLES = {"show", "information_schema", "duckdb_views", "duckdb_columns"}


def run_query(
    layout: Layout,
    recordings: list[Recording],
    query: str,
    analysis: str | None,
    parameters: Sequence[Any] | None = None,
) -> pd.DataFrame:
    with duckdb.connect(config=_SETTINGS) as connection:
        if not layout.root.is_local:
            connection.register_filesystem(layout.root.fs)
        views = _Views(connection, layout, recordings, analysis)
        try:
            views.create_for(query)
            result = connection.execute(query, parameters)
            return pd.DataFrame() if result is None or not result.description else result.df()
        except duckdb.Error as error:
            raise views.explain(error) from error


class _Views:
    def __init__(
        self,
        connection: duckdb.DuckDBPyConnection,
        layout: Layout,
        recordings: list[Recording],
        analysis: str | None,
    ) -> None:
        self.connection, self.layout = connection, layout
        self.recordings, self.analysis = recordings, analysis
        self.tried: dict[str, SleeplakeError | None] = {}

    def create_for(self, query: str) -> None:
        """Only what the query may use: looking at a table's files takes time, and may warn."""
        words = set(re.findall(r"\w+", query.lower()))
        for name in (*catalog.names_in("tables"), *catalog.names_in("views")):
            if (name in words or words & _LISTS_TABLES) and name not in self.tried:
                self.tried[name] = None
                try:
                    self._create(name)
                except DamagedError:
                    raise
                except SleeplakeError as error:  # it matters only if the word is really a table
                    self.tried[name] = error

    def _create(self, name: str) -> None:
        if not catalog.is_table(name):
            definition = (catalog.FOLDER / "views" / f"{name}.sql").read_text("utf-8")
            self.create_for(definition)
            try:
                self.connection.execute(f"create view {name} as {definition}")
            except duckdb.CatalogException as error:
                raise self.explain(error) from error
            return
        source = table_source(self.layout, name, self.recordings, self.analysis)
        if isinstance(source, pa.Table):
            self.connection.register(name, source)
            return
        paths = [_literal(place) for place in source]
        files = self.connection.read_parquet(paths, union_by_name=True, hive_partitioning=False)
        files.create_view(name)

    def explain(self, error: duckdb.Error) -> SleeplakeError:
        missing = re.search(r'Table with name "?(\w+)"? does not exist', str(error))
        if missing:
            return self.tried.get(missing[1].lower()) or not_a_table(missing[1])
        return SleeplakeError(f"The query failed. {error}")


def _literal(place: Location) -> str:
    """DuckDB takes a path for a pattern."""
    return re.sub(r"[\[*?]", r"[\g<0>]", str(place))
