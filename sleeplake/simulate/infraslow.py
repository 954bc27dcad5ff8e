"""An infraslow rhythm in N2: sigma activity and spindles come and go together."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sleeplake.model.stage import Stage
from sleeplake.simulate.events import Planted
from sleeplake.simulate.scene import Scene, place
from sleeplake.simulate.sources import Floats, Noise, Samples, bump, new_seed

_SIGMA_PEAK = (0, 0, 4.0, 0, 0)  # µV²/Hz in W, N1, N2, N3 and REM
_DEPTH = 0.6
_WANDER = 0.15
"""How much the length of a cycle varies."""


@dataclass(frozen=True)
class Rhythm:
    """A source of sigma activity that swells once in each cycle."""

    sigma: Noise
    crests_s: Floats

    @classmethod
    def draw(cls, rng: np.random.Generator, scene: Scene, hertz: float) -> "Rhythm":
        count = int(2 * scene.timeline.seconds * hertz) + 3
        crests = (np.cumsum(rng.lognormal(0, _WANDER, count)) - 2) / hertz
        weights = scene.patch(place("CPz"), 0.09)[:, None]
        return cls(Noise(weights, new_seed(rng), partial(_sigma, scene)), crests)

    @property
    def weights(self) -> Floats:
        return self.sigma.weights

    def render(self, start: int, stop: int, sfreq: int) -> Samples:
        swell = 1 + _DEPTH * self.level(np.arange(start * sfreq, stop * sfreq) / sfreq)
        return self.sigma.render(start, stop, sfreq) * swell.astype(np.float32)

    def level(self, times: Floats) -> Floats:
        """From -1 in a trough to 1 on a crest."""
        return np.cos(2 * np.pi * np.interp(times, self.crests_s, np.arange(len(self.crests_s))))

    def thinned(self, rng: np.random.Generator, scene: Scene, planted: Planted) -> Planted:
        """Spindles without most of those that would fall into a trough of N2."""
        if planted.event != "spindle":
            return planted
        waves = planted.waves
        peaks = waves.start + planted.peak * waves.duration
        kept = rng.random(len(peaks)) < 0.7 + 0.6 * self.level(peaks)
        kept |= scene.timeline.stages(peaks) != Stage.N2
        fields = ("source", "start", "duration", "amplitude", "frequency")
        fewer = replace(waves, **{name: getattr(waves, name)[kept] for name in fields})
        return replace(planted, waves=fewer, coupled=np.asarray(planted.coupled)[kept])


def _sigma(scene: Scene, times: Floats, hz: Floats) -> Floats:
    peak = scene.timeline.smooth_values(_SIGMA_PEAK, times)[:, None]
    return peak * bump(hz, scene.sleeper.fast_spindle_hz, 0.8)
