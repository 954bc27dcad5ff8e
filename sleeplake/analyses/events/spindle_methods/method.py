"""What a spindle method does: any first pass for each channel's limits, and then the search."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sleeplake.analyses.events.detection import Lines
from sleeplake.engine.stage_runs import StageRuns
from sleeplake.engine.time_axis import TimeAxis
from sleeplake.kernels import a7, moving
from sleeplake.kernels.envelopes import Spans, joined, lasting
from sleeplake.kernels.relative_power import Frames, relative_power
from sleeplake.kernels.spindle_features import FEATURES, HILBERT_REACH_S, describe
from sleeplake.kernels.stretches import true_spans
from sleeplake.model.bands import Band
from sleeplake.model.stage import Stage
from sleeplake.operations.filters import Taps, bandpass_taps

Rows = NDArray[np.float32]
Limits = NDArray[np.float64]
Tally = tuple[NDArray[Any], ...]
"""Sums or counts over one channel, which add up over the blocks."""

_SIGMA_TRANSITION_HZ = 1.5
_LEAST_CELLS_A_SECOND = 60


@dataclass(frozen=True)
class Settings:
    """The checked options that all bands share. A threshold of minus infinity is switched off."""

    sfreq: float
    broad: Band
    broad_taps: Taps
    duration: tuple[float, float]
    min_distance: float
    thresh: Mapping[str, float]
    peaks_in_sigma: bool

    @property
    def hop(self) -> int:
        """So few samples still hold the broad band, and place an edge within 1/60 s."""
        return max(int(self.sfreq / max(_LEAST_CELLS_A_SECOND, 2 * self.broad[1])), 1)


class Traces(NamedTuple):
    """A few channels, or one, over a `Piece`."""

    raw: Rows
    filtered: Rows
    """Its first axis is that of the method's filters."""

    def row(self, i: int) -> "Traces":
        return Traces(self.raw[i], self.filtered[:, i])


@dataclass(frozen=True)
class Piece:
    """The samples ``first:last``. Its grids are counted from the start of the whole signal."""

    axis: TimeAxis
    first: int
    last: int
    searched: NDArray[np.bool_]
    own: slice
    """The part that the block answers for."""
    hop: int
    """The samples in a cell of an envelope."""
    runs: StageRuns

    @cached_property
    def by_stage(self) -> list[NDArray[np.bool_]]:
        """The samples of each searched stage that the piece has."""
        starts = np.clip(self.runs.edges[:-1], self.first, self.last - 1)
        codes = np.unique(self.runs.at(starts[self.searched[starts - self.first]]))
        return [self.runs.mask([Stage(code)], self.first, self.last) for code in codes]

    @cached_property
    def tallied(self) -> NDArray[np.bool_]:
        """The samples that count towards limits."""
        mask = np.zeros_like(self.searched)
        mask[self.own] = self.searched[self.own]
        return mask

    @cached_property
    def tallied_spans(self) -> NDArray[np.intp]:
        return true_spans(self.tallied)

    @cached_property
    def grid(self) -> moving.Grid:
        return moving.moving_grid(self.axis.sfreq, self.axis.size, self.first, self.last)

    @cached_property
    def windows(self) -> NDArray[np.int64]:
        return a7.window_starts(self.axis.sfreq, self.first, self.last)

    @cached_property
    def tallied_windows(self) -> NDArray[np.int64]:
        """Every third, since neighbours overlap and add little to a percentile."""
        starts = a7.window_starts(self.axis.sfreq, self.first, self.last, every=3)
        return starts[self.tallied[starts]]

    @cached_property
    def cells(self) -> slice:
        """The first sample of each cell of an envelope."""
        return slice(-self.first % self.hop, max(len(self.searched) - self.hop + 1, 0), self.hop)

    def cell_power(self, row: Rows) -> Rows:
        """The square of each cell's middle sample."""
        return np.square(row[self.hop // 2 :][self.cells])

    def spans_above(self, envelope: Rows, limit: float) -> Spans:
        """The searched samples in whose cells an envelope exceeds the limit."""
        above = (envelope > limit) & self.searched[self.cells]
        return self.cells.start + self.hop * true_spans(above)


class Method(ABC):
    """The search for the spindles of one band."""

    OPTIONS: ClassVar[Mapping[str, Any]] = {}
    """The options whose defaults are not YASA's."""
    THRESHOLDS: ClassVar[Mapping[str, float]]
    CREDIT: ClassVar[str]
    """How a methods paragraph names it, with fields for the thresholds and ``broad``."""
    BROAD_TRANSITION_HZ: ClassVar[float | None] = None
    """Below the broad band, if it is not MNE's usual one."""
    MAY_LEAVE_STAGE: ClassVar[bool] = False
    """A spindle only has to start in a searched stage."""

    def __init__(self, settings: Settings, band: Band, name: str) -> None:
        self.settings, self.band, self.name = settings, band, name
        self.sfreq, self.thresh = settings.sfreq, settings.thresh

    def sigma_taps(self) -> Taps:
        width = _SIGMA_TRANSITION_HZ
        return bandpass_taps(self.sfreq, *self.band, width, width, name=self.name)

    def tally_taps(self) -> list[Taps]:
        """The filters of the first pass. A method that has none needs no such pass."""
        return [self.sigma_taps()]

    def search_taps(self) -> list[Taps]:
        """The filters of the second pass, which come after the broad one. Sigma is the first."""
        return [self.sigma_taps()]

    @property
    def tally_reach_s(self) -> float:
        return 0.4

    @property
    def search_reach_s(self) -> float:
        """Room for the longest spindle, a neighbour that would join it, and their windows."""
        return 2 * self.settings.duration[1] + self.settings.min_distance + HILBERT_REACH_S

    def tally(self, piece: Piece, traces: Traces) -> Tally:
        """The first pass over one channel."""
        raise NotImplementedError

    def limits(self, *tallies: NDArray[Any]) -> Limits:
        """(channel, ...), from the night's tallies, each with a first axis of channels."""
        raise NotImplementedError

    @abstractmethod
    def find(self, piece: Piece, traces: Traces, limits: Limits, frames: Frames) -> Lines:
        """A line for each spindle of a few channels: its row, then `FEATURES`."""


class SpanMethod(Method):
    """A method that finds spans first, and measures them afterwards."""

    @abstractmethod
    def spans(self, piece: Piece, traces: Traces, limits: Limits) -> Spans:
        """The spindles of one channel."""

    def lasting(self, spans: Spans) -> Spans:
        shortest, longest = self.settings.duration
        return lasting(spans, shortest * self.sfreq, longest * self.sfreq)

    def joined(self, spans: Spans) -> Spans:
        return self.lasting(joined(spans, self.settings.min_distance * self.sfreq))

    def find(self, piece: Piece, traces: Traces, limits: Limits, frames: Frames) -> Lines:
        broad, sigma = traces.filtered[:2]
        needed = np.zeros((len(broad), len(frames.places)), np.bool_)
        by_row = []
        for i in range(len(broad)):
            spans = self.spans(piece, traces.row(i), limits[i])
            is_own = (spans[:, 0] >= piece.own.start) & (spans[:, 0] < piece.own.stop)
            by_row.append(spans[is_own & (spans[:, 1] < len(piece.searched))])
            for low, high in np.searchsorted(frames.places, by_row[i]).tolist():
                needed[i, max(low - 1, 0) : high + 1] = True
        shares = relative_power(broad, frames, needed)
        found = [np.empty((0, 1 + len(FEATURES)))]
        for i, spans in enumerate(by_row):
            lines = describe(spans, broad[i], sigma[i], shares[i], frames, piece.first, self.sfreq)
            found.append(np.column_stack([np.full(len(lines), i), lines]))
        return np.concatenate(found)
