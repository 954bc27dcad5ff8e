import dask.array as da
import numpy as np
import pytest

from sleeplake.analyses.staging.choice import choose
from sleeplake.analyses.staging.epochs import EpochReader
from sleeplake.engine.signal import make_signal
from sleeplake.model.channel import Channel
from sleeplake.model.montage import interpret
from sleeplake.operations.psg_channels import Montage, eog_pair
from sleeplake.simulate.scene import eeg_channels

UNTOLD = dict.fromkeys(("eeg", "eog", "emg"))


def silent(channels):
    return make_signal(da.zeros((len(channels), 10)), 100, channels)


def labelled(text):
    labels = text.split(",")
    meanings = zip(labels, interpret(labels), strict=True)
    return silent([Channel(m.names[0], x, m.type, reference=m.reference) for x, m in meanings])


def best(signal):
    montage = Montage(signal)
    return [" ".join(map(str, one[:2])) for one in (montage.eeg(), montage.eog(), montage.emg())]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("EEG", ["EEG", "", ""]),
        ("C3-A2,C4-A1,A1-A2,LOC-A2,ROC-A1,Leg L,Chin", ["C4 C3", "LOC ROC", "Chin"]),
        ("F3,C3,C4,M1,M2,EMG LAT", ["C4-M1 C3-M2", "", ""]),
        ("C3-Ref,A1-Ref,A2-Ref,E1-Ref,E2-Ref", ["C3-A2", "E1-A2 E2-A1", ""]),
        ("EEG Pz-Oz,EEG Fpz-Cz,EOG horizontal", ["Fpz-Cz Pz-Oz", "EOG horizontal", ""]),
        ("Fp1,T7,C3,Cz,C4,O1", ["C4 C3", "", ""]),
        ("ECG,SpO2", ["", "", ""]),
    ],
)
def test_by_name(labels, expected, no_compute):
    with no_compute():
        assert best(labelled(labels)) == expected


@pytest.mark.parametrize(
    ("size", "eeg", "eyes"),
    [(128, "E104-E57 E36-E100", ("E128", "E1")), (257, "E183-E94 E59-E190", ("E252", "E1"))],
)
def test_by_position_on_a_net(size, eeg, eyes):
    net = silent(eeg_channels(size))
    assert best(net)[0] == eeg
    assert eog_pair(net) == eyes
    marked = net.assign_coords(bad=net.channel == eyes[0])
    assert eog_pair(marked)[0] != eyes[0]


def test_eyes_by_name():
    assert eog_pair(labelled("C3,EOG Right,EOG Left")) == ("LOC", "ROC")
    assert eog_pair(labelled("C3,E2-M2,E1-M2")) == ("E1", "E2")
    assert eog_pair(labelled("C3,EOG horizontal")) is None


@pytest.mark.parametrize(
    ("channel", "gain", "eeg"),
    [("C4", 0, "C3-M2"), ("C4", np.nan, "C3-M2"), ("C3", 12, "C4-M1"), ("M1", 40, "C4-M2 C3-M2")],
)
def test_bad_channels_are_passed_over(psg, channel, gain, eeg):
    psg.loc[channel] *= gain
    choice = choose(EpochReader(psg), UNTOLD)
    assert list(choice.rejected) == [channel]
    assert " ".join(map(str, choice.eeg)) == eeg


def test_unlike_places_may_differ_in_amplitude(psg):
    unlike = psg.sel(channel=["C3", "C4"]).assign_coords(channel=["Fpz-Cz", "Pz-Oz"])
    unlike = unlike.drop_vars(["x", "y", "z"])
    unlike.loc["Pz-Oz"] /= 5
    assert not choose(EpochReader(unlike), UNTOLD).rejected
