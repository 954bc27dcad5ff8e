"""Reading a detector's events for a later step."""

from collections.abc import Sequence
from functools import partial

import dask
import pandas as pd
from dask.delayed import Delayed

from sleeplake import catalog
from sleeplake.recipes.night import Night
from sleeplake.store.location import Location
from sleeplake.store.parquet import read_parquet


def stored_events(night: Night, name: str, columns: Sequence[str]) -> pd.DataFrame:
    """Those of the columns that the table has. A dense night has a million rows, so ask for few."""
    if night.is_validating:
        return catalog.table(name).conform().filter(columns)
    return _read(night.results.file(name, night.id), columns)


def lazy_events(night: Night, name: str, columns: Sequence[str]) -> Delayed:
    """The same, read by the worker that needs them."""
    return dask.delayed(partial(_read, night.results.file(name, night.id), columns))()


def _read(file: Location, columns: Sequence[str]) -> pd.DataFrame:
    return read_parquet(file, columns).to_pandas()
