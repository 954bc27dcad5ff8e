"""A tiny simulated study, and what an undisturbed run makes of it."""

import warnings
from pathlib import Path

import pandas as pd
import xarray as xr

import sleeplake as sl
from sleeplake.engine.block_size import BLOCK_SAMPLES
from sleeplake.simulate import SimulatedNight
from tests.examples import SHORT_NIGHT

RECIPE = {
    "name": "study",
    "clean": {"bandpass": [0.3, 40]},
    "psd": {"window": 2},
    "spindles": {"stages": ["N2", "N3"]},
}
SMALL_BLOCKS = {BLOCK_SAMPLES: 2**15}
"""Four blocks to a night, so that margins and merges take part."""
TABLES = ("channels", "hypnograms", "spindles", "spindle_summary")


def write_nights(folder):
    """s01 and s02 in `folder`/raw, and another night for s01 in `folder`/other."""
    for seed, path in enumerate(["raw/s01.edf", "raw/s02.edf", "other/s01.edf"]):
        stages = SHORT_NIGHT if seed < 2 else SHORT_NIGHT[::-1]
        extras = dict.fromkeys(["eog", "emg", "ecg"], False)
        night = SimulatedNight(
            seed=seed, channels=["Fz", "Cz"], sfreq=100, hypnogram=stages, **extras
        )
        night.write(Path(folder, path))


def cohort_of_three(folder):
    """A sheet for more recordings than two workers. s00 is the other night."""
    files = {"s00": "other/s01", "s01": "raw/s01", "s02": "raw/s02"}
    rows = [f"{id},{file}.edf,{file}.txt" for id, file in files.items()]
    Path(folder, "three.csv").write_text("\n".join(["id,file,hypnogram", *rows]))
    return Path(folder, "three.csv")


def assert_same_results(lake, expected):
    for name in TABLES:
        assert len(expected.table(name)) > 0
        pd.testing.assert_frame_equal(lake.table(name), expected.table(name), check_exact=True)
    xr.testing.assert_identical(lake.psd().compute(), expected.psd().compute())


def visible(lake, id):
    """All that a reader can see of a recording, as bytes. A result that is absent is left out."""
    signal = lake.open(id)
    seen = {"recording": signal.values.tobytes() + signal.stage.values.tobytes()}
    reads = {
        "spindles": lambda: lake.table("spindles", recordings=id).to_csv(),
        "psd": lambda: lake.psd(recordings=id).values.tobytes(),
    }
    for name, read in reads.items():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* is stale for", sl.SleeplakeWarning)
            try:
                seen[name] = read()
            except sl.SleeplakeError as error:
                if "has no" not in str(error):
                    raise
    return seen


def flip(path, at=None):
    content = bytearray(path.read_bytes())
    content[len(content) // 2 if at is None else at] ^= 1
    path.write_bytes(content)
