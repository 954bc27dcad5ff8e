"""People's verdicts on detected events: one Parquet file, which is replaced whole under the lock.

They are kept apart from scored events, so that no analysis can take a sample for a whole scoring.
"""

import hashlib
import zlib
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from sleeplake import catalog
from sleeplake.store.layout import fingerprint
from sleeplake.store.location import DamagedError, Location
from sleeplake.store.parquet import columns_in, read_parquet, read_provenance, write_parquet
from sleeplake.store.recording import VERDICTS, Recording

TABLE = "event_verdicts"
_EVENT = ["channel", "start_s", "end_s"]


class Review(NamedTuple):
    """One person's way through the events that one run detected."""

    analysis: str
    scorer: str
    events: str
    among: str | None
    seed: int | None
    detection: str

    def holds(self, verdicts: pd.DataFrame, fields: Collection[str] = ()) -> "pd.Series[bool]":
        """Tell which of the rows are of this review, or share some `fields` with it."""
        same = [
            verdicts[name].isna() if value is None else verdicts[name] == value
            for name, value in self._asdict().items()
            if name in (fields or self._fields)
        ]
        return pd.concat(same, axis=1).all(axis=1)


class Detection(NamedTuple):
    """The channel, start and end of a night's events, in order of time."""

    events: pd.DataFrame
    """Its index is each event's row in the file."""
    fingerprint: str

    @classmethod
    def read(cls, file: Location) -> "Detection":
        columns = [name for name in columns_in(file) if name in _EVENT]
        return cls.of(read_parquet(file, columns))

    @classmethod
    def of(cls, rows: pa.Table) -> "Detection":
        events = rows.select([name for name in _EVENT if name in rows.column_names])
        events = events.to_pandas(ignore_metadata=True).reindex(columns=_EVENT)
        events = events.dropna(subset=_EVENT[1:]).astype(dict.fromkeys(_EVENT[1:], float))
        codes, names = pd.factorize(events["channel"].astype("string").fillna(""), sort=True)
        times = events[_EVENT[1:]].to_numpy()
        order = np.lexsort([times[:, 1], times[:, 0]])
        content = times[order].astype("<f8").tobytes() + codes[order].astype("<i8").tobytes()
        events = events.assign(channel=pd.Categorical.from_codes(codes, names)).iloc[order]
        return cls(events, fingerprint([list(names), hashlib.sha256(content).hexdigest()]))

    def order(self, among: str | None, seed: int | None) -> NDArray[np.intp]:
        """Give the positions of one channel's events or of all, shuffled if there is a `seed`.

        It does not depend on the channels' names, which a shared lake changes.
        """
        positions = np.arange(len(self.events))
        if among is not None:
            positions = positions[self.events["channel"] == among]
        if seed is None:
            return positions
        night = zlib.crc32(self.events["start_s"].to_numpy("<f8").tobytes())
        # Only this older generator promises the same numbers in every version of NumPy.
        return np.random.RandomState([seed, night]).permutation(positions)


def read_verdicts(recording: Recording) -> pd.DataFrame:
    """Read the verdicts on every analysis, with the column ``analysis``."""
    file = recording.folder / VERDICTS
    return (read_parquet(file) if file.exists() else _schema().empty_table()).to_pandas()


def verdicts_version(recording: Recording) -> str:
    """Give a text that changes with the verdicts. Damage is for those who read them to report."""
    try:
        return fingerprint(read_provenance(recording.folder / VERDICTS))
    except DamagedError:
        return ""


def revise_verdicts(recording: Recording, change: Callable[[pd.DataFrame], pd.DataFrame]) -> None:
    """Replace the verdicts by what `change` makes of them, while other writers wait."""
    with recording.locked():
        write_verdicts(recording, change(read_verdicts(recording)))


def write_verdicts(recording: Recording, rows: pd.DataFrame) -> None:
    file = recording.folder / VERDICTS
    if rows.empty:
        file.remove()
        return
    table = pa.Table.from_pandas(rows, _schema(), preserve_index=False)
    write_parquet(file, table, {"content": fingerprint(table.to_pydict())})


def _schema() -> pa.Schema:
    public = catalog.table(TABLE).to_arrow().drop_columns(["recording", "is_current"])
    return public.schema.insert(0, pa.field("analysis", pa.string()))
