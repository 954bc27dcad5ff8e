"""The CPU time of the work that no program can avoid, extrapolated from a short measurement."""

import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
import zarr

from sleeplake.kernels.fir import convolve, make_plan
from sleeplake.kernels.welch import sum_periodograms

# The cleaning band-pass, the spindles' broad and sigma bands, and the slow waves' band.
_FILTERS = 4
_FILTER_FFT = 2**14
_BATCH_SAMPLES = 2**18


def floor(lake: Path, n_samples: int, window: int, overlap: float) -> dict[str, float]:
    """CPU seconds by kind of work, for `n_samples` EEG samples and Welch windows of `window`."""
    rng = np.random.default_rng(0)
    row = rng.standard_normal((1, _BATCH_SAMPLES), np.float32)
    starts = np.arange(0, _BATCH_SAMPLES - window + 1, window)
    windows = starts, np.ones(len(starts)), np.zeros_like(starts), 1, np.ones(window, np.float32)
    # One tap, so that no sample is transformed twice, in a transform as long as a real filter's.
    plan, out = make_plan(np.ones((1, 1)), _FILTER_FFT), np.empty_like(row[None])
    filtering = _best(lambda: convolve(plan, row, out)) / row.size
    welch = _best(lambda: sum_periodograms(row, *windows)) / (len(starts) * window) / (1 - overlap)
    return {
        "decoding the stored samples": n_samples * _decoding(lake),
        f"a forward and an inverse FFT for {_FILTERS} filters": n_samples * _FILTERS * filtering,
        "Welch's FFTs": n_samples * welch,
    }


def _decoding(lake: Path) -> float:
    """Seconds for each sample, on one shard from the middle of a night."""
    signal = zarr.open_array(next(lake.glob("recordings/**/signal/zarr.json")).parent, mode="r")
    length = (signal.shards or signal.chunks)[1]
    start = signal.shape[1] // 2 // length * length
    stop = min(start + length, signal.shape[1])
    return _best(lambda: signal[:, start:stop]) / (signal.shape[0] * (stop - start))


def _best(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, timer=time.process_time, number=2, repeat=4)) / 2
