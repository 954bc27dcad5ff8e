"""Finding the channels of a clinical sleep study in any montage, without reading samples."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sleeplake.engine.signal import Signal
from sleeplake.errors import SleeplakeError
from sleeplake.model.electrode import MASTOIDS, is_common_reference, is_ear, side_of
from sleeplake.model.label import eye_side, parse_label
from sleeplake.model.montage import electrodes_of, is_net

_SIDES = {"left": -1, "right": 1}
# Metres in MNE's head frame, for the right side. Each lies by the electrode of the HydroCel nets
# that usually stands in for the place.
_CENTRAL = (0.064, 0.014, 0.100)
_FRONTAL = (0.050, 0.073, 0.075)
_OCCIPITAL = (0.030, -0.087, 0.054)
_MASTOID = (0.071, -0.045, 0.008)
_EYES = {"left": (-0.068, 0.046, -0.017), "right": (0.064, 0.061, 0.003)}
_CHEEK_Y_M, _CHEEK_Z_M = 0.05, -0.025
_REACH_M = 0.035
_MOST_STAND_INS = 3

_CENTRAL_NAMES = {"left": ("C3",), "right": ("C4",)}
_SCORING_SITES = (("F4", "F3", _FRONTAL), ("C4", "C3", _CENTRAL), ("O2", "O1", _OCCIPITAL))
_OTHER_EEG = ("Cz", "F4", "F3", "Fz", "Fpz", "FCz", "CPz", "P4", "P3", "Pz")
_NOT_CHIN = re.compile(
    r"leg|tib|arm|jambe|bein|plm|\b[lr]at\b|masset|deltoid|flexor|extensor|foot|\b[ds]x[12]", re.I
)


class Derivation(NamedTuple):
    """A channel as it was recorded, or less another one."""

    channel: str
    minus: str | None = None

    def __str__(self) -> str:
        return self.channel if self.minus is None else f"{self.channel}-{self.minus}"

    @property
    def channels(self) -> tuple[str, ...]:
        return (self.channel,) if self.minus is None else (self.channel, self.minus)


def may_be_chin(name: str) -> bool:
    """Whether an EMG channel is not named as another muscle."""
    return not _NOT_CHIN.search(name)


def eog_pair(signal: xr.DataArray) -> tuple[str, str] | None:
    """The left and right EOG, by name or by position on an EGI net, avoiding bad channels.

    On a net both are against the net's reference. `Montage.eog` adds a mastoid.
    """
    montage = Montage(signal)
    left, right = (montage.eyes(side) for side in _SIDES)
    return (left[0], right[0]) if left and right and left[0] != right[0] else None


class Montage:
    """The derivations that a signal's good channels offer. Each list has the best first."""

    def __init__(self, signal: xr.DataArray, avoid: Collection[str] = ()) -> None:
        self._signal = known = Signal.of(signal)
        self._types = self._by_name("type", "eeg")
        self._labels = self._by_name("label", "")
        self._electrodes = dict(zip(known.names, electrodes_of(known.names), strict=True))
        # A name that an earlier version could not parse still has its reference in it.
        self._references = {
            name: reference or parse_label(name).reference
            for name, reference in self._by_name("reference", "").items()
        }
        places = np.column_stack([known.along_channels(axis, np.nan) for axis in "xyz"])
        self._places = dict(zip(known.names, places.astype(float), strict=True))
        is_bad = known.along_channels("bad", False) | (known.along_channels("unit", "uV") != "uV")
        self._good = [n for n, bad in zip(known.names, is_bad, strict=True) if not bad]
        self._good = [name for name in self._good if name not in avoid]
        flat = known.along_channels("is_reference", False)
        self.flat_by_design = {n for n, is_flat in zip(known.names, flat, strict=True) if is_flat}
        # Where names do not tell the places, positions do.
        nameless = [
            place
            for name, place in self._places.items()
            if np.isfinite(place).all() and not side_of(self._electrodes[name])
        ]
        self._is_numbered = is_net(known.names) or len(nameless) > len(known.names) / 2
        self._is_net = is_net(known.names) or any(_is_on_face(place) for place in nameless)

    def eeg(self) -> list[Derivation]:
        """Central EEG against the opposite mastoid, and then what comes closest to that."""
        sides = (("right", "left"), ("left", "right"))
        central = [(name, far) for side, far in sides for name in self._central(side)[:1]]
        scalp = [name for name in self._of_type("eeg") if not is_ear(self._electrodes[name])]
        others = self._named(_OTHER_EEG)
        found = [self._against_mastoid(name, far) for name, far in central]
        found = found or [self._against_mastoid(name, "left") for name in [*others, *scalp]]
        return [d for d in dict.fromkeys(found) if not self.flat_by_design.issuperset(d.channels)]

    def scoring_eeg(self) -> list[Derivation]:
        """The AASM's F4-M1, C4-M1 and O2-M1. The left side stands in for one that is missing."""
        found = []
        for right, left, place in _SCORING_SITES:
            choices = [(name, "left") for name in self._named([right])]
            choices += [(name, "right") for name in self._named([left])]
            if self._is_numbered:
                choices += [(name, "left") for name in self._near(place)]
            found += [self._against_mastoid(*choice) for choice in choices[:1]]
        return found

    def eog(self) -> list[Derivation]:
        """The left eye and the right, each against the opposite mastoid."""
        sides = (("left", "right"), ("right", "left"))
        found = [(name, far) for side, far in sides for name in self.eyes(side)[:1]]
        found = found or [(name, "right") for name in self._of_type("eog")]
        return [
            # Named eye leads may have an input of their own, unless a label says otherwise.
            self._against_mastoid(name, far)
            if self._types[name] == "eeg" or self._references[name]
            else Derivation(name)
            for name, far in dict.fromkeys(found)
        ]

    def emg(self) -> list[Derivation]:
        """The chin, or else a muscle that is not named as another one."""
        muscles = [name for name in self._of_type("emg") if may_be_chin(name)]
        muscles.sort(key=lambda name: not name.casefold().startswith("chin"))
        return [Derivation(name) for name in muscles]

    def eyes(self, side: str) -> list[str]:
        named = [name for name in self._of_type("eog") if self._eye_side(name) == side]
        named.sort(key=lambda name: "vert" in name.casefold())
        return named + (self._near(_EYES[side]) if self._is_net else [])

    def has_both_sides(self, kind: str) -> bool:
        """Whether the best two derivations of a kind mirror each other."""
        find = {"eeg": self._central, "eog": self.eyes}.get(kind)
        return find is not None and all(map(find, _SIDES))

    def parse(self, text: str) -> Derivation:
        """A channel by its name or label, or two of them as in ``C4-M1``."""
        try:
            return Derivation(self._name(text))
        except SleeplakeError:
            for dash in re.finditer("-", text):
                try:
                    return Derivation(*map(self._name, (text[: dash.start()], text[dash.end() :])))
                except SleeplakeError:
                    continue
            raise

    def _eye_side(self, name: str) -> str:
        """Neither side, for one eye against the other."""
        reference = self._references[name] or parse_label(self._labels[name]).reference
        is_across = eye_side(reference) and not is_common_reference(reference)
        return "" if is_across else eye_side(name)

    def _name(self, text: str) -> str:
        return self._signal.names[self._signal.find(text.strip())[0]]

    def _by_name(self, coordinate: str, default: str) -> dict[str, str]:
        values = self._signal.along_channels(coordinate, default)
        return dict(zip(self._signal.names, map(str, values), strict=True))

    def _of_type(self, kind: str) -> list[str]:
        return [name for name in self._good if self._types[name] == kind]

    def _named(self, places: Iterable[str]) -> list[str]:
        scalp = self._of_type("eeg")
        return [name for place in places for name in scalp if self._electrodes[name] == place]

    def _near(self, target: tuple[float, float, float]) -> list[str]:
        away = {n: np.linalg.norm(self._places[n] - target) for n in self._of_type("eeg")}
        near = sorted((name for name in away if away[name] <= _REACH_M), key=away.__getitem__)
        return near[:_MOST_STAND_INS]

    def _central(self, side: str) -> list[str]:
        named = self._named(_CENTRAL_NAMES[side])
        named.sort(key=lambda name: not is_ear(self._references[name]))
        return named or self._near(_mirrored(_CENTRAL, side))

    def mastoids(self, side: str) -> list[str]:
        """The mastoid or ear of one side, or on a net what stands in for it."""
        named = [name for name in self._named(MASTOIDS[side]) if "-" not in name]
        return named or (self._near(_mirrored(_MASTOID, side)) if self._is_numbered else [])

    def _against_mastoid(self, name: str, side: str) -> Derivation:
        """Subtraction gives a derivation only where both channels share their reference."""
        reference = self._references[name]
        if is_ear(reference):
            return Derivation(name)
        other_side = "left" if side == "right" else "right"
        for mastoid in [*self.mastoids(side), *self.mastoids(other_side)]:
            if mastoid != name and self._references[mastoid].casefold() == reference.casefold():
                return Derivation(name, mastoid)
        return Derivation(name)


def _is_on_face(place: NDArray[np.float64]) -> bool:
    """Of all caps, only nets reach the cheeks."""
    return bool(place[1] > _CHEEK_Y_M and place[2] < _CHEEK_Z_M)


def _mirrored(place: tuple[float, float, float], side: str) -> tuple[float, float, float]:
    return (_SIDES[side] * place[0], place[1], place[2])
