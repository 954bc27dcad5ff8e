"""What YASA's classifier was trained on, for each epoch of one channel (Vallat and Walker, 2021).

YASA computes the same, but first imports plotting libraries and compiles all of antropy, which
takes several times as long as staging a night.
"""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from sleeplake.analyses.staging.epochs import EPOCH_S, Samples
from sleeplake.analyses.staging.preparation import band_passed

SFREQ = 100

Features = dict[str, NDArray[np.float64]]

_PASSBAND = (0.4, 30)
_BANDS = {
    "sdelta": (0.4, 1),
    "fdelta": (1, 4),
    "theta": (4, 8),
    "alpha": (8, 12),
    "sigma": (12, 16),
    "beta": (16, 30),
}
_WINDOW_S = 5
_LONGEST_LAG = 10


def epoch_features(samples: Samples) -> pd.DataFrame:
    """A row for each epoch of `samples`, in µV at `SFREQ`. EOG and EMG use some of the columns."""
    filtered = band_passed(samples, SFREQ, *_PASSBAND)
    epochs = filtered.reshape(-1, round(EPOCH_S * SFREQ))
    with np.errstate(invalid="ignore", divide="ignore"):
        return pd.DataFrame(_distribution(epochs) | _powers(epochs) | _roughness(epochs))


def _distribution(epochs: Samples) -> Features:
    spread = epochs.std(axis=1, keepdims=True)
    scores = (epochs - epochs.mean(axis=1, keepdims=True)) / spread
    squares = scores * scores
    lower, upper = np.percentile(epochs, [25, 75], axis=1)
    return {
        "std": epochs.std(axis=1, ddof=1),
        "iqr": upper - lower,
        "skew": np.mean(squares * scores, axis=1),
        "kurt": np.mean(squares * squares, axis=1) - 3,
    }


def _powers(epochs: Samples) -> Features:
    from scipy.integrate import simpson

    hertz, density = _median_spectra(epochs)

    def within(low: float, high: float) -> Samples:
        return np.asarray(density[:, (low <= hertz) & (hertz <= high)])

    total = simpson(within(*_PASSBAND))
    shares = {name: simpson(within(*band)) / total for name, band in _BANDS.items()}
    delta = shares["sdelta"] + shares["fdelta"]
    return shares | {
        "dt": delta / shares["theta"],
        "ds": delta / shares["sigma"],
        "db": delta / shares["beta"],
        "at": shares["alpha"] / shares["theta"],
        "abspow": np.asarray(np.trapezoid(within(*_PASSBAND), dx=1 / _WINDOW_S)),
    }


def _median_spectra(epochs: Samples) -> tuple[NDArray[np.float64], Samples]:
    """Welch's density with a median of the windows, as SciPy's but for 0 Hz and Nyquist."""
    size = _WINDOW_S * SFREQ
    windows = sliding_window_view(epochs, size, axis=1)[:, :: size // 2]
    taper = np.hamming(size + 1)[:-1]
    spectra = fft.rfft((windows - windows.mean(axis=2, keepdims=True)) * taper)
    count = windows.shape[1]  # 11, so there is one in the middle
    median = np.sort(spectra.real**2 + spectra.imag**2, axis=1)[:, count // 2]
    bias = sum((-1) ** n / (n + 1) for n in range(count))  # of a median of exponential values
    return fft.rfftfreq(size, 1 / SFREQ), median * (2 / (bias * SFREQ * (taper @ taper)))


def _roughness(epochs: Samples) -> Features:
    """Zero crossings, Hjorth's parameters, entropy and two fractal dimensions."""
    size, slopes = epochs.shape[1], np.diff(epochs)
    level, slope, bend = (one.std(axis=1) for one in (epochs, slopes, np.diff(slopes)))
    turns = _sign_changes(slopes)
    return {
        "nzc": _sign_changes(epochs),
        "hmob": slope / level,
        "hcomp": bend * level / slope**2,
        "perm": _permutation_entropy(epochs),
        "higuchi": _higuchi_dimension(epochs),
        "petrosian": np.log(size) / np.log(size**2 / (size + 0.4 * turns)),
    }


def _sign_changes(rows: Samples) -> NDArray[np.float64]:
    is_negative = np.signbit(rows)
    return np.asarray(np.count_nonzero(is_negative[:, 1:] != is_negative[:, :-1], axis=1), float)


def _permutation_entropy(epochs: Samples) -> NDArray[np.float64]:
    """Of the six orders that three successive samples can have, from 0 to 1."""
    from scipy.special import entr

    first, second, third = epochs[:, :-2], epochs[:, 1:-1], epochs[:, 2:]
    orders = np.uint8(4) * (first > second) + np.uint8(2) * (first > third) + (second > third)
    counts = np.array([np.bincount(row, minlength=8) for row in orders])
    return np.asarray(entr(counts / orders.shape[1]).sum(axis=1) / np.log(6))


def _higuchi_dimension(epochs: Samples) -> NDArray[np.float64]:
    """How fast the curve's length falls when only every second, third, … sample is kept."""
    size, lags, lengths = epochs.shape[1], np.arange(1, _LONGEST_LAG + 1), []
    for lag in lags:
        steps = np.abs(epochs[:, lag:] - epochs[:, :-lag])
        mean_step = np.mean([steps[:, start::lag].mean(axis=1) for start in range(lag)], axis=0)
        lengths.append(mean_step * (size - 1) / lag**2)
    scales = np.log(lags).mean() - np.log(lags)
    return np.asarray(scales @ np.log(lengths) / (scales @ scales))
