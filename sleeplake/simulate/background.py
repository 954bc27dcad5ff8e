"""The ongoing EEG: a smooth field of 1/f activity, and occipital alpha."""

from functools import partial

import numpy as np

from sleeplake.simulate.scene import Scene, place, spread
from sleeplake.simulate.sources import Floats, Noise, bump, new_seed

_MOST_MODES = 40
_KNEE_HZ = 0.8
_HIGH_PASS_HZ = 0.25
_SPECTRA = (
    # µV²/Hz at 1 Hz, exponent, then theta and beta peaks in µV²/Hz
    (35, 1.15, 0.5, 0.9),  # W
    (70, 1.6, 4.0, 0.25),  # N1
    (190, 2.05, 4.0, 0.02),  # N2
    (650, 2.7, 5.0, 0.0),  # N3
    (75, 1.8, 4.5, 0.15),  # REM
)
_ALPHA_PEAK = (130, 10, 1.5, 1, 6)


def background(rng: np.random.Generator, scene: Scene) -> list[Noise]:
    # One draw for each 20 s, so that no two epochs of a stage are quite alike.
    wander = rng.normal(0, 1, (3, scene.timeline.seconds // 20 + 2))
    field = Noise(_field_modes(scene), new_seed(rng), partial(_aperiodic, scene, wander[:2]))
    occipital = scene.patches("O1 O2 POz", 0.06) * 0.7
    return [field, Noise(occipital, new_seed(rng), partial(_alpha, scene, wander[2]))]


def _field_modes(scene: Scene) -> Floats:
    """The leading modes of a field whose correlation falls with distance on the scalp."""
    positions = scene.positions
    reach = scene.on_type("eeg") + 0.6 * scene.on_type("eog")
    reach *= 0.55 + 0.45 * spread(positions, place("FCz"), 0.09)
    pairs = partial(spread, positions[:, None], positions)
    correlation = 0.3 + 0.56 * pairs(0.11) + 0.14 * pairs(0.055)
    # Unlike eigenvectors, pivoted Cholesky factors have no sign for LAPACK to choose.
    rest = correlation * np.outer(reach, reach)
    modes: list[Floats] = []
    while len(modes) < _MOST_MODES and rest.diagonal().max() > 1e-4:
        pivot = rest.diagonal().argmax()
        modes.append(rest[pivot] / np.sqrt(rest[pivot, pivot]))
        rest = rest - np.outer(modes[-1], modes[-1])
    return np.column_stack(modes) * scene.sleeper.amplitude


def _wandering(draws: Floats, times: Floats) -> Floats:
    return np.interp(times / 20, np.arange(len(draws)), draws)[:, None]


def _aperiodic(scene: Scene, wander: Floats, times: Floats, hz: Floats) -> Floats:
    level, exponent, theta, beta = scene.timeline.smooth_values(_SPECTRA, times).T[:, :, None]
    exponent = exponent + scene.sleeper.exponent_shift + 0.05 * _wandering(wander[0], times)
    slope = level * (1 + _KNEE_HZ**exponent) / (hz**exponent + _KNEE_HZ**exponent)
    density = slope + theta * bump(hz, 5.5, 1.6) + beta * bump(hz, 20, 5)
    amplifier = hz**4 / (hz**4 + _HIGH_PASS_HZ**4)
    return density * amplifier * np.exp(0.15 * _wandering(wander[1], times))


def _alpha(scene: Scene, wander: Floats, times: Floats, hz: Floats) -> Floats:
    peak = scene.timeline.smooth_values(_ALPHA_PEAK, times)[:, None]
    return peak * np.exp(0.3 * _wandering(wander, times)) * bump(hz, scene.sleeper.alpha_hz, 0.7)
