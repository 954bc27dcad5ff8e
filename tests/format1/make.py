"""How the simulated lake beside this file was made: ``python -m tests.format1.make``.

It stands for the lakes that users have. Once format 1 is released, never make it again: a version
that cannot open it needs a new format number, and must still read this one.
"""

import datetime
import shutil
import tempfile
from pathlib import Path

import edfio
import numpy as np

import sleeplake as sl

LAKE = Path(__file__).with_name("lake")
STAGES = ["W", "N2", "N2", "REM"]
RECIPE = {"name": "kept", "psd": {"window": 1, "fmax": 20}, "sleep_stats": {}}
WAVES = {"Fz": (100, 10, 20), "Cz": (100, 5, 40), "Chin": (50, 5, 10)}
"""Each channel is a sine: its rate, its frequency, and its amplitude in µV."""


def microvolts(channel):
    """In the file's steps of 0.1 µV."""
    rate, frequency, amplitude = WAVES[channel]
    period = amplitude * np.sin(2 * np.pi * np.arange(rate // frequency) * frequency / rate)
    return np.tile(period.round(1), 30 * len(STAGES) * frequency)


def write_edf(path):
    scale = {"physical_dimension": "uV", "physical_range": (-3276.8, 3276.7)}
    edfio.Edf(
        [edfio.EdfSignal(microvolts(name), WAVES[name][0], label=name, **scale) for name in WAVES],
        recording=edfio.Recording(startdate=datetime.date(2020, 1, 1), equipment_code="simulated"),
        starttime=datetime.time(23),
        annotations=[edfio.EdfAnnotation(45, 2, "cough")],
    ).write(path)


def main():
    shutil.rmtree(LAKE, ignore_errors=True)
    lake = sl.Lake(LAKE)
    with tempfile.TemporaryDirectory() as folder:
        write_edf(Path(folder, "s01.edf"))
        hypnogram = sl.Hypnogram(STAGES, epoch=30, offset=0)
        lake.ingest(Path(folder, "s01.edf"), hypnogram=hypnogram, meta={"age": 27})
    (LAKE / "recordings/s01/marks.csv").write_text("status,channel,start_s,end_s\nbad,,100,110\n")
    lake.run(RECIPE)
    for lock in LAKE.rglob(".lock"):
        lock.unlink()


if __name__ == "__main__":
    main()
