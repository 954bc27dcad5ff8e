"""Mölle's spindles: the smoothed RMS of the sigma band above a limit, which has two forms."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sleeplake.analyses.events.spindle_methods.method import (
    Limits,
    Piece,
    Rows,
    SpanMethod,
    Tally,
    Traces,
)
from sleeplake.kernels.envelopes import Spans, moving_mean

_WINDOW_S = 0.2


class Moelle(SpanMethod):
    OPTIONS: ClassVar = {"duration": (0.5, 3), "min_distance": 0}
    THRESHOLDS: ClassVar = {"rms": 1.5}
    CREDIT = (
        "the method of Mölle et al. (2011) in the form of Wonambi, with a limit {rms:g} SD above "
        "the mean of the smoothed RMS"
    )

    def tally(self, piece: Piece, traces: Traces) -> Tally:
        return (rms_sums(piece, traces.filtered[0]),)

    def limits(self, *tallies: NDArray[Any]) -> Limits:
        return rms_limits(tallies[0], self.thresh["rms"])

    def spans(self, piece: Piece, traces: Traces, limits: Limits) -> Spans:
        rms = smoothed_rms(piece, traces.filtered[1])
        return self.joined(self.lasting(piece.spans_above(rms, limits[0])))


class MoelleWarby(Moelle):
    CREDIT = (
        "the method of Mölle et al. (2011) in the form of Warby et al. (2014), with a limit of "
        "{rms:g} times the SD of the filtered signal"
    )

    def tally(self, piece: Piece, traces: Traces) -> Tally:
        return (_sums(traces.filtered[0][piece.tallied]),)

    def limits(self, *tallies: NDArray[Any]) -> Limits:
        return self.thresh["rms"] * _mean_and_deviation(tallies[0])[1]


def smoothed_rms(piece: Piece, sigma: Rows) -> Rows:
    width = max(round(_WINDOW_S * piece.axis.sfreq / piece.hop), 1)
    # If the width is even, one mean leans forward and the other back.
    rms = np.sqrt(moving_mean(piece.cell_power(sigma), width, width // 2))
    return moving_mean(rms, width, (width - 1) // 2)


def rms_sums(piece: Piece, sigma: Rows) -> NDArray[np.float64]:
    return _sums(smoothed_rms(piece, sigma)[piece.tallied[piece.cells]])


def rms_limits(sums: NDArray[np.float64], deviations: float) -> Limits:
    mean, deviation = _mean_and_deviation(sums)
    return mean + deviations * deviation


def _sums(values: Rows) -> NDArray[np.float64]:
    """The count, sum and sum of squares of the values that are not NaN."""
    known = values[np.isfinite(values)].astype(np.float64)
    return np.array([len(known), known.sum(), np.square(known).sum()])


def _mean_and_deviation(sums: NDArray[np.float64]) -> tuple[Limits, Limits]:
    """Each (channel, 1). NaN, which nothing exceeds, for a channel without signal."""
    mean, square = np.hsplit(sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], np.nan), 2)
    return mean, np.sqrt(np.maximum(square - mean**2, 0))
