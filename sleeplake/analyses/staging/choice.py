"""Choosing the derivations to stage from, after a look at a few epochs of each candidate."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sleeplake.analyses.staging.epochs import EpochReader, Samples, derived, is_usable
from sleeplake.errors import SleeplakeError, warn
from sleeplake.model.stage import Stage
from sleeplake.operations.psg_channels import Derivation, Montage

Wanted = str | Sequence[str] | bool | None

_KINDS = ("eeg", "eog", "emg")
_CANDIDATES = {"eeg": 2, "eog": 2, "emg": 1}
_MOST_NAMED = {"eeg": 3, "eog": 2, "emg": 1}
_SAMPLED_EPOCHS = 16
_MOST_ROUNDS = 8
_BAND_HZ = (2, 30)
# RMS in that band, far outside what sleep and wake give.
_PLAUSIBLE_UV = {"eeg": (0.5, 150), "eog": (0.2, 200), "emg": (0.02, 300)}
_TYPICAL_UV = 12
_MOST_UNEQUAL = 3
# Slow waves are left out, since a night may truly have few.
_ABOVE_SLOW_WAVES_HZ, _SMALL_UV = (4, 30), 5.5


@dataclass(frozen=True)
class Choice:
    """Each list has the best first."""

    eeg: list[Derivation]
    eog: list[Derivation]
    emg: list[Derivation]
    rejected: dict[str, str] = field(default_factory=dict)
    """Why each channel was passed over."""

    def reasons(self) -> str:
        return ", ".join(f"{name} ({reason})" for name, reason in self.rejected.items())


def choose(reader: EpochReader, wanted: dict[str, Wanted], avoid: Collection[str] = ()) -> Choice:
    """What the user named, and for each other kind the best candidates that look sound."""
    everything = Montage(reader.signal)
    named = {k: _named(everything, k, wanted[k]) for k in _KINDS if wanted[k] not in (None, True)}
    rejected: dict[str, str] = {}
    for _ in range(_MOST_ROUNDS):
        montage = Montage(reader.signal, {*avoid, *rejected})
        found = {k: getattr(montage, k)()[: _CANDIDATES[k]] for k in _KINDS if k not in named}
        faults = _faults(reader, found, montage)
        if not faults:
            break
        rejected |= faults
    sound = {k: [d for d in found[k] if rejected.keys().isdisjoint(d.channels)] for k in found}
    return Choice(**sound, **named, rejected=rejected)


def warn_of_small_eeg(reader: EpochReader, eeg: list[Derivation], stages: NDArray[np.int8]) -> None:
    """Warn if the EEG is so small in N2 and N3 that YASA, which reads µV, may miss N3."""
    asleep = np.flatnonzero(np.isin(stages, (Stage.N2, Stage.N3)))
    if not asleep.size:
        return
    names = list(dict.fromkeys(name for one in eeg for name in one.channels))
    epochs, sfreq = reader.sample(names, _SAMPLED_EPOCHS, asleep)
    rows = dict(zip(names, epochs, strict=True))
    level = max(_level(derived(one, rows), sfreq, _ABOVE_SLOW_WAVES_HZ) for one in eeg)
    if 0 < level < _SMALL_UV:
        warn(
            f"The EEG is small: {level:.1f} µV RMS at 4–30 Hz in N2 and N3, where 7 to 14 are "
            "usual. YASA can then call nearly all N3 N2, and be sure of it. Check the gain, unit "
            "and reference, and review the N3 or compare it with that of the method 'gssc'."
        )


def _named(montage: Montage, kind: str, wanted: Wanted) -> list[Derivation]:
    texts = [] if wanted is False else [wanted] if isinstance(wanted, str) else wanted
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise SleeplakeError(
            f"{kind} is {wanted!r}. Give a channel, a derivation such as 'C4-M1', a list of "
            "those, or false for none."
        )
    if len(texts) > _MOST_NAMED[kind]:
        raise SleeplakeError(
            f"{kind} names {len(texts)} channels. Give {_MOST_NAMED[kind]} at most."
        )
    return list(dict.fromkeys(map(montage.parse, texts)))


def _faults(
    reader: EpochReader, found: dict[str, list[Derivation]], montage: Montage
) -> dict[str, str]:
    names = list(dict.fromkeys(n for kind in found.values() for d in kind for n in d.channels))
    if not names:
        return {}
    epochs, sfreq = reader.sample(names, _SAMPLED_EPOCHS)
    with np.errstate(invalid="ignore"):
        usable = is_usable(np.ptp(epochs, axis=2))
    # A pause in the whole recording says nothing about any one channel.
    is_on = usable.any(axis=0)
    if not is_on.any():
        return {}
    is_dead = dict(zip(names, usable[:, is_on].mean(axis=1) < 0.5, strict=True))
    if dead := [name for name in names if is_dead[name] and name not in montage.flat_by_design]:
        return dict.fromkeys(dead, "flat or missing")
    rows = dict(zip(names, epochs[:, is_on], strict=True))
    faults = {}
    for kind, derivations in found.items():
        levels = {d: _level(derived(d, rows), sfreq) for d in derivations}
        for odd in _implausible(kind, levels, montage.has_both_sides(kind)):
            is_loud = levels[odd] > _TYPICAL_UV
            loudest = max(odd.channels, key=lambda name: _level(rows[name], sfreq))
            faults[loudest if is_loud else odd.channel] = f"{levels[odd]:.3g} µV RMS in {odd}"
    return faults


def _implausible(kind: str, levels: dict[Derivation, float], is_pair: bool) -> list[Derivation]:
    low, high = _PLAUSIBLE_UV[kind]
    if outside := [d for d, level in levels.items() if not low <= level <= high]:
        return outside
    if is_pair and levels and max(levels.values()) > _MOST_UNEQUAL * min(levels.values()):
        return [max(levels, key=lambda d: abs(np.log(levels[d] / _TYPICAL_UV)))]
    return []


def _level(epochs: Samples, sfreq: float, band: tuple[float, float] = _BAND_HZ) -> float:
    """The median RMS within the band."""
    whole = epochs[np.isfinite(epochs).all(axis=1)]
    if not len(whole):
        return 0.0
    window = np.hanning(whole.shape[1])
    spectra = np.fft.rfft((whole - whole.mean(axis=1, keepdims=True)) * window)
    hz = np.fft.rfftfreq(whole.shape[1], 1 / sfreq)
    power = np.sum(np.abs(spectra[:, (hz >= band[0]) & (hz <= band[1])]) ** 2, axis=1)
    return float(np.sqrt(2 * np.median(power) / (len(window) * (window @ window))))
