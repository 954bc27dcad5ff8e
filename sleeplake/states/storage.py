"""A fitted model as JSON in the lake, and its scores as the table ``states``."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from sleeplake.analyses.features.epoch_features import stored_name
from sleeplake.errors import SleeplakeError, listed
from sleeplake.states.cohort import Columns, StoredNight
from sleeplake.states.decoding import Decoder, Settings
from sleeplake.states.hmm import Hmm
from sleeplake.states.pca import Pca
from sleeplake.states.preparing import Cleaning
from sleeplake.store.layout import fingerprint, is_our_file
from sleeplake.store.location import Location
from sleeplake.store.results import Results

TABLE = "states"
_FORMAT = 1


@dataclass(frozen=True)
class Fitted:
    """Everything that a fit found, and what it was found from."""

    settings: Settings
    cleaning: Cleaning
    inputs: dict[str, dict[str, Any]]
    """The fingerprints of each training recording."""
    columns: Columns
    pca: Pca
    decoder: Decoder
    selection: dict[str, list[Any]] | None
    step_versions: dict[str, int]
    """Of the steps behind its features."""

    @cached_property
    def content(self) -> dict[str, Any]:
        return {"format": _FORMAT} | _plain(asdict(self))  # type: ignore[no-any-return]

    @cached_property
    def declaration(self) -> dict[str, Any]:
        """What the table's files and the analysis say of the model that the scores are from."""
        options = asdict(self.settings) | {"n_states": len(self.decoder.labels)}
        return options | {"model": fingerprint(self.content)}

    def save(self, results: Results) -> None:
        """Store it, and make it the model of the table, whose old rows are then stale."""
        _file(results, self.settings.epoch).write_json(self.content)
        results.declare({TABLE: self.declaration})

    @classmethod
    def read(cls, results: Results, epoch: float | None) -> "Fitted":
        """The model of an epoch length, or the latest."""
        length = epoch or (results.parameters.get(TABLE) or {}).get("epoch")
        saved = _file(results, length).read_json() if length else None
        if saved is None:
            known = listed(_folder(results).children())
            raise SleeplakeError(
                f"The analysis {results.analysis!r} has no such model of states. It has: {known}. "
                "Make one with sl.states.fit."
            )
        if saved["format"] != _FORMAT:
            raise SleeplakeError("The model is from a newer sleeplake. Upgrade, or fit again.")
        decoder = Decoder(**saved["decoder"] | {"hmm": Hmm(**_arrays(saved["decoder"]["hmm"]))})
        return cls(
            Settings(**saved["settings"]),
            saved["cleaning"],
            saved["inputs"],
            Columns(**saved["columns"]),
            Pca(**_arrays(saved["pca"])),
            decoder,
            saved["selection"],
            saved.get("step_versions", {"features": 1}),
        )

    def write_scores(
        self, results: Results, nights: list[StoredNight], scores: pd.DataFrame
    ) -> None:
        rows = dict(iter(scores.groupby("recording")))
        versions = {name: metadata.version(name) for name in ("hmmlearn", "scikit-learn")}
        for night in nights:
            made = night.provenance
            # Features at a further epoch length change nothing at this one.
            parameters = {k: v for k, v in made.parameters.items() if k != "features"}
            provenance = replace(
                made,
                step=TABLE,
                parameters=parameters | {TABLE: self.declaration},
                versions={**made.versions, **versions},
                remedy="Call sl.states.fit again.",
            )
            results.write_table(TABLE, night.id, rows[night.id], provenance)

    def drop_other_scores(self, results: Results) -> None:
        """Remove the rows that an earlier model gave to recordings outside this one's cohort."""
        for id in set(results.ids_with(TABLE)) - set(self.inputs):
            if is_our_file(file := results.file(TABLE, id)):
                file.remove()


def _folder(results: Results) -> Location:
    return results.layout.root / "models" / results.analysis


def _file(results: Results, epoch: float) -> Location:
    return _folder(results) / f"{stored_name(TABLE, epoch)}.json"


def _arrays(lists: dict[str, Any]) -> dict[str, Any]:
    return {name: np.array(values, np.float64) for name, values in lists.items()}


def _plain(value: Any) -> Any:
    """As strict JSON holds it: lists for arrays, and null for NaN."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.tolist()
    return None if isinstance(value, float) and np.isnan(value) else value
