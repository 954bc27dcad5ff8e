import mne
import pytest

from sleeplake.engine.signal import make_signal
from sleeplake.readers.hypnograms import read_hypnogram
from sleeplake.simulate import SimulatedNight


@pytest.fixture(scope="session")
def ucd_raw(data):
    return mne.io.read_raw_edf(data / "sleep/ucddb/ucddb018.edf", preload=True, verbose="error")


@pytest.fixture(scope="session")
def ucd(ucd_raw):
    return make_signal(ucd_raw.get_data() * 1e6, ucd_raw.info["sfreq"], ["EEG"])


@pytest.fixture(scope="session")
def technologist(data):
    return read_hypnogram(data / "sleep/ucddb/ucddb018.txt", codes="yasa")


@pytest.fixture(scope="session")
def nap():
    """A simulated quarter of an hour with C3, C4, the mastoids, LOC, ROC and Chin."""
    stages = [stage for stage in ("W", "N1", "N2", "N3", "REM") for _ in range(6)]
    electrodes = ["C3", "C4", "M1", "M2"]
    return SimulatedNight(seed=3, channels=electrodes, sfreq=128, hypnogram=stages, ecg=False)


@pytest.fixture
def psg(nap):
    return make_signal(nap.read(), nap.sfreq, nap.channels)
