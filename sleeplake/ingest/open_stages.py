"""Stages that a recording marks with no duration. Each lasts until the next, but not in a pause."""

from dataclasses import replace

import numpy as np

from sleeplake.errors import note
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.model.stage import Stage
from sleeplake.readers.hypnograms.annotations import as_events
from sleeplake.readers.hypnograms.grid import are_points
from sleeplake.readers.hypnograms.labels import CodesLike, parse_codes
from sleeplake.readers.recordings.source import Source


def without_pauses(hypnogram: Hypnogram, source: Source, codes: CodesLike | None) -> Hypnogram:
    """Leave the epochs in the recording's gaps unscored, unless they have a marker of their own."""
    group = max(source.groups, key=lambda group: group.sfreq)
    if not group.gaps or source.hypnogram is not None:
        return hypnogram
    marked = [e for e in as_events(source.annotations, parse_codes(codes)) if e.is_scored]
    if not marked or not are_points(marked):
        return hypnogram
    middles = (hypnogram.onsets + hypnogram.epoch / 2) * group.sfreq
    is_paused = np.searchsorted(np.ravel(group.gaps), middles, side="right") % 2 == 1
    own = [round((event.onset - hypnogram.offset) / hypnogram.epoch) for event in marked]
    is_filled = is_paused & ~np.isin(np.arange(len(hypnogram)), own)
    if count := np.count_nonzero(is_filled & (hypnogram.stages != Stage.UNSCORED)):
        note(f"{count} epochs lie in pauses and have no stage of their own, so they are unscored.")
    return replace(hypnogram, stages=np.where(is_filled, Stage.UNSCORED, hypnogram.stages))
