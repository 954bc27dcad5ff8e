"""A7's spindles: absolute and relative sigma power, and its covariance and correlation."""

import math
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sleeplake.analyses.events.spindle_methods.method import (
    Limits,
    Piece,
    SpanMethod,
    Tally,
    Traces,
)
from sleeplake.kernels import a7
from sleeplake.kernels.envelopes import Spans, lasting, overlapping
from sleeplake.kernels.stretches import true_spans
from sleeplake.model.bands import Band
from sleeplake.operations.filters import Taps, bandpass_taps

_TRANSITION_HZ = 1.0
_ABOVE_DELTA_HZ = 4.5
_TRIMMED = 0.1


class Evidence(NamedTuple):
    spindles: Spans
    """Of any length."""
    high_share: Spans
    """Where the relative power passes."""


def edged_taps(sfreq: float, band: Band, name: str) -> Taps:
    """A filter that leaves half the amplitude at the band's edges, as A7's Butterworth does."""
    low, high = band
    width = min(_TRANSITION_HZ, (high - low) / 2)
    return bandpass_taps(sfreq, low + width / 2, high - width / 2, width, width, name=name)


class A7(SpanMethod):
    OPTIONS: ClassVar = {
        "freq_sp": (11, 16),
        "freq_broad": (0.3, 30),
        "duration": (0.3, 2.5),
        "min_distance": 0,
    }
    THRESHOLDS: ClassVar = {"abs_pow": 1.25, "rel_pow": 1.6, "cov": 1.3, "corr": 0.69}
    CREDIT = "the A7 algorithm (Lacourse et al., 2019)"

    def sigma_taps(self) -> Taps:
        return edged_taps(self.sfreq, self.band, self.name)

    def tally_taps(self) -> list[Taps]:
        return [self.settings.broad_taps, self.sigma_taps()]

    @property
    def search_reach_s(self) -> float:
        longest, gap = self.settings.duration[1], self.settings.min_distance
        return 2 * longest + gap + a7.BASELINE_S / 2 + 2 * a7.WINDOW_S

    @cached_property
    def _basis(self) -> a7.ShareBasis:
        whole = min(_ABOVE_DELTA_HZ, self.band[0]), max(self.settings.broad[1], self.band[1])
        return a7.ShareBasis.of(self.sfreq, self.band, whole)

    def _measures(self, traces: Traces, starts: NDArray[np.int64]) -> tuple[Any, ...]:
        """Power, covariance, correlation and share."""
        broad, sigma = traces.filtered
        moments = a7.moments(sigma, broad, starts, a7.window_size(self.sfreq))
        return *moments, self._basis.shares(broad, starts)

    def tally(self, piece: Piece, traces: Traces) -> Tally:
        _, covariance, _, share = self._measures(traces, piece.tallied_windows)
        return a7.histogram(share), a7.histogram(covariance)

    def limits(self, *tallies: NDArray[Any]) -> Limits:
        """The range of the share, and then of the covariance, that baselines are taken from."""
        share, covariance = (a7.central_range(counts, _TRIMMED) for counts in tallies)
        with np.errstate(divide="ignore"):
            return np.column_stack([np.log(share), np.log1p(covariance)])

    def evidence(self, piece: Piece, traces: Traces, limits: Limits) -> Evidence:
        starts = piece.windows
        searched = piece.searched[starts]
        power, covariance, correlation, share = self._measures(traces, starts)
        with np.errstate(divide="ignore", invalid="ignore"):
            share_z = a7.z_scores(np.log(share), searched, *limits[:2])
            covariance_z = a7.z_scores(np.log1p(np.maximum(covariance, 0)), searched, *limits[2:4])
        goes_on = searched & a7.passes(power, 10 ** self.thresh["abs_pow"])
        goes_on &= a7.passes(covariance_z, self.thresh["cov"])
        high_share = a7.passes(share_z, self.thresh["rel_pow"])
        all_four = goes_on & high_share & a7.passes(correlation, self.thresh["corr"])
        spindles = overlapping(true_spans(goes_on[:-1]), true_spans(all_four[:-1]))
        return Evidence(starts[spindles], starts[true_spans(high_share[:-1])])

    def lasting(self, spans: Spans) -> Spans:
        """Steps begin at whole samples, so a length of exactly the limit can be rounded past it."""
        shortest, longest = self.settings.duration
        return lasting(spans, math.floor(shortest * self.sfreq), math.ceil(longest * self.sfreq))

    def spans(self, piece: Piece, traces: Traces, limits: Limits) -> Spans:
        return self.joined(self.lasting(self.evidence(piece, traces, limits).spindles))
