"""Passing artefacts: movements, muscle, sweat and electrode pops."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sleeplake.errors import SleeplakeError
from sleeplake.model.stage import Stage
from sleeplake.simulate.faults import Faults
from sleeplake.simulate.scene import Scene, spread
from sleeplake.simulate.sources import Floats, Samples, new_seed

_LONGEST_MOVEMENT_S = 8
_KNOTS_PER_S = 3


class _Kind(NamedTuple):
    field: str
    seconds: tuple[float, float]
    microvolts: tuple[float, float]
    width_m: float


_KINDS = {
    "muscle": _Kind("muscle", (1, 4), (10, 40), 0.02),
    "sweat": _Kind("sweat", (20, 40), (150, 220), 0.015),
    "pop": _Kind("pops", (2, 2), (150, 300), 1e-4),
}


class Episode(NamedTuple):
    fault: str
    row: int
    """The sensor at its centre, or for a movement the source."""
    start_s: float
    duration: float
    size_uv: float
    seed: int

    def part(self, start: int, stop: int, sfreq: int) -> tuple[slice, Floats]:
        """Its columns among the samples of these seconds, and its values there."""
        first = int(np.ceil(self.start_s * sfreq)) - start * sfreq
        times = np.arange(int(self.duration * sfreq)) / sfreq
        wave = self.size_uv * _SHAPES[self.fault](np.random.default_rng(self.seed), times)
        wave = wave[max(-first, 0) : max((stop - start) * sfreq - first, 0)]
        return slice(max(first, 0), max(first, 0) + len(wave)), wave

    def is_within(self, start: int, stop: int) -> bool:
        return self.start_s < stop and self.start_s + self.duration > start


@dataclass(frozen=True)
class Movements:
    weights: Floats
    episodes: list[Episode]

    def render(self, start: int, stop: int, sfreq: int) -> Samples:
        out = np.zeros((self.weights.shape[1], (stop - start) * sfreq), np.float32)
        for episode in self.episodes:
            if episode.is_within(start, stop):
                columns, wave = episode.part(start, stop, sfreq)
                out[episode.row, columns] = wave
        return out


@dataclass(frozen=True)
class Artefacts:
    """Each lies under one electrode, and fades with the distance from it."""

    episodes: list[Episode]
    positions: Floats
    reaches: Floats
    """1 for the sensors that can have any."""

    def spoil(self, samples: Samples, start: int, stop: int, sfreq: int) -> None:
        for episode in self.episodes:
            if episode.is_within(start, stop):
                columns, wave = episode.part(start, stop, sfreq)
                width = _KINDS[episode.fault].width_m
                weights = self.reaches * spread(self.positions, self.positions[episode.row], width)
                rows = np.flatnonzero(weights > 0.01)
                samples[rows, columns] += np.outer(weights[rows], wave)


def movements(
    rng: np.random.Generator, shapes: np.random.Generator, scene: Scene, count: int
) -> Movements:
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
    duration, size = rng.uniform(3, _LONGEST_MOVEMENT_S, count), rng.uniform(500, 900, count)
    rng.uniform(size=count)  # a seed's later faults depend on how much has been drawn
    drawn = enumerate(zip(start, duration, size, strict=True))
    return Movements(weights, [Episode("movement", i % 3, *v, new_seed(shapes)) for i, v in drawn])


def artefacts(rng: np.random.Generator, scene: Scene, faults: Faults) -> Artefacts:
    reaches = scene.on_type("eeg") * [not sensor.is_reference for sensor in scene.sensors]
    episodes = []
    for (fault, kind), own in zip(_KINDS.items(), rng.spawn(len(_KINDS)), strict=True):
        count, longest = getattr(faults, kind.field), kind.seconds[1]
        room = np.arange(1.0, scene.timeline.seconds - longest - 1)
        if fault == "sweat":
            ends = scene.timeline.stages([room, room + longest])
            room = room[(ends != Stage.REM).all(axis=0)]
        if count and not len(room):
            raise SleeplakeError(f"This night has no room for {fault}. Ask for more hours.")
        for _ in range(count):
            row, start = own.choice(np.flatnonzero(reaches)), own.choice(room) + own.random()
            sizes = own.uniform(*kind.seconds), own.uniform(*kind.microvolts)
            episodes.append(Episode(fault, int(row), start, *sizes, new_seed(own)))
    return Artefacts(sorted(episodes, key=lambda one: one.start_s), scene.positions, reaches)


def _muscle(rng: np.random.Generator, times: Floats) -> Floats:
    """Noise of RMS 1, which rises with frequency up to about 30 Hz and falls past 100 Hz."""
    hz = np.fft.rfftfreq(len(times), times[1])
    gain = hz**2 / (hz**2 + 20**2) / (1 + (hz / 100) ** 2)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(len(times))) * gain, len(times))
    return noise / noise.std() * _faded(times, 0.2)


def _movement(rng: np.random.Generator, times: Floats) -> Floats:
    """Irregular swings with muscle on top, which set in and end abruptly."""
    swing = _wandering(rng, times, (0.8, 3.5), _KNOTS_PER_S)
    return (0.85 * swing + 0.08 * _muscle(rng, times)) * _faded(times, 0.15)


def _sweat(rng: np.random.Generator, times: Floats) -> Floats:
    return _wandering(rng, times, (0.12, 0.3), 0.2) * _faded(times, 4)


def _pop(rng: np.random.Generator, times: Floats) -> Floats:
    return rng.choice([-1, 1]) * np.exp(-times / rng.uniform(0.15, 0.4))


def _wandering(
    rng: np.random.Generator, times: Floats, hz: tuple[float, float], knots_per_s: float
) -> Floats:
    """A wave whose frequency and size keep changing, so that its spectrum has no lines."""
    knots = np.arange(times[-1] * knots_per_s + 2) / knots_per_s
    frequency = np.interp(times, knots, rng.uniform(*hz, len(knots)))
    size = np.interp(times, knots, rng.uniform(0.7, 1, len(knots)))
    return size * np.sin(2 * np.pi * np.cumsum(frequency) * times[1])


def _faded(times: Floats, seconds: float) -> Floats:
    return np.minimum(np.minimum(times, times[-1] - times) / seconds, 1)


_SHAPES = {"movement": _movement, "muscle": _muscle, "sweat": _sweat, "pop": _pop}
