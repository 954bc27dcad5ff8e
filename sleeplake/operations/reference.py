"""Re-referencing: to the average, the mastoids or named channels, or in bipolar pairs."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sleeplake.engine.blocks import Block, map_blocks
from sleeplake.engine.signal import Signal
from sleeplake.errors import SleeplakeError, listed, warn
from sleeplake.kernels.reference import subtract_mean
from sleeplake.operations.laplacian import LAPLACIAN, laplacian
from sleeplake.operations.mastoids import BOTH, OPPOSITE, Derived, Mastoids, to_mastoids

Reference = str | Sequence[str] | Sequence[Sequence[str]] | Mapping[str, Sequence[str]]
Flags = NDArray[np.bool_]
KEYWORDS = ("average", OPPOSITE, BOTH, LAPLACIAN)
FEWEST_IN_AN_AVERAGE = 2


def rereference(signal: xr.DataArray, reference: Reference = "average") -> xr.DataArray:
    """Subtract a new reference from the EEG channels.

    `reference` is one of:

    - ``"average"``: the mean of the EEG channels that are not marked bad. A channel that is NaN
      for a while is left out of the mean for that while.
    - ``"mastoids"``: each side against the opposite mastoid or ear, and the midline against their
      mean. ``"linked_mastoids"``: every channel against their mean. Both are reached from a common
      reference, from derivations such as ``C3-A2``, or from a mixture. The result has one channel
      for each scalp electrode, without the mastoids. On a net, the nearest good electrodes stand
      in. A channel that nothing links to them is left out, with a warning.
    - ``"laplacian"``: `laplacian` with its defaults.
    - a channel, or a list of channels such as ``["M1", "M2"]``: their mean.
    - a list of pairs such as ``[("C3", "M2")]``, or a mapping from new names to pairs: bipolar
      channels, which replace the old ones.

    >>> sl.rereference(eeg, [("C3", "C4")]).channel.values.tolist()
    ['C3-C4']
    """
    view = Signal.of(signal)
    if isinstance(reference, str):
        return _by_word(view, reference)
    if isinstance(reference, np.ndarray | xr.DataArray) and reference.ndim:
        reference = np.asarray(reference).tolist()
    if not isinstance(reference, Mapping | Sequence) or len(reference) == 0:
        raise SleeplakeError(
            f"reference is {reference!r}. Give 'average', channel names or pairs of names."
        )
    if is_pairs(reference):
        return _bipolar(view, bipolar_channels(view, reference))
    return _to_named(view, [str(one) for one in reference])


def is_pairs(reference: Reference) -> bool:
    """Whether a reference makes bipolar channels."""
    return isinstance(reference, Mapping) or not all(isinstance(one, str) for one in reference)


def bipolar_channels(view: Signal, reference: Reference) -> list[Derived]:
    """List the channels that these pairs make, each with its anode first."""
    pairs = list(reference.values() if isinstance(reference, Mapping) else reference)
    for pair in pairs:
        if isinstance(pair, str) or not isinstance(pair, Sequence) or len(pair) != 2:
            raise SleeplakeError(f"A bipolar pair is two channel names, not {pair!r}.")
    rows = [view.find(pair) for pair in pairs]
    new = [f"{view.names[anode]}-{view.names[cathode]}" for anode, cathode in rows]
    new = [str(name) for name in reference] if isinstance(reference, Mapping) else new
    if len(set(new)) < len(new) or any(anode == cathode for anode, cathode in rows):
        raise SleeplakeError(f"The pairs {listed(new)} repeat a pair or a channel within one.")
    return [
        Derived(name, anode, {anode: 1, cathode: -1}, view.names[cathode])
        for name, (anode, cathode) in zip(new, rows, strict=True)
    ]


def channels_against(view: Signal, names: str | Sequence[str]) -> list[Derived]:
    """List the channels that result if the mean of some becomes the reference."""
    sources, targets = _sources_and_targets(view, names)
    mean = dict.fromkeys(np.flatnonzero(sources).tolist(), -1 / int(sources.sum()))
    reference = "+".join(view.names[row] for row in mean)
    return [
        Derived(name, row, mean | {row: 1 + mean.get(row, 0)}, reference)
        if targets[row]
        else Derived(name, row, {row: 1})
        for row, name in enumerate(view.names)
    ]


def _sources_and_targets(view: Signal, names: str | Sequence[str]) -> tuple[Flags, Flags]:
    is_eeg = view.along_channels("type", "eeg") == "eeg"
    sources = np.isin(np.arange(len(view.names)), view.find(names))
    return sources, is_eeg if is_eeg.any() else ~is_eeg


def _by_word(view: Signal, word: str) -> xr.DataArray:
    keyword = word.lower()
    if keyword == "average":
        return _to_average(view)
    if keyword == LAPLACIAN:
        return laplacian(view.shaped_like_input(view.array))
    if keyword in KEYWORDS:
        return to_mastoids(view, Mastoids(keyword))
    try:
        view.find(word)
    except SleeplakeError as error:
        raise SleeplakeError(f"{error} A reference can also be: {listed(KEYWORDS)}.") from None
    return _to_named(view, [word])


def _to_average(view: Signal) -> xr.DataArray:
    is_eeg = view.along_channels("type", "eeg") == "eeg"
    good = is_eeg & ~view.along_channels("bad", False)
    if good.sum() < FEWEST_IN_AN_AVERAGE:
        raise SleeplakeError(
            f"An average reference needs at least two good EEG channels, and the signal has "
            f"{good.sum()}. Keep the recorded reference, or name a reference channel."
        )
    _warn_of_mixed_references(view, good)
    return _subtracted(view, good, is_eeg, fewest=FEWEST_IN_AN_AVERAGE, name="average")


def _to_named(view: Signal, names: list[str]) -> xr.DataArray:
    sources, targets = _sources_and_targets(view, names)
    found = np.array(view.names)[sources]
    if (bad := view.along_channels("bad", False)[sources]).any():
        warn(f"The reference {listed(found[bad])} is marked bad, and spreads to every channel.")
    _warn_of_mixed_references(view, sources | targets)
    result = _subtracted(view, sources, targets, fewest=len(found), name="+".join(found))
    if len(found) == 1 and not view.is_single:
        return result.assign_coords(is_reference=("channel", sources & targets))
    return result


def _warn_of_mixed_references(view: Signal, used: Flags | list[int]) -> None:
    recorded = sorted(set(view.along_channels("reference", "")[used]) - {""})
    if len(recorded) > 1:
        warn(
            f"The channels were recorded against different references ({listed(recorded)}), "
            "which re-referencing does not cancel."
        )


def _subtracted(
    view: Signal, sources: Flags, targets: Flags, fewest: int, name: str
) -> xr.DataArray:
    data = map_blocks(partial(_reference_block, sources, targets, fewest), view.data)
    references = np.where(targets, name, view.along_channels("reference", "")).astype(object)
    result = view.array.copy(deep=False, data=data).assign_coords(
        reference=("channel", references),
        is_reference=("channel", view.along_channels("is_reference", False) & ~targets),
    )
    return view.shaped_like_input(result)


def _bipolar(view: Signal, channels: list[Derived]) -> xr.DataArray:
    anodes, cathodes = (list(rows) for rows in zip(*(c.weights for c in channels), strict=True))
    new = np.array([one.name for one in channels], dtype=object)
    data = map_blocks(partial(_bipolar_block, anodes, cathodes), view.data, n_channels=len(new))
    for pair in zip(anodes, cathodes, strict=True):
        _warn_of_mixed_references(view, list(pair))
    bad = view.along_channels("bad", False)
    labelled = view.array.isel(channel=anodes).copy(deep=False, data=data)
    if "interpolated" in labelled.coords:
        estimated = view.along_channels("interpolated", False)
        labelled = labelled.assign_coords(
            interpolated=("channel", estimated[anodes] | estimated[cathodes])
        )
    return labelled.assign_coords(
        channel=new,
        label=("channel", new),
        reference=("channel", np.array([one.reference for one in channels], object)),
        bad=("channel", bad[anodes] | bad[cathodes]),
        is_reference=("channel", np.zeros(len(new), bool)),
    )


def _reference_block(
    sources: Flags, targets: Flags, fewest: int, block: Block
) -> NDArray[np.float32]:
    return subtract_mean(block.data, sources, targets, fewest)


def _bipolar_block(anodes: list[int], cathodes: list[int], block: Block) -> NDArray[np.float32]:
    return block.data[anodes] - block.data[cathodes]
