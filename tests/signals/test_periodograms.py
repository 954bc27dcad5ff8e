import numpy as np
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from sleeplake.kernels.welch import sum_periodograms

WINDOW = st.tuples(st.integers(0, 4000), st.sampled_from([0, 1, 1, 2.5]), st.integers(0, 2))


@settings(max_examples=60)
@given(st.sampled_from([256, 512, 2048, 250]), st.lists(WINDOW, max_size=12), st.booleans())
def test_any_windows_weights_and_groups_equal_numpys_sums(size, windows, in_order):
    rows = np.random.default_rng(size).normal(3000, 20, (2, 4000 + size)).astype(np.float32)
    rows[1, 2100] = np.nan
    windows = sorted(windows, key=lambda window: window[::-1]) if in_order else windows
    starts, weights, groups = np.array(windows).reshape(-1, 3).T.copy()
    taper = scipy.signal.get_window("hamming", size).astype(np.float32)
    power, used = sum_periodograms(rows, starts.astype(int), weights, groups.astype(int), 3, taper)
    expected, counted = np.zeros_like(power), np.zeros_like(used)
    for start, weight, group in windows:
        values = rows[:, start : start + size].astype(float)
        spectra = np.fft.rfft((values - values.mean(axis=1, keepdims=True)) * taper)
        expected[group] += weight * np.nan_to_num(np.abs(spectra) ** 2)
        counted[group] += weight * np.isfinite(values).all(axis=1)
    np.testing.assert_array_equal(used, counted)
    # The mean is rounded to float32, which shows in the two lowest frequencies.
    np.testing.assert_allclose(power[..., 2:], expected[..., 2:], atol=1e-6 * expected.max())
    np.testing.assert_allclose(power, expected, atol=1e-3 * expected.max())
