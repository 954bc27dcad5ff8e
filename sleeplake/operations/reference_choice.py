"""The references of a recipe that depend on the montage, so that one recipe serves any."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sleeplake.engine.signal import Signal
from sleeplake.errors import collected_notes, listed, note, warn
from sleeplake.model.options import is_on
from sleeplake.operations.laplacian import LAPLACIAN
from sleeplake.operations.mastoids import BOTH, OPPOSITE, Mastoids, Reach
from sleeplake.operations.reference import Reference, rereference

AUTO, RECORDED = "auto", "recorded"
PREFER_MASTOIDS, PREFER_AVERAGE = "prefer_mastoids", "prefer_average"
_WORDS = {
    "average": "the average of the channels",
    OPPOSITE: "the opposite mastoid, and the mean of both on the midline",
    BOTH: "the mean of the mastoids",
    LAPLACIAN: "replaced by the surface Laplacian",
}


@dataclass(frozen=True, eq=False)
class Preference:
    """The mastoids where good channels lead to them. That is known only after cleaning."""

    layout: xr.DataArray
    """The channels, without their samples."""
    is_dense: bool

    def settled(self, bad: Collection[str]) -> Mastoids | str | None:
        """A mastoid reference, "average", or None for the recorded reference."""
        flags = np.isin(self.layout["channel"].to_numpy(), list(bad))
        view = Signal.of(self.layout.assign_coords(bad=("channel", flags)))
        # Opposite mastoids would put a step along the midline of a dense map.
        reaches = [Reach(view, name) for name in ((BOTH,) if self.is_dense else (OPPOSITE, BOTH))]
        usable = [reach for reach in reaches if reach.reached and not reach.behind_bad_channels()]
        if usable:
            return Mastoids(min(usable, key=lambda one: len(one.unreached)).name, keeps_others=True)
        instead = f"the {'average' if self.is_dense else RECORDED} reference is used"
        if spoilers := reaches[0].spoilers():
            warn(
                f"The way to the mastoids leads through the bad {listed(spoilers)}, so {instead}. "
                "Do not compare its amplitudes with those against the mastoids."
            )
        else:
            note(f"No channel leads to the mastoids, so {instead}.")
        return "average" if self.is_dense else None


Settled = Mastoids | Reference | None
"""A reference that can be applied. None keeps the recorded one."""
Planned = Preference | Settled


def planned_reference(view: Signal, value: Any, *, is_dense: bool) -> Planned:
    """Check a recipe's option, and settle all that does not depend on which channels are bad."""
    word = value.lower() if isinstance(value, str) else None
    if not is_on(value) or word == RECORDED:
        return None
    if word == AUTO or (word == PREFER_AVERAGE and is_dense):
        return "average" if is_dense else None
    # Which channels are bad is decided later, by the cleaning and a person's marks.
    start = view.array.isel(time=slice(2))
    layout = start.copy(data=np.zeros(start.shape, np.float32)).assign_coords(
        bad=("channel", np.zeros(len(view.names), bool))
    )
    if word in (PREFER_MASTOIDS, PREFER_AVERAGE):
        return Preference(layout, is_dense)
    with collected_notes():  # they are given when the reference is applied
        rereference(layout, value)
    return Mastoids(word) if word in (OPPOSITE, BOTH) else value


def reference_in_words(name: str) -> str:
    """The end of "The reference was"."""
    return _WORDS.get(name.lower(), name)
