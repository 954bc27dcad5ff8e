"""A spindle method's passes over the blocks, for all bands at once."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise

import dask
import numpy as np
from dask.delayed import Delayed

from sleeplake.analyses.events.detection import Lines, Search
from sleeplake.analyses.events.spindle_methods.method import (
    Limits,
    Method,
    Piece,
    Settings,
    Tally,
    Traces,
)
from sleeplake.analyses.events.spindle_methods.yasa import SMOOTHING_S
from sleeplake.engine.blocks import Block, add_parts, reduce_blocks
from sleeplake.engine.signal import Signal
from sleeplake.errors import SleeplakeError
from sleeplake.kernels.fir import FilterBank
from sleeplake.kernels.relative_power import stft_frames
from sleeplake.kernels.spindle_features import move_peaks
from sleeplake.model.bands import Band
from sleeplake.operations.filters import Taps


@dataclass(frozen=True)
class _Pass:
    bank: FilterBank
    filters: list[list[int]]
    """For each band, its filters' places in the bank."""
    reach: int

    @classmethod
    def of(cls, shared: list[Taps], by_band: list[list[Taps]], reach: float) -> "_Pass":
        edges = accumulate(map(len, by_band), initial=len(shared))
        filters = [[*range(len(shared)), *range(*own)] for own in pairwise(edges)]
        bank = FilterBank([*shared, *(one for taps in by_band for one in taps)])
        return cls(bank, filters, math.ceil(round(reach, 6)))

    @property
    def margin(self) -> int:
        return self.reach + self.bank.reach

    def piece(self, search: Search, block: Block, settings: Settings) -> Piece:
        first, last, mask = search.around(block, self.reach)
        own = slice(block.start - first, block.stop - first)
        return Piece(search.axis, first, last, mask, own, settings.hop, search.runs)

    def batches(self, block: Block, piece: Piece) -> Iterator[tuple[int, int, Traces]]:
        """A few channels at a time: the first one's row, the band's place, and their traces."""
        start, stop = piece.first - block.first, piece.last - block.first
        for row, filtered in self.bank.batches(block.data, start, stop):
            raw = block.data[row : row + filtered.shape[1], start:stop]
            for band, places in enumerate(self.filters):
                own = filtered if len(places) == len(filtered) else filtered[places]
                yield row, band, Traces(raw, own)


@dataclass(frozen=True)
class Detector:
    settings: Settings
    methods: list[Method]
    """One for each band."""
    tallying: _Pass | None
    searching: _Pass

    @classmethod
    def of(cls, kind: type[Method], settings: Settings, bands: Mapping[str, Band]) -> "Detector":
        """The keys of `bands` name them in errors."""
        methods = [kind(settings, band, name) for name, band in bands.items()]
        one, sfreq, broad = methods[0], settings.sfreq, settings.broad
        tally_taps = [m.tally_taps() for m in methods]
        tallying = _Pass.of([], tally_taps, one.tally_reach_s * sfreq) if any(tally_taps) else None
        searching = _Pass.of(
            [settings.broad_taps], [m.search_taps() for m in methods], one.search_reach_s * sfreq
        )
        for name, band in bands.items():
            if not (broad[0] < band[1] and band[0] < broad[1]):
                raise SleeplakeError(f"{name} {band} lies outside freq_broad {broad}. Widen it.")
        return cls(settings, methods, tallying, searching)

    def findings(self, view: Signal, search: Search, actual: Delayed) -> Delayed:
        """Those of the `actual` detector, whose filters may be no longer than this one's."""
        if self.tallying is None:
            limits = dask.delayed(np.empty, pure=True)((len(self.methods), len(view.names), 0))
        else:
            tallies = reduce_blocks(
                partial(_tally_block, search),
                _add_tallies,
                view.data,
                margin=self.tallying.margin,
                within=search.runs.spans(search.stages),
                given=[actual],
            )
            limits = dask.delayed(_limits, pure=True)(actual, tallies)
            view = view.after(limits)
        return search.run(
            partial(_spindle_block, search),
            view,
            margin=self.searching.margin,
            spill=max(int(SMOOTHING_S * view.sfreq), 1),
            given=[actual, limits],
        )


def _tally_block(search: Search, block: Block, detector: Detector) -> list[Tally]:
    assert detector.tallying is not None
    piece = detector.tallying.piece(search, block, detector.settings)
    by_band: list[list[Tally]] = [[] for _ in detector.methods]
    for _, band, traces in detector.tallying.batches(block, piece):
        tally = detector.methods[band].tally
        by_band[band] += [tally(piece, traces.row(i)) for i in range(len(traces.raw))]
    return [tuple(map(np.stack, zip(*rows, strict=True))) for rows in by_band]


def _add_tallies(parts: list[list[Tally]]) -> list[Tally]:
    return [add_parts(list(of_band)) for of_band in zip(*parts, strict=True)]


def _limits(detector: Detector, tallies: list[Tally]) -> list[Limits]:
    return [one.limits(*tally) for one, tally in zip(detector.methods, tallies, strict=True)]


def _spindle_block(search: Search, block: Block, detector: Detector, limits: list[Limits]) -> Lines:
    """A spindle belongs to the block that holds its start. Its band's place ends its line."""
    piece = detector.searching.piece(search, block, detector.settings)
    frames = [
        stft_frames(one.sfreq, detector.settings.broad, one.band, piece.first, piece.last)
        for one in detector.methods
    ]
    found = []
    for row, band, traces in detector.searching.batches(block, piece):
        lines = detector.methods[band].find(piece, traces, limits[band][row:], frames[band])
        if detector.settings.peaks_in_sigma:
            move_peaks(lines, traces.filtered[1])
        lines[:, :4] += (row, piece.first, piece.first, piece.first)
        lines = lines[(lines[:, 1] >= block.start) & (lines[:, 1] < block.stop)]
        found.append(np.column_stack([lines, np.full(len(lines), band)]))
    return np.concatenate(found)
