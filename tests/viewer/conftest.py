import shutil
import warnings
from contextlib import ExitStack
from functools import cache

import mne
import numpy as np
import pytest

import sleeplake as sl
from sleeplake.recipes.registry import own_steps
from sleeplake.simulate import SimulatedNight
from tests.examples import SHORT_NIGHT
from tests.viewer.browsers import launch
from tests.viewer.helpers import RECIPE, SCRIPT, SFREQ, Client
from tests.viewer.tab import Tab, playwright

EEG = ["F3", "F4", "C3", "Cz", "C4", "Pz", "O1", "O2", "M1", "M2"]


@pytest.fixture(scope="session")
def ingested(tmp_path_factory):
    """Ten simulated minutes, with a scoring by a person and one with probabilities."""
    night = SimulatedNight(seed=3, channels=EEG, sfreq=SFREQ, hypnogram=SHORT_NIGHT)
    names = [*EEG, "LOC", "ROC", "Chin", SCRIPT]
    info = mne.create_info(names, SFREQ, ["eeg"] * len(EEG) + ["eog", "eog", "emg", "ecg"])
    raw = mne.io.RawArray(night.read() * 1e-6, info, verbose="error")
    raw.set_annotations(mne.Annotations([62], [2], [SCRIPT]))
    chances = np.eye(5)[night.hypnogram.stages]
    chances[[4, 12]] = [0, 0.05, 0.5, 0.45, 0]
    guessed = sl.Hypnogram(chances.argmax(axis=1), 30, 0, probabilities=chances)
    lake = sl.Lake(tmp_path_factory.mktemp("viewer") / "lake")
    with warnings.catch_warnings(action="ignore", category=sl.SleeplakeWarning):
        lake.ingest(raw, id="s01", hypnogram=night.hypnogram, scorer="simulator")
        lake.add_hypnogram("s01", guessed, scorer="model")
    return lake


@pytest.fixture(scope="session")
def analysed(ingested, tmp_path_factory):
    lake = sl.Lake(shutil.copytree(ingested.path, tmp_path_factory.mktemp("viewer") / "lake"))
    with warnings.catch_warnings(action="ignore", category=sl.SleeplakeWarning):
        assert set(lake.run(RECIPE).status) == {"ran"}
    return lake


@pytest.fixture
def lake(analysed, tmp_path):
    """A copy that a test may change."""
    yield sl.Lake(shutil.copytree(analysed.path, tmp_path / "lake"))
    own_steps.clear()


@pytest.fixture
def viewing():
    """Starts the viewer of a lake, and gives its address."""
    with ExitStack() as running:
        yield lambda lake, **how: running.enter_context(lake.view(browser=False, **how)).url


@pytest.fixture
def client(lake, viewing):
    return Client(viewing(lake))


def pytest_generate_tests(metafunc):
    if "browser_name" not in metafunc.fixturenames:
        return
    if metafunc.config.getoption("--firefox"):
        metafunc.parametrize("browser_name", ["firefox"])
    elif metafunc.definition.get_closest_marker("core"):
        metafunc.parametrize("browser_name", ["chromium", "firefox"])


@pytest.fixture
def browser_name():
    return "chromium"


@pytest.fixture(scope="module")
def launched():
    """Gives a browser by its name, and starts each at most once."""
    with playwright().sync_playwright() as driver, ExitStack() as running:
        yield cache(lambda name: running.enter_context(launch(driver, name)))


@pytest.fixture
def browser(launched, browser_name):
    return launched(browser_name)


@pytest.fixture
def tab(browser):
    context = browser.new_context(viewport={"width": 1366, "height": 700})
    yield lambda url: Tab(context, url)
    context.close()
