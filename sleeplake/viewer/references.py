"""Rows against another reference than their own."""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import groupby

from sleeplake.engine.signal import Signal
from sleeplake.errors import SleeplakeError, listed, unknown
from sleeplake.operations.mastoids import BOTH, OPPOSITE, Reach
from sleeplake.viewer.rows import Row, difference
from sleeplake.viewer.sources import Recorded


def referenced(
    rows: Sequence[Row], reference: str, source: Recorded, bad: frozenset[str]
) -> list[Row]:
    """The EEG rows that subtract nothing yet, against this. Copies of an electrode become one."""
    if reference in (OPPOSITE, BOTH):
        made = _against_mastoids(source, reference, bad)
    elif reference == "average":
        minus = average_of(source, bad)
        made = {
            name: row._replace(is_average=True)
            for name, row in _against(source, minus, "average").items()
        }
    else:
        refuse_if_dropped(source, [reference])
        if reference not in source.channels:
            raise unknown("reference", reference, ["average", OPPOSITE, BOTH, *source.channels])
        made = _against(source, (reference,), reference)
    found = [row if row.minus else made.get(row.channel, row) for row in rows]
    check_subtractions(source, found)
    return list(dict.fromkeys(found))


def average_of(source: Recorded, bad: Collection[str]) -> tuple[str, ...]:
    """The channels of an average reference: each good electrode once."""
    good = [name for name in _electrodes(source) if name not in bad]
    if len(good) < 2:
        raise SleeplakeError(
            f"An average needs two good EEG channels, and there are {len(good)}. "
            "Choose another reference."
        )
    return tuple(good)


@lru_cache(maxsize=4)
def _electrodes(source: Recorded) -> list[str]:
    """One channel for each electrode: its copy with the reference that the most have."""
    names = _single_eeg(source)
    counts = Counter(source.channels[name].reference for name in names)
    usual = min(counts, key=lambda reference: (-counts[reference], reference), default="")
    return list(dict.fromkeys(_copy_against(source, name, usual) for name in names))


def _single_eeg(source: Recorded) -> list[str]:
    """Recorded pairs, such as M1-M2, count only where there is nothing else."""
    eeg = source.of_type("eeg")
    return [name for name in eeg if not source.is_pair(name)] or eeg


def _copy_against(source: Recorded, name: str, reference: str) -> str:
    copies = source.copies(name)
    return next((one for one in copies if source.channels[one].reference == reference), name)


def _against(source: Recorded, minus: tuple[str, ...], suffix: str) -> dict[str, Row]:
    shared = source.channels[minus[0]].reference
    copies = {name: _copy_against(source, name, shared) for name in _single_eeg(source)}
    return {name: Row(difference(copy, suffix), copy, minus) for name, copy in copies.items()}


@lru_cache(maxsize=4)
def _against_mastoids(source: Recorded, reference: str, bad: frozenset[str]) -> dict[str, Row]:
    names = list(source.channels)
    # Electrodes come before pairs, so that a row's label can name what it subtracts.
    pairs = tuple(filter(source.is_pair, names))
    reach = Reach(Signal.of(source.flagged(bad)), reference, pairs)
    if not reach.reached:
        raise SleeplakeError(reach.why_unreached())
    rows: dict[str, Row] = {}
    for one in reach.reached:
        channel = names[one.row]
        rest = {names[row]: -weight for row, weight in one.weights.items()}
        rest[channel] = rest.get(channel, 0) + 1
        rest = {name: weight for name, weight in rest.items() if weight}
        # Where electrodes are simply subtracted, they are named, since they may be stand-ins.
        is_plain = sum(rest.values()) == 1 and "-" not in "".join(rest) and channel not in rest
        label = f"{one.name}-{'+'.join(rest) if is_plain else one.reference}"
        row = Row(label, channel, tuple(rest), tuple(rest.values()))
        rows |= dict.fromkeys(source.copies(channel), row)
    return rows


def refuse_if_dropped(source: Recorded, names: list[str]) -> None:
    if dropped := [name for name in names if name in source.dropped_names]:
        raise SleeplakeError(
            f"The cleaned signal has no {listed(dropped)}, which cleaning used as a reference or "
            "left out. Show the raw signal, or choose other channels."
        )


def check_subtractions(source: Recorded, rows: Sequence[Row]) -> None:
    """Weights are chosen so that the recorded references cancel. Otherwise they must be one."""
    for (minus, weights), alike in groupby(rows, lambda row: (row.minus, row.weights)):
        if not minus:
            continue
        names = dict.fromkeys([*(row.channel for row in alike), *minus])
        if not source.is_one_kind(names):
            raise SleeplakeError(
                f"{listed(names)} cannot be subtracted: they differ in rate, or only some of them "
                "are cleaned. Choose another reference."
            )
        if len(units := sorted({source.channels[name].unit or "none" for name in names})) > 1:
            raise SleeplakeError(
                f"{listed(names)} cannot be subtracted: their units differ ({listed(units)}). "
                "Choose another reference."
            )
        recorded = sorted({source.channels[name].reference for name in names} - {""})
        if len(recorded) > 1 and not weights:
            raise SleeplakeError(
                f"{listed(names)} have different references ({listed(recorded)}), which "
                "subtraction does not cancel. Show them against their own reference."
            )
