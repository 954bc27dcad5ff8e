"""The design of band-pass filters is MNE's, to the last tap."""

from itertools import product

import numpy as np
import pytest
from mne.filter import create_filter

import sleeplake as sl
from sleeplake.operations.filters import bandpass_taps

LOWS = [(None, None), *product([0.3, 1, 12], [None, 0.2, 1.5])]
HIGHS = [(None, None), *product([15, 35, 49.5], [None, 0.2, 1.5, 15])]


@pytest.mark.parametrize("sfreq", [100, 128.01, 250])
def test_taps_and_refusals_are_mnes(sfreq):
    for (low, below), (high, above) in list(product(LOWS, HIGHS))[1:]:
        widths = (below or "auto", above or "auto")
        try:
            theirs = create_filter(None, sfreq, low, high, "auto", *widths, verbose="error")
        except ValueError:
            with pytest.raises(sl.SleeplakeError, match="transition band would reach from"):
                bandpass_taps(sfreq, low, high, below, above)
        else:
            ours = bandpass_taps(sfreq, low, high, below, above)
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-15, strict=True)
