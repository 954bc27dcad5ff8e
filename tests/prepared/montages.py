"""Simulated nights, recorded in the ways that clinics and labs do."""

import warnings
from contextlib import contextmanager
from functools import cache

import mne
import numpy as np

import sleeplake as sl
from sleeplake.simulate import SimulatedNight

SFREQ = 100
_SCALP = ("F3", "F4", "C3", "C4", "O1", "O2")
_OPPOSITE = ("F3-M2", "F4-M1", "C3-M2", "C4-M1", "O1-M2", "O2-M1")
MONTAGES = {
    "common": (*_SCALP, "M1", "M2"),
    "opposite": _OPPOSITE,
    "across": (*_OPPOSITE, "M1-M2"),
    "one side": ("F4-M1", "C4-M1", "O2-M1", "M1"),
    "copies": (*_SCALP, "M1", "M2", *_OPPOSITE, "M1-M2"),
    "chains": ("Fp2-F4", "F4-C4", "C4-P4", "P4-O2", "F3-C3", "C3-P3", "F4-F3", "C4-A1", "C3-A2"),
    "midline apart": ("Fp2-F4", "F4-C4", "Fz-Cz", "C4-A1", "C3-A2"),
    "cap": None,
}


@cache
def _night(seconds):
    stages = ["N2"] * (seconds // 60) + ["REM"] * (seconds // 60)
    night = SimulatedNight(channels=32, sfreq=SFREQ, hypnogram=stages)
    return night.channels, night.read(0, seconds * SFREQ) * 1e-6, stages


def recorded(montage, seconds=120):
    """An MNE Raw of the montage, with both eyes, the chin and an ECG."""
    channels, samples, _ = _night(seconds)
    rows = {channel.name: row for channel, row in zip(channels, samples, strict=True)}
    scalp = [channel.name for channel in channels if channel.type == "eeg"]
    rows |= {"A1": rows["M1"], "A2": rows["M2"]}
    names = MONTAGES[montage] or scalp
    eeg = [rows[n] if n in rows else np.subtract(*(rows[e] for e in n.split("-"))) for n in names]
    body = [channel for channel in channels if channel.type != "eeg"]
    info = mne.create_info(
        [*names, *(c.name for c in body)], SFREQ, ["eeg"] * len(names) + [c.type for c in body]
    )
    return mne.io.RawArray([*eeg, *(rows[c.name] for c in body)], info, verbose="error")


def lake_with(folder, raw):
    lake = sl.Lake(folder / "lake")
    with warnings.catch_warnings(action="ignore", category=sl.SleeplakeWarning):
        lake.ingest(raw, id="s", hypnogram=sl.Hypnogram(_night(raw.n_times // SFREQ)[2]))
    return lake


@contextmanager
def heard():
    """Collect the texts of sleeplake's warnings."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sl.SleeplakeWarning)
        yield texts
    texts += [str(one.message) for one in caught if one.category is sl.SleeplakeWarning]


def nan_share(signal):
    return signal.isnull().mean("time").to_series()
