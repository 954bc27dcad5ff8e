"""Whether a hypnogram belongs to a signal, judged from a few band powers of one derivation."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sleeplake.analyses.staging.automatic import LOWEST_SFREQ
from sleeplake.analyses.staging.band_powers import band_powers
from sleeplake.analyses.staging.choice import choose
from sleeplake.analyses.staging.epochs import EPOCH_S, EpochReader, Samples
from sleeplake.model.epoch_runs import stages_at
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.model.stage import SCORED, Stage
from sleeplake.operations.psg_channels import Derivation, Montage

_FEWEST_EPOCHS = 60
_FEWEST_IN_A_STAGE = 10
_LONGEST_SHIFT = 360
_SHORTEST_SHIFT = 2
_POOR_FIT = 0.25
_NO_FIT = 0.1
_LEAST_GAIN = 0.04
_DOUBTFUL_CHANGES = 2


@dataclass(frozen=True)
class Fit:
    eeg: str
    fit: float
    best_shift_s: float
    best_fit: float
    verdict: str

    def warning(self, scorer: str) -> str | None:
        about = f"The hypnogram by {scorer!r}"
        return {
            "shifted": f"{about} fits the EEG much better when shifted by {self.best_shift_s:+g} s "
            f"({self.best_fit:.0%} of the variance explained, against {self.fit:.0%}). Check that "
            "it is this night's. If it is only misaligned, add that much to its offset.",
            "poor": f"{about} fits the EEG poorly: it explains {self.fit:.0%} of the variance of "
            f"the band powers of {self.eeg}. Check that it is this night's, and its epoch length.",
            "miscoded": f"{about} fits the EEG poorly: its N3 has less slow-wave power than its N2 "
            "or REM. Check that it is this night's, and what its codes mean.",
        }.get(self.verdict)


def hypnogram_fit(
    reader: EpochReader,
    hypnogram: Hypnogram,
    avoid: Collection[str] = (),
    known: Mapping[Derivation, Samples] | None = None,
) -> Fit | None:
    """None where there is too little EEG, or too little change of stage, to tell.

    `known` has any `band_powers` that were computed beforehand, on the epochs of `aligned`.
    """
    reader = aligned(reader, hypnogram)
    if not _can_tell(reader, hypnogram):
        return None
    eeg = choose(reader, {"eeg": None, "eog": False, "emg": False}, avoid).eeg
    if not eeg:
        return None
    if (powers := (known or {}).get(eeg[0])) is None:
        lazy = band_powers(reader, eeg[0], reader.view(eeg[0].channels))
        powers = lazy.compute(scheduler=reader.scheduler)
    return judge(str(eeg[0]), powers, _epoch_stages(hypnogram, reader))


def aligned(reader: EpochReader, hypnogram: Hypnogram) -> EpochReader:
    """With epochs that begin where the hypnogram's do."""
    return replace(reader, skip_s=(hypnogram.offset - float(reader.axis.seconds(0))) % EPOCH_S)


def likely_derivation(
    reader: EpochReader, hypnogram: Hypnogram, avoid: Collection[str]
) -> Derivation | None:
    """The one that `hypnogram_fit` will use, unless its samples turn out to be unsound."""
    found = Montage(reader.signal, set(avoid)).eeg()
    return found[0] if found and _can_tell(aligned(reader, hypnogram), hypnogram) else None


def _can_tell(reader: EpochReader, hypnogram: Hypnogram) -> bool:
    return reader.axis.sfreq >= LOWEST_SFREQ and _is_telling(_epoch_stages(hypnogram, reader))


def judge(eeg: str, powers: Samples, stages: NDArray[np.int8]) -> Fit | None:
    """From log powers (epoch, band), with NaN for missing epochs, and each epoch's stage."""
    known = np.where(np.isnan(powers[:, 0]), Stage.UNSCORED, stages)
    if not _is_telling(known):
        return None
    # Movements would otherwise hold most of the variance.
    powers = np.clip(powers, *np.nanpercentile(powers, [2, 98], axis=0))
    reach = min(_LONGEST_SHIFT, len(stages) - 1)
    between, total = _variances(powers, stages, reach)
    # A shift must not gain by pushing the epochs that fit worst off the end.
    shares = between / np.maximum(total, max(total[reach], math.ulp(1)))
    fits = {at: float(shares[reach + at]) for at in sorted(range(-reach, reach + 1), key=abs)}
    shift = max(fits, key=fits.__getitem__)
    is_off = abs(shift) >= _SHORTEST_SHIFT
    # With few changes of stage, one that a scorer placed late can move the best fit.
    clear_gain = 1 + max(_LEAST_GAIN, _DOUBTFUL_CHANGES / np.count_nonzero(np.diff(known)))
    verdict = "ok"
    if is_off and fits[shift] > max(clear_gain * fits[0], _POOR_FIT):
        verdict = "shifted"
    elif fits[0] < (_POOR_FIT if is_off else _NO_FIT):
        verdict = "poor"
    elif _is_miscoded(powers[:, 0], known):
        verdict = "miscoded"
    return Fit(eeg, fits[0], shift * EPOCH_S, fits[shift], verdict)


def _epoch_stages(hypnogram: Hypnogram, reader: EpochReader) -> NDArray[np.int8]:
    first = float(reader.axis.seconds(0)) + reader.skip_s
    return stages_at(hypnogram, first + EPOCH_S * (np.arange(reader.n_epochs) + 0.5))


def _is_telling(stages: NDArray[np.int8]) -> bool:
    # Quiet wake and N1 differ too little to show whose night it is.
    counts = np.bincount(np.maximum(stages[stages >= Stage.W], Stage.N1), minlength=len(SCORED))
    others = counts.sum() - counts.max()
    return bool(
        counts.sum() >= _FEWEST_EPOCHS and others >= max(_FEWEST_IN_A_STAGE, counts.sum() / 5)
    )


def _variances(powers: Samples, stages: NDArray[np.int8], reach: int) -> tuple[Samples, Samples]:
    """The sums of squares between the stages and in all, for each shift within `reach`."""
    centred = np.nan_to_num(powers - np.nanmean(powers, axis=0))
    columns = np.vstack([~np.isnan(powers[:, 0]), np.sum(centred**2, axis=1), centred.T])
    columns = np.pad(columns, ((0, 0), (reach, reach)))
    members = (stages == np.arange(len(SCORED))[:, None]).astype(float)
    # (column, stage, shift): the sum over the epochs that the shifted stage covers.
    found = np.array([[np.correlate(column, member) for member in members] for column in columns])
    counts, squares, sums = found[0], found[1], found[2:]
    of_mean = np.sum(sums.sum(axis=1) ** 2, axis=0) / np.maximum(counts.sum(axis=0), 1)
    of_stages = np.sum(sums**2 / np.maximum(counts, 1), axis=(0, 1))
    return np.maximum(of_stages - of_mean, 0), squares.sum(axis=0) - of_mean


def _is_miscoded(slow_power: Samples, stages: NDArray[np.int8]) -> bool:
    medians = {
        stage: np.median(slow_power[stages == stage])
        for stage in (Stage.N2, Stage.N3, Stage.REM)
        if np.sum(stages == stage) >= _FEWEST_IN_A_STAGE
    }
    return Stage.N3 in medians and bool(medians[Stage.N3] < max(medians.values()))
