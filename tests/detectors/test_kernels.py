"""The detectors' hand-written loops, against NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sleeplake.kernels.envelopes import moving_mean
from sleeplake.kernels.spindle_features import _median_turn, _middle


@settings(deadline=None)
@given(st.lists(st.integers(-5, 5) | st.floats(-1e6, 1e6), min_size=1, max_size=60))
def test_the_middle_values_are_those_of_a_sort(values):
    ordered = sorted(map(float, values))
    expected = ordered[(len(values) - 1) // 2], ordered[len(values) // 2]
    assert _middle(np.array(values, float)) == expected


@pytest.mark.parametrize("seed", range(3))
def test_the_median_turn_is_that_of_the_phase_in_any_direction(seed):
    rng = np.random.default_rng(seed)
    for size in rng.integers(2, 12, 300):
        real, imaginary = rng.standard_normal((2, size), np.float32)
        rises = np.diff(np.arctan2(imaginary.astype(float), real))
        expected = np.median(rises[rises > 0]) if (rises > 0).any() else np.nan
        np.testing.assert_allclose(_median_turn(real, imaginary), expected, rtol=1e-9)


@pytest.mark.parametrize(("size", "width", "ahead"), [(3000, 12, 6), (1030, 7, 0), (4, 9, 4)])
def test_a_moving_mean_is_nan_only_where_a_value_is_missing(size, width, ahead):
    values = np.random.default_rng(0).random(size, np.float32)
    values[size // 2], values[size // 3] = np.nan, np.inf
    padded = np.pad(values.astype(float), (width - 1 - ahead, ahead), constant_values=np.nan)
    expected = np.lib.stride_tricks.sliding_window_view(padded, width).mean(axis=1)
    expected[np.isinf(expected)] = np.nan
    np.testing.assert_allclose(moving_mean(values, width, ahead), expected, rtol=1e-6)
