"""Eyes, chin and heart."""

from functools import partial

import numpy as np

from sleeplake.simulate.events import saccades
from sleeplake.simulate.scene import Scene, place
from sleeplake.simulate.sources import Floats, Noise, Sources, Waves, bump, new_seed

# Each table has W, N1, N2, N3 and REM.
_BLINKS_PER_MIN = (10, 0, 0, 0, 0)
_GLANCES_PER_MIN = (6, 0, 0, 0, 0)
_ROLLING_EYES = (600, 2500, 30, 10, 200)
_CHIN_UV = (18, 8, 5, 4.5, 1.5)
_HEART_RATE = (1.15, 1.05, 0.98, 0.95, 1.08)
_BREATHING_SWING = (0.02, 0.03, 0.045, 0.055, 0.02)
_SLOW_SWING = (0.05, 0.04, 0.025, 0.01, 0.06)

_BEAT_S, _R_PEAK_S = 0.7, 0.25
_PQRST = (
    # seconds from the R peak, width in seconds, height
    (-0.16, 0.022, 0.1),
    (-0.03, 0.01, -0.12),
    (0.0, 0.012, 1.0),
    (0.032, 0.011, -0.22),
    (0.27, 0.045, 0.22),
)


def eyes(rng: np.random.Generator, scene: Scene, leak_uv: float) -> list[Sources]:
    """Blinks and glances in wake, and the slow rolling of falling asleep."""
    start = scene.timeline.onsets(rng, _BLINKS_PER_MIN, spacing=1.0)
    forehead = scene.patch(place("Fpz"), 0.05) * scene.on_type("eeg")
    weights = (110 * scene.on_type("eog") + leak_uv * forehead)[:, None]
    duration, size = rng.uniform(0.3, 0.45, len(start)), rng.lognormal(0, 0.2, len(start))
    blinks = Waves(weights, np.zeros(len(start), int), start, duration, size, _blink)
    rolling = Noise(scene.on(LOC=1, ROC=-1)[:, None], new_seed(rng), partial(_rolling, scene))
    return [blinks, rolling, saccades(rng, scene, _GLANCES_PER_MIN)]


def chin(rng: np.random.Generator, scene: Scene) -> Noise:
    weights = scene.on(Chin=rng.lognormal(0, 0.15))[:, None]
    return Noise(weights, new_seed(rng), partial(_muscle, scene))


def beat_times(rng: np.random.Generator, scene: Scene) -> Floats:
    """R peaks, from a rate that follows the stage, the breath and a slower drift."""
    times = np.arange(0, scene.timeline.seconds, 0.5)
    table = np.column_stack([_HEART_RATE, _BREATHING_SWING, _SLOW_SWING])
    level, breathing, slow = scene.timeline.smooth_values(table, times).T
    drift = np.interp(times, times[::12], rng.normal(size=len(times[::12])))
    swing = breathing * np.sin(2 * np.pi * rng.uniform(0.22, 0.28) * times) + slow * drift
    beats = 0.5 * np.cumsum(scene.sleeper.heart_bpm / 60 * level * (1 + swing))
    return np.interp(np.arange(1, beats[-1]), beats, times)


def heart(scene: Scene, r_peaks: Floats, leak_uv: float) -> Waves:
    """The heart's field crosses the scalp from side to side, so averaging does not remove it."""
    across = scene.positions @ (-10, -3, -3) * scene.on_type("eeg")
    weights = (scene.on(ECG=900) + leak_uv * across)[:, None]
    ones = np.ones(len(r_peaks))
    return Waves(
        weights, np.zeros(len(ones), int), r_peaks - _R_PEAK_S, _BEAT_S * ones, ones, _beat
    )


def _blink(progress: Floats, _: Floats) -> Floats:
    return np.sin(np.pi * progress) ** 2


def _beat(progress: Floats, _: Floats) -> Floats:
    seconds = progress * _BEAT_S - _R_PEAK_S
    return np.sum([height * bump(seconds, at, width) for at, width, height in _PQRST], axis=0)


def _rolling(scene: Scene, times: Floats, hz: Floats) -> Floats:
    return scene.timeline.smooth_values(_ROLLING_EYES, times)[:, None] * bump(hz, 0.3, 0.12)


def _muscle(scene: Scene, times: Floats, hz: Floats) -> Floats:
    band = hz**4 / (hz**4 + 12**4) / (1 + (hz / 90) ** 4)
    level = scene.timeline.smooth_values(_CHIN_UV, times)[:, None]
    return level**2 * band / (band.sum() * hz[1])
