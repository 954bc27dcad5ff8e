"""People's verdicts on detected events, and the precision of the detector that follows."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from sleeplake import catalog
from sleeplake.errors import listed, warn
from sleeplake.store.layout import each
from sleeplake.store.recording import Recording
from sleeplake.store.results import Results
from sleeplake.store.verdicts import TABLE, Detection, read_verdicts

PRECISION = "event_precision"
VERDICT_TABLES = (TABLE, PRECISION)
_REVIEW = ["recording", "scorer", "events", "among", "seed", "n_detected"]
_TAIL = 0.025


class Precision(NamedTuple):
    n_judged: int
    n_counted: int = 0
    n_accepted: int = 0
    precision: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None

    @classmethod
    def of(cls, accepted: Mapping[int, bool], n_detected: int, *, is_random: bool) -> "Precision":
        """Count the verdicts, by place, that are a fair sample.

        A person skips the doubtful events, so nothing counts after a skip. The first events of a
        night are not like the rest, so in order of time nothing counts before the end.
        """
        from scipy.special import betaincinv

        n = next(place for place in range(len(accepted) + 1) if place + 1 not in accepted)
        if n == 0 or not (is_random or n == n_detected):
            return cls(len(accepted))
        hits = sum(bool(accepted[place + 1]) for place in range(n))
        low = float(betaincinv(hits, n - hits + 1, _TAIL)) if hits else 0.0
        high = float(betaincinv(hits + 1, n - hits, 1 - _TAIL)) if hits < n else 1.0
        return cls(len(accepted), n, hits, hits / n, low, high)


def verdict_table(results: Results, name: str, recordings: list[Recording]) -> pa.Table:
    """Make one of the `VERDICT_TABLES`."""
    parts = each(results.layout, lambda one: _verdicts_on(results, one), recordings)
    if not (parts := [part for part in parts if len(part)]):
        return catalog.table(name).to_arrow()
    verdicts = pd.concat(parts).sort_values([*_REVIEW, "detection", "place"])
    is_renewed = verdicts.groupby(_REVIEW[:3])["is_current"].transform("any")
    if not is_renewed.all():
        old = verdicts[~is_renewed]
        warn(
            f"The {listed(old['events'].unique())} of {listed(old['recording'].unique())} have "
            f"changed since they were reviewed, so those verdicts are not in {PRECISION}. Review "
            "them again."
        )
    return catalog.table(name).to_arrow(verdicts if name == TABLE else _precisions(verdicts))


def _verdicts_on(results: Results, recording: Recording) -> pd.DataFrame:
    verdicts = read_verdicts(recording)
    verdicts = verdicts[verdicts.pop("analysis") == results.analysis]
    files = {name: results.file(name, recording.id) for name in verdicts["events"].unique()}
    now = {name: Detection.read(file).fingerprint for name, file in files.items() if file.exists()}
    is_current = [now.get(row.events) == row.detection for row in verdicts.itertuples()]
    return verdicts.assign(recording=recording.id, is_current=is_current)


def _precisions(verdicts: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for _, own in verdicts[verdicts["is_current"]].groupby(_REVIEW, dropna=False):
        review = own[_REVIEW].iloc[0].to_dict()
        accepted = dict(zip(own["place"], own["accepted"], strict=True))
        found = Precision.of(accepted, review["n_detected"], is_random=pd.notna(review["seed"]))
        rows.append(review | found._asdict())
    return pd.DataFrame(rows)
