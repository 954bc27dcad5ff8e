"""What the report says and shows of spectra."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sleeplake import plot
from sleeplake.analyses.spectra.bandpower import USUAL_BANDS, bandpower, fits
from sleeplake.recipes.reporting import (
    Findings,
    Report,
    Studied,
    current,
    in_words,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RHYTHMS = (("W", "alpha"), ("N2", "sigma"), ("N3", "delta"), ("REM", "theta"))
_NAMED_TAPERS = ("hamming", "hann", "blackman", "bartlett")


def _welch(night: Findings) -> str:
    made = night.steps["psd"]
    taper = in_words(made.options["taper"])
    return made.sentence(
        "Spectra were estimated by Welch's method on each unbroken run of a stage ({window} s "
        "{taper} windows, overlap {overlap}), and the runs were averaged by their length",
        taper=taper.capitalize() if taper in _NAMED_TAPERS else taper,
    )


def group_spectra(study: Studied, nights: list[Findings]) -> Figure | None:
    """All stages of all recordings, and beside them the groups in N2 and N3."""
    from sleeplake.plot.groups import PAGE_WIDTH, grouping, labelled
    from sleeplake.plot.style import new_figure

    chosen = current(nights, "psd")
    if not chosen:
        return None
    power = study.lake.psd(recordings=[night.id for night in chosen], analysis=study.analysis)
    power = power.sel(frequency=slice(0.5, 40)).mean("channel").compute()
    power = power.where(power > 0).dropna("stage", how="all")
    if not power.size or power.sizes["frequency"] < 2:
        return None
    by = grouping(power)
    compared = [stage for stage in ("N2", "N3") if by and stage in power["stage"]]
    figure = new_figure(PAGE_WIDTH if compared else 7, 6 if compared else 3.6)
    layout: Any = [["all"] * len(compared), compared] if compared else [["all"]]
    axes = figure.subplot_mosaic(layout)
    plot.spectra(power, ax=axes["all"])
    for stage in compared:
        plot.spectra(power.sel(stage=[stage]), by=by, ax=axes[stage])
    return labelled(figure, chosen)


def group_power(study: Studied, nights: list[Findings]) -> Figure | None:
    from sleeplake.plot.groups import group_maps
    from sleeplake.plot.heads import has_positions

    chosen = current(nights, "psd")
    if not chosen:
        return None
    power = study.lake.psd(recordings=[night.id for night in chosen], analysis=study.analysis)
    hertz = power["frequency"].to_numpy()
    bands = {name: USUAL_BANDS[name] for _, name in _RHYTHMS if fits(USUAL_BANDS[name], hertz)}
    if not bands or not has_positions(power):
        return None
    values = bandpower(power, bands=bands).compute()
    maps = {
        f"{stage} {band}": values.sel(stage=stage, band=band)
        for stage, band in _RHYTHMS
        if band in bands and stage in values["stage"]
    }
    return group_maps(maps, "Power (µV²)", chosen)


PSD = Report(
    _welch,
    cohort_figures={
        "Spectra, as the mean of each recording's channels": group_spectra,
        "Mean power": group_power,
    },
    order=40,
)
BANDPOWER = Report(
    "Band power was integrated by Simpson's rule from spectra of {window} s windows", order=41
)
PARAMETERIZE = Report(
    "Spectra were split into peaks and an aperiodic part with specparam (aperiodic mode "
    "{aperiodic_mode}, at most {max_n_peaks} peaks of {peak_width_limits} Hz width)",
    libraries={"specparam": None},
    order=42,
)
