"""What goes wrong in a recording, with the truth about where."""

from dataclasses import dataclass, fields
from functools import partial
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from sleeplake.errors import SleeplakeError
from sleeplake.simulate.scene import Scene
from sleeplake.simulate.sources import Floats, Noise, Samples, Sources, Waves, new_seed

_LONGEST_MOVEMENT_S = 8
_CHANNEL_FAULTS = ("flat", "noisy", "uncorrelated", "loose")
# RMS of a bad channel's own noise in µV, and the exponent of its spectrum.
_OWN_NOISE = {"flat": (0, 0), "noisy": (80, 0), "uncorrelated": (20, 2), "loose": (300, 1.5)}


@dataclass(frozen=True, kw_only=True)
class Faults:
    """The faults to plant in a `SimulatedNight`. The seed chooses the channels and times.

    >>> faults = Faults(flat=1, loose=2, movements=10, mains_hz=50)
    """

    flat: int = 0
    """Channels that are 0 throughout."""
    noisy: int = 0
    """Channels with strong white noise added."""
    uncorrelated: int = 0
    """Channels of ordinary size that share nothing with their neighbours."""
    loose: int = 0
    """Channels that turn to large noise around the middle of the night, until its end."""
    movements: int = 0
    """Bursts of some hundred µV on all channels, lasting 3 to 8 seconds."""
    mains_hz: float = 0
    """The frequency of the hum, such as 50 or 60. At 0 there is none."""
    mains_uv: float = 10
    heartbeat_uv: float = 0
    """The R peak's height at the sides of the head."""
    blink_uv: float = 0
    """A blink's height at Fpz."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            kind, what = (Integral, "whole number") if field.type is int else (Real, "number")
            if not (isinstance(value, kind) and 0 <= float(value) < np.inf):
                raise SleeplakeError(f"{field.name} is {value!r}. Give a {what}, 0 or more.")


class BadChannel(NamedTuple):
    row: int
    fault: str
    start_s: int
    noise: Noise

    def spoil(self, samples: Samples, start: int, stop: int, sfreq: int) -> None:
        """Change the (sensor, time) samples of these seconds in place."""
        if self.start_s >= stop:
            return
        first = max(0, self.start_s - start) * sfreq
        if self.fault != "noisy":
            samples[self.row, first:] = 0
        samples[self.row, first:] += self.noise.render(start, stop, sfreq)[0, first:]


def choose_bad_channels(rng: np.random.Generator, scene: Scene, faults: Faults) -> list[BadChannel]:
    kinds = [kind for kind in _CHANNEL_FAULTS for _ in range(getattr(faults, kind))]
    rows = [i for i, s in enumerate(scene.sensors) if s.type == "eeg" and not s.is_reference]
    if len(kinds) > len(rows):
        raise SleeplakeError(
            f"faults has {len(kinds)} bad channels, but there are only {len(rows)} EEG channels. "
            "Ask for fewer, or for more channels."
        )
    chosen = []
    for row, kind in zip(rng.permutation(rows).tolist(), kinds, strict=False):
        start = int(rng.uniform(0.4, 0.7) * scene.timeline.seconds) if kind == "loose" else 0
        noise = Noise(np.ones((1, 1)), new_seed(rng), partial(_power_law, *_OWN_NOISE[kind]))
        chosen.append(BadChannel(row, kind, start, noise))
    return chosen


def movements(rng: np.random.Generator, scene: Scene, count: int) -> Waves:
    slots = np.arange(10, scene.timeline.seconds - 20, 2 * _LONGEST_MOVEMENT_S + 4)
    if count > len(slots):
        raise SleeplakeError(
            f"faults has {count} movements, but this night has room for {len(slots)}. "
            "Ask for fewer, or for more hours."
        )
    start = np.sort(rng.choice(slots, count, replace=False)) + rng.uniform(0, 8, count)
    # Each electrode is pulled its own way, so the average reference leaves the burst in.
    shape = (len(scene.sensors), min(count, 3))
    weights = rng.choice([-1, 1], shape) * rng.uniform(0.6, 1.4, shape)
    duration = rng.uniform(3, _LONGEST_MOVEMENT_S, count)
    amplitude, frequency = rng.uniform(500, 900, count), rng.uniform(1, 2.5, count)
    return Waves(weights, np.arange(count) % 3, start, duration, amplitude, _lurch, frequency)


@dataclass(frozen=True)
class _Hum:
    weights: Floats
    hz: float

    def render(self, start: int, stop: int, sfreq: int) -> Samples:
        times = np.arange(start * sfreq, stop * sfreq) / sfreq
        return np.sin(2 * np.pi * self.hz * times).astype(np.float32)[None]


def hum(rng: np.random.Generator, scene: Scene, faults: Faults) -> Sources:
    size = faults.mains_uv if faults.mains_hz else 0
    return _Hum(size * rng.uniform(0.6, 1.4, (len(scene.sensors), 1)), faults.mains_hz)


def _lurch(progress: Floats, cycles: Floats) -> Floats:
    """A slow swing with muscle on top, which sets in and ends abruptly."""
    angle = 2 * np.pi * cycles * progress
    swing = 0.8 * np.sin(angle) + 0.2 * np.sin(13 * angle + 5 * np.sin(2.3 * angle))
    return swing * np.interp(progress, (0, 0.03, 0.97, 1), (0, 1, 1, 0))


def _power_law(rms: float, exponent: float, times: Floats, hz: Floats) -> Floats:
    density = (hz > 0) / (1 + hz**exponent)
    return np.tile(rms**2 * density / (density.sum() * hz[1]), (len(times), 1))
