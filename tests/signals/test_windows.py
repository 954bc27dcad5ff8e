"""Work on a few windows of a signal."""

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sleeplake.engine.windows import map_windows

SAMPLES = np.arange(200, dtype=np.float32).reshape(2, 100)


@pytest.mark.parametrize("length", [3, 10, 100])
def test_windows_hold_their_own_samples_wherever_blocks_end(length):
    windows = np.array([[0, 10], [9, 31], [90, 100]])
    data = da.from_array(SAMPLES, (2, length))
    found = map_windows(lambda block, more: (block, more), data, windows, [dask.delayed(abs)(-1)])
    for (block, more), (start, stop) in zip(found.compute(), windows, strict=True):
        assert (block.start, block.stop, more) == (start, stop, 1)
        assert_array_equal(block.data, SAMPLES[:, start:stop])


def test_no_windows_give_an_empty_list():
    assert map_windows(len, da.from_array(SAMPLES), np.empty((0, 2), int)).compute() == []
