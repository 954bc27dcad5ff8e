"""MNE's default FIR designs, by the window method.

MNE's own function imports ``scipy.signal``, which takes nearly a second in every process. It also
prints whenever another thread resets MNE's one level of logging.
"""

import math

import numpy as np
from numpy.typing import NDArray

HAMMING_LENGTH = 3.3
"""A filter's length in seconds, times the width of its transition band in Hz."""

_LONGEST_FFT = 2**22

_Transition = tuple[float, float]


def band_taps(
    sfreq: float,
    low: float | None,
    high: float | None,
    low_width: float | None,
    high_width: float | None,
) -> NDArray[np.float64]:
    """What lies under the upper transition, less what lies under the lower one.

    A transition that does not fit between 0 Hz and Nyquist is a `ValueError`.
    """
    widths, kept, removed = [], np.ones(1), np.zeros(1)
    if low is not None:
        widths.append(low_width or _usual_width(low, room=low))
        removed = _lowpass(sfreq, (low - widths[-1], low))
    if high is not None:
        widths.append(high_width or _usual_width(high, room=sfreq / 2 - high))
        kept = _lowpass(sfreq, (high, high + widths[-1]))
    return _centred_sum([kept, -removed], sfreq, min(widths))


def comb_taps(
    sfreq: float, lower: list[float], upper: list[float], width: float
) -> NDArray[np.float64]:
    """Everything but the bands from `lower` to `upper`, which include their transitions."""
    if any(end > start for end, start in zip(upper, lower[1:], strict=False)):
        raise ValueError("The notches overlap.")
    parts = [np.ones(1)]
    for start, end in zip(lower, upper, strict=True):
        parts += [_lowpass(sfreq, (start, start + width)), -_lowpass(sfreq, (end - width, end))]
    return _centred_sum(parts, sfreq, width)


def causal_taps(taps: NDArray[np.float64]) -> NDArray[np.float64]:
    """The minimum-phase filter of the same length and gain, as MNE's ``phase="minimum"``."""
    from scipy.signal import minimum_phase

    if len(taps) == 1:
        return taps
    # SciPy's own choice, 200 times the length, would take gigabytes for the longest filters.
    wanted = max(min(200 * (len(taps) - 1), _LONGEST_FFT), 8 * len(taps))
    causal = minimum_phase(taps, n_fft=2 ** math.ceil(math.log2(wanted)), half=False)
    # The design misses the gain at 0 Hz by 1e-4, which would leave µV of an amplifier's offset.
    return np.asarray(causal + (taps.sum() - causal.sum()) / len(causal))


def _centred_sum(
    parts: list[NDArray[np.float64]], sfreq: float, narrowest: float
) -> NDArray[np.float64]:
    size = max(_odd(math.ceil(HAMMING_LENGTH / narrowest * sfreq)), *map(len, parts))
    return np.asarray(sum(np.pad(part, (size - len(part)) // 2) for part in parts))


def _usual_width(edge: float, room: float) -> float:
    return min(max(edge / 4, 2), room)


def _lowpass(sfreq: float, transition: _Transition) -> NDArray[np.float64]:
    start, end = (hertz / (sfreq / 2) for hertz in transition)
    if start < 0 or end > 1:
        raise ValueError("A transition band would reach from {:g} to {:g} Hz.".format(*transition))
    size = _odd(round(HAMMING_LENGTH / ((end - start) / 2)))
    taps = np.hamming(size) * np.sinc((start + end) / 2 * (np.arange(size) - size // 2))
    return np.asarray(taps / taps.sum())


def _odd(count: int) -> int:
    return count | 1
