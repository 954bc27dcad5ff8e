"""Any difference of two electrodes, as a sum of the channels that link them.

A channel is the difference between its electrode and its reference, and so is an edge between the
two. Channels that state no reference are taken to share one.
"""

import heapq
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sleeplake.engine.signal import Signal
from sleeplake.model.electrode import MASTOIDS
from sleeplake.model.label import may_be_a_mean
from sleeplake.model.wiring import LEFT, LINKED, RIGHT, Wiring

# A path goes round a doubtful channel if it can, and round a bad one at any cost.
_DOUBTFUL_COST, _BAD_COST = 100, 10_000


class Sum(NamedTuple):
    """A weighted sum of channels, by their rows."""

    weights: dict[int, float]
    cost: float = 0

    def plus(self, other: "Sum", factor: float = 1) -> "Sum":
        weights = dict(self.weights)
        for row, weight in other.weights.items():
            weights[row] = weights.get(row, 0) + factor * weight
        return Sum({row: w for row, w in weights.items() if w}, self.cost + other.cost)

    def times(self, factor: float) -> "Sum":
        return Sum({}).plus(self, factor)


class ElectrodeGraph(Wiring):
    """The wiring of a signal's EEG, with a cost for going through each channel."""

    def __init__(self, view: Signal, doubtful: Collection[str] = ()) -> None:
        types = view.along_channels("type", "eeg").tolist()
        references = view.along_channels("reference", "").tolist()
        is_reference = view.along_channels("is_reference", False).tolist()
        super().__init__(view.names, types, references, is_reference)
        self.rows = [row for row, kind in enumerate(types) if kind == "eeg"]
        costs = 1 + _BAD_COST * view.along_channels("bad", False)
        costs += _DOUBTFUL_COST * np.isin(view.names, list(doubtful))
        self._edges: dict[str, list[tuple[str, Sum]]] = defaultdict(list)
        labels = view.along_channels("label", "")
        for row in (row for row in self.rows if not may_be_a_mean(labels[row])):
            self._link(self.electrodes[row], self.references[row], Sum({row: 1}, costs[row]))
        self._link_the_mean()

    def mastoids(self, side: str) -> list[str]:
        """Those that are an electrode or a reference here, best first."""
        names = MASTOIDS[side][:1] if self.is_lettered else MASTOIDS[side]
        return [name for name in names if name in self._edges]

    def against(self, reference: str) -> dict[str, Sum]:
        """Each electrode that can be reached, less `reference`, by the cheapest way."""
        found: dict[str, Sum] = {}
        waiting, count = [(0.0, 0, reference, Sum({}))], 0
        while waiting:
            *_, node, path = heapq.heappop(waiting)
            if node in found:
                continue
            found[node] = path
            for other, step in self._edges.get(node, ()):
                if other not in found:
                    count += 1
                    heapq.heappush(waiting, (path.cost + step.cost, count, other, path.plus(step)))
        return found

    def _link(self, first: str, second: str, difference: Sum) -> None:
        self._edges[second].append((first, difference))
        self._edges[first].append((second, difference.times(-1)))

    def _link_the_mean(self) -> None:
        """The mean of the mastoids lies half-way between them, so any two give the third."""
        if LINKED not in self._edges:
            return
        from_mean = self.against(LINKED)
        for known, other in ((LEFT, RIGHT), (RIGHT, LEFT)):
            if known in from_mean:
                self._link(other, LINKED, from_mean[known].times(-1))
        if across := self.against(RIGHT).get(LEFT):
            self._link(LINKED, RIGHT, across.times(0.5))
            self._link(LINKED, LEFT, across.times(-0.5))
