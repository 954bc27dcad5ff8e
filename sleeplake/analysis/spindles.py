"""Sleep spindles, by YASA's algorithm."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import NDArray

from sleeplake.analysis import options
from sleeplake.analysis.detection import (
    Findings,
    Lines,
    Search,
    finished,
    lazy_frame,
    without_outliers,
)
from sleeplake.analysis.filters import Taps, bandpass_taps
from sleeplake.engine.blocks import Block, add_parts, reduce_blocks
from sleeplake.engine.signal import Signal
from sleeplake.errors import SleeplakeError
from sleeplake.kernels import moving
from sleeplake.kernels.fir import FilterBank
from sleeplake.kernels.relative_power import stft_frames
from sleeplake.kernels.spindle_features import FEATURES, HILBERT_REACH_S
from sleeplake.kernels.spindle_search import Criteria, find_spindles
from sleeplake.kernels.stretches import true_spans
from sleeplake.stage import Stage, StagesLike

_THRESHOLDS = {"rel_pow": 0.2, "corr": 0.65, "rms": 1.5}
_SIGMA_TRANSITION_HZ = 1.5
_HIGHEST_RMS_THRESHOLD_UV = 10
_TRIMMED = 0.1
_SMOOTHING_S = 0.1


def spindles(
    signal: xr.DataArray,
    *,
    stages: StagesLike | None = None,
    freq_sp: tuple[float, float] = (12, 15),
    freq_broad: tuple[float, float] = (1, 30),
    duration: tuple[float, float] = (0.5, 2),
    min_distance: float | None = 0.5,
    thresh: Mapping[str, float | None] | None = None,
    multi_only: bool = False,
    remove_outliers: bool = False,
) -> Any:
    """Detect spindles: a lazy dask DataFrame with a row for each spindle on each channel.

    The algorithm, options and features are those of YASA's ``spindles_detect`` (Vallat and
    Walker, 2021, after Lacourse et al., 2019). A spindle is a stretch in which the band
    `freq_sp` passes three thresholds, which `thresh` changes or, with ``None``, switches off:

    - ``rel_pow`` (0.2): its share of the power in `freq_broad`;
    - ``corr`` (0.65): its moving correlation with the broadband signal;
    - ``rms`` (1.5): its moving RMS, in trimmed standard deviations above the channel's mean.

    `stages` defaults to N1, N2 and N3. Spindles closer than `min_distance` seconds (YASA takes
    milliseconds) are joined, and those that last as `duration` allows are kept. `multi_only`
    keeps those that start or end in the same second on another channel; `remove_outliers`
    applies an isolation forest. NaN and artefact are left out of thresholds and events.

    >>> found = sl.spindles(eeg, stages=["N2"]).compute()
    >>> set(found["stage"])
    {'N2'}
    """
    table = spindle_table(
        signal,
        stages=stages,
        freq_sp=freq_sp,
        freq_broad=freq_broad,
        duration=duration,
        min_distance=min_distance,
        thresh=thresh,
        multi_only=multi_only,
        remove_outliers=remove_outliers,
    )
    return lazy_frame(table, "spindles")


def spindle_table(
    signal: xr.DataArray,
    *,
    stages: StagesLike | None,
    freq_sp: Any,
    freq_broad: Any,
    duration: Any,
    min_distance: Any,
    thresh: Any,
    multi_only: bool,
    remove_outliers: bool,
) -> Delayed:
    """`spindles` as a delayed pandas table."""
    view = Signal.of(signal)
    search = Search.of(view, options.chosen_stages(view, stages, (Stage.N1, Stage.N2, Stage.N3)))
    bands = options.interval("freq_broad", freq_broad), options.interval("freq_sp", freq_sp)
    width = _SIGMA_TRANSITION_HZ
    sigma_taps = bandpass_taps(view.sfreq, *bands[1], width, width, name="freq_sp")
    bank = FilterBank([bandpass_taps(view.sfreq, *bands[0], name="freq_broad"), sigma_taps])
    if not (bands[0][0] < bands[1][1] and bands[1][0] < bands[0][1]):
        raise SleeplakeError(f"freq_sp {freq_sp} lies outside freq_broad {freq_broad}. Widen it.")
    limits = _thresholds(thresh)
    criteria = _criteria(view.sfreq, limits, duration, min_distance)
    finish = partial(
        _table,
        search,
        options.flag("multi_only", multi_only),
        options.flag("remove_outliers", remove_outliers),
    )

    if limits["rms"] == -math.inf:
        rms_thresholds = dask.delayed(np.full, pure=True)(len(view.names), -math.inf)
    else:
        rms_thresholds = _rms_thresholds(view, search, sigma_taps, limits["rms"])
        view = view.after(rms_thresholds)
    detector = _Detector(search, bank, bands, criteria)
    findings = search.run(
        partial(_spindle_block, detector),
        view,
        margin=detector.reach + bank.reach,
        spill=criteria.smoothing,
        given=[rms_thresholds],
    )
    return dask.delayed(finish, pure=True)(findings)


def _thresholds(thresh: Any) -> dict[str, float]:
    limits = {}
    for name, value in options.with_defaults("thresh", thresh, _THRESHOLDS).items():
        # TOML has no None, so a recipe writes false.
        is_off = value is False or str(value).lower() == "none"
        limits[name] = -math.inf if is_off else options.number(f"thresh[{name!r}]", value)
    if max(limits.values()) == -math.inf:
        raise SleeplakeError("thresh switches off rel_pow, corr and rms. Keep at least one.")
    return limits


def _criteria(sfreq: float, limits: dict[str, float], duration: Any, min_distance: Any) -> Criteria:
    gap = options.number("min_distance", min_distance or 0, least=0)
    shortest, longest = options.interval("duration", duration)
    if max(gap, longest) > 60 or gap > 10:
        raise SleeplakeError(
            f"min_distance is {gap:g} and duration reaches {longest:g}, which is too long. Both "
            "are in seconds: YASA's min_distance of 500 ms is 0.5."
        )
    smoothing = max(int(_SMOOTHING_S * sfreq), 1)
    return Criteria(
        float(sfreq), limits["corr"], limits["rel_pow"], smoothing, gap * sfreq, shortest, longest
    )


def _rms_thresholds(view: Signal, search: Search, taps: Taps, deviations: float) -> Delayed:
    """The first pass: one threshold for each channel, over the whole night."""
    bank = FilterBank([taps])
    reach = math.ceil(moving.WINDOW_S * view.sfreq) + 2
    tallies = reduce_blocks(
        partial(_rms_block, search, bank, reach),
        add_parts,
        view.data,
        margin=reach + bank.reach,
        within=search.runs.spans(search.stages),
    )
    return dask.delayed(_thresholds_from_tallies, pure=True)(tallies, deviations)


def _rms_block(search: Search, bank: FilterBank, reach: int, block: Block) -> tuple[Any, ...]:
    first, last, mask = search.around(block, reach)
    spans = true_spans(mask[block.start - first : block.stop - first]) + block.start - first
    grid = moving.moving_grid(search.axis.sfreq, search.axis.size, first, last)
    counts = np.zeros((len(block.data), moving.N_BINS), np.int32)
    totals = np.zeros(len(block.data))
    for row, (sigma,) in bank.batches(block.data, first - block.first, last - block.first):
        moving.tally_rms(sigma, grid, spans, counts[row:], totals[row:])
    return counts, totals


def _thresholds_from_tallies(tallies: tuple[Any, Any], deviations: float) -> NDArray[np.float64]:
    mean, deviation = moving.mean_and_trimmed_sd(*tallies, cut=_TRIMMED)
    return np.minimum(mean + deviations * deviation, _HIGHEST_RMS_THRESHOLD_UV)


@dataclass(frozen=True)
class _Detector:
    search: Search
    bank: FilterBank
    bands: tuple[tuple[float, float], tuple[float, float]]
    criteria: Criteria

    @property
    def reach(self) -> int:
        """Room for the longest spindle, a neighbour that would join it, and their windows."""
        seconds = self.criteria.longest_s + HILBERT_REACH_S + _SMOOTHING_S
        return math.ceil(seconds * self.criteria.sfreq + self.criteria.merge_below)


def _spindle_block(detector: _Detector, block: Block, thresholds: NDArray[np.float64]) -> Lines:
    axis = detector.search.axis
    first, last, mask = detector.search.around(block, detector.reach)
    grid = moving.moving_grid(axis.sfreq, axis.size, first, last)
    frames = stft_frames(axis.sfreq, *detector.bands, first, last)
    found = []
    batches = detector.bank.batches(block.data, first - block.first, last - block.first)
    for row, (broad, sigma) in batches:
        lines = find_spindles(
            broad, sigma, thresholds[row:], mask, first, grid, frames, detector.criteria
        )
        lines[:, :4] += (row, first, first, first)
        found.append(lines[(lines[:, 1] >= block.start) & (lines[:, 1] < block.stop)])
    return np.concatenate(found)


def _table(
    search: Search, multi_only: bool, remove_outliers: bool, findings: Findings
) -> pd.DataFrame:
    events = search.frame(findings, FEATURES, staged_at="start")
    events["duration_s"] = (events["end"] - events["start"]) / search.axis.sfreq
    events = search.with_seconds(events, FEATURES[:3])
    if remove_outliers:
        events = without_outliers(events, ["duration_s", *FEATURES[3:]])
    if multi_only and events["channel"].nunique() > 1:
        shared = [events[edge].round().duplicated(keep=False) for edge in ("start_s", "end_s")]
        events = events[shared[0] | shared[1]]
    return finished("spindles", events)
