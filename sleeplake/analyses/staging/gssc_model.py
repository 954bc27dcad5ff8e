"""The Greifswald Sleep Stage Classifier (Hanna and Flöel, 2023), on the CPU.

The networks come from the package ``gssc``, which is under the AGPL and is only imported.
"""

import threading
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import resources, util
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sleeplake.analyses.staging.epochs import EpochReader, Samples
from sleeplake.analyses.staging.preparation import band_passed, resampled
from sleeplake.errors import SleeplakeError
from sleeplake.model.stage import SCORED
from sleeplake.operations.psg_channels import Derivation

Name = TypeVar("Name")

EPOCH_SAMPLES = 2560
INSTALL = "pip install 'sleeplake[gssc]'"
_BAND_HZ = (0.3, 30)
_HIDDEN_SHAPE = (10, 1, 256)
_BATCH = 16
_loading = threading.Lock()


def is_installed() -> bool:
    return all(util.find_spec(package) for package in ("gssc", "torch"))


def require() -> None:
    if not is_installed():
        raise SleeplakeError(f"GSSC is an extra that is not installed. Install it with: {INSTALL}")


def gssc_probabilities(
    reader: EpochReader, eeg: list[Derivation], eog: list[Derivation]
) -> list[NDArray[np.float64]]:
    """(epoch, stage) for each combination of channels, NaN where one of them is missing."""
    nights = _standard_nights(reader, [*eeg, *eog])
    answers = []
    for inputs in combinations([d for d in eeg if d in nights], [d for d in eog if d in nights]):
        epochs = {kind: nights[derivation] for kind, derivation in inputs.items()}
        rows = np.flatnonzero(~np.isnan([night[:, 0] for night in epochs.values()]).any(axis=0))
        if rows.size:
            answers.append(np.full((reader.n_epochs, len(SCORED)), np.nan))
            answers[-1][rows] = infer(epochs, rows)[0]
    return answers


def combinations(eeg: Sequence[Name], eog: Sequence[Name]) -> list[dict[str, Name]]:
    """Each EEG alone, each EOG alone, and each pair of the two."""
    alone = [{"eeg": one} for one in eeg] + [{"eog": one} for one in eog]
    return alone + [{"eeg": brain, "eog": eye} for brain in eeg for eye in eog]


def most_certain(answers: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]:
    """For each epoch, the answer that gives its own stage the highest probability."""
    stacked = np.stack(answers)
    winners = np.nan_to_num(stacked).max(axis=2).argmax(axis=0)
    return np.asarray(stacked[winners, np.arange(len(winners))])


def prepared(samples: Samples, sfreq: float, n_epochs: int) -> Samples:
    """(epoch, time), in the band and at the rate that the networks were trained on."""
    high = _BAND_HZ[1] if sfreq > 2 * _BAND_HZ[1] else None
    filtered = band_passed(samples, sfreq, _BAND_HZ[0], high)
    return resampled(filtered, n_epochs * EPOCH_SAMPLES).reshape(n_epochs, EPOCH_SAMPLES)


def infer(
    epochs: Mapping[str, NDArray[np.float32]], rows: NDArray[np.intp], hidden: Any = None
) -> tuple[NDArray[np.float64], Any]:
    """The probabilities of these rows of z-scored epochs, and the hidden state after them."""
    with _loading:
        encoder, context = _networks()
    import torch

    with torch.inference_mode():
        encoded = []
        for batch in np.split(rows, range(_BATCH, len(rows), _BATCH)):
            inputs = {kind: torch.from_numpy(one[batch, None]) for kind, one in epochs.items()}
            encoded.append(encoder(inputs, rep_output="rep_only").transpose(1, 2).numpy().copy())
        state = torch.zeros(_HIDDEN_SHAPE) if hidden is None else hidden
        logs, state = context(torch.from_numpy(np.concatenate(encoded)), state)
    return np.exp(logs[:, 0].numpy().astype(np.float64)), state


def _standard_nights(
    reader: EpochReader, derivations: list[Derivation]
) -> dict[Derivation, NDArray[np.float32]]:
    """(epoch, time) of each derivation, z-scored over the night."""
    nights, sums = {}, {}
    for stretch in reader.stretches(derivations):
        name = stretch.derivation
        if name not in nights:
            nights[name] = np.full((reader.n_epochs, EPOCH_SAMPLES), np.nan, np.float32)
            sums[name] = np.zeros(3)
        epochs = prepared(stretch.samples, stretch.sfreq, stretch.n_epochs)[stretch.own]
        nights[name][stretch.place] = epochs
        sums[name] += moments(epochs)
    for name, night in nights.items():
        standardise(night, sums[name])
    return nights


def moments(samples: Samples) -> Samples:
    return np.array([samples.size, samples.sum(), np.square(samples).sum()])


def standardise(epochs: NDArray[np.float32], sums: Samples) -> None:
    """Z-score in place, by the summed `moments`."""
    mean, mean_square = sums[1:] / sums[0]
    epochs -= mean
    epochs /= np.sqrt(mean_square - mean**2)


@cache
def _networks() -> tuple[Any, Any]:
    require()
    import torch

    def load(name: str) -> Any:
        # They are whole pickled modules, which PyTorch refuses by default from 2.6 on. The
        # exception holds for these two files of the installed package alone.
        with (resources.files("gssc.nets") / name).open("rb") as file:
            return torch.load(file, map_location="cpu", weights_only=False).eval()

    return load("sig_net_v1.pt"), load("gru_net_v1.pt")
