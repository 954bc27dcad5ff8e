"""Summed wavelet power of short epochs, as one matrix product."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

_BATCH_SAMPLES = 2**19


@dataclass(frozen=True)
class WaveletBank:
    matrix: NDArray[np.float32]
    """(sample, part, frequency). The parts are the real and imaginary ones of each taper."""
    hop: int
    """Samples from one output to the next."""

    @classmethod
    def of(cls, responses: NDArray[np.complex128], hop: int) -> "WaveletBank":
        """From weighted impulse responses (taper, frequency, sample) of one odd length."""
        parts = np.concatenate([responses.real, responses.imag])[..., ::-1]
        # The far tails would be subnormal in float32, which makes the product crawl.
        parts = np.where(np.abs(parts) < 1e-12, 0, parts)
        return cls(np.ascontiguousarray(parts.transpose(2, 0, 1), np.float32), hop)

    @property
    def reach(self) -> int:
        """The samples that an epoch needs to either side of its outputs."""
        return len(self.matrix) // 2

    def summed_power(self, epochs: NDArray[np.float32]) -> NDArray[np.float64]:
        """(frequency, output), summed over the epochs."""
        length, *columns = self.matrix.shape
        windows = sliding_window_view(epochs, length, axis=1)[:, :: self.hop]
        total = np.zeros((windows.shape[1], *columns))
        batch = max(_BATCH_SAMPLES // windows[0].size, 1)
        for i in range(0, len(windows), batch):
            stacked = np.ascontiguousarray(windows[i : i + batch]).reshape(-1, length)
            parts = (stacked @ self.matrix.reshape(length, -1)).reshape(-1, *total.shape)
            total += np.square(parts, out=parts).sum(axis=0)
        return total.sum(axis=1).T
