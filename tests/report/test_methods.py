"""The methods paragraph says what was done."""

import shutil

import pytest

import sleeplake as sl
from sleeplake.report.methods import methods
from sleeplake.report.study import Study
from tests.examples import write_night
from tests.released.make_second_lake import LAKE


def findings(lake):
    study = Study(lake, None)
    return study, [study.findings(id) for id in lake.recordings()]


@pytest.mark.slow
def test_each_step_names_its_own_reference(tmp_path):
    lake = sl.Lake(tmp_path / "lake")
    edf, hypnogram = write_night(tmp_path, channels=("Fz", "C3", "C4", "Pz", "TP9", "TP10"))
    lake.ingest(edf, hypnogram=hypnogram)
    lake.run(
        {
            "clean": {"reference": "average"},
            "psd": {"reference": "mastoids"},
            "bandpower": {},
            "spindles": {"reference": "linked_mastoids"},
            "slow_waves": {"reference": ["TP10", "TP9"]},
            "connectivity": {"reference": "Pz"},
            "parameterize": {"freq_range": [2, 20], "max_n_peaks": False},
        }
    )
    steps = findings(lake)[1][0].steps
    assert steps["bandpower"].against() == "against the average"
    assert steps["spindles"].against() == "against the mean of TP9 and TP10"
    assert steps["slow_waves"].against() == "against the mean of TP9 and TP10"
    assert steps["psd"].against() == (
        "against TP9, TP10 or the mean of TP9 and TP10, depending on the channel"
    )
    text = methods(*findings(lake))
    assert "Except where another is named below, the reference was the average" in text
    assert "Hann windows of 4 s, against Pz." in text
    assert "(2–20 Hz, aperiodic mode fixed, any number of peaks" in text
    assert "reference =" not in text.partition("Spindles")[0]


def test_an_earlier_scoring_from_the_viewer_is_not_called_supplied(tmp_path):
    study = Study(sl.Lake(shutil.copytree(LAKE, tmp_path / "lake")), "recommended")
    from_viewer, supplied = (study.findings(id) for id in ("s01", "s02"))
    assert "scored or corrected by hand" in from_viewer.sentences["staging", 0]
    assert "supplied" in supplied.sentences["staging", 0]
    assert not from_viewer.gaps
