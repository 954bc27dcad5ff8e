"""A study with a marker in every field that a file, sheet, scorer, mark or step can fill."""

import datetime as dt
import shutil
import warnings

import edfio
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sleeplake as sl
from sleeplake.recipes.registry import own_steps
from sleeplake.simulate import SimulatedNight
from sleeplake.store.recording import load_recording
from sleeplake.store.results import Results
from sleeplake.store.verdicts import Detection, Review, revise_verdicts
from tests.examples import SHORT_NIGHT

# Each marker begins with zq, which no word of the product has.
IDS = ["zqida", "zqidb", "zqidc"]
EEG = ["Fz", "C3", "Cz", "C4", "Pz", "M1", "M2"]
ANNOTATIONS = [
    (5, 0, "Lights off zqlights"),
    (100, 10, "Arousal zqkind"),
    (130, 10, "Arousal"),
    (160, 0, "zqannotation asked for water"),
    (200, 6, "BAD zqbad"),
]
EVENTS = [
    (110, 125, "Hypopnea"),
    (170, 185, "Obstructive Apnea zqapnoea"),
    (230, 245, "zqstated"),
    (270, 274, "artefact zqartefact"),
    (290, 290, "tone zqtone"),
    (320, 320, "tone"),
    *((340 + 20 * i, 350 + 20 * i, "zqunknown") for i in range(5)),
]
RECIPE = {
    "name": "main",
    "clean": {"bad_channels": True, "bad_spans": True, "leave_out": ["artefact"]},
    "sleep_stats": {},
    "signal_checks": {},
    "overview": {},
    "psd": {},
    "bandpower": {},
    "spindles": {},
    "spectrogram": {"channels": ["Cz", "EEG zqchannel"]},
    "event_rates": {},
    "clinical_indices": {"scorer": "zqrater"},
    "stimuli": {"labels": "tone", "scorer": "zqrater", "channels": "Cz"},
    "zqtable": {"zqoption": "zqvalue"},
    "zqarray": {},
}
STAGED = {"name": "staged", "zqstager": {"zqhint": "zqhinted"}, "sleep_stats": {}}


def define_steps():
    @sl.step(columns={"zqcolumn": "zqmeaning"}, wide=True)
    def zqtable(night, *, zqoption):
        """zqdocstring"""
        return {"zqcolumn": float(night.meta["age"]), "text": "zqcell", "channel": "EEG zqchannel"}

    @sl.step
    def zqarray(night):
        return xr.DataArray([1.0], {"zqaxis": ["zqtick"]}, attrs={"note": "zqattribute"})

    @sl.step(supplies="hypnogram")
    def zqstager(night, *, zqhint):
        return sl.Hypnogram(SHORT_NIGHT[::-1], model="zqprogram")


def write_marked_night(path, seed):
    night = SimulatedNight(seed=seed, channels=EEG, sfreq=100, hypnogram=SHORT_NIGHT, ecg=False)
    samples = night.read()
    labels = [*EEG, "LOC", "ROC", "Chin", "EEG zqchannel", "O1-zqref", "Resp zqresp"]
    rows = [*samples, samples[0][::-1], samples[1][::-1], samples[2][::-1]]
    signals = [
        edfio.EdfSignal(
            np.clip(row, -900, 900),
            100,
            label=label,
            transducer_type="zqtransducer",
            physical_dimension="zqunit" if "Resp" in label else "uV",
            physical_range=(-900, 900),
            prefiltering="HP:0.1Hz zqfilter",
        )
        for label, row in zip(labels, rows, strict=True)
    ]
    edfio.Edf(
        signals,
        patient=edfio.Patient(code="zqcode", name="zqname", birthdate=dt.date(1961, 7, 19)),
        recording=edfio.Recording(
            startdate=dt.date(2019, 3, 14), investigator_technician_code="zqtechnician"
        ),
        starttime=dt.time(22, 41, 7),
        annotations=[edfio.EdfAnnotation(*one) for one in ANNOTATIONS],
    ).write(path)


def add_verdicts(lake):
    detection = Detection.read(Results(lake._layout, "main").file("spindles", IDS[1]))
    events = detection.events.iloc[detection.order("EEG zqchannel", 1)[:2]]
    review = Review("main", "zqjudge", "spindles", "EEG zqchannel", 1, detection.fingerprint)
    rows = events.assign(**review._asdict(), place=[1, 2], accepted=[True, False], n_detected=9)
    revise_verdicts(load_recording(lake._layout, IDS[1]), lambda _: rows.astype({"channel": str}))


@pytest.fixture(scope="session")
def marked_study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("zqfolder")
    lake = sl.Lake(folder / "zqlake")
    events = pd.DataFrame(EVENTS, columns=["start_s", "end_s", "label"])
    with warnings.catch_warnings(action="ignore", category=sl.SleeplakeWarning):
        for seed, id in enumerate(IDS):
            write_marked_night(file := folder / f"zqfile{seed}.edf", seed)
            meta = {"subject": f"zqperson{seed // 2}", "age": 30 + seed, "zqheading": "zqfact"}
            scoring = {"hypnogram": sl.Hypnogram(SHORT_NIGHT), "scorer": "zqscorer"} if seed else {}
            lake.ingest(file, id=id, meta=meta, **scoring)
            lake.add_events(id, events, scorer="zqrater")
            lake.mark(id, spans=[(400, 410, "EEG zqchannel")], note="zqnote, flat")
            lake.mark(id, channels="C3", note="zqloose (on zqbracket)")
        lake.add_hypnogram(IDS[0], sl.Hypnogram(SHORT_NIGHT), scorer="zqsecond", model="zqmodel")
        lake.set_event_kinds({"zqstated": "hypopnoea", "zqabsent": "arousal"})
        lake.add_columns(pd.DataFrame({"recording": IDS, "zqlater": "zqadded"}))
        define_steps()
        for recipe in (RECIPE, STAGED):
            assert "failed" not in set(lake.run(recipe, workers=1).status)
        own_steps.clear()
    add_verdicts(lake)
    lake.exclude(IDS[2], reason="zqreason")
    return lake


@pytest.fixture
def study(marked_study, tmp_path, monkeypatch):
    """A copy that a test may change, from a folder of its own."""
    monkeypatch.chdir(tmp_path)
    yield sl.Lake(shutil.copytree(marked_study.path, tmp_path / "zqlake"))
    own_steps.clear()
