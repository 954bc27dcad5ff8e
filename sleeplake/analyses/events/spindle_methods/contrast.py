"""Spindles as sigma activity that stands out from the signal around it.

Both measures are ratios to the nearby background of the same stage, and neither reads anything
below the broad band. So gain, slow waves and the other stages do not change what is found.
"""

from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sleeplake.analyses.events.spindle_methods.a7 import edged_taps
from sleeplake.analyses.events.spindle_methods.method import Limits, Piece, Rows, SpanMethod, Traces
from sleeplake.kernels.envelopes import Spans, moving_mean, overlapping
from sleeplake.kernels.stretches import true_spans
from sleeplake.operations.filters import Taps

_WINDOW_S = 0.5
# The background spans 50 s, one period of the infraslow rhythm, and so does not follow it.
_WINDOWS_TO_A_SIDE = 50
_WINDOWS_A_STEP = 4
_FEWEST_WINDOWS = 6


class Contrast(SpanMethod):
    OPTIONS: ClassVar = {
        "freq_sp": (11, 16),
        "freq_broad": (5, 30),
        "duration": (0.5, 3),
        "min_distance": 0,
        "peak": "sigma",
        "gap_margin": 0.3,  # over half a window, so that no spindle is cut short by a gap
    }
    THRESHOLDS: ClassVar = {"power": 4, "ratio": 6}
    CREDIT = (
        "sleeplake's contrast method: in windows of 0.5 s, the band's power exceeded {power:g} "
        "times its median in the same stage within 25 s, and at some moment its ratio to the power "
        "in the rest of {broad} Hz exceeded {ratio:g} times the median of that ratio"
    )
    BROAD_TRANSITION_HZ = 1
    MAY_LEAVE_STAGE = True

    def sigma_taps(self) -> Taps:
        return edged_taps(self.sfreq, self.band, self.name)

    def tally_taps(self) -> list[Taps]:
        return []

    @property
    def search_reach_s(self) -> float:
        longest, gap = self.settings.duration[1], self.settings.min_distance
        window = self._width * self.settings.hop / self.sfreq
        return 2 * longest + gap + (_WINDOWS_TO_A_SIDE + _WINDOWS_A_STEP) * window

    @property
    def _width(self) -> int:
        """The cells in a window."""
        return max(round(_WINDOW_S * self.sfreq / self.settings.hop), 1)

    def spans(self, piece: Piece, traces: Traces, limits: Limits) -> Spans:
        broad, sigma = traces.filtered
        power, rest = (
            moving_mean(piece.cell_power(one), self._width, self._width // 2)
            for one in (sigma, broad - sigma)
        )
        with np.errstate(all="ignore"):
            ratio = power / rest
        found = [np.empty((0, 2), np.int64)]
        for in_stage in piece.by_stage:
            strong = self._spans_above(piece, power, self.thresh["power"], in_stage)
            pure = self._spans_above(piece, ratio, self.thresh["ratio"], in_stage)
            spans = self.lasting(overlapping(strong, pure))
            found.append(spans[in_stage[spans[:, 0]]])
        return self.joined(np.concatenate(found))

    def _spans_above(
        self, piece: Piece, values: Rows, factor: float, in_stage: NDArray[np.bool_]
    ) -> Spans:
        first_cell = (piece.first + piece.cells.start) // piece.hop
        own = np.where(in_stage[piece.cells], values, np.float32(np.nan))
        above = values > factor * _background(own, first_cell, self._width)
        return piece.cells.start + piece.hop * true_spans(above)


def _background(values: Rows, first_cell: int, width: int) -> Rows:
    """For each cell, the median of the windows around it that are not NaN.

    Windows lie end to end, and the median moves in steps, both counted from the signal's start.
    """
    step = width * _WINDOWS_A_STEP
    lead = first_cell % step
    n_steps = (lead + len(values)) // step + 1
    windows = np.full(n_steps * _WINDOWS_A_STEP + 2 * _WINDOWS_TO_A_SIDE, np.nan, np.float32)
    own = values[-first_cell % width :: width]
    windows[_WINDOWS_TO_A_SIDE + -(-lead // width) :][: len(own)] = own
    around = sliding_window_view(windows[_WINDOWS_A_STEP // 2 :], 2 * _WINDOWS_TO_A_SIDE + 1)
    ranked = np.sort(around[::_WINDOWS_A_STEP])  # NaN comes last
    counts = np.isfinite(ranked).sum(axis=1)
    middles = ranked[np.arange(n_steps), [(counts - 1) // 2, counts // 2]]
    medians = np.where(counts < _FEWEST_WINDOWS, np.nan, middles.mean(axis=0))
    return medians.repeat(step)[lead : lead + len(values)]
