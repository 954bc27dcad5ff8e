"""The electrodes that a wave is followed over, and the plane that fits its delays."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sleeplake.engine.signal import Signal
from sleeplake.kernels.wave_delays import unshared_variance
from sleeplake.operations.interpolation import head_centre, is_placed, positions_of

Floats = NDArray[np.float64]

FEWEST_CHANNELS = 12

_FEWEST_FOR_A_PLANE = 6
_SCALP_DEGREES = 105
"""From the vertex. Lower electrodes, on the face, the neck and the mastoids, see no wave."""
_LONGEST_LINK = 2.5
"""Times the usual one. Longer links of the triangulation run along the rim."""
_LEAST_WEIGHT = 0.1
_NARROWEST_M = 0.008
_HIGHEST_DEGREE = 5
_MEMBERS_A_PATTERN = 2


class Plane(NamedTuple):
    r2: float
    """The share that it explains of the delays' variance, without each electrode's own noise."""
    p: float
    """The chance of so good a fit if the delays were independent noise."""
    patterns: Floats
    """(pattern, member): from delays to the slowness rightwards and forwards, and to the bends."""


def scalp_rows(view: Signal) -> NDArray[np.intp]:
    """The channels on the scalp that were measured: neither bad nor interpolated."""
    placed = is_placed(view)
    if placed.sum() < FEWEST_CHANNELS:
        return np.flatnonzero(placed)
    is_made_up = view.along_channels("bad", False) | view.along_channels("interpolated", False)
    is_high = cosines_from_vertex(view) > np.cos(np.radians(_SCALP_DEGREES))
    return np.flatnonzero(placed & is_high & ~is_made_up)


def cosines_from_vertex(view: Signal) -> Floats:
    points = _centred(view)
    return np.asarray(points[:, 2] / np.linalg.norm(points, axis=1))


def _centred(view: Signal) -> Floats:
    positions = positions_of(view)
    return positions - head_centre(positions[is_placed(view)])


@dataclass(frozen=True)
class Scalp:
    rows: NDArray[np.intp]
    places: Floats
    """(electrode, 2) in metres, on Lambert's map, which keeps areas and so distances on average."""
    weights: Floats
    """The map is truest at the vertex, so an electrode counts as much as it faces upwards."""
    neighbours: NDArray[np.bool_]

    @classmethod
    def of(cls, view: Signal) -> "Scalp":
        rows = scalp_rows(view)
        cosines = cosines_from_vertex(view)[rows]
        places = _centred(view)[rows, :2] * np.sqrt(2 / (1 + cosines))[:, None]
        return cls(rows, places, np.maximum(cosines, _LEAST_WEIGHT), _neighbours(places))

    def plane(self, members: NDArray[np.bool_], delays: Floats) -> Plane | None:
        """By weighted least squares. None if the members are too few, or lie in a line."""
        if members.sum() < _FEWEST_FOR_A_PLANE:
            return None
        weights = self.weights[members] / self.weights[members].sum()
        points = np.column_stack([self.places[members], delays[members]])
        points -= weights @ points
        moments = points.T * weights @ points
        if np.linalg.eigvalsh(moments[:2, :2])[0] < _NARROWEST_M**2 or moments[2, 2] == 0:
            return None
        slopes = np.linalg.solve(moments[:2, :2], points[:, :2].T * weights)
        slowness = slopes @ points[:, 2]
        r2 = min(slowness @ moments[:2, 2] / moments[2, 2], 1)
        # The tail of F with two slopes, for as many electrodes as the weights are worth.
        p = (1 - r2) ** (max(1 / (weights**2).sum() - 3, 0) / 2)
        misfit = points[:, 2] - points[:, :2] @ slowness
        noise = unshared_variance(self.neighbours, np.flatnonzero(members), misfit, weights)
        explained = r2 * moments[2, 2]
        smooth = max(moments[2, 2] - noise, explained, np.finfo(float).tiny)
        bends = _bends(points[:, :2], weights) / np.sqrt(np.trace(moments[:2, :2]) / 2)
        return Plane(explained / smooth, p, np.vstack([slopes, bends]))


def _bends(places: Floats, weights: Floats) -> Floats:
    """(pattern, place): what measures the smooth patterns that no plane has a part in."""
    powers = [(i, degree - i) for degree in range(_HIGHEST_DEGREE + 1) for i in range(degree + 1)]
    degrees = np.arange(1, _HIGHEST_DEGREE + 1)
    counts = (degrees + 1) * (degrees + 2) // 2
    count = counts[counts * _MEMBERS_A_PATTERN <= len(places)].max(initial=3)
    of_x, of_y = np.transpose(powers[:count])
    x, y = (np.vander(axis, _HIGHEST_DEGREE + 1, True) for axis in places.T / np.abs(places).max())
    roots = np.sqrt(weights)[:, None]
    return np.asarray((np.linalg.qr(roots * x[:, of_x] * y[:, of_y])[0] * roots).T[3:])


def _neighbours(places: Floats) -> NDArray[np.bool_]:
    from scipy.spatial import Delaunay, distance_matrix

    linked = np.zeros((len(places), len(places)), bool)
    # Joggling copes with electrodes that share a place or lie in a line.
    corners = Delaunay(places, qhull_options="QJ").simplices
    linked[corners[:, :, None], corners[:, None, :]] = True
    np.fill_diagonal(linked, False)
    distances = distance_matrix(places, places)
    return np.asarray(linked & (distances <= _LONGEST_LINK * np.median(distances[linked])))
