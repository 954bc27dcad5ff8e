"""What the report says and lists of events."""

import math
from functools import partial

import pandas as pd

from sleeplake.analyses.events import slow_wave_methods, spindle_methods
from sleeplake.analyses.events.caveats import HILBERT, fixed_density
from sleeplake.analyses.events.report_figures import DENSITIES, Density, events, group_events
from sleeplake.analyses.events.spindles import INDIVIDUAL
from sleeplake.model.options import is_on
from sleeplake.recipes.reporting import (
    Findings,
    Headline,
    Listing,
    Report,
    StepResult,
    in_words,
)

_YASA = "with the algorithm of YASA (Vallat and Walker, 2021)"
_HINT = (
    "Counts are sums over the channels, densities are means of the channels, and the other "
    "columns are means of the events."
)
_OWN_AMPLITUDE = "amplitude_filtered_uv"
_FIGURES = {"Events": events}
_COHORT_FIGURES = {"Mean density of events": group_events}


def _spindle_bands(night: Findings) -> str:
    spindles = night.steps.get("spindles")
    were_used = spindles is not None and spindles.options["bands"] == INDIVIDUAL
    made = night.steps["spindle_bands"]
    return made.sentence(
        "Each person's slow and fast spindle band was measured {reference}"
        + ("" if were_used else ", but not used to detect spindles")
        + ": it reached 1 Hz to either side of the frontal spectral peak in 9–12.5 Hz and of the "
        "centroparietal one in 12.5–16 Hz, or of 11 and 13.5 Hz where there was no peak",
        reference=made.against(),
    )


def _spindles(night: Findings) -> list[str | None]:
    made = night.steps["spindles"]
    method = spindle_methods.METHODS[made.options["method"]]
    bands = made.options["bands"] or {"only": made.options["freq_sp"]}
    if isinstance(bands, str):
        where = "each person's own slow and fast band"
    else:
        where = f"{' and '.join(map(in_words, bands.values()))} Hz"
    broad = in_words(made.options["freq_broad"])
    thresholds = {**method.THRESHOLDS, **(made.options["thresh"] or {})}
    detected = made.sentence(
        "Spindles ({bands}, {duration} s) were detected in {stages}, {reference}, with {method}",
        bands=where,
        stages=_searched(night, "spindle_summary"),
        reference=made.against(),
        method=method.CREDIT.format(broad=broad, **thresholds),
        **dict.fromkeys(("freq_sp", "trains", "train_interval", "peak", "gap_margin"), ""),
    )
    peak = "A spindle was timed by its highest peak in its own band"
    trains = (
        f"Spindles that began at most {made.options['train_interval']:g} s apart formed a train"
    )
    return [
        detected,
        peak if made.options["peak"] == "sigma" else None,
        trains if made.options["trains"] else None,
        _gaps(made, "Spindles"),
    ]


def _slow_waves(night: Findings) -> list[str | None]:
    made = night.steps["slow_waves"]
    method = slow_wave_methods.METHODS[made.options["method"]]
    words = {key: _range(made.options[key]) for key in ("amp_neg", "amp_ptp")}
    words = {key: text for key, text in words.items() if f"{{{key}}}" in method.RULE}
    if issubclass(method, slow_wave_methods.Relative):
        thresholds = {**method.THRESHOLDS, **(made.options["thresh"] or {})}
        words |= {key: in_words(value) for key, value in thresholds.items()}
    usual = made.defaults["freq_sw"]
    credit = method.CREDIT
    if made.options["freq_sw"] != usual:
        credit += f", whose own band is {in_words(usual)} Hz"
    detected = made.sentence(
        f"Slow waves ({{freq_sw}} Hz, {method.RULE}) were detected in {{stages}}, {{reference}}, "
        "with {method}",
        thresh="",
        gap_margin="",
        stages=_searched(night, "slow_wave_summary"),
        reference=made.against(),
        method=credit,
        **words,
    )
    return [detected, _gaps(made, "Slow waves")]


def _range(limits: list[float | None] | None) -> str:
    if limits and limits[1] in (None, math.inf):
        return f"over {in_words(limits[0])}"
    return in_words(limits)


def _gaps(made: StepResult, events: str) -> str | None:
    if not is_on(margin := made.options["gap_margin"]):
        return None
    return (
        f"{events} within {margin:g} s of missing signal or artefact were left out, and their "
        "density was taken over the time in which one of the mean length could have been found"
    )


def _cooccurrence(night: Findings) -> str:
    made = night.steps["cooccurrence"]
    text = (
        "A spindle co-occurred with a slow wave if it peaked less than {lookaround} s from the "
        "trough"
    )
    if made.options["method"] == HILBERT:
        text += (
            ". For this purpose, slow waves were the highest quarter of each channel's and stage's "
            "waves of 0.8–2 s in {freq_sw} Hz (after Staresina et al., 2015), {reference}. Each "
            "spindle's phase was the Hilbert phase of that band at its peak"
        )
        moved = "drew phases from the whole stage"
    else:
        text += ". Its phase was interpolated between that wave's zero crossings, trough and peak"
        moved = "moved the peaks within their waves"
    if made.options["min_phases"] > 1:
        text += ", and phases were summarised where there were at least {min_phases}"
    if made.options["shuffles"]:
        text += (
            ". Overlap was compared with {shuffles} shuffles that shifted the peaks within their "
            f"epochs, and phase strength with as many that {moved}"
        )
    return made.sentence(text, method="", reference=made.against())


def _rems(night: Findings) -> list[str | None]:
    made = night.steps["rems"]
    detected = made.sentence(
        "Rapid eye movements ({freq_rem} Hz, {amplitude} µV, {duration} s) were detected in "
        f"{{stages}} {_YASA}",
        stages=_searched(night, "rem_summary"),
        amplitude=_range(made.options["amplitude"]),
        gap_margin="",
    )
    return [detected, _gaps(made, "Eye movements")]


def _searched(night: Findings, summary: str) -> str:
    return ", ".join(night.table(summary)["stage"].unique()).replace("UNSCORED", "unscored time")


def _densities(kind: Density, night: Findings) -> dict[Headline, float]:
    rows = night.table(kind.table)
    rows = rows[rows["stage"] == kind.stage]
    meaning = f"{kind.table}.density_per_min in {kind.stage}: the mean of the channels"
    caveat = fixed_density(night.steps[kind.step].options)
    suffix, meaning = (", fixed by the method", f"{meaning}. {caveat}") if caveat else ("", meaning)
    bands = rows.groupby("band", sort=False) if "band" in rows else [(None, rows)]
    return {
        Headline(kind.title(band) + suffix, "1/min", meaning): float(some["density_per_min"].mean())
        for band, some in bands
    }


def _spindle_headlines(night: Findings) -> dict[Headline, float]:
    """Density, with the two measures that tell fewer spindles from smaller ones."""
    kind, found = DENSITIES[0], _densities(DENSITIES[0], night)
    for row in _by_stage(kind.table, [_OWN_AMPLITUDE], night).to_dict("records"):
        if row["stage"] == kind.stage:
            meaning = f"{kind.table}.{_OWN_AMPLITUDE} in {kind.stage}: the mean of the spindles"
            title = f"{kind.title(row['band'])}, amplitude"
            found[Headline(title, "µV", meaning)] = row[_OWN_AMPLITUDE]
    if kind.stage in (power := _sigma_power(night)):
        meaning = f"bandpower.absolute_uv2 of sigma in {kind.stage}: the mean of the channels"
        headline = Headline(f"{kind.stage} sigma power", "µV²", meaning, "bandpower")
        found[headline] = float(power[kind.stage])
    return found


def _sigma_power(night: Findings) -> pd.Series:
    """By stage, if the recipe has measured it."""
    if not night.is_current("bandpower"):
        return pd.Series(dtype=float)
    rows = night.table("bandpower")
    return rows[rows["band"] == "sigma"].groupby("stage")["absolute_uv2"].mean()


def _by_stage(table: str, features: list[str], night: Findings) -> pd.DataFrame:
    """Each stage's events. Features are weighted by the channels' counts."""
    rows = night.table(table)
    keys = [rows[key] for key in ("band", "stage") if key in rows]
    counts = rows["count"].groupby(keys, sort=False).sum()
    sums = rows[features].mul(rows["count"], axis=0).groupby(keys, sort=False).sum()
    density = rows["density_per_min"].groupby(keys, sort=False).mean()
    return pd.concat([counts, density, sums.div(counts, axis=0)], axis=1).reset_index()


def _listing(title: str, table: str, features: list[str], night: Findings) -> list[Listing]:
    return [Listing(title, _by_stage(table, features, night), table, _HINT)]


def _spindle_listing(night: Findings) -> list[Listing]:
    features = ["duration_s", "frequency_hz", _OWN_AMPLITUDE, "amplitude_uv"]
    rows, hint = _by_stage("spindle_summary", features, night), _HINT
    if len(power := _sigma_power(night)):
        place = rows.columns.get_loc("density_per_min") + 1
        rows.insert(place, "sigma_power_uv2", rows["stage"].map(power))
        hint += (
            " Sigma power is the mean of the channels in the table bandpower, "
            f"{night.steps['bandpower'].against()}."
        )
    return [Listing("Spindles", rows, "spindle_summary", hint)]


SPINDLE_BANDS = Report(
    _spindle_bands, tables={"spindle_bands": "Individual spindle bands"}, order=49
)
SPINDLES = Report(
    _spindles,
    headlines=_spindle_headlines,
    listings=_spindle_listing,
    figures=_FIGURES,
    cohort_figures=_COHORT_FIGURES,
    order=50,
)
SLOW_WAVES = Report(
    _slow_waves,
    headlines=partial(_densities, DENSITIES[1]),
    listings=partial(
        _listing, "Slow waves", "slow_wave_summary", ["duration_s", "ptp_uv", "slope_uv_per_s"]
    ),
    figures=_FIGURES,
    cohort_figures=_COHORT_FIGURES,
    order=51,
)
REMS = Report(
    _rems,
    listings=partial(_listing, "Rapid eye movements", "rem_summary", ["duration_s"]),
    order=52,
)
COOCCURRENCE = Report(_cooccurrence, order=53)
