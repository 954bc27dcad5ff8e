"""The derivations on which slow waves have their textbook size and shape."""

import re
from typing import NamedTuple

import numpy as np

from sleeplake.analyses.checks.windows import Samples, Values
from sleeplake.engine.signal import Signal
from sleeplake.model.electrode import is_common_reference, side_of
from sleeplake.model.wiring import UNSTATED
from sleeplake.operations.electrode_graph import ElectrodeGraph
from sleeplake.operations.interpolation import positions_of
from sleeplake.operations.psg_channels import Montage

_FRONT = re.compile(r"(Fp|AF|F|FC|C)[z1-4]")
_BACK = ("Oz", "O1", "O2")
_MOST_SITES = 12
# F3, Fz, F4, C3, Cz and C4, in metres in MNE's head frame.
_PLACES = [(x, 0.073, 0.075 if x else 0.11) for x in (-0.05, 0, 0.05)]
_PLACES += [(x, 0.014, 0.1 if x else 0.14) for x in (-0.064, 0, 0.064)]
_REACH_M = 0.05
_MOST_UNNAMED = 2


class Site(NamedTuple):
    name: str
    weights: dict[int, float]
    is_assumed: bool = False
    """Its place or its reference is not known."""


def frontal_sites(view: Signal) -> list[Site]:
    """Good frontal and central channels, against a mastoid or else the back of the head.

    Elsewhere, or against a reference on top of the head, upright slow waves may point upwards.
    """
    graph, bad = ElectrodeGraph(view), view.along_channels("bad", False)
    montage = Montage(view.array)
    near = [graph.electrodes[r] for s in ("left", "right") for r in view.find(montage.mastoids(s))]
    anchors = [*graph.mastoids("left"), *graph.mastoids("right"), *near, *_BACK]
    ways = [graph.against(anchor) for anchor in dict.fromkeys(anchors)]
    at_anchors = {row for row in graph.rows if graph.electrodes[row] in anchors}
    is_vertex = view.along_channels("is_reference", False).any()
    sites = []
    for row in _frontal_rows(view, graph):
        name, reference = view.names[row], graph.references[row]
        paths = [way[graph.electrodes[row]].weights for way in ways if graph.electrodes[row] in way]
        # Through other scalp channels, it would be unclear which of them is inverted.
        paths = [path for path in paths if {*path} - at_anchors == {row}]
        paths = [path for path in paths if not bad[list(path)].any()]
        if graph.is_ear(reference):
            sites.append(Site(name, {row: 1}))
        elif paths:
            sites.append(Site(name, paths[0]))
        elif not is_vertex and (reference == UNSTATED or is_common_reference(reference)):
            sites.append(Site(name, {row: 1}, is_assumed=True))
    return [s._replace(is_assumed=s.is_assumed or not _is_known(view, graph, s)) for s in sites]


def derived(sites: list[Site], samples: Samples) -> Values:
    rows = [sum(weight * samples[row] for row, weight in site.weights.items()) for site in sites]
    return np.array(rows, np.float32)


def _frontal_rows(view: Signal, graph: ElectrodeGraph) -> list[int]:
    unfit = view.along_channels("bad", False) | view.along_channels("is_reference", False)
    good = [row for row in graph.rows if not unfit[row]]
    named = [
        row for row in good if _is_named(graph, row) and _FRONT.fullmatch(graph.electrodes[row])
    ]
    if 0 < len(named) <= _MOST_SITES:
        return named
    places = positions_of(view)
    unnamed = [row for row in good if not _is_named(graph, row)]
    if placed := [row for row in named or unnamed if np.isfinite(places[row]).all()]:
        away = np.linalg.norm(places[placed][:, None] - np.array(_PLACES), axis=2)
        nearest = away.argmin(axis=0)[away.min(axis=0) < _REACH_M]
        return sorted({placed[i] for i in nearest})
    # A study that records one or two channels records central ones.
    is_few = len(unnamed) == len(good) and len(graph.rows) <= _MOST_UNNAMED
    return named[:_MOST_SITES] or (unnamed if is_few else [])


def _is_named(graph: ElectrodeGraph, row: int) -> bool:
    return not graph.is_lettered and bool(side_of(graph.electrodes[row]))


def _is_known(view: Signal, graph: ElectrodeGraph, site: Site) -> bool:
    row = view.names.index(site.name)
    return _is_named(graph, row) or bool(np.isfinite(positions_of(view)[row]).all())
