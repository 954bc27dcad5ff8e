"""The band-pass filter that both models were trained with."""

import numpy as np

from sleeplake.analyses.staging.epochs import Samples
from sleeplake.operations.filters import bandpass_taps


def band_passed(samples: Samples, sfreq: float, low: float, high: float | None) -> Samples:
    """As by MNE's ``filter_data``, in float64, for samples that are longer than the filter.

    That function prints its design whenever another thread resets MNE's one level of logging.
    """
    from scipy.signal import oaconvolve

    taps = bandpass_taps(sfreq, low, high)
    padded = np.pad(samples, len(taps) // 2, "reflect", reflect_type="odd")
    return np.asarray(oaconvolve(padded, taps, "valid"))
