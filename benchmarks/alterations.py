"""Real nights, and ways to alter them so that the right change of each measure is known."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import fft

import sleeplake as sl
from benchmarks.experts import excerpts

Samples = NDArray[np.float64]

_NREM = (sl.Stage.N1, sl.Stage.N2, sl.Stage.N3)
_TRANSITION_HZ = 0.5
_LEAST_ROLL_S = 60
_RAMP_S = 0.1
_AROUND_S = 15


@dataclass(frozen=True)
class RealNight:
    name: str
    samples: Samples
    """(channel, time), in µV."""
    sfreq: float
    channels: list[str]
    hypnogram: sl.Hypnogram
    bad_spans: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(cls, name: str, raw: mne.io.BaseRaw, hypnogram: sl.Hypnogram) -> "RealNight":
        return cls(name, raw.get_data() * 1e6, raw.info["sfreq"], raw.ch_names, hypnogram)

    @property
    def stages(self) -> NDArray[np.int8]:
        """Of each sample."""
        epochs = np.arange(self.samples.shape[1]) // round(self.hypnogram.epoch * self.sfreq)
        known = np.append(self.hypnogram.stages, sl.Stage.UNSCORED)
        return known[np.minimum(epochs, len(self.hypnogram))]

    def minutes(self, stage: str) -> float:
        return np.sum(self.hypnogram.stages == sl.Stage[stage]) * self.hypnogram.epoch / 60

    def below(self, hertz: float) -> Samples:
        """The part of the signal below a frequency. The rest is ``samples`` less this."""
        size = self.samples.shape[1]
        padded = fft.next_fast_len(size, real=True)
        gains = np.clip((hertz - fft.rfftfreq(padded, 1 / self.sfreq)) / _TRANSITION_HZ + 0.5, 0, 1)
        gains = np.sin(np.pi / 2 * gains) ** 2
        return fft.irfft(fft.rfft(self.samples, padded) * gains, padded)[:, :size]

    def ingest(self, lake: sl.Lake, id: str) -> None:
        info = mne.create_info(self.channels, self.sfreq, "eeg")
        raw = mne.io.RawArray(self.samples * 1e-6, info, verbose="error")
        lake.ingest(raw, id=id, hypnogram=self.hypnogram)
        if self.bad_spans:
            lake.mark(id, spans=list(self.bad_spans))


def read_night(path: Path, name: str, stages: sl.Hypnogram | None = None) -> RealNight:
    raw = mne.io.read_raw_edf(path, exclude=["LEOG", "REOG", "EMG"], verbose="error")
    if stages is None:
        words = path.with_suffix(".txt").read_text().split()
        stages = sl.Hypnogram([int(word) if word.isdigit() else word for word in words])
    return RealNight.of(name, raw, stages)


def real_nights(data: Path) -> Iterator[RealNight]:
    """Those with N2, all upright as far as is known."""
    sleep = data / "sleep"
    yield read_night(sleep / "dynamo" / "segment.edf", "dynamo")
    yield with_gain(read_night(sleep / "ucddb" / "ucddb018.edf", "ucd"), -1)
    yield from (RealNight.of(*excerpt) for excerpt in excerpts(data))
    yield read_night(sleep / "counting_sheep" / "sample.edf", "sheep", sl.Hypnogram(["N2"] * 31))
    yield from nights_in(sleep / "nrem30")


def nights_in(folder: Path) -> Iterator[RealNight]:
    return (read_night(path, path.stem) for path in sorted(folder.glob("*.edf")))


def without_coupling(night: RealNight, rng: np.random.Generator) -> RealNight:
    """Roll what lies below 4 Hz against the rest, within each stage that is long enough."""
    slow, stages = night.below(4), night.stages
    samples, least = night.samples - slow, round(_LEAST_ROLL_S * night.sfreq)
    for stage in _NREM:
        if len(own := np.flatnonzero(stages == stage)) > 2 * least:
            slow[:, own] = np.roll(slow[:, own], rng.integers(least, len(own) - least), axis=1)
    return replace(night, samples=samples + slow)


def with_gain(night: RealNight, gain: float) -> RealNight:
    return replace(night, samples=gain * night.samples)


def with_slow_gain(night: RealNight, gain: float) -> RealNight:
    """Scale what lies below 2 Hz, as ageing does."""
    return replace(night, samples=night.samples - (1 - gain) * night.below(2))


def with_fewer_spindles(
    night: RealNight, spindles: pd.DataFrame, share: float, rng: np.random.Generator
) -> RealNight:
    """In a share of the spindles, scale 10–17 Hz down to its RMS in the 15 s around.

    For a night of one channel. Each stage loses that share.
    """
    sigma = (night.below(17) - night.below(10))[0]
    gains, half = np.ones(len(sigma)), round(_AROUND_S / 2 * night.sfreq)
    chosen = spindles.groupby("stage").sample(frac=share, random_state=rng)
    for start, stop in np.rint(chosen[["start_s", "end_s"]].to_numpy() * night.sfreq).astype(int):
        middle, ramp = (start + stop) // 2, round(_RAMP_S * night.sfreq)
        around = sigma[max(middle - half, 0) : middle + half]
        gain = min(around.std() / sigma[start:stop].std(), 1)
        places = np.arange(max(start - ramp, 0), min(stop + ramp, len(sigma)))
        ramped = np.interp(places, [start - ramp, start, stop, stop + ramp], [1, gain, gain, 1])
        gains[places] = np.minimum(gains[places], ramped)
    return replace(night, samples=night.samples - (1 - gains) * sigma)


def with_less_n3(night: RealNight) -> RealNight:
    """Call the first half of N3 wake."""
    stages = night.hypnogram.stages.copy()
    deep = np.flatnonzero(stages == sl.Stage.N3)
    stages[deep[: len(deep) // 2]] = sl.Stage.W
    return replace(night, hypnogram=sl.Hypnogram(stages, night.hypnogram.epoch))


def with_n1_intrusions(night: RealNight) -> RealNight:
    """Put one of the night's own epochs of N1 after every second one of N2."""
    stages, size = night.hypnogram.stages, round(night.hypnogram.epoch * night.sfreq)
    after = np.flatnonzero(stages == sl.Stage.N2)[1::2] + 1
    light = np.resize(np.flatnonzero(stages == sl.Stage.N1), len(after))
    order = np.insert(np.arange(len(stages)), after, light)
    samples = night.samples[:, (order[:, None] * size + np.arange(size)).ravel()]
    return replace(
        night, samples=samples, hypnogram=sl.Hypnogram(stages[order], night.hypnogram.epoch)
    )


def first_half(night: RealNight) -> RealNight:
    count, epoch = len(night.hypnogram) // 2, night.hypnogram.epoch
    samples = night.samples[:, : round(count * epoch * night.sfreq)]
    hypnogram = sl.Hypnogram(night.hypnogram.stages[:count], epoch)
    return replace(night, samples=samples, hypnogram=hypnogram)


def with_bad_spans(night: RealNight, rng: np.random.Generator) -> RealNight:
    """Mark 2 s as bad at a random place in every 20 s."""
    slots = np.arange(0, night.samples.shape[1] / night.sfreq - 20, 20)
    starts = slots + rng.uniform(0, 18, len(slots))
    return replace(night, bad_spans=tuple((start, start + 2) for start in starts.tolist()))


def with_dropped_samples(night: RealNight, rng: np.random.Generator) -> RealNight:
    """One NaN every 10 s."""
    samples, every = night.samples.copy(), round(10 * night.sfreq)
    samples[:, rng.integers(every) :: every] = np.nan
    return replace(night, samples=samples)


def as_noise(night: RealNight, rng: np.random.Generator, *, sigma_peak: bool) -> RealNight:
    """The night's N2 with random phases. Without its sigma peak, 9–17 Hz follows a power law."""
    own = night.samples[:, night.stages == sl.Stage.N2]
    spectrum, hertz = np.abs(fft.rfft(own)), fft.rfftfreq(own.shape[1], 1 / night.sfreq)
    if not sigma_peak:
        inside = (hertz > 9) & (hertz < 17)
        for row in spectrum:
            levels = [np.mean(row[np.abs(hertz - edge) < 0.5] ** 2) / 2 for edge in (8.5, 17.5)]
            power = np.interp(np.log(hertz[inside]), np.log([8.5, 17.5]), np.log(levels))
            row[inside] = rng.rayleigh(np.exp(power / 2))
    phases = np.exp(2j * np.pi * rng.random(len(hertz)))  # shared, as between real channels
    angles = np.exp(1j * np.angle(fft.rfft(own)))
    samples = fft.irfft(spectrum * angles * phases, own.shape[1])
    epochs = int(own.shape[1] / night.sfreq / night.hypnogram.epoch)
    hypnogram = sl.Hypnogram(["N2"] * epochs, night.hypnogram.epoch)
    return replace(night, samples=samples, hypnogram=hypnogram)
