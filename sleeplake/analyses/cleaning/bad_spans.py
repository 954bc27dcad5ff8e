"""Finding bad spans: too large, flat or clipped, on one channel or on all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from sleeplake.analyses.cleaning.bins import Bins
from sleeplake.analyses.cleaning.spectrum_faults import SpectrumFaults
from sleeplake.engine.blocks import Block, reduce_blocks
from sleeplake.engine.signal import Signal
from sleeplake.kernels.levels import BIN_S, CLIPPED, FLAT, LARGE, MISSING, bin_levels
from sleeplake.kernels.stretches import true_spans
from sleeplake.model.stage import SLEEP, Stage
from sleeplake.operations.masking import LASTING_S, BadSpan

_SHORTEST_FLAT_S = 2.0
_LIMITS_UV = (500.0, 1000.0)
_OVER_SLOW_WAVES = 2.5
_LOOSE_SHARE = 0.5
_SHARED_BY = 0.25

Mask = NDArray[np.bool_]


class Levels(NamedTuple):
    """(channel, bin), small enough to hold for a whole night."""

    ranges: NDArray[np.float16]
    """Peak to peak over the bin and its two neighbours."""
    flags: NDArray[np.uint8]


@dataclass(frozen=True)
class FoundSpans:
    spans: list[BadSpan]
    limit_uv: float
    recorded_s: float
    """The time in which any channel has samples."""
    dead: dict[str, str]
    """The channels that are ``missing`` or ``flat`` throughout."""
    unrecorded: list[BadSpan]
    """Where no channel has samples: gaps, and what was masked beforehand."""
    warning: str | None = None
    """That the ceiling of the automatic limit costs deep sleep."""


def find_bad_spans(
    view: Signal,
    limits: Sequence[tuple[float, float]],
    *,
    peak_to_peak: float | None = None,
    flat: float = 0.5,
    faults: Delayed | None = None,
) -> Delayed:
    """`FoundSpans` of an unfiltered signal, in one pass. A value at or past `limits` is clipped.

    Without `peak_to_peak`, the limit follows the size of the night's own slow waves. `faults`
    gives the `SpectrumFaults`, whose channels have no say in the spans of all.
    """
    bins = Bins.of(view)
    size = bins.size
    work = partial(_block_levels, size, _hum_taps(view.sfreq), np.array(limits, np.float32), flat)
    levels = reduce_blocks(work, _joined_levels, view.data, margin=2 * size)
    stages = view.stages.at(bins.starts)
    is_reference = view.along_channels("is_reference", False).astype(bool)
    judge = partial(_judge, bins, is_reference, stages, peak_to_peak)
    return dask.delayed(judge, name="judge-spans")(levels, faults)  # type: ignore[no-any-return]


def _hum_taps(sfreq: float) -> NDArray[np.float32]:
    """Means over one cycle of 50 Hz and of 60 Hz: hum that a filter removes is no artefact."""
    taps = np.convolve(np.ones(max(round(sfreq / 50), 1)), np.ones(max(round(sfreq / 60), 1)))
    return (taps / taps.sum()).astype(np.float32)


def _block_levels(size: int, taps: Any, limits: Any, flat: float, block: Block) -> Levels:
    first, last = math.ceil(block.start / size), math.ceil(block.stop / size)
    edges = np.clip(np.arange(first - 1, last + 2) * size, block.first, block.last) - block.first
    lows, highs, flags = bin_levels(np.ascontiguousarray(block.data), edges, taps, limits, flat)
    low = np.fmin(np.fmin(lows[:, :-2], lows[:, 2:]), lows[:, 1:-1])
    high = np.fmax(np.fmax(highs[:, :-2], highs[:, 2:]), highs[:, 1:-1])
    ranges = np.minimum(high - low, np.finfo(np.float16).max).astype(np.float16)
    return Levels(ranges, flags[:, 1:-1])


def _joined_levels(parts: list[Levels]) -> Levels:
    return Levels(*(np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True)))


def _judge(
    bins: Bins,
    is_reference: Mask,
    stages: NDArray[np.int8],
    peak_to_peak: float | None,
    levels: Levels,
    faults: SpectrumFaults | None,
) -> FoundSpans:
    fitting = peak_to_peak or _fitting_limit(levels, np.isin(stages, SLEEP))
    limit = peak_to_peak or float(np.clip(fitting, *_LIMITS_UV).round())
    present = levels.flags != MISSING
    recorded_s = min(present.any(axis=0).sum() * bins.size, bins.axis.size) / bins.axis.sfreq
    is_still = (present & (levels.flags != FLAT)).sum(axis=1) <= 1  # the last bin may be a stub
    dead = {
        bins.names[row]: "flat" if present[row].any() else "missing"
        for row in np.flatnonzero(is_still & ~is_reference & (present.sum(axis=1) != 1))
    }
    present[is_still & is_reference] = False
    causes = np.stack([_causes(*row, limit) for row in zip(*levels, present, strict=True)])
    own = np.stack([_long_faults(*row) for row in zip(causes > 0, present, strict=True)])
    # Inputs that were never connected say nothing about the others, and nor do noisy ones.
    voting = present & (~is_still | is_still.all())[:, None]
    if faults:
        voting &= ~bins.covered(faults.channels, faults.spans)
    missing = true_spans((levels.flags == MISSING).all(axis=0)).tolist()
    unrecorded = [bins.span(first, last) for first, last in missing]
    spans = bins.spans(causes, own, voting, _SHARED_BY)
    warning = _ceiling_warning(levels.ranges, voting & (stages == Stage.N3), limit, fitting)
    return FoundSpans(spans, limit, recorded_s, dead, unrecorded, warning)


def _fitting_limit(levels: Levels, asleep: Mask) -> float:
    """Well above the larger waves of sleep, on the channels where they are large."""
    sizes = []
    for ranges, flags in zip(*levels, strict=True):
        usual = ranges[(flags == 0) & (asleep | ~asleep.any())].astype(np.float32)
        sizes += [np.quantile(usual, 0.9)] if len(usual) else []
    level = np.quantile(sizes, 0.75, method="lower") if sizes else 0
    return float(_OVER_SLOW_WAVES * level)


def _ceiling_warning(
    ranges: NDArray[np.float16], deep: Mask, limit: float, fitting: float
) -> str | None:
    """Say if N3 is lost that the `fitting` limit, with no ceiling, would keep.

    Any loss counts: these waves have the most power, so 1% of the time can be 16% of the delta.
    """
    if round(fitting) <= limit:
        return None
    if not (deep & (ranges > limit) & (ranges <= np.float32(fitting))).any():
        return None
    return (
        f"The EEG is so large that the automatic limit stops at {limit:,.0f} µV, and leaves out "
        "parts of N3. Look at them in the viewer. If they are artefacts, keep the limit. If they "
        "are slow waves, as in a child, N3's power is too low, so give [clean] "
        f"bad_spans = {{peak_to_peak = {math.ceil(fitting / 500) * 500}}}."
    )


def _causes(ranges: Any, flags: Any, present: Mask, limit: float) -> NDArray[np.uint8]:
    """One channel's reason for each bin, or 0."""
    causes = np.where(ranges.astype(np.float32) > limit, LARGE, 0).astype(np.uint8)
    for start, stop in _runs_of(flags == FLAT, _SHORTEST_FLAT_S):
        causes[max(start - 1, 0) : stop + 1] = FLAT  # the step into it is no signal either
    causes[flags == CLIPPED] = CLIPPED
    causes[~present] = 0
    return causes


def _long_faults(bad: Mask, present: Mask) -> Mask:
    """Where a channel is bad more often than not. A loose electrode is bad in between, too."""
    reach = round(LASTING_S / BIN_S)
    ends = np.clip(np.arange(len(bad)) + np.array([[-reach], [reach + 1]]), 0, len(bad))
    counts = [np.diff(np.append(0, np.cumsum(mask))[ends], axis=0)[0] for mask in (bad, present)]
    long = np.zeros(len(bad), bool)
    for start, stop in true_spans(counts[0] > _LOOSE_SHARE * counts[1]):
        if len(inside := start + np.flatnonzero(bad[start:stop])):
            long[inside[0] : inside[-1] + 1] = True
    return long


def _runs_of(mask: Mask, seconds: float) -> NDArray[np.intp]:
    runs = true_spans(mask)
    return runs[(runs[:, 1] - runs[:, 0]) * BIN_S >= seconds]
