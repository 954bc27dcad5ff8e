"""YASA's classifier (Vallat and Walker, 2021), fed piece by piece.

Each piece gives its epochs' features. Smoothing and scaling them needs the whole night, and passes
over missing epochs. The trained classifiers are YASA's own files.
"""

from functools import cache
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sleeplake.analyses.staging.epochs import EPOCH_S, EpochReader, UsableEpochs
from sleeplake.analyses.staging.preparation import resampled
from sleeplake.analyses.staging.yasa_features import SFREQ, epoch_features
from sleeplake.engine.first_imports import one_at_a_time
from sleeplake.errors import SleeplakeError
from sleeplake.operations.psg_channels import Derivation

_CLASSES = ("W", "N1", "N2", "N3", "R")
_SMOOTHING: dict[str, dict[str, Any]] = {
    "_c7min_norm": {"window": 15, "center": True, "win_type": "triang"},
    "_p2min_norm": {"window": 4},
}


def yasa_probabilities(
    reader: EpochReader, eeg: list[Derivation], eog: list[Derivation], emg: list[Derivation]
) -> list[NDArray[np.float64]]:
    """(epoch, stage) for each EEG derivation, NaN where it is missing."""
    parts: dict[Derivation, list[pd.DataFrame]] = {}
    for stretch in reader.stretches([*eeg, *eog, *emg]):
        parts.setdefault(stretch.derivation, []).append(_own_features(stretch))
    features = {d: _in_context(pd.concat(parts[d]), reader.n_epochs) for d in parts}
    others = {k: features[d] for k, ds in (("eog", eog), ("emg", emg)) for d in ds if d in features}
    return [_predict(features[d], others, reader.n_epochs) for d in eeg if d in features]


def _own_features(stretch: UsableEpochs) -> pd.DataFrame:
    samples = resampled(stretch.samples, round(stretch.n_epochs * EPOCH_S * SFREQ))
    own = epoch_features(samples).iloc[stretch.own]
    return own.set_axis(range(stretch.place.start, stretch.place.stop))


def _in_context(features: pd.DataFrame, n_epochs: int) -> pd.DataFrame:
    """With two moving averages of each feature, scaled by their spread over the night."""
    with one_at_a_time:
        from sklearn.preprocessing import robust_scale

    night, columns = features.reindex(range(n_epochs)), [features]
    for suffix, window in _SMOOTHING.items():
        smooth = night.rolling(min_periods=1, **window).mean().loc[features.index]
        scaled = robust_scale(smooth, quantile_range=(5, 95))
        columns.append(pd.DataFrame(scaled, features.index, features.columns + suffix))
    return pd.concat(columns, axis=1)


def _predict(
    eeg: pd.DataFrame, others: dict[str, pd.DataFrame], n_epochs: int
) -> NDArray[np.float64]:
    """Each epoch goes to the classifier for the channels that it has."""
    table = eeg.add_prefix("eeg_").join([one.add_prefix(f"{k}_") for k, one in others.items()])
    epochs = table.index.to_numpy()
    clock = {"time_hour": epochs * EPOCH_S / 3600, "time_norm": epochs / max(n_epochs - 1, 1)}
    table = pd.concat([table, pd.DataFrame(clock, table.index)], axis=1).astype(np.float32)
    probabilities = np.full((n_epochs, len(_CLASSES)), np.nan)
    for present in product((True, False), repeat=len(others)):
        rows = np.ones(len(table), bool)
        for one, is_present in zip(others.values(), present, strict=True):
            rows &= table.index.isin(one.index) == is_present
        if rows.any():
            kinds = [kind for kind, is_present in zip(others, present, strict=True) if is_present]
            model = _classifier("+".join(["eeg", *kinds]))
            answer = model.predict_proba(table.loc[rows, model.feature_name_], num_threads=1)
            probabilities[epochs[rows]] = answer[:, list(map(list(model.classes_).index, _CLASSES))]
    return probabilities


@cache
def _classifier(kinds: str) -> Any:
    folder = _yasas_folder() / "classifiers"
    with one_at_a_time:
        _load_lightgbm()
        import joblib
        from sklearn.preprocessing import LabelEncoder

        # Its list of labels was pickled by an old scikit-learn, and is read unchanged. Filtering
        # the warning about that would not do: other threads swap the filters meanwhile.
        with patch.object(LabelEncoder, "__setstate__", _restore):
            return joblib.load(max(folder.glob(f"clf_{kinds}_lgb_*.joblib")))


def _yasas_folder() -> Path:
    """Found without importing YASA, which takes seconds."""
    found = find_spec("yasa")
    if found is None or found.origin is None:
        raise SleeplakeError("Staging needs YASA's classifiers. Add them with: pip install yasa")
    return Path(found.origin).parent


def _load_lightgbm() -> None:
    try:
        import lightgbm  # noqa: F401
    except OSError as error:
        raise SleeplakeError(
            f"YASA's classifier needs LightGBM, which cannot be loaded ({error}). It usually lacks "
            "OpenMP. On a Mac, run `brew install libomp`; on Linux, install libgomp."
        ) from error


def _restore(encoder: object, state: dict[str, object]) -> None:
    vars(encoder).update(state)
