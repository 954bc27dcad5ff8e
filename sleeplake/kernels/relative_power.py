"""The share of power in the spindle band, from a short-time Fourier transform."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from sleeplake.kernels.compiled import compiled

WINDOW_S = 2.0
STEP_S = 0.2


class Frames(NamedTuple):
    """Hann windows centred on `places`, and the frequency bins of the two bands."""

    places: NDArray[np.float64]
    seconds: NDArray[np.float64]
    """The frames' times in the whole signal."""
    taper: NDArray[np.float32]
    broad: tuple[int, int]
    sigma: tuple[int, int]


def stft_frames(
    sfreq: float, broad: tuple[float, float], sigma: tuple[float, float], first: int, last: int
) -> Frames:
    """The frames of a whole signal that bracket ``first:last``, counted from `first`."""
    size = int(WINDOW_S * sfreq)
    hop = size - int(size - STEP_S * sfreq)
    centres = hop * np.arange(first // hop, last // hop + 2)
    # Rounded as in SciPy's stft, which decides whether a frame on a spindle's edge is inside it.
    seconds = (size / 2 + centres) / sfreq - size / 2 / sfreq
    taper = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(size) / size)
    frequencies = scipy.fft.rfftfreq(size, 1 / sfreq)

    def bins(low: float, high: float) -> tuple[int, int]:
        return int(np.searchsorted(frequencies, low)), int(
            np.searchsorted(frequencies, high, "right")
        )

    overlap = bins(max(sigma[0], broad[0]), min(sigma[1], broad[1]))
    places = (centres - first).astype(np.float64)
    return Frames(places, seconds, taper.astype(np.float32), bins(*broad), overlap)


def relative_power(
    rows: NDArray[np.float32], frames: Frames, needed: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """(row, frame), computed only where needed and NaN elsewhere."""
    row, frame = np.nonzero(needed)
    out = np.full(needed.shape, np.nan)
    for i in range(0, len(row), 256):
        chosen = row[i : i + 256].copy(), frame[i : i + 256].copy()
        out[chosen] = _shares(scipy.fft.rfft(_cut_frames(rows, frames, *chosen)), frames)
    return out


@compiled
def _cut_frames(
    rows: NDArray[np.float32], frames: Frames, row: NDArray[np.intp], frame: NDArray[np.intp]
) -> NDArray[np.float32]:
    """Gaps count as silence, as the time past either end does."""
    size = len(frames.taper)
    out = np.zeros((len(row), size), np.float32)
    for i in range(len(row)):
        start = int(frames.places[frame[i]]) - size // 2
        skipped = max(-start, 0)
        window = rows[row[i], start + skipped : max(start + size, 0)]
        taper, target = frames.taper[skipped:], out[i, skipped:]
        for j in range(len(window)):
            target[j] = window[j] * taper[j] if window[j] == window[j] else np.float32(0)
    return out


@compiled
def _shares(spectra: NDArray[np.complex64], frames: Frames) -> NDArray[np.float64]:
    out = np.empty(len(spectra))
    for i in range(len(spectra)):
        sigma = broad = 0.0
        for j in range(frames.broad[0], frames.broad[1]):
            power = spectra[i, j].real ** 2 + spectra[i, j].imag ** 2
            broad += power
            if frames.sigma[0] <= j < frames.sigma[1]:
                sigma += power
        out[i] = sigma / broad
    return out
