"""Whether the EEG is upside down, from two asymmetries of slow waves in N2 and N3.

The negative half of a slow wave, in which the cortex falls silent, is the steeper and sharper one.
Fast spindles ride on the positive half. Turning the signal over reverses both signs.
"""

from functools import lru_cache, partial

import numpy as np
from dask.delayed import Delayed
from scipy import fft

from sleeplake.analyses.checks.findings import INVERTED, Finding
from sleeplake.analyses.checks.sites import Site, derived
from sleeplake.analyses.checks.windows import WINDOW_S, Samples, Values, later, measured
from sleeplake.engine.signal import Signal
from sleeplake.model.stage import Stage

_SHAPE_HZ, _PHASE_HZ, _SPINDLE_HZ = (0.3, 4.0), (0.3, 2.0), (12.0, 16.0)
_RATE_HZ = 40
_EDGE_S, _PIECES = 1.5, 3
_FEWEST_PIECES = 20
_MOST_WINDOWS = 120
"""With no limit, a long night would make the slightest lean significant."""
_SURE_T, _OPPOSED_T, _LEANING_T = -5.0, 2.0, -1.0


def inversions(view: Signal, sites: list[Site]) -> Delayed:
    return later(_findings, sites)(signs(view, sites))  # type: ignore[no-any-return]


def signs(view: Signal, sites: list[Site]) -> Delayed:
    """For each window, (sign, site, piece): correlations that are positive when upright."""
    if not sites or view.sfreq < _RATE_HZ:
        return later(list)()  # type: ignore[no-any-return]
    return measured(partial(_signs, sites), view, _MOST_WINDOWS, (Stage.N2, Stage.N3))


def evidence(both: Values) -> float:
    """The t value of (sign, piece), which is negative if inverted. 0 if the signs contradict.

    Heartbeats and electrode pops are sharp and have sigma power on the same side, so they do.
    """
    both = both[:, np.isfinite(both).all(axis=0)]
    if both.shape[1] < _FEWEST_PIECES:
        return 0.0
    shape, spindles, joint = (_t(values) for values in (*both, both.sum(axis=0)))
    if min(shape, spindles) < -_OPPOSED_T and max(shape, spindles) > _OPPOSED_T:
        return 0.0
    # Some people have hardly any spindles, so the shape can decide alone.
    return max(shape, joint, key=abs)


def pooled(values: Values) -> Values:
    """The mean over sites of (sign, site, piece)."""
    count = np.isfinite(values).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1) / np.where(count, count, np.nan))


def _signs(sites: list[Site], samples: Samples) -> Values:

    rows = derived(sites, samples)
    size = round(WINDOW_S * _RATE_HZ)
    taper, gains = _weights(rows.shape[1])
    spectra = fft.rfft(rows * taper)[:, : size // 2] * gains[:, None]
    shape, phase = fft.irfft(spectra[:2], size)
    sigma = np.abs(fft.ifft(spectra[2], size))
    steepness = np.gradient(shape, axis=1) ** 2
    return _correlation(np.array([-shape, phase]), np.array([steepness, sigma]))


@lru_cache(maxsize=4)
def _weights(n_samples: int) -> tuple[Values, Values]:
    """Tukey's taper for a window, and the gains (band, frequency) of the three bands."""
    from_end = np.minimum(np.arange(n_samples), np.arange(n_samples)[::-1]) / (n_samples - 1)
    taper = np.sin(np.pi / 2 * np.minimum(from_end * WINDOW_S / _EDGE_S, 1)) ** 2
    hertz = np.arange(round(WINDOW_S * _RATE_HZ) // 2) / WINDOW_S
    gains = [gain(hertz, band) for band in (_SHAPE_HZ, _PHASE_HZ, _SPINDLE_HZ)]
    return taper.astype(np.float32), np.array(gains, np.float32)


def gain(hertz: Values, band: tuple[float, float]) -> Values:
    """That of a third-order Butterworth band-pass, run forwards and backwards."""
    low, high = band
    width = (hertz * (high - low)) ** 6
    return np.asarray(width / (width + (hertz**2 - low * high) ** 6))


def _correlation(first: Values, second: Values) -> Values:
    """In each piece, so that no single large artefact weighs more than a quiet stretch."""
    edge = round(_EDGE_S * _RATE_HZ)
    a, b = (x[..., edge:-edge].reshape(*x.shape[:-1], _PIECES, -1) for x in (first, second))
    a, b = (x - x.mean(axis=-1, keepdims=True) for x in (a, b))
    return np.asarray(np.vecdot(a, b) / np.sqrt(np.vecdot(a, a) * np.vecdot(b, b)))


def _t(values: Values) -> float:
    spread = values.std(ddof=1)
    return float(values.mean() / spread * np.sqrt(len(values))) if spread > 0 else 0.0


def _findings(sites: list[Site], parts: list[Values]) -> list[Finding]:
    if not parts:
        return []
    values = np.concatenate(parts, axis=2, dtype=float)
    has_data = np.isfinite(values[0]).sum(axis=1) >= _FEWEST_PIECES
    own = {i: evidence(values[:, i]) for i in np.flatnonzero(has_data).tolist()}
    is_whole = all(t < _LEANING_T for t in own.values()) and evidence(pooled(values)) <= _SURE_T
    chosen = [i for i, t in own.items() if is_whole or t <= _SURE_T]
    # One sure channel turns the others with it, unless any of them says otherwise.
    is_whole = is_whole or all(t < 0 for t in own.values())
    text = _message([sites[i] for i in chosen], is_whole=is_whole)
    return [Finding(sites[i].name, INVERTED, own[i], text) for i in chosen]


def _message(sites: list[Site], *, is_whole: bool) -> str:
    doubt = (
        " This assumes a frontal or central electrode against a mastoid."
        if any(site.is_assumed for site in sites)
        else ""
    )
    remedy = "the recording with Lake.flip" if is_whole else "these with Lake.flip(channels=...)"
    return (
        f"The polarity looks inverted: slow waves point the wrong way.{doubt} The detector then "
        "takes peaks for troughs, so counts of slow waves can halve or double, and coupling turns "
        f"by 180°. Power is not affected. Look at a K-complex, and flip {remedy}."
    )
