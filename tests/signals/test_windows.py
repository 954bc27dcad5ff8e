"""Work on a few windows of a signal."""

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sleeplake.engine.graphs import replayed
from sleeplake.engine.reading import from_reader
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


@pytest.mark.parametrize(
    ("change", "expected", "is_read_alone"),
    [
        (lambda data: data, SAMPLES[:, 45:55], True),
        (lambda data: data[::-1, 5:], SAMPLES[::-1, 50:60], False),
        (lambda data: replayed(data, dask.delayed(abs)(-1)), SAMPLES[:, 45:55], False),
    ],
)
def test_a_window_of_a_large_stored_signal_is_read_alone(
    monkeypatch, change, expected, is_read_alone
):
    monkeypatch.setattr("sleeplake.engine.windows._LARGE_BLOCK", 1)
    reads = []

    def read(start, stop):
        reads.append((start, stop))
        return SAMPLES[:, start:stop]

    data = change(from_reader(read, SAMPLES.shape, 50, "read-samples"))
    (block,) = map_windows(lambda block: block, data, np.array([[45, 55]])).compute()
    assert_array_equal(block.data, expected)
    assert (reads == [(45, 55)]) == is_read_alone
