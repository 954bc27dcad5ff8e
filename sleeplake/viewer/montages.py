"""Which rows a page has: the AASM montage, a clinical one, or any channels."""

import re
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sleeplake.analyses.muscles.channels import UnsuitableError, find_chin, find_legs
from sleeplake.analyses.oximetry.saturation import first_usable
from sleeplake.engine.signal import Signal
from sleeplake.errors import SleeplakeError
from sleeplake.model.electrode import is_ear
from sleeplake.model.label import muscle_of
from sleeplake.operations.psg_channels import Derivation, Montage
from sleeplake.stats.regions import region_members
from sleeplake.viewer.messages import Question
from sleeplake.viewer.references import check_subtractions, referenced, refuse_if_dropped
from sleeplake.viewer.rows import Row
from sleeplake.viewer.scales import oxygen_of
from sleeplake.viewer.sources import Recorded

_FEW_CHANNELS = 8
_AASM, _CLINICAL = "aasm", "clinical"
_BREATHING_SENSORS = (
    r"therm|termis|air ?flow|new ?air|oro|^flow|^flusso",
    r"press|cann?ula|nasal|ptaf",
    r"thor|tho\b|chest|ribcage|torac",
    r"abd|ad+ome",
)
"""Airflow, nasal pressure, and the two belts."""
_COMPUTED_BREATHING = re.compile(r"\b(cal|sum|limit\w*|phase|induct\w*|rip flow)\b", re.I)


class Rows(NamedTuple):
    rows: list[Row]
    unmet: list[str]
    """What was asked for and cannot be shown. A choice may have been made for another night."""


def rows_of(source: Recorded, question: Question, bad: Collection[str]) -> Rows:
    """Every row of the montage. No `bad` channel is chosen for the user, or enters an average."""
    bad = frozenset(bad)
    name, reference = question.text("montage", _AASM), question.text("reference", "")
    rows, unmet = [], []
    for text in question.texts("channels") if name == "chosen" else ():
        try:
            rows.append(_typed_row(text, source, bad))
        except SleeplakeError as error:
            unmet.append(str(error))
    if name != "chosen":
        rows = list(_named_rows(name, source, bad))
    if not rows:
        name, rows = _AASM, list(_named_rows(_AASM, source, bad))
        unmet.insert(0, "The montage has no channels here, so the usual ones are shown.")
    if reference:
        is_standard = name in (_AASM, _CLINICAL)
        plain = [
            Row(row.channel, row.channel)
            if is_standard and source.types[row.channel] == "eeg"
            else row
            for row in rows
        ]
        try:
            rows = referenced(plain, reference, source, bad)
        except SleeplakeError as error:
            unmet.append(f"The rows keep their own reference. {error}")
    if (extra := question.text("extra", "")) and all(row.channel != extra for row in rows):
        rows += [Row(extra, extra)] if extra in source.channels else []
    return Rows([_with_recorded_reference(source, row) for row in rows], unmet)


def typed_name(channel: str) -> str:
    """A channel's name in a list that commas divide."""
    return channel.replace(",", ";")


def _typed_row(text: str, source: Recorded, bad: frozenset[str]) -> Row:
    """``C4-M1`` is also a C4 that has M1 for its reference, as it has after cleaning."""
    if text in source.channels:
        return Row(text, text)
    try:
        row = Row.of(_montage(source, bad).parse(text))
    except SleeplakeError:
        for name, channel in source.channels.items():
            spellings = f"{name}-{channel.reference}", typed_name(name)
            if text.casefold() in map(str.casefold, spellings):
                return Row(name, name)
        refuse_if_dropped(source, text.split("-"))
        raise SleeplakeError(f"This night has no channel called {text!r}.") from None
    check_subtractions(source, [row])
    return row


def _with_recorded_reference(source: Recorded, row: Row) -> Row:
    reference = source.channels[row.channel].reference
    return (
        row._replace(label=f"{row.label}-{reference}")
        if reference and "-" not in row.label
        else row
    )


@lru_cache(maxsize=4)
def _montage(source: Recorded, bad: frozenset[str]) -> Montage:
    return Montage(source.outline, avoid=bad)


@lru_cache(maxsize=4)
def regions_of(source: Recorded) -> dict[str, list[str]]:
    if not (names := source.of_type("eeg")):
        return {}
    eeg = source.outline.sel(channel=names)
    return region_members(None, names, np.array([eeg[axis].to_numpy() for axis in "xyz"]))


@lru_cache(maxsize=8)
def _named_rows(name: str, source: Recorded, bad: frozenset[str]) -> tuple[Row, ...]:
    if name in (_AASM, _CLINICAL):
        chosen = _for_staging(source, bad)
        if name == _CLINICAL or not source.of_type("eeg"):
            chosen += _of_the_body(source, bad)
        chosen = [d if source.is_one_kind(d.channels) else Derivation(d.channel) for d in chosen]
        chosen = chosen or list(map(Derivation, list(source.channels)[:_FEW_CHANNELS]))
        return tuple(dict.fromkeys(Row.of(_as_recorded(source, one, bad)) for one in chosen))
    groups = {"eeg": source.of_type("eeg"), "all": list(source.channels)}
    names = groups[name] if name in groups else regions_of(source).get(name, [])
    return tuple(Row(channel, channel) for channel in names)


def _for_staging(source: Recorded, bad: frozenset[str]) -> list[Derivation]:
    """Eyes, frontal, central and occipital EEG, and chin, or what comes closest to them."""
    montage = _montage(source, bad)
    eeg, names = montage.scoring_eeg(), source.of_type("eeg")
    if len(eeg) < 3 and len(names) <= _FEW_CHANNELS:
        used = {name for derivation in eeg for name in derivation.channels}
        eeg += [Derivation(name) for name in names if name not in used]
        eeg.sort(key=lambda derivation: names.index(derivation.channel))
    eeg = eeg or montage.eeg()[:3] or [Derivation(name) for name in names[:3]]
    chin = montage.emg()[:1]
    with suppress(UnsuitableError):
        chin = find_chin(Signal.of(source.flagged(bad)), None).derivations
    return [*montage.eog()[:2], *eeg, *chin]


def _as_recorded(source: Recorded, wanted: Derivation, bad: frozenset[str]) -> Derivation:
    """Take the file's own C4-M1 where it has one beside C4, as the analyses and typed rows do."""
    for name in source.copies(wanted.channel):
        reference = source.channels[name].reference
        is_for_an_eye = not wanted.minus and source.types[name] == "eog" and is_ear(reference)
        if name not in bad and (reference == wanted.minus or is_for_an_eye):
            return Derivation(name)
    return wanted


def _of_the_body(source: Recorded, bad: frozenset[str]) -> list[Derivation]:
    """The ECG, legs, breathing and oxygen. A bad channel is shown if there is no other."""

    def good_first(kind: str) -> list[str]:
        return sorted(source.of_type(kind), key=bad.__contains__)

    muscles = (source.channels[name] for name in source.of_type("emg"))
    legs = [Derivation(one.name) for one in muscles if muscle_of(one.label).startswith("Leg")]
    with suppress(UnsuitableError):
        legs = find_legs(Signal.of(source.outline), None).derivations
    rest = [*_breathing(good_first("resp")), *_oximeter(source, bad)]
    return [*map(Derivation, good_first("ecg")[:1]), *legs, *map(Derivation, rest)]


def _oximeter(source: Recorded, bad: frozenset[str]) -> list[str]:
    """The SpO2, if there is one. Of several, a probe that was mostly off is passed over."""
    names = source.of_type("spo2")
    if len(names := [name for name in names if name not in bad] or names) > 1:
        counts = [np.isfinite(oxygen_of(source, name).seconds).sum() for name in names]
        return [names[first_usable(counts)]]
    return names


def _breathing(names: list[str]) -> list[str]:
    """One channel for each sensor. Where a sensor is not found, another channel takes its place."""
    measured = [name for name in names if not _COMPUTED_BREATHING.search(name)] or names
    found: list[str] = []
    for sensor in _BREATHING_SENSORS:
        found += [n for n in measured if n not in found and re.search(sensor, n, re.I)][:1]
    others = [name for name in measured if name not in found]
    return [*others[: len(_BREATHING_SENSORS) - len(found)], *found]
