from datetime import date, time

import edfio
import numpy as np
import pytest

import sleeplake as sl


@pytest.fixture(scope="module")
def edf(tmp_path_factory):
    """Six epochs, from a minute before midnight."""
    path = tmp_path_factory.mktemp("layouts") / "s.edf"
    signals = [
        edfio.EdfSignal(np.sin(np.arange(18_000)), 100, label=label, physical_dimension="uV")
        for label in ("C4-P4", "C4-A1")
    ]
    recording = edfio.Recording(startdate=date(2020, 3, 14))
    edfio.Edf(signals, recording=recording, starttime=time(23, 59)).write(path)
    return path


@pytest.fixture(scope="module")
def shared(edf):
    lake = sl.Lake(edf.parent / "lake")
    lake.ingest(edf)
    return lake
