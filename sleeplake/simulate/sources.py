"""The two kinds of source: lasting noise of a given spectrum, and short waves at given times."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Samples = NDArray[np.float32]

FRAME_S = 10
_FADE_S = 2


class Sources(Protocol):
    """Some time courses, and the weight with which each reaches each sensor."""

    @property
    def weights(self) -> Floats:
        """(sensor, source)"""

    def render(self, start: int, stop: int, sfreq: int) -> Samples:
        """(source, time), between two whole multiples of `FRAME_S` seconds."""


@dataclass(frozen=True)
class Noise:
    """Gaussian noise, drawn frame by frame in the frequency domain and cross-faded."""

    weights: Floats
    seed: int
    density: Callable[[Floats, Floats], Floats]
    """µV²/Hz (frame, frequency), from the frames' middle times and the frequencies."""

    def render(self, start: int, stop: int, sfreq: int) -> Samples:
        from scipy.fft import irfft

        hop, fade = FRAME_S * sfreq, _FADE_S * sfreq
        frames = np.arange(start // FRAME_S, stop // FRAME_S + 1)
        frequencies = np.linspace(0, sfreq / 2, (hop + fade) // 2 + 1)
        density = self.density((frames - 0.5) * FRAME_S + _FADE_S / 2, frequencies)
        # Uniform draws are cheap, and a sum of thousands of them is Gaussian all the same.
        draws = np.empty((self.weights.shape[1], len(frames), 2 * len(frequencies)), np.float32)
        for index, frame in enumerate(frames):
            rng = np.random.default_rng([self.seed, int(frame)])
            draws[:, index] = rng.random(draws[:, index].shape, np.float32)
        draws -= 0.5
        spectra = draws.view(np.complex64)
        spectra *= np.sqrt(3 * density * sfreq * (hop + fade)).astype(np.float32)
        pieces = irfft(spectra, hop + fade)
        rise = np.sin(np.pi / 2 * (np.arange(fade, dtype=np.float32) + 0.5) / fade)
        pieces[:, 1:, :fade] *= rise
        pieces[:, 1:, :fade] += pieces[:, :-1, hop:] * rise[::-1]
        return pieces[:, 1:, :hop].reshape(len(pieces), -1)


@dataclass(frozen=True)
class Waves:
    """Waves of one shape, each from one of the sources."""

    weights: Floats
    source: NDArray[np.int64]
    start: Floats
    duration: Floats
    amplitude: Floats
    shape: Callable[[Floats, Floats], Floats]
    """The wave's value, from how far through it is (0 to 1) and its number of cycles."""
    frequency: Floats | float = 0.0

    def render(self, start: int, stop: int, sfreq: int) -> Samples:
        out = np.zeros((self.weights.shape[1], (stop - start) * sfreq), np.float32)
        near = np.flatnonzero((self.start < stop) & (self.start + self.duration > start))[:, None]
        if not near.size:
            return out
        first = np.ceil(self.start[near] * sfreq).astype(int)
        samples = first + np.arange(int(self.duration[near].max() * sfreq) + 1)
        progress = (samples / sfreq - self.start[near]) / self.duration[near]
        values = self.amplitude[near] * self.shape(progress, (self.duration * self.frequency)[near])
        samples -= start * sfreq
        inside = (progress < 1) & (samples >= 0) & (samples < out.shape[1])
        places = samples + self.source[near] * out.shape[1]
        np.add.at(out.reshape(-1), places[inside], values[inside].astype(np.float32))
        return out


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


def bump(x: ArrayLike, centre: float, width: float) -> Floats:
    return np.exp(-0.5 * ((np.asarray(x) - centre) / width) ** 2)
