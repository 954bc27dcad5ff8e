"""What every part of the simulation needs to know: the electrodes, the sleeper and the stages."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sleeplake.errors import SleeplakeError, listed, unknown
from sleeplake.model.channel import Channel
from sleeplake.model.hypnogram import USUAL_EPOCH, Hypnogram
from sleeplake.model.stage import SCORED, Stage
from sleeplake.simulate.sources import Floats

VERTEX = "VREF"
_NETS = (128, 256, 257)
_TEN_FIVE = "colin27_1005"
# Any leading part of this list covers the scalp evenly.
_CAP = """C3 C4 Fz O1 O2 Cz Pz F3 F4 M1 M2 P3 P4 Fp1 Fp2 T7 T8 F7 F8 P7 P8 Oz FC1 FC2 CP1 CP2 FC5
FC6 CP5 CP6 AFz POz AF3 AF4 PO3 PO4 FCz CPz C1 C2 C5 C6 F1 F2 P1 P2 FC3 FC4 CP3 CP4 F5 F6 P5 P6 FT7
FT8 TP7 TP8 AF7 AF8 PO7 PO8 Fpz Iz FT9 FT10 P9 P10 F9 F10 PO9 PO10 FFC1h FFC2h CPP1h CPP2h FCC3h
FCC4h CCP3h CCP4h AFF1h AFF2h PPO1h PPO2h"""
_PERIPHERAL = {"LOC": "eog", "ROC": "eog", "Chin": "emg", "ECG": "ecg"}

_CYCLE_EPOCHS = 180
_EPOCHS_BETWEEN_AROUSALS = 60

_EYES = {"LOC": "F9", "ROC": "F10"}
_OFF_THE_HEAD = (0.0, 0.0, -1.0)


def eeg_channels(wanted: int | Sequence[str]) -> tuple[Channel, ...]:
    """So many electrodes, or those of these 10-05 names."""
    if isinstance(wanted, Integral) and wanted in _NETS:
        places = _montage(f"GSN-HydroCel-{wanted}")
        names = [VERTEX if name == "Cz" else name for name in places]
        return tuple(map(_electrode, names, places.values()))
    places = _montage(_TEN_FIVE)
    return tuple(_electrode(name, places[name]) for name in _cap_names(wanted))


def peripheral_channels(**wanted: bool) -> tuple[Channel, ...]:
    return tuple(Channel(name, name, kind) for name, kind in _PERIPHERAL.items() if wanted[kind])


def place(*names: str) -> NDArray[np.float64]:
    """The point midway between these 10-05 electrodes."""
    return np.mean([_montage(_TEN_FIVE)[name] for name in names], axis=0)


def spread(positions: NDArray[np.float64], centre: ArrayLike, width: float) -> NDArray[np.float64]:
    """A Gaussian patch that is 1 at its centre. `width` is in metres."""
    return np.exp(-0.5 * np.sum(np.subtract(positions, centre) ** 2, axis=-1) / width**2)


def _cap_names(wanted: int | Sequence[str]) -> Sequence[str]:
    cap = _CAP.split()
    if isinstance(wanted, Integral) and 1 <= int(wanted) <= len(cap):
        return cap[: int(wanted)]
    if isinstance(wanted, str) or not isinstance(wanted, Sequence) or not wanted:
        raise SleeplakeError(
            f"channels is {wanted!r}. Give a count from 1 to {len(cap)}, the size of an EGI net "
            f"({listed(_NETS)}), or 10-05 names such as ['Fz', 'Cz']."
        )
    for name, count in Counter(wanted).items():
        if name not in _montage(_TEN_FIVE):
            raise unknown("electrode", name, _montage(_TEN_FIVE))
        if count > 1:
            raise SleeplakeError(f"channels has {name!r} {count} times. Name each one once.")
    return wanted


def _electrode(name: str, position: tuple[float, float, float]) -> Channel:
    return Channel(name, name, "eeg", position=position, is_reference=name == VERTEX)


@cache
def _montage(name: str) -> dict[str, tuple[float, float, float]]:
    from mne.channels import compute_native_head_t, make_standard_montage

    montage = make_standard_montage(name)
    montage.apply_trans(compute_native_head_t(montage), verbose="error")
    places = montage.get_positions()["ch_pos"]
    return {name: (float(x), float(y), float(z)) for name, (x, y, z) in places.items()}


@dataclass(frozen=True)
class Sleeper:
    """One person's traits. Those with no unit are factors around 1."""

    amplitude: float
    exponent_shift: float
    alpha_hz: float
    slow_spindle_hz: float
    fast_spindle_hz: float
    frontal_spindles: float
    parietal_spindles: float
    slow_wave_size: float
    slow_wave_density: float
    heart_bpm: float


def draw_sleeper(rng: np.random.Generator, age: float, frontal_spindles: float) -> Sleeper:
    decades = (age - 30) / 10
    spindles = rng.lognormal(0, 0.1)
    return Sleeper(
        amplitude=rng.lognormal(0, 0.08),
        exponent_shift=rng.normal(0, 0.05),
        alpha_hz=rng.normal(9.8, 0.4),
        slow_spindle_hz=rng.normal(12.3, 0.1),
        fast_spindle_hz=rng.normal(13.9, 0.2),
        frontal_spindles=spindles * frontal_spindles * 0.87**decades,
        parietal_spindles=spindles * rng.lognormal(0, 0.05),
        slow_wave_size=rng.lognormal(0, 0.05) * 0.94**decades,
        slow_wave_density=rng.lognormal(0, 0.08) * 0.92**decades,
        heart_bpm=rng.normal(60, 5),
    )


def draw_hypnogram(rng: np.random.Generator, seconds: int) -> Hypnogram:
    """Cycles of about 90 minutes. A shorter night is one cycle, squeezed."""
    n_epochs = max(1, int(seconds // USUAL_EPOCH))
    stages, minutes = zip(*_bouts(max(1, round(n_epochs / _CYCLE_EPOCHS))), strict=True)
    shares = np.cumsum(minutes * rng.lognormal(0, 0.2, len(minutes)))
    spare = max(0, n_epochs - len(stages))
    lengths = 1 + np.diff(np.round(shares / shares[-1] * spare).astype(int), prepend=0)
    codes = np.repeat(np.array(stages, np.int8), lengths)[:n_epochs]
    for first in rng.integers(0, n_epochs, n_epochs // _EPOCHS_BETWEEN_AROUSALS):
        if codes[first : first + 2].tolist() == [Stage.N2, Stage.N2]:
            codes[first : first + 2] = Stage.W, Stage.N1
    return Hypnogram(codes, epoch=USUAL_EPOCH, offset=0)


def _bouts(n_cycles: int) -> list[tuple[Stage, float]]:
    """Each bout's usual minutes: N3 shrinks through the night and REM grows."""
    bouts = [(Stage.W, 12.0)]
    for lateness in np.linspace(0, 1, n_cycles) if n_cycles > 1 else [0.3]:
        bouts += [
            (Stage.N1, 5),
            (Stage.N2, 22 + 12 * lateness),
            (Stage.N3, 2 + 38 * (1 - lateness) ** 1.6),
            (Stage.N2, 15),
            (Stage.REM, 10 + 22 * lateness),
            (Stage.W, 3),
        ]
    return bouts


@dataclass(frozen=True)
class Timeline:
    """The stages of a night, looked up by time."""

    hypnogram: Hypnogram
    seconds: int

    def stages(self, times: ArrayLike) -> NDArray[np.int8]:
        """Times beyond either end take the nearest epoch's stage."""
        epochs = (np.asarray(times) - self.hypnogram.offset) // self.hypnogram.epoch
        return self.hypnogram.stages.take(epochs.astype(int), mode="clip")

    def values(self, by_stage: ArrayLike, times: ArrayLike) -> NDArray[Any]:
        """Look up a table with rows for W, N1, N2, N3 and REM. Other epochs count as wake."""
        return np.asarray(by_stage)[self.stages(times).clip(0, len(SCORED) - 1)]

    def smooth_values(self, by_stage: ArrayLike, times: NDArray[np.float64]) -> NDArray[Any]:
        """The same, passing from one stage to the next over some 15 seconds."""
        return np.mean([self.values(by_stage, times + lag) for lag in (-7, -2, 2, 7)], axis=0)

    def onsets(
        self, rng: np.random.Generator, per_minute: ArrayLike, spacing: float
    ) -> NDArray[np.float64]:
        """Random times at a rate for each stage, at least `spacing` seconds apart."""
        slot = 1.3 * spacing
        times = np.arange(slot, self.seconds - 2 * slot, slot)
        times += rng.uniform(0, slot - spacing, len(times))
        return times[rng.random(len(times)) < self.values(per_minute, times) * slot / 60]


@dataclass(frozen=True)
class Scene:
    sleeper: Sleeper
    timeline: Timeline
    sensors: tuple[Channel, ...]

    @property
    def positions(self) -> Floats:
        """The eye leads pick up some EEG. The chin and the chest are too far away."""
        return np.array(
            [
                place(_EYES[s.name], "Fpz") if s.name in _EYES else s.position or _OFF_THE_HEAD
                for s in self.sensors
            ]
        )

    def on_type(self, kind: str) -> Floats:
        return np.array([sensor.type == kind for sensor in self.sensors], float)

    def on(self, **weights: float) -> Floats:
        """Weights by the sensors' names, and 0 for the others."""
        return np.array([weights.get(sensor.name, 0.0) for sensor in self.sensors])

    def patch(self, centre: ArrayLike, width: float) -> Floats:
        """How the sensors see a patch of cortex."""
        reach = self.on_type("eeg") + 0.45 * self.on_type("eog")
        return reach * spread(self.positions, centre, width)

    def patches(self, sites: str, width: float) -> Floats:
        """(sensor, patch), for a patch under each of these 10-05 electrodes."""
        return np.column_stack([self.patch(place(site), width) for site in sites.split()])
