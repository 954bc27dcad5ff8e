"""Results that are written while they are computed."""

import dask
import pytest
import xarray as xr

import sleeplake as sl
from sleeplake.engine.block_size import BLOCK_SAMPLES
from sleeplake.recipes import storing
from sleeplake.store.results import Results
from tests.examples import small_lake

RECIPE = {"spectrogram": {"channels": "all", "window": 4}, "overview": {"window": 4}}
RUN = {"recordings": "s01", "workers": 1}


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    return small_lake(tmp_path_factory.mktemp("large"))


@pytest.fixture
def written(monkeypatch):
    """Makes every array large, and lists the places of the chunks that are written."""
    places, write = [], storing.write_chunk
    monkeypatch.setattr(storing, "_LARGEST_HELD_BYTES", 0)
    monkeypatch.setattr(storing, "CHUNK_BYTES", 30_000)
    monkeypatch.setattr(
        storing, "write_chunk", lambda *given: places.append(given[2]) or write(*given)
    )
    with dask.config.set({BLOCK_SAMPLES: 2**15}):
        yield places


def stored(lake, analysis, name):
    return Results(lake._layout, analysis).stored_array(name, "s01")


@pytest.mark.slow
def test_they_equal_those_that_are_held_whole(lake, request):
    with dask.config.set({BLOCK_SAMPLES: 2**15}):
        lake.run(RECIPE | {"name": "whole"}, **RUN)
    written = request.getfixturevalue("written")
    lake.run(RECIPE | {"name": "parts"}, **RUN)
    assert len(written) > 4
    for name in ("spectrogram", "overview_spectrogram", "overview_psd"):
        whole, parts = stored(lake, "whole", name), stored(lake, "parts", name)
        xr.testing.assert_identical(parts.load(), whole.load())
        assert parts.axes == whole.axes
    assert lake.verify().empty


def test_a_failure_leaves_no_chunks(lake, written, monkeypatch):
    def fail(*_):
        raise sl.SleeplakeError("The disk is full.")

    monkeypatch.setattr(storing, "_with_files", fail)
    with pytest.raises(sl.SleeplakeError, match="disk is full"):
        lake.run({"name": "failing", "spectrogram": {}}, **RUN)
    assert written
    assert lake.verify().empty
