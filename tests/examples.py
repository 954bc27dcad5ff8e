"""Signals and lakes for tests."""

import edfio
import numpy as np

import sleeplake as sl
from sleeplake.engine.signal import make_signal
from sleeplake.simulate import SimulatedNight

SHORT_NIGHT = ["W"] * 2 + ["N1"] + ["N2"] * 7 + ["N3"] * 5 + ["N2"] * 3 + ["REM"] * 2


def noise(channels=3, samples=20_000, sfreq=100, seed=0, **options):
    """Drifting noise with an offset, as the samples and as a signal."""
    rng = np.random.default_rng(seed)
    samples = rng.standard_normal((channels, samples))
    samples = (10 * samples + np.cumsum(samples, axis=1) / 4 + 30).astype(np.float32)
    names = [f"E{i}" for i in range(channels)]
    return samples.astype(np.float64), make_signal(samples, sfreq, names, **options)


def simulated(channels=("Fz", "Cz", "Pz"), **options):
    night = SimulatedNight(channels=channels, eog=False, emg=False, ecg=False, **options)
    return make_signal(night.read(), night.sfreq, night.channels, hypnogram=night.hypnogram)


def in_blocks(signal, sizes):
    """The signal in lazy blocks of this size or these sizes, with its coordinates as they are."""
    return signal.copy(deep=False, data=signal.variable.chunk({"time": sizes}).data)


def write_night(folder, name="s01", seed=1, channels=("Fz", "Cz", "Pz"), sfreq=100):
    """Ten simulated minutes, as an EDF file and its hypnogram."""
    night = SimulatedNight(seed=seed, channels=channels, sfreq=sfreq, hypnogram=SHORT_NIGHT)
    return night.write(folder / f"{name}.edf")


def write_edf(path, signals):
    """An EDF from ``label: (samples, rate)``, written by edfio."""
    made = [
        edfio.EdfSignal(x, rate, label=label, physical_dimension="uV", physical_range=(-500, 500))
        for label, (x, rate) in signals.items()
    ]
    edfio.Edf(made).write(path)
    return path


def small_lake(folder, ids=("s01", "s02")):
    lake = sl.Lake(folder / "lake")
    for seed, id in enumerate(ids):
        edf, hypnogram = write_night(folder, id, seed)
        lake.ingest(edf, hypnogram=hypnogram, meta={"age": 30 + seed})
    return lake


def snapshot(folder):
    """Every file and folder below this one, with the files' content."""
    return {p: p.read_bytes() if p.is_file() else None for p in sorted(folder.rglob("*"))}
