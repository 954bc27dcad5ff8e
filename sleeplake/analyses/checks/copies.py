"""Channels that carry one signal: copies in the file, and electrodes that gel or sweat bridges."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray
from scipy import fft

from sleeplake.analyses.checks.findings import BRIDGED, DUPLICATE, Finding
from sleeplake.analyses.checks.spectrum import MOST_WINDOWS
from sleeplake.analyses.checks.windows import Samples, Values, later, measured, median_of_windows
from sleeplake.engine.signal import Signal
from sleeplake.errors import listed
from sleeplake.model.electrode import MASTOIDS
from sleeplake.model.montage import electrodes_of

_BAND_HZ = (0.5, 30.0)
_LIVE_UV2 = 1.0
_COPY_UNSHARED = 1e-4
"""1 - r² of a copy that was scaled and rounded anew. An amplifier's own noise leaves more."""
# The electrical distance (Tenke and Kayser, 2001) is the variance of a pair's difference.
_BRIDGE_UV2 = 5.0
_BRIDGE_OF_USUAL, _BRIDGE_OF_VARIANCE = 0.1, 0.02
_NEIGHBOUR = 3


def copies(view: Signal) -> Delayed:
    parts = measured(partial(_differences, view.sfreq), view, MOST_WINDOWS)
    return later(_findings, view.names)(parts)  # type: ignore[no-any-return]


def _differences(sfreq: float, samples: Samples) -> Values:
    """(2, channel, channel): 1 - r², and the electrical distance with variances on its diagonal."""
    size = samples.shape[1]
    taper = np.hanning(size).astype(np.float32)
    low, high = (round(hertz * size / sfreq) for hertz in _BAND_HZ)
    parts = np.ascontiguousarray(fft.rfft(samples * taper)[:, low:high]).view(np.float32)
    parts = parts.astype(float)
    covariance = parts @ parts.T * 2 / (size * (taper**2).sum())
    variance = np.where(np.diag(covariance) >= _LIVE_UV2, np.diag(covariance), np.nan)
    distance = variance[:, None] + variance - 2 * covariance
    np.fill_diagonal(distance, variance)
    return np.array([1 - covariance**2 / np.outer(variance, variance), distance], np.float32)


def _findings(names: list[str], parts: list[Values]) -> list[Finding]:
    if not parts or len(names) < 2:
        return []
    (unshared, distance), _ = median_of_windows(parts)
    variance = np.diag(distance).copy()
    np.fill_diagonal(distance, np.nan)
    np.fill_diagonal(unshared, np.nan)
    # Against their own mean, the two mastoids are mirror images by design.
    is_ear = np.isin(electrodes_of(names), [*MASTOIDS["left"], *MASTOIDS["right"]])
    is_mirror = np.outer(is_ear, is_ear) & (distance > variance)
    is_copy = (unshared < _COPY_UNSHARED) & ~is_mirror
    is_bridge = (distance < _bridge_limit(distance, variance)) & ~is_copy
    return [
        *_groups(names, is_copy, np.sqrt(1 - np.clip(unshared, 0, 1)), DUPLICATE),
        *_groups(names, is_bridge, distance, BRIDGED),
    ]


def _bridge_limit(distance: Values, variance: Values) -> Values:
    """On a dense net all neighbours are alike, so a bridge must stand out among them too."""
    limit = np.minimum(_BRIDGE_UV2, _BRIDGE_OF_VARIANCE * np.minimum.outer(variance, variance))
    neighbours = np.sort(distance, axis=1)[:, min(_NEIGHBOUR, len(distance)) - 1]
    if len(neighbours := neighbours[np.isfinite(neighbours)]) > _NEIGHBOUR:
        limit = np.minimum(limit, _BRIDGE_OF_USUAL * np.median(neighbours))
    return np.asarray(limit)


def _groups(
    names: list[str], is_pair: NDArray[np.bool_], values: Values, kind: str
) -> Iterator[Finding]:
    from scipy.sparse.csgraph import connected_components

    _, groups = connected_components(is_pair, directed=False)
    for row in np.flatnonzero(is_pair.any(axis=1)):
        members = listed(names[i] for i in np.flatnonzero(groups == groups[row]))
        yield Finding(
            names[row], kind, float(values[row, is_pair[row]].min()), _TEXTS[kind] % members
        )


_TEXTS = {
    DUPLICATE: (
        "The channels %s are identical, apart from any gain, so at most one is what its label "
        "says. The others repeat its results, and it counts several times in averages. Export the "
        "recording again, or mark the wrong ones as bad with Lake.mark."
    ),
    BRIDGED: (
        "The electrodes %s are nearly identical, as when gel or sweat bridges them. Maps are "
        "smeared there, and connectivity between them is too high. For such analyses, mark them as "
        "bad with Lake.mark."
    ),
}
