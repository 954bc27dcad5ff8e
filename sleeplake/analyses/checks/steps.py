"""``[signal_checks]``. It reports, and changes no other result."""

from collections.abc import Mapping
from typing import Any

import dask
import pandas as pd
from dask.delayed import Delayed

from sleeplake.analyses.checks.copies import copies
from sleeplake.analyses.checks.deep_sleep import missing_slow_waves
from sleeplake.analyses.checks.earlier_filters import (
    Earlier,
    band_left,
    earlier_filters,
    prefiltered,
)
from sleeplake.analyses.checks.findings import Finding, as_table
from sleeplake.analyses.checks.lines import lines
from sleeplake.analyses.checks.polarity import inversions
from sleeplake.analyses.checks.report import NO_POLARITY, REPORT
from sleeplake.analyses.checks.sites import frontal_sites
from sleeplake.analyses.checks.spectrum import Spectrum, typical_spectra
from sleeplake.analyses.checks.windows import later
from sleeplake.engine.signal import Signal
from sleeplake.errors import note
from sleeplake.model.bands import Band, Passband
from sleeplake.model.options import interval
from sleeplake.model.stage import Stage
from sleeplake.recipes.night import Night
from sleeplake.recipes.step import RoutineSkipError, Step

_BELOW_ALIASING = 0.4
"""Of the rate. Every amplifier and every resampling cuts what lies above."""


def _check(night: Night, band: Any) -> dict[str, Any]:
    low, high = interval("signal_checks.band", band)
    if not any(channel.type == "eeg" for channel in night.recording.channels):
        raise RoutineSkipError("There is no EEG.")
    view = Signal.of(night.open())
    sites = frontal_sites(view)
    if not sites:
        note(f"{NO_POLARITY}: no frontal or central channel has a fit reference.")
    elif not len(view.stages.spans((Stage.N2, Stage.N3))):
        note(f"{NO_POLARITY}: no N2 or N3 is scored.")
    spectra = typical_spectra(view)
    analysed = low, min(high, _BELOW_ALIASING * view.sfreq)
    found = (
        inversions(view, sites),
        copies(view),
        later(_spectral_findings, analysed)(spectra, _filters(night, view, spectra)),
        missing_slow_waves(view, sites),
    )
    return {"signal_checks": dask.delayed(as_table)(*found)}


def _filters(night: Night, view: Signal, spectra: Delayed) -> Delayed:
    stated = night.recording.contents.filters
    bands = {name: Passband(*edges) for name, edges in stated.items()}
    return later(earlier_filters, view.names, bands)(spectra)  # type: ignore[no-any-return]


def _spectral_findings(
    band: Band, spectra: list[Spectrum], filters: Mapping[str, Earlier]
) -> list[Finding]:
    return [*prefiltered(band, filters), *lines(band, spectra, filters)]


def with_band_left(quality: Delayed, night: Night, raw: Signal) -> Delayed:
    """The table ``quality``, whose band is narrowed to what earlier filters have left."""
    filters = _filters(night, raw, typical_spectra(raw))
    return later(_narrowed)(quality, filters)  # type: ignore[no-any-return]


def _narrowed(quality: pd.DataFrame, filters: Mapping[str, Earlier]) -> pd.DataFrame:
    row = quality.iloc[0]
    own = Passband(*(None if pd.isna(hz) else hz for hz in row[["highpass_hz", "lowpass_hz"]]))
    left = band_left(filters.values(), own.low or 0, own.high or _BELOW_ALIASING * row["sfreq_hz"])
    return quality.assign(
        highpass_hz=left.low or own.low,
        lowpass_hz=left.high or own.high,
        own_highpass_hz=own.low,
        own_lowpass_hz=own.high,
    )


STEPS = (
    Step(
        "signal_checks",
        _check,
        {"band": (0.3, 40.0)},
        ("signal_checks",),
        uses=("signal", "hypnogram", "marks"),
        report=REPORT,
    ),
)
