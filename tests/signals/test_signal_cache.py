"""Blocks that are kept for later passes."""

from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sleeplake.engine.blocks import map_blocks
from sleeplake.engine.graphs import as_delayed, replayed
from sleeplake.engine.signal_cache import SignalCache
from sleeplake.execution.resources import divide, plan, spare_bytes

SAMPLES = np.arange(200, dtype=np.float32).reshape(2, 100)
compute = partial(dask.compute, scheduler="synchronous")


@pytest.fixture
def counted():
    """A signal of four blocks, and the starts of those that have been computed."""
    starts = []

    def doubled(block):
        starts.append(block.start)
        return 2 * block.data

    return map_blocks(doubled, da.from_array(SAMPLES, (2, 25))), starts


@pytest.mark.parametrize(("spare", "passes"), [(800, 1), (799, 3)])
def test_a_signal_that_fits_is_computed_once(counted, spare, passes):
    (data, starts), cache = counted, SignalCache(spare)
    first = cache.cached(data)
    second = replayed(first[:1] + 1, as_delayed(first.sum()))
    assert_array_equal(compute(as_delayed(second))[0], 2 * SAMPLES[:1] + 1)
    assert_array_equal(compute(as_delayed(cache.cached(data)))[0], 2 * SAMPLES)
    assert len(starts) == 4 * passes


def test_a_later_pass_computes_the_blocks_that_an_earlier_one_skipped(counted):
    (data, starts), cache = counted, SignalCache(800)
    compute(cache.cached(data)[:, 30:60])
    assert_array_equal(compute(cache.cached(data))[0], 2 * SAMPLES)
    assert sorted(starts) == [0, 25, 50, 75]
    assert cache.spare_bytes == 0


def test_only_memory_that_no_process_needs_is_spare(monkeypatch):
    monkeypatch.setattr("sleeplake.execution.resources.memory_limit", lambda: 2**40)
    block = 10 * 2**19
    two, three = (divide(plan(n, "2GB"), block, 0, 100)[0] for n in (2, 3))
    assert spare_bytes(two, block, 0) > 6 * 8 * 3600 * 250 * 4 > spare_bytes(three, block, 0)
    assert spare_bytes(plan(1, "600MB"), block, 0) <= 0
