"""Narrow lines in the spectrum. A machine keeps its frequency, and a brain's rhythms wander."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sleeplake.analyses.checks.earlier_filters import Earlier
from sleeplake.analyses.checks.findings import LINE, Finding
from sleeplake.analyses.checks.spectrum import STEP_HZ, Spectrum
from sleeplake.analyses.checks.windows import Values
from sleeplake.model.bands import Band

_LOWEST_HZ = 5.5  # below it lie the overtones of breathing and of the pulse
_WITHIN, _BESIDE = 2, 5  # steps of the spectrum: the taper's own width, and the background
_LEAST_RATIO = 3.0
_CHANCE = 3.3
"""The log ratio that noise does not reach in one window. It falls with the root of their number."""
_AROUND_HZ = 2.0
_SPINDLE_BAND = (11.0, 16.0)


class Line(NamedTuple):
    step: int
    channel: str
    excess: float
    """The share that it adds to the power within `_AROUND_HZ`."""


def lines(
    band: Band, spectra: Iterable[Spectrum], filters: Mapping[str, Earlier]
) -> Iterator[Finding]:
    found: list[Line] = []
    for spectrum in spectra:
        lowpass = filters[spectrum.name].lowpass
        high = min(band[1], lowpass.hertz) if lowpass else band[1]
        found += _lines_of(spectrum, max(band[0], _LOWEST_HZ), high)
    for same in _by_frequency(found):
        strongest = max(same, key=lambda line: line.excess)
        hertz = round(strongest.step * STEP_HZ, 1)
        text = _message(hertz, strongest.excess)
        for channel in dict.fromkeys(line.channel for line in same):
            yield Finding(channel, LINE, hertz, text)


def _lines_of(spectrum: Spectrum, low: float, high: float) -> Iterator[Line]:
    power = spectrum.power
    if len(power) <= 2 * _BESIDE:
        return
    near = sliding_window_view(power, 2 * _BESIDE + 1)
    beside = _background(near)
    least = max(_LEAST_RATIO, np.exp(_CHANCE / np.sqrt(spectrum.n_windows)))
    is_line = (near[:, _BESIDE] > least * beside) & (near.argmax(axis=1) == _BESIDE)
    reach = round(_AROUND_HZ / STEP_HZ)
    for step in (np.flatnonzero(is_line) + _BESIDE).tolist():
        if low <= step * STEP_HZ <= high and _usual_ratio(spectrum, step) > np.sqrt(least):
            added = (power[step - _WITHIN : step + _WITHIN + 1] - beside[step - _BESIDE]).sum()
            around = power[max(step - reach, 0) : step + reach + 1].sum()
            yield Line(step, spectrum.name, float(added / (around - added)))


def _background(near: Values) -> Values:
    """Each row's higher side, so that the flank of a rhythm or of a filter is no line."""
    width = _BESIDE - _WITHIN
    return np.maximum(np.median(near[:, :width], axis=1), np.median(near[:, -width:], axis=1))


def _usual_ratio(spectrum: Spectrum, step: int) -> float:
    """Within single windows. If half of them are noise, their median jumps and feigns lines."""
    near = np.array([one[step - _BESIDE : step + _BESIDE + 1] for one in spectrum.of_windows])
    near = near[np.isfinite(near).all(axis=1)].astype(float)
    return float(np.median(near[:, _BESIDE] / _background(near)))


def _by_frequency(found: list[Line]) -> list[list[Line]]:
    groups: list[list[Line]] = []
    for line in sorted(found, key=lambda line: line.step):
        if not groups or line.step - groups[-1][0].step > _WITHIN:
            groups.append([])
        groups[-1].append(line)
    return groups


def _message(hertz: float, excess: float) -> str:
    is_sigma = _SPINDLE_BAND[0] <= hertz <= _SPINDLE_BAND[1]
    return (
        f"A narrow line at {hertz:g} Hz, most likely from a machine, adds up to {excess:.0%} to "
        f"the power within {_AROUND_HZ:g} Hz of it. Band power and spectral peaks include it"
        f"{', and it raises the threshold for spindles' if is_sigma else ''}. End your bands "
        "before it, or add it to clean.notch for all recordings."
    )
