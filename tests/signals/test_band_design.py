"""The design of filters is MNE's, to the last tap."""

from itertools import product

import numpy as np
import pytest
from mne.filter import create_filter

import sleeplake as sl
from sleeplake.operations.filters import bandpass_taps, notch_taps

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


@pytest.mark.parametrize("sfreq", [128.01, 250, 500])
def test_notches_are_mnes_unless_they_do_not_fit(sfreq):
    notches = ([50], [16.7, 50, 60], [50, 51.5], [50, 50.2], [0.6])
    for centres, width, side in product(notches, [0, 0.25, 2], [0.5, 1.5]):
        edges = (np.add(centres, width / 2 + side), np.subtract(centres, width / 2 + side))
        options = (sfreq, centres, False, width, 2 * side)
        if edges[1][0] < 0 or np.any(edges[0][:-1] > edges[1][1:]):
            with pytest.raises(sl.SleeplakeError, match=r"overlap|would reach from"):
                notch_taps(*options)
        else:
            theirs = create_filter(None, sfreq, *edges, "auto", side, side, verbose="error")
            np.testing.assert_allclose(notch_taps(*options), theirs, rtol=0, atol=1e-15)
