"""``[psd]``, ``[bandpower]``, ``[swa_decline]``, ``[parameterize]`` and ``[spectrogram]``."""

from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from sleeplake.analyses.architecture.cycles import sleep_cycles, tell_of_long_cycles
from sleeplake.analyses.spectra import band_tables, decline, report
from sleeplake.analyses.spectra.bandpower import (
    USUAL_BANDS,
    EpochWelch,
    bandpower,
    fitting_bands,
    integrals,
    with_total,
)
from sleeplake.analyses.spectra.parameterize import (
    USUAL_RANGE,
    after_lowpass,
    fit_spectra,
    parameterize,
)
from sleeplake.analyses.spectra.spectrogram import spectrogram
from sleeplake.analyses.spectra.welch import psd
from sleeplake.engine.graphs import as_delayed
from sleeplake.engine.signal import Signal
from sleeplake.errors import note, warn
from sleeplake.model.hypnogram import USUAL_EPOCH, Hypnogram
from sleeplake.model.options import interval, number
from sleeplake.model.stage import Stage
from sleeplake.operations.laplacian import LAPLACIAN
from sleeplake.recipes.arrays import chosen_channels, to_store
from sleeplake.recipes.night import Night
from sleeplake.recipes.remarks import references_of, remarked, with_timeline
from sleeplake.recipes.step import CLEANED, NotApplicableError, Step, options_of
from sleeplake.store.results import CHANNEL_REFERENCES

_OWN_REFERENCE = {"reference": None}


def _signal(night: Night, reference: Any) -> xr.DataArray:
    return _with_unit_told(night.cleaned(reference))


def _with_unit_told(signal: xr.DataArray) -> xr.DataArray:
    if LAPLACIAN in Signal.of(signal).along_channels("reference", ""):
        warn("After the Laplacian, power is in (µV/cm²)², although columns and figures say µV².")
    return signal


def _psd(night: Night, reference: Any, **options: Any) -> dict[str, Any]:
    signal = _signal(night, reference)
    return {"psd": to_store(psd(signal, **options)).assign_attrs(references_of(signal))}


def _bandpower(
    night: Night, bands: Any, swa: Any, epoch: Any, reference: Any, **welch: Any
) -> dict[str, Any]:
    view = Signal.of(_signal(night, reference))
    # With the options of [psd], these are the same tasks, and are computed once.
    spectra = psd(view.array, **welch)
    if epoch is None:
        scored = night.hypnogram.epoch if night.hypnogram else USUAL_EPOCH
        epoch = scored if scored >= 2 * welch["window"] else max(USUAL_EPOCH, welch["window"])
        if night.hypnogram and epoch != scored:
            _warn_of_mixed_stages(night.hypnogram, epoch, welch["window"])
    epochs = EpochWelch.over(view, epoch, **welch)
    chosen = fitting_bands(bands, epochs.frequencies)
    slow = fitting_bands({"swa": swa}, epochs.frequencies)["swa"]
    by_epoch = to_store(epochs.integrals(view, [*with_total(chosen), slow]))
    cycles = night.for_hypnogram(sleep_cycles, "cycles")
    activity = partial(band_tables.slow_wave_activity, cycles, epoch)
    tables = {
        "bandpower": (
            partial(band_tables.by_stage, chosen),
            integrals(spectra, with_total(chosen)),
        ),
        "bandpower_by_epoch": (partial(band_tables.by_epoch, chosen), by_epoch),
        "slow_wave_activity": (activity, by_epoch.isel(band=-1)),
    }
    made = {name: dask.delayed(make)(as_delayed(power)) for name, (make, power) in tables.items()}
    clean = dask.delayed(band_tables.clean_time)(as_delayed(by_epoch.isel(band=-2)))
    made["bandpower_clean_time"] = with_timeline(clean, night, cycles, epoch_s=float(epoch))
    low, high = with_total(chosen)[-1]
    return remarked(made, total=f"{low:g}–{high:g} Hz", **references_of(view.array))


def _warn_of_mixed_stages(hypnogram: Hypnogram, epoch: float, window: float) -> None:
    """Advise another epoch. A shorter window would change the power of the slow bands."""
    stages, scored = hypnogram.stages, hypnogram.epoch
    is_scored = stages != Stage.UNSCORED  # as outside the lights, which lie on no grid
    changes = np.flatnonzero((np.diff(stages) != 0) & is_scored[:-1] & is_scored[1:]) + 1

    def fits(length: float) -> bool:
        counts = changes * scored / length
        return np.allclose(counts, counts.round(), rtol=0)

    if not fits(epoch):
        lengths = scored * np.arange(np.ceil(2 * window / scored), epoch / scored)
        better = next(filter(fits, lengths), max(scored, window))
        warn(
            f"The scored epochs of {scored:g} s are shorter than two windows, so band power by "
            f"epoch, cycle or period is from epochs of {epoch:g} s, which mix stages. Give "
            f"[bandpower] epoch = {better:g}{'' if fits(better) else ', which mixes them least'}."
        )


def _swa_decline(night: Night, min_clean_min: Any) -> dict[str, Any]:
    least = number("min_clean_min", min_clean_min, least=0)
    if night.hypnogram is None:
        raise NotApplicableError("There is no hypnogram. Supply one, or add [staging].")
    cycles = night.for_hypnogram(sleep_cycles, "cycles")
    tell_of_long_cycles(cycles, night.options("cycles")["split_nrem_min"])
    if len(cycles) < 2:
        note("There is no decline of slow-wave activity, since that needs two sleep cycles.")
    activity = night.lazy_table("slow_wave_activity")
    hours = decline.cycle_hours(night.hypnogram, cycles)
    course = dask.delayed(partial(decline.course, hours, least))(activity)
    tables = {"swa_course": course, "swa_decline": dask.delayed(decline.first_against_last)(course)}
    return remarked(tables, **references_of(night.cleaned(night.options("bandpower")["reference"])))


def _parameterize(night: Night, **options: Any) -> dict[str, Any]:
    low, high = night.prepared().options.band
    spectra = _spectra(night)
    fitted: Any = fit_spectra(spectra, **options)
    first, last = interval("freq_range", options["freq_range"] or USUAL_RANGE)
    if first < (low or 0) or last > (high or np.inf):
        warn(
            f"The fit from {first:g} to {last:g} Hz reaches beyond clean.bandpass, so it "
            "describes the filter too. Narrow parameterize.freq_range."
        )
    fits = dask.delayed(after_lowpass)(fitted[0], high or np.inf)
    tables = {"spectral_fits": fits, "spectral_peaks": fitted[1]}
    return remarked(tables, **{k: spectra.attrs.get(k) for k in ("reference", CHANNEL_REFERENCES)})


def _spectra(night: Night) -> xr.DataArray:
    if night.is_validating:
        options = night.options("psd")
        return psd(night.cleaned(options.pop("reference")), **options)
    stored = night.results.stored_array("psd", night.id)
    if stored is None:
        raise NotApplicableError("[psd] gave no spectra.")
    return stored.load()["psd"]


def _spectrogram(night: Night, channels: Any, reference: Any, **options: Any) -> dict[str, Any]:
    signal = _with_unit_told(chosen_channels(night, channels, reference=reference))
    return {"spectrogram": to_store(spectrogram(signal, **options))}


_BANDPOWER = {k: v for k, v in options_of(bandpower).items() if k not in ("relative", "by")}
STEPS = (
    Step("psd", _psd, options_of(psd) | _OWN_REFERENCE, ("psd",), CLEANED, report=report.PSD),
    Step(
        "bandpower",
        _bandpower,
        _BANDPOWER | {"epoch": None, "swa": USUAL_BANDS["delta"]} | _OWN_REFERENCE,
        ("bandpower", "bandpower_by_epoch", "slow_wave_activity", "bandpower_clean_time"),
        uses=CLEANED,
        uses_options=("cycles",),
        report=report.BANDPOWER,
    ),
    Step(
        "swa_decline",
        _swa_decline,
        {"min_clean_min": 10},
        ("swa_course", "swa_decline"),
        uses=("hypnogram",),
        uses_options=("cycles",),
        requires=("bandpower",),
        report=report.SWA_DECLINE,
    ),
    Step(
        "spectrogram",
        _spectrogram,
        {"channels": None, **options_of(spectrogram)} | _OWN_REFERENCE,
        ("spectrogram",),
        CLEANED,
    ),
    Step(
        "parameterize",
        _parameterize,
        options_of(parameterize),
        ("spectral_fits", "spectral_peaks"),
        requires=("psd",),
        report=report.PARAMETERIZE,
    ),
)
