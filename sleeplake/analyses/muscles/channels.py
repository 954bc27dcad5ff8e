"""Which channels are the chin and the legs, by their labels."""

import re
from itertools import combinations, compress
from typing import NamedTuple

from sleeplake.engine.signal import Signal
from sleeplake.errors import Note, SleeplakeError, listed, note, warn
from sleeplake.model.channel_names import as_names
from sleeplake.model.electrode import is_ear, standard_electrode
from sleeplake.model.label import muscle_of, parse_label
from sleeplake.operations.psg_channels import Derivation, Montage

ONE_LEG = "Movements of the other leg alone are missed, so the index may be too low."

_SIDES = ("LegL", "LegR")
_LEGS = (*_SIDES, "Leg")
_JUST_EMG = re.compile(r"(emg )?emg ?\d?( ?- ?emg ?\d)?", re.I)
_TWO_ELECTRODES = re.compile(r"\w ?[-:/] ?(l|r|c)?(chin|emg|leg|[lr]at|[sd]x|f$)", re.I)
_BOTH_LEGS = re.compile(r"([lr]at|leg ?[lr]|[lr] ?leg)\W+([lr]at|leg ?[lr]|[lr] ?leg)\b", re.I)
_TYPE_PREFIX = re.compile(r"^emg[\s_:-]+", re.I)


class UnsuitableError(SleeplakeError):
    """The recording's channels do not allow the analysis."""


class AbsentError(UnsuitableError):
    """The muscle was not recorded."""


class Choice(NamedTuple):
    derivations: list[Derivation]
    remarks: list[str]

    def announce(self) -> None:
        """Give the warnings and notes, once it is sure that the derivations will be used."""
        for text in self.remarks:
            (note if isinstance(text, Note) else warn)(text)

    @property
    def channels(self) -> list[str]:
        return list(dict.fromkeys(name for one in self.derivations for name in one.channels))


def find_chin(view: Signal, channel: str | None) -> Choice:
    """The derivation that is named, or else the one that the labels call the chin."""
    emg = _Channels(view, "channel")
    if channel is not None:
        if not isinstance(channel, str):
            raise SleeplakeError(
                f"channel is {channel!r}. Give one name, or two electrodes as in 'Chin1-Chin2'."
            )
        return emg.named([channel], ("Chin",))
    if chins := emg.of("Chin"):
        return emg.choice([emg.derivation(chins)])
    others = emg.of("")
    if len(others) == 1 and _JUST_EMG.fullmatch(emg.labels[others[0]]):
        emg.remarks.append(
            f"{others[0]} is taken as the chin, though its label names no muscle. If that is "
            "right, name it in channel."
        )
        return emg.choice([emg.derivation(others)])
    raise emg.missing("the chin")


def find_legs(view: Signal, channels: str | list[str] | None) -> Choice:
    """The derivations that are named, or else one for each leg that the labels name."""
    emg = _Channels(view, "channels")
    if channels is not None:
        if len(names := as_names(channels)) not in (1, 2):
            raise SleeplakeError(
                f"channels is {channels!r}. Give one for each leg, or one for both."
            )
        return emg.named(names, _LEGS)
    legs = [names for side in _SIDES if (names := emg.of(side))]
    if len(legs) == 1 and not _BOTH_LEGS.search(emg.labels[legs[0][0]]):
        emg.remarks.append(f"Only {listed(legs[0])} is labelled as a left or right leg. {ONE_LEG}")
    legs = legs or [[name] for name in emg.of("Leg")]
    if not legs:
        raise emg.missing("a leg")
    if len(legs) > len(_SIDES):
        raise emg.ambiguous(emg.of("Leg"))
    good = [names for names in legs if emg.candidates(names) or not emg.bad & set(names)]
    if len(good) == 1 < len(legs):
        emg.remarks.append(f"Only {listed(good[0])} is searched: the other leg is bad. {ONE_LEG}")
    return emg.choice([emg.derivation(names) for names in good or legs])


def is_untyped_muscle(label: str) -> bool:
    """Whether ingest could not tell the type. A type that the user gave in its place holds."""
    return not parse_label(label).type and bool(muscle_of(label))


class _Channels:
    """A signal's channels by muscle. Labels decide, since only one channel can be named Chin."""

    def __init__(self, view: Signal, option: str) -> None:
        self._view, self._option = view, option
        labels, types = view.along_channels("label", ""), view.along_channels("type", "emg")
        self.labels = {name: label or name for name, label in zip(view.names, labels, strict=True)}
        self._muscles = {
            name: muscle_of(self.labels[name]) or muscle_of(name)
            for name, kind in zip(view.names, types, strict=True)
            if kind == "emg" or (kind == "misc" and is_untyped_muscle(self.labels[name]))
        }
        self._uncalibrated = set(compress(view.names, view.along_channels("unit", "uV") != "uV"))
        self.bad = self._uncalibrated | set(compress(view.names, view.along_channels("bad", False)))
        self.remarks: list[str] = []

    def of(self, muscle: str) -> list[str]:
        return [name for name, own in self._muscles.items() if own == muscle]

    def named(self, texts: list[str], muscles: tuple[str, ...]) -> Choice:
        derivations = list(dict.fromkeys(map(Montage(self._view.array).parse, texts)))
        for name in Choice(derivations, []).channels:
            if (muscle := self._muscles.get(name)) and muscle not in muscles:
                self.remarks.append(f"{name} is labelled as another muscle. Check {self._option}.")
        return self.choice(derivations)

    def candidates(self, names: list[str]) -> list[Derivation]:
        """One muscle's good derivations: as recorded, or from electrodes with one reference."""
        pairs = [name for name in names if self._is_pair(name)]
        singles = [name for name in names if name not in pairs]
        found = [Derivation(name) for name in (names if len(names) == 1 else pairs)]
        found += [Derivation(*two) for two in combinations(singles, 2) if self._are_siblings(*two)]
        return [one for one in found if self.bad.isdisjoint(one.channels)]

    def derivation(self, names: list[str]) -> Derivation:
        found = self.candidates(names)
        if not found and not self.bad.isdisjoint(names):
            raise self._unusable(names)
        if not found:
            raise self.ambiguous(names)
        if len(names) > 1:
            self.remarks.append(Note(f"Of {listed(names)}, the derivation {found[0]} is used."))
        return found[0]

    def choice(self, derivations: list[Derivation]) -> Choice:
        choice = Choice(derivations, self.remarks)
        if not self.bad.isdisjoint(choice.channels):
            raise self._unusable(choice.channels)
        for name in (one.channel for one in derivations if one.minus is None):
            reference = parse_label(self.labels[name]).reference
            if is_ear(reference) or standard_electrode(reference):
                self.remarks.append(
                    f"{name} is recorded against {reference}, so it holds EEG, which passes for "
                    f"muscle. If there is a second electrode, give both in {self._option}."
                )
        return choice

    def missing(self, muscle: str) -> UnsuitableError:
        if not (others := self.of("")):
            return AbsentError(
                f"No EMG is labelled as {muscle}. To use a channel of another type, "
                f"name it in {self._option}."
            )
        # Unnamed EMG is often the chin, and seldom a leg.
        return (UnsuitableError if muscle == "the chin" else AbsentError)(
            f"No EMG is labelled as {muscle}. If it is among {listed(others)}, name it in "
            f"{self._option}, or two electrodes as in 'A-B'."
        )

    def ambiguous(self, names: list[str]) -> UnsuitableError:
        return UnsuitableError(
            f"The labels of {listed(names)} do not say how they are wired. Name what to use in "
            f"{self._option}, with two electrodes as in '{names[0]}-{names[1]}'."
        )

    def _unusable(self, names: list[str]) -> UnsuitableError:
        if uncalibrated := [name for name in names if name in self._uncalibrated]:
            return UnsuitableError(
                f"{listed(uncalibrated)} is not calibrated in µV, and the rules are. If you know "
                "its unit, give units= at ingest."
            )
        bad = listed(name for name in names if name in self.bad)
        return UnsuitableError(f"{bad} is bad. To use another, name it in {self._option}.")

    def _is_pair(self, name: str) -> bool:
        return bool(_TWO_ELECTRODES.search(_TYPE_PREFIX.sub("", self.labels[name])))

    def _are_siblings(self, first: str, second: str) -> bool:
        """Whether the labels differ in one character, as Chin1 and Chin2, or LChin and RChin."""
        one, other = self.labels[first], self.labels[second]
        return (
            len(one) == len(other)
            and sum(a != b for a, b in zip(one, other, strict=True)) == 1
            and parse_label(one).reference == parse_label(other).reference
        )
