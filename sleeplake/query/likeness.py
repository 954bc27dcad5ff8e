"""Warnings for results that are about to be averaged, and were not measured alike."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import combinations
from statistics import median_low
from typing import Any

from sleeplake.analyses.checks.findings import HIGHEST_HIGHPASS_HZ, PREFILTERED, SAME_HIGHPASS
from sleeplake.errors import listed, warn
from sleeplake.query.footers import Footer
from sleeplake.query.places import Places
from sleeplake.store.layout import each
from sleeplake.store.location import DamagedError
from sleeplake.store.recording import Recording
from sleeplake.store.results import CHANNEL_REFERENCES, Results

_OF_SLOW_WAVES = ("slow_wave", "swa_", "travelling_wave", "cooccurrence", "bandpower", "psd")
"""How the names of the results begin that a high-pass changes."""
_HARMLESS_HZ, _SLOW_UP_TO_HZ, _GENTLE_REACH = 0.1, 4, 3
_REMEDY = (
    "Amplitudes, power and densities depend on that. Give clean.reference one that all recordings "
    "allow, such as 'mastoids', or choose those of one reference."
)


def warn_of_unlike_tables(
    files: Iterable[Footer], *, relative: bool, places: Places | None = None
) -> None:
    """`relative` says that relative power is read, if the table has it."""
    remarks = {file.recording: file.provenance().remarks for file in files}
    warn_of_references(remarks, places)
    totals = _by_value({id: one.get("total") for id, one in remarks.items()})
    if relative and len(totals) > 1:
        warn(
            f"Relative power is a share of different totals: {_described(totals)}. To compare it, "
            "name bands in [bandpower] that every recording reaches."
        )
    if len(times := _by_value({id: one.get("over") for id, one in remarks.items()})) > 1:
        warn(
            f"The values are over different times: {_described(times)}. To compare them, give "
            'each night a hypnogram, or set over = "recording".'
        )


def warn_of_references(
    remarks: Mapping[str, Mapping[str, Any]], places: Places | None = None
) -> None:
    """From each recording's remarks. Older results do not say which channel has which."""
    groups = _by_value({id: one.get("reference") for id, one in remarks.items()})
    sets = [set(names.split(", ")) for names in groups]
    if any(first.isdisjoint(second) for first, second in combinations(sets, 2)):
        warn(f"The recordings have different references: {_described(groups)}. {_REMEDY}")
    elif unlike := _unlike_channels(remarks, places):
        example = next(iter(unlike))
        warn(
            f"The recordings have different references for {listed(unlike)}. That of {example} "
            f"is: {_described(unlike[example])}. {_REMEDY}"
        )


def of_other_references(remarks: Mapping[str, Mapping[str, Any]]) -> set[str]:
    """The recordings without which `warn_of_references` has nothing to say.

    Those of the commonest reference stay, or on a tie those with more channels. So does any that
    agrees with them on the channels that it shares.
    """
    layouts: dict[tuple[str, str], list[str]] = {}
    for id, one in remarks.items():
        if "reference" in one:
            layouts.setdefault((one["reference"], one.get(CHANNEL_REFERENCES, "{}")), []).append(id)
    having = Counter(one.get("reference") for one in remarks.values())
    own = {
        key: {name: to for to, names in json.loads(key[1]).items() for name in names}
        for key in layouts
    }
    kept_sets: set[frozenset[str]] = set()
    kept_channels: dict[str, str] = {}
    others: set[str] = set()
    for key in sorted(layouts, key=lambda k: (-having[k[0]], -len(layouts[k]), -len(own[k]))):
        references = frozenset(key[0].split(", "))
        is_apart = any(references.isdisjoint(one) for one in kept_sets)
        if is_apart or any(kept_channels.get(name, to) != to for name, to in own[key].items()):
            others.update(layouts[key])
        else:
            kept_sets.add(references)
            kept_channels |= own[key]
    return others


def warn_of_highpasses(
    results: Results, name: str, recordings: list[Recording], bands: Any = None
) -> bool:
    """Warn if a result depends on slow waves, and the recordings came with unlike high-passes.

    `bands` are those of which absolute power is read, if not all. Returns whether it warned.
    """
    if len(recordings) < 2 or not name.startswith(_OF_SLOW_WAVES) or _are_fast(results, bands):
        return False
    edges = each(results.layout, partial(_earlier_highpass, results), recordings)
    if are_unlike := max(edges) > SAME_HIGHPASS * max(min(edges), _HARMLESS_HZ):
        words = (f"{hertz:g} Hz" if hertz else "none known" for hertz in edges)
        groups = _by_value(dict(zip((one.id for one in recordings), words, strict=True)))
        warn(
            f"The recordings came with different high-pass filters: {_described(groups)}. A higher "
            "one makes slow waves smaller and fewer, and delta power lower, and no step restores "
            "them. Check that your groups do not differ in it, or use a covariate."
        )
    return are_unlike


def _are_fast(results: Results, bands: Any) -> bool:
    if bands is None:
        return False
    from sleeplake.analyses.spectra.bandpower import USUAL_BANDS  # SQL should not load kernels

    edges = (results.parameters.get("bandpower") or {}).get("bands") or USUAL_BANDS
    names = [bands] if isinstance(bands, str) else bands
    return all(name in edges and edges[name][0] >= _SLOW_UP_TO_HZ for name in names)


def _earlier_highpass(results: Results, recording: Recording) -> float:
    """The EEG's usual edge, from the header or the spectrum. 0 if none shows in the results."""
    header, own, left = 0.0, 0.0, 0.0
    with suppress(DamagedError):  # whatever needs the signal reports that
        lows = recording.uncached().contents.eeg_highpasses
        header = median_low([low for low in lows if low <= HIGHEST_HIGHPASS_HZ] or [0])
    with suppress(DamagedError):  # that is for those who read these tables to hear of
        own, left = _stored_highpasses(results, recording.id)
    # A device's filter is gentle, and still takes from waves well above its edge.
    return float(max(left if left > own else 0, header if header > own / _GENTLE_REACH else 0))


def _stored_highpasses(results: Results, id: str) -> tuple[float, float]:
    """The edge of ``[clean]``'s own filter, and the one that the signal was found to have."""
    if quality := Footer.find(results.file("quality", id)):
        for row in quality.columns(["highpass_hz", "own_highpass_hz"]).to_pylist():
            return row.get("own_highpass_hz", row["highpass_hz"]) or 0, row["highpass_hz"] or 0
    checks = Footer.find(results.file("signal_checks", id))
    rows = checks.columns(["finding", "value"]).to_pylist() if checks else []
    found = (row["value"] for row in rows if row["finding"] == PREFILTERED)
    return 0, median_low([hertz for hertz in found if hertz <= HIGHEST_HIGHPASS_HZ] or [0])


def _unlike_channels(
    remarks: Mapping[str, Mapping[str, Any]], places: Places | None
) -> dict[str, dict[str, list[str]]]:
    """For each column that has several references, the recordings with each of them."""
    layouts = _by_value({id: one.get(CHANNEL_REFERENCES) for id, one in remarks.items()})
    columns: dict[str, dict[str, list[str]]] = {}
    for text, ids in layouts.items():
        for reference, names in json.loads(text).items():
            for label in places.labels(ids[0], names) if places else names:
                columns.setdefault(label, {}).setdefault(reference, []).extend(ids)
    return {label: groups for label, groups in columns.items() if len(groups) > 1}


def _by_value(values: Mapping[str, str | None]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for id, value in values.items():
        if value is not None:
            groups.setdefault(value, []).append(id)
    return groups


def _described(groups: Mapping[str, list[str]]) -> str:
    return "; ".join(f"{value} ({listed(ids)})" for value, ids in groups.items())
