"""Recordings for the tests of cleaning."""

import warnings

import mne
import numpy as np

import sleeplake as sl
from sleeplake.engine.signal import make_signal
from sleeplake.simulate import SimulatedNight

AUTO = dict.fromkeys(
    ["resample", "bandpass", "notch", "bad_channels", "bad_spans", "interpolate", "reference"],
    "auto",
)
# The file numbers its channels. These are the electrodes of EEGLAB's tutorial recording.
_EEGLAB = """Fpz EOG1 F3 Fz F4 EOG2 FC5 FC1 FC2 FC6 T7 C3 C4 Cz T8 CP5 CP1 CP2 CP6 P7 P3 Pz P4 P8
PO7 PO3 POz PO4 PO8 O1 Oz O2"""


def eeglab_sample(data):
    path = data / "formats/mne_testing_data/EEGLAB/test_raw.set"
    raw = mne.io.read_raw_eeglab(path, preload=True, verbose="error")
    raw.rename_channels(dict(zip(raw.ch_names, _EEGLAB.split(), strict=True)))
    raw.set_channel_types({"EOG1": "eog", "EOG2": "eog"})
    return raw.set_montage("colin27_1005", verbose="error")


def simulated_raw(channels=4, seconds=120, sfreq=100, **options):
    """Simulated N2 as an MNE Raw, which a test can spoil before it is ingested."""
    stages = ["N2"] * -(-seconds // 30)
    off = dict.fromkeys(["eog", "emg", "ecg"], False)
    night = SimulatedNight(channels=channels, sfreq=sfreq, hypnogram=stages, **off | options)
    raw = sl.to_mne(make_signal(night.read(0, seconds * sfreq), sfreq, night.channels))
    raw.info["temp"] = None
    return raw


def add(raw, channels, start, end, microvolts):
    """Add ``microvolts(times)`` to these channels."""
    inside = (raw.times >= start) & (raw.times < end)
    for name in raw.ch_names if channels is None else channels:
        raw._data[raw.ch_names.index(name), inside] += 1e-6 * microvolts(raw.times[inside])


def swing(times):
    return 900 * np.sin(2 * np.pi * 2 * times)


def lake_of(folder, source, **options):
    lake = sl.Lake(folder / "lake")
    with warnings.catch_warnings(action="ignore", category=sl.SleeplakeWarning):
        lake.ingest(source, id="s", **options)
    return lake


def clean(lake, name="default", **options):
    """Run ``[clean]`` alone. Returns what it said."""
    with warnings.catch_warnings(
        record=True, action="always", category=sl.SleeplakeWarning
    ) as said:
        lake.run({"name": name, "clean": options})
    return "\n".join(str(one.message) for one in said if one.category is sl.SleeplakeWarning)


def nan_spans(row):
    """``start, end`` in seconds of each run of NaN."""
    edges = np.flatnonzero(np.diff(np.isnan(row.to_numpy()), prepend=False, append=False))
    return (float(row.time[0]) + edges.reshape(-1, 2) / row.attrs["sfreq"]).round(3).tolist()
