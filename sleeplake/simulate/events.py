"""Planted slow waves, K-complexes, spindles and rapid eye movements, and their table.

The slow waves can also travel across the scalp.
"""

import math
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sleeplake.errors import SleeplakeError
from sleeplake.model.options import number
from sleeplake.model.stage import Stage, stage_labels
from sleeplake.simulate.scene import Scene
from sleeplake.simulate.sources import Floats, Waves

if TYPE_CHECKING:
    import pandas as pd

COUPLING_PHASE = -0.3
"""Radians: 0 is the slow wave's positive peak, so spindles peak just before it."""

_COUPLED_SHARE = (0, 0, 0.15, 0.6, 0)
_SLOW_WAVES_PER_MIN = (0, 0, 1.6, 20, 0)
_SPINDLES_PER_MIN = np.array([0, 0, 3.4, 1.7, 0])
_SPINDLE_SPACING_S = 3.4
_REMS_PER_MIN = (0, 0, 0, 0, 8)
_SACCADE_PEAK = 0.25

_CENTRE_M = np.array([0.0, 0.01, 0.045])
_RADIUS_M = 0.095
_FADES_BETWEEN_DEGREES = (60, 125)
_LARGER = 1.5


@dataclass(frozen=True)
class Planted:
    event: str
    kind: ArrayLike
    waves: Waves
    peak: float
    """How far through each wave its peak comes."""
    coupled: ArrayLike = False
    further: dict[str, ArrayLike] = field(default_factory=dict)
    """Columns that an option adds to the table."""


def plant_events(rng: np.random.Generator, scene: Scene) -> list[Planted]:
    slow_rng, frontal_rng, parietal_rng, eye_rng = rng.spawn(4)
    slow = _slow_waves(slow_rng, scene)
    frontal = _spindles(frontal_rng, scene, "slow", slow.waves)
    parietal = _spindles(parietal_rng, scene, "fast", slow.waves)
    rems = Planted("rem", "rem", saccades(eye_rng, scene, _REMS_PER_MIN), _SACCADE_PEAK)
    return [slow, frontal, parietal, rems]


def event_table(planted: list[Planted], scene: Scene) -> "pd.DataFrame":
    import pandas as pd

    tables = [pd.DataFrame(_columns(one, scene)) for one in planted if one.waves.weights.any()]
    return pd.concat(tables).sort_values("start_s", ignore_index=True)


def _columns(planted: Planted, scene: Scene) -> dict[str, ArrayLike]:
    waves = planted.waves
    weights = (
        np.abs(waves.weights) * scene.on_type("eog" if planted.event == "rem" else "eeg")[:, None]
    )
    names = np.array([sensor.name for sensor in scene.sensors])
    return {
        "event": planted.event,
        "kind": planted.kind,
        "channel": names[weights.argmax(axis=0)][waves.source],
        "stage": stage_labels(scene.timeline.stages(waves.start)).astype(str),
        "start_s": waves.start,
        "peak_s": waves.start + planted.peak * waves.duration,
        "end_s": waves.start + waves.duration,
        "frequency_hz": np.where(waves.frequency, waves.frequency, np.nan),
        "amplitude_uv": np.abs(waves.amplitude) * weights.max(axis=0)[waves.source],
        "coupled": planted.coupled,
        "phase_rad": np.where(planted.coupled, COUPLING_PHASE, np.nan),
        **planted.further,
    }


def _slow_waves(rng: np.random.Generator, scene: Scene) -> Planted:
    sleeper = scene.sleeper
    rates = np.multiply(_SLOW_WAVES_PER_MIN, sleeper.slow_wave_density)
    start = scene.timeline.onsets(rng, rates, spacing=1.5)
    weights = scene.patches("Fz AFz FCz F1 F2", 0.07)
    duration = rng.uniform(1.0, 1.5, len(start))
    # Sleep pressure, and with it the waves' size, falls through the night.
    pressure = 0.85 + 0.25 * np.exp(-start / (4 * 3600))
    amplitude = 115 * sleeper.slow_wave_size * pressure * rng.lognormal(0, 0.2, len(start))
    source = rng.integers(weights.shape[1], size=len(start))
    waves = Waves(weights, source, start, duration, amplitude, _down_then_up, 1 / duration)
    kind = np.where(scene.timeline.stages(start) == Stage.N2, "k_complex", "slow_wave")
    return Planted("slow_wave", kind, waves, peak=0.25)


def _spindles(rng: np.random.Generator, scene: Scene, kind: str, slow: Waves) -> Planted:
    sleeper = scene.sleeper
    sites, density, hz = {
        "slow": ("Fz F1 F2 F3 F4", sleeper.frontal_spindles, sleeper.slow_spindle_hz),
        "fast": ("Pz CPz Cz C3 C4 P3 P4", 1.4 * sleeper.parietal_spindles, sleeper.fast_spindle_hz),
    }[kind]
    peak, coupled = _spindle_peaks(rng, scene, _SPINDLES_PER_MIN * density, slow)
    count = len(peak)
    weights = scene.patches(sites, 0.058)
    source = rng.integers(weights.shape[1], size=count)
    duration = rng.uniform(1.3, 2.4, count)
    amplitude = 32 * sleeper.amplitude * rng.lognormal(0, 0.18, count)
    frequency = rng.normal(hz, 0.2, count)
    waves = Waves(weights, source, peak - duration / 2, duration, amplitude, _spindle, frequency)
    return Planted("spindle", kind, waves, peak=0.5, coupled=coupled)


def _spindle_peaks(
    rng: np.random.Generator, scene: Scene, rates: Floats, slow: Waves
) -> tuple[Floats, ArrayLike]:
    """Some spindles ride on slow waves, and the others fall anywhere."""
    timeline = scene.timeline
    free = timeline.onsets(rng, rates * np.subtract(1, _COUPLED_SHARE), _SPINDLE_SPACING_S)
    up_states = slow.start + slow.duration * (0.75 + COUPLING_PHASE / (2 * np.pi))
    hosts = np.maximum(_SLOW_WAVES_PER_MIN, 1) * scene.sleeper.slow_wave_density
    chance = timeline.values(rates * _COUPLED_SHARE / hosts, up_states)
    peaks = np.concatenate([free, up_states[rng.random(len(up_states)) < chance]])
    order = peaks.argsort()
    order = order[np.diff(peaks[order], prepend=-np.inf) > 0.75 * _SPINDLE_SPACING_S]
    # The longest spindle must start in a stage that has spindles, too.
    order = order[timeline.values(rates, peaks[order] - 1.2) > 0]
    return peaks[order], order >= len(free)


def saccades(rng: np.random.Generator, scene: Scene, per_minute: ArrayLike) -> Waves:
    """Glances to either side, which the two eye leads see with opposite signs."""
    start = scene.timeline.onsets(rng, per_minute, spacing=1.4)
    amplitude = rng.choice([-130, 130], len(start)) * rng.lognormal(0, 0.2, len(start))
    duration = rng.uniform(0.6, 1.0, len(start))
    weights = scene.on(LOC=1, ROC=-1)[:, None]
    return Waves(weights, np.zeros(len(start), int), start, duration, amplitude, _saccade)


def _down_then_up(progress: Floats, _: Floats) -> Floats:
    return -np.sin(2 * np.pi * progress) * np.where(progress < 0.5, 1, 0.75)


def _spindle(progress: Floats, cycles: Floats) -> Floats:
    return np.sin(np.pi * progress) ** 2 * np.cos(2 * np.pi * cycles * (progress - 0.5))


def _saccade(progress: Floats, _: Floats) -> Floats:
    return np.sin(np.pi * np.interp(progress, (0, _SACCADE_PEAK, 1), (0, 0.5, 1))) ** 2


@dataclass(frozen=True, kw_only=True)
class Travel:
    """Makes a night's slow waves large ones that cross the whole scalp.

    A wave starts at the rim of the head and spreads along the scalp at `speed_m_per_s`; with
    ``math.inf`` it is everywhere at once. `direction_deg` is that of its travel seen from above,
    clockwise from the nose. With ``None``, each wave has its own.

    >>> night = SimulatedNight(hours=0.5, travel=Travel(direction_deg=90, speed_m_per_s=2))
    >>> float(night.events["direction_deg"].max())
    90.0
    """

    direction_deg: float | None = 180.0
    speed_m_per_s: float = 3.0

    def __post_init__(self) -> None:
        if self.direction_deg is not None:
            number("direction_deg", self.direction_deg, least=0, most=360)
        if not isinstance(self.speed_m_per_s, Real) or not self.speed_m_per_s >= 0.5:
            raise SleeplakeError(
                f"speed_m_per_s is {self.speed_m_per_s!r}. Give 0.5 or more, or math.inf."
            )


def travelling(
    rng: np.random.Generator, scene: Scene, slow: Planted, travel: Travel
) -> tuple[Planted, Waves]:
    """The waves as they pass the vertex, for the table, and as each sensor sees them."""
    count, sensors = len(slow.waves.start), len(scene.sensors)
    degrees = rng.uniform(0, 360, count)
    if travel.direction_deg is not None:
        degrees[:] = travel.direction_deg
    outwards = scene.positions - _CENTRE_M
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True)
    headings = np.column_stack([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
    delays = _RADIUS_M * np.arcsin(headings @ outwards[:, :2].T) / travel.speed_m_per_s
    gains = _gains(outwards) * scene.on_type("eeg")
    at_vertex = replace(
        slow.waves,
        weights=gains[:, None],
        source=np.zeros(count, int),
        amplitude=_LARGER * slow.waves.amplitude,
    )
    at_sensors = Waves(
        np.diag(gains),
        np.tile(np.arange(sensors), count),
        (at_vertex.start[:, None] + delays).ravel(),
        at_vertex.duration.repeat(sensors),
        at_vertex.amplitude.repeat(sensors),
        at_vertex.shape,
    )
    truth: dict[str, ArrayLike] = {
        "direction_deg": degrees if math.isfinite(travel.speed_m_per_s) else np.nan,
        "speed_m_per_s": float(travel.speed_m_per_s),
    }
    return replace(slow, waves=at_vertex, further=truth), at_sensors


def _gains(outwards: Floats) -> Floats:
    """Whole on top of the head, and almost gone at the mastoids."""
    from_vertex = np.degrees(np.arccos(outwards[:, 2]))
    return np.cos(np.interp(from_vertex, _FADES_BETWEEN_DEGREES, (0, np.pi / 2))) ** 2
