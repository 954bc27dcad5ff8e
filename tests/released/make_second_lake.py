"""How release 5a14232 wrote the simulated lake ``second_lake``. Never make it again.

It has the whole recipe ``recommended``, scored events, a flipped channel, a scoring from the viewer
and a user's step. ``second_answers.json`` holds what that release read from it.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import sleeplake as sl
from sleeplake.simulate import Faults, SimulatedNight
from tests.viewer.helpers import Client

LAKE = Path(__file__).with_name("second_lake")
ANSWERS = Path(__file__).with_name("second_answers.json")
STAGES = ["W", "N1", *["N2"] * 7, *["N3"] * 4, *["REM"] * 2]
OWN_RECIPE = {"name": "own", "clean": {"bandpass": [0.3, 30]}, "loudness": {"stage": "N3"}}
MEASURES = [
    ("spindle_summary", "density_per_min"),
    ("slow_wave_summary", "density_per_min"),
    ("cooccurrence_summary", "phase_strength"),
    ("cooccurrence_summary", "overlap_z"),
    ("bandpower", "absolute_uv2"),
    ("event_rates", "count"),
]


def loudness(night, *, stage="N2"):
    rms = sl.map_epochs(lambda x: x.std(axis=1), night.cleaned(), epoch=30)
    rms = rms.where(rms.stage == stage).mean("epoch")
    return rms.to_dataframe("rms_uv")[["rms_uv"]].reset_index()


def define_step():
    sl.step(uses=["clean"], columns={"rms_uv": "Root mean square of an epoch"})(loudness)


def answers(lake):
    found = {"psd": lake.psd(analysis="recommended").sum("frequency")}
    for table, column in MEASURES:
        found[f"{table}.{column}"] = lake.measure(table, column, analysis="recommended")
    found["loudness"] = lake.measure("loudness", "rms_uv", analysis="own")
    found["scored events"] = lake.table("scored_events")["start_s"]
    found["viewer's stages"] = lake.hypnogram("s01", scorer="viewer").stages
    for id in lake.recordings():
        found[f"{id} first second"] = lake.open(id).isel(time=slice(100)).sum("time")
        found[f"{id} cleaned"] = lake.cleaned(id, analysis="recommended").std("time")
        found[f"{id} stages"] = lake.hypnogram(id).stages
    return {name: np.asarray(values, float).ravel().tolist() for name, values in found.items()}


def main():
    LAKE.mkdir()
    lake = sl.Lake(LAKE)
    for seed, id in enumerate(["s01", "s02"]):
        night = SimulatedNight(
            seed=seed,
            channels=["Fz", "C3", "M1", "M2"],
            sfreq=100,
            hypnogram=STAGES,
            faults=Faults(movements=1),
        )
        with tempfile.TemporaryDirectory() as folder:
            edf, hypnogram = night.write(Path(folder, f"{id}.edf"))
            lake.ingest(edf, hypnogram=hypnogram, meta={"age": 30 + seed})
        arousals = {"start_s": [95 + seed, 250], "end_s": [101, 254.5], "label": "arousal"}
        lake.add_events(id, pd.DataFrame(arousals), scorer="device")
    lake.flip("s02", channels="C3")
    with lake.view(browser=False) as viewer:
        client = Client(viewer.url)
        client.edit("start", scorer="viewer", copy="manual")
        client.edit("score", scorer="viewer", epoch=2, was=2, stage=1)
        client.edit("use", scorer="viewer")
    define_step()
    for recipe in ("recommended", OWN_RECIPE):
        assert "failed" not in set(lake.run(recipe, workers=1).status)
    ANSWERS.write_text(json.dumps(answers(lake)) + "\n")
    for lock in LAKE.rglob(".lock"):
        lock.unlink()


if __name__ == "__main__":
    main()
