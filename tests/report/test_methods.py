"""The methods paragraph says what was done."""

import pytest

import sleeplake as sl
from sleeplake.report.study import Study
from tests.examples import write_night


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
        }
    )
    steps = findings(lake)[1][0].steps
    assert steps["bandpower"].against() == "against the average"
    assert steps["spindles"].against() == "against the mean of TP9 and TP10"
    assert steps["slow_waves"].against() == "against the mean of TP9 and TP10"
    assert steps["psd"].against() == (
        "against TP9, TP10 or the mean of TP9 and TP10, depending on the channel"
    )
