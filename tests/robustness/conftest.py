import shutil

import dask
import pytest

import sleeplake as sl
from sleeplake.cli import main
from sleeplake.execution import resources
from tests.robustness.study import RECIPE, SMALL_BLOCKS, write_nights


@pytest.fixture(autouse=True)
def small_blocks():
    with dask.config.set(SMALL_BLOCKS):
        yield


@pytest.fixture(scope="session")
def nights(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights")
    write_nights(folder)
    return folder


@pytest.fixture(scope="session")
def ingested(nights):
    """Both recordings, with no results. Tests must not change it."""
    lake = sl.Lake(nights / "ingested")
    lake.ingest(nights / "raw")
    return lake


@pytest.fixture(scope="session")
def undisturbed(nights, ingested):
    """The same after a run on one thread. Tests must not change it."""
    lake = sl.Lake(shutil.copytree(ingested.path, nights / "undisturbed"))
    with dask.config.set(SMALL_BLOCKS):
        lake.run(RECIPE, workers=1)
    return lake


@pytest.fixture
def lake(undisturbed, tmp_path):
    """A finished lake to damage."""
    return sl.Lake(shutil.copytree(undisturbed.path, tmp_path / "lake"))


@pytest.fixture
def fresh(ingested, tmp_path):
    """A lake to run on."""
    return sl.Lake(shutil.copytree(ingested.path, tmp_path / "fresh"))


@pytest.fixture
def sleeplake(capsys):
    """The command line. Returns the exit status, the output and the errors."""
    return lambda *words: (main([str(word) for word in words]), *capsys.readouterr())


@pytest.fixture
def usual_blocks(monkeypatch):
    monkeypatch.setattr(resources, "memory_limit", lambda: 10**12)
    monkeypatch.setitem(dask.config.config, "sleeplake", {})
