"""Finding bad channels with pyprep (Bigdely-Shamlo et al., 2015), one short window at a time."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from sleeplake.engine.blocks import Block
from sleeplake.engine.signal import Signal
from sleeplake.engine.time_axis import TimeAxis
from sleeplake.engine.windows import map_windows
from sleeplake.kernels.fir import FilterBank
from sleeplake.kernels.stretches import true_spans
from sleeplake.operations.filters import bandpass_taps, notch_taps
from sleeplake.operations.interpolation import (
    DENSE,
    head_centre,
    is_placed,
    positions_of,
    spline_precision,
)
from sleeplake.operations.masking import BadSpan
from sleeplake.operations.quiet_mne import quiet_mne
from sleeplake.operations.sampling import blanked, longest_complete

WINDOW_S = 18.0
_FEWEST_CHANNELS = 16
_EDGE_S = 1.0
_SHORTEST_S = 6.0
_TEST_HZ = 250
_RANSAC_HZ = 100
_RANSAC_CHANNELS = 32
_FEWEST_FOR_RANSAC = 24
# pyprep's 1% is meant for a whole recording. In a window it would mean any one second.
_BAD_SECONDS = 0.25
_NIGHT_SHARE, _SCATTERED_SHARE = 0.8, 0.3
_RUN = 3
_ALIKE = 0.75  # the correlation that pyprep asks of a prediction

Verdict = dict[str, list[str]] | None
"""The channels that were tested in a window, each with its faults. None if it was not judged."""


class ChannelFinding(NamedTuple):
    reason: str
    window_share: float
    whole_night: bool
    spans: list[BadSpan]
    """The parts of the night in which it is bad, if it is not bad in all of it."""


@dataclass(frozen=True)
class FoundChannels:
    findings: dict[str, ChannelFinding]
    """Every channel that was tested."""
    n_windows: int


@dataclass(frozen=True)
class _Tests:
    names: NDArray[Any]
    is_reference: NDArray[np.bool_]
    positions: NDArray[np.float64] | None
    """From the centre of the head. Without them there is no RANSAC."""
    sfreq: float
    seed: int


def why_not_compared(view: Signal) -> str | None:
    """Why pyprep, which judges each channel by the others, says nothing about this montage."""
    if len(view.names) < _FEWEST_CHANNELS:
        return f"fewer than {_FEWEST_CHANNELS} EEG channels"
    if len(set(view.along_channels("reference", "")) - {""}) > 2:
        return "a bipolar montage"
    return None


def find_bad_channels(
    view: Signal, windows: NDArray[np.int64], spans: Delayed, seed: int
) -> Delayed:
    """`FoundChannels` from these windows of an unfiltered signal, outside the shared `spans`."""
    positions = positions_of(view)
    placed = is_placed(view)
    centred = positions - head_centre(positions[placed]) if placed.sum() >= DENSE else None
    is_reference = view.along_channels("is_reference", False).astype(bool)
    tests = _Tests(np.array(view.names), is_reference, centred, view.sfreq, seed)
    times = view.axis.seconds(windows)
    judge = partial(_judge_window, tests, view.axis)
    verdicts = map_windows(judge, view.after(spans).data, windows, [spans])
    extent = view.axis.start, view.axis.seconds(view.axis.size)
    summary = dask.delayed(partial(_summarise, times, extent), name="judge-channels")
    return summary(verdicts)  # type: ignore[no-any-return]


def _judge_window(tests: _Tests, axis: TimeAxis, window: Block, found: Any) -> Verdict:
    samples = blanked(window.data, float(axis.seconds(window.start)), tests.sfreq, found.spans, ())
    samples = samples[:, longest_complete(samples)]
    if samples.shape[1] < (_SHORTEST_S + 2 * _EDGE_S) * tests.sfreq:
        return None
    # After a filter, rounding would hide that a channel never moves.
    is_still = np.ptp(samples, axis=1) == 0
    usable = np.isfinite(samples).all(axis=1) & ~(tests.is_reference & is_still)
    verdict: dict[str, list[str]] = {name: [] for name in tests.names[usable].tolist()}
    rows = np.flatnonzero(usable & ~is_still)
    faults = {"flat": tests.names[usable & is_still].tolist()}
    if len(rows) >= _FEWEST_CHANNELS // 2:
        faults = _pyprep(tests, rows, *_prepared(samples[rows], tests.sfreq), faults["flat"])
    for reason, names in faults.items():
        for name in dict.fromkeys(names):
            verdict[name].append(reason)
    return verdict


def _prepared(samples: NDArray[np.float32], sfreq: float) -> tuple[NDArray[np.float64], float]:
    """In volts, without drift and hum as PREP prescribes, and at no higher rate than is needed."""
    step = max(int(sfreq // _TEST_HZ), 1)
    taps = bandpass_taps(sfreq, 1, 0.4 * sfreq / step if step > 1 else None)
    if mains := [hz for hz in (50, 60) if hz + 3 < sfreq / 2]:
        taps = np.convolve(taps, notch_taps(sfreq, mains, False, 1, 4))
    edge = round(_EDGE_S * sfreq)
    clean = FilterBank([taps]).apply(samples, edge, samples.shape[1] - edge)[0]
    return clean[:, ::step].astype(np.float64) * 1e-6, sfreq / step


def _pyprep(
    tests: _Tests, rows: NDArray[np.intp], volts: Any, sfreq: float, flat: list[str]
) -> dict[str, list[str]]:
    import mne
    from pyprep import NoisyChannels

    info = mne.create_info(tests.names[rows].tolist(), sfreq, "eeg")
    with quiet_mne(), np.errstate(all="ignore"):
        noisy = NoisyChannels(mne.io.RawArray(volts, info), do_detrend=False)
        noisy.find_bad_by_deviation()
        noisy.find_bad_by_hfnoise()
        noisy.find_bad_by_correlation(frac_bad=_BAD_SECONDS)
        faults = {
            "flat": flat + noisy.bad_by_flat + noisy.bad_by_dropout,
            "deviation": [n for n in noisy.bad_by_deviation if _stands_alone(noisy, n)],
            "noise": noisy.bad_by_hf_noise,
            "correlation": noisy.bad_by_correlation,
        }
        known = [name for names in faults.values() for name in names]
        return faults | {"ransac": _ransac(tests, rows[noisy.usable_idx], noisy, known)}


def _stands_alone(noisy: Any, name: str) -> bool:
    """Alpha and the eyes are large at several electrodes at once, and a fault is at one."""
    data, row = noisy.EEGFiltered, list(noisy.ch_names_new).index(name)
    sizes = data.std(axis=1)
    alike = data @ data[row] / (data.shape[1] * sizes * sizes[row]) > _ALIKE
    return bool((alike & (np.abs(np.log2(sizes / sizes[row])) < 1)).sum() <= 1)


def _ransac(tests: _Tests, rows: NDArray[np.intp], noisy: Any, known: list[str]) -> list[str]:
    from pyprep.ransac import find_bad_by_ransac

    if tests.positions is None:
        return []
    kept = np.isfinite(tests.positions[rows]).all(axis=1) & ~np.isin(tests.names[rows], known)
    if kept.sum() < _FEWEST_FOR_RANSAC:
        return []
    # pyprep has already removed what lies above 50 Hz.
    step = max(int(noisy.sample_rate // _RANSAC_HZ), 1)
    names, _ = find_bad_by_ransac(
        noisy.EEGFiltered[kept, ::step],
        noisy.sample_rate / step,
        tests.names[rows[kept]],
        tests.positions[rows[kept]],
        [],
        channel_wise=True,
        max_chunk_size=_RANSAC_CHANNELS,
        random_state=tests.seed,
    )
    if not len(names):
        return []
    fits = _fits(noisy.EEGFiltered[kept, ::step], tests.positions[rows[kept]])
    return [str(name) for name in tests.names[rows[kept]][fits < _ALIKE] if name in names]


def _fits(data: NDArray[np.float64], positions: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each channel's correlation with the spline through all the others.

    RANSAC predicts from a quarter of them, which on a cap of 30 leaves holes around good ones.
    """
    precision = spline_precision(positions)
    predicted = data - precision @ data / precision.diagonal()[:, None]
    return np.array([np.corrcoef(pair)[0, 1] for pair in zip(data, predicted, strict=True)])


def _summarise(
    times: NDArray[np.float64], extent: tuple[float, float], verdicts: list[Verdict]
) -> FoundChannels:
    judged = [(time, verdict) for time, verdict in zip(times, verdicts, strict=True) if verdict]
    findings = {}
    for name in dict.fromkeys(name for _, verdict in judged for name in verdict):
        own = [(time, verdict[name]) for time, verdict in judged if name in verdict]
        findings[name] = _finding(name, [time for time, _ in own], [f for _, f in own], extent)
    return FoundChannels(findings, len(judged))


def _finding(
    name: str, times: list[Any], faults: list[list[str]], extent: tuple[float, float]
) -> ChannelFinding:
    """A run of bad windows costs the time up to the far ends of the good ones around it."""
    bad = np.array([bool(found) for found in faults])
    runs = [
        (first, last)
        for first, last in true_spans(bad).tolist()
        if last - first >= _RUN - (first == 0 or last == len(bad))
    ]
    outside = len(bad) - sum(last - first for first, last in runs)
    scattered = bad.sum() - (len(bad) - outside)
    is_erratic = scattered >= _RUN and scattered > _SCATTERED_SHARE * len(bad)
    starts = [extent[0], *(float(start) for start, _ in times)]
    ends = [*(float(end) for _, end in times), extent[1]]
    spans = [BadSpan(starts[a], ends[b], name, _reasons(faults[a:b])) for a, b in runs]
    whole_night = bool(bad.mean() >= _NIGHT_SHARE or is_erratic)
    return ChannelFinding(_reasons(faults), bad.mean(), whole_night, [] if whole_night else spans)


def _reasons(faults: list[list[str]]) -> str:
    """The faults that were seen in at least a quarter of the bad windows, the commonest first."""
    counts = Counter(reason for found in faults for reason in found)
    n_bad = sum(bool(found) for found in faults)
    return ", ".join(reason for reason, count in counts.most_common() if 4 * count >= n_bad)
