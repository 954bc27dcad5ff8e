"""What labels say together: which cap they belong to, and so what each one means."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from sleeplake.errors import warn
from sleeplake.model.electrode import EAR, SCALP, is_common_reference, standard_reference
from sleeplake.model.label import Label, parse_label, tidied

EYE_ELECTRODES = ("E1", "E2", "E3", "E4")
"""The AASM's two, and two more in sets that are worn on the forehead. A net has these names too."""

_NUMBERED = re.compile(r"^(eeg ?)?0*(\d+)$", re.I)
_LETTERED = re.compile(r"(?:eeg )?([a-z])0?([1-9]|[12]\d|3[0-2])(?:[-:](.+))?", re.I)
_NET_REFERENCE = ("vref", "vertex reference", "cz")
_NET_SIZES = (32, 64, 128, 256)
_FEWEST_SHARING_A_REFERENCE = 3
_FEWEST_ON_A_LETTERED_CAP = 3
_SURELY_A_LETTERED_CAP = 16


def interpret(labels: Sequence[str], *, numbers_are_net: bool | None = None) -> list[Label]:
    """The meaning of each label among the others: ``E1`` is an eye, unless it is on a net.

    `numbers_are_net` says whether ``EEG 1`` is a net's ``E1``, where a montage shows that.
    """
    texts = [tidied(label) for label in labels]
    if any(pins := lettered_pins(texts)):
        pairs = zip(texts, pins, strict=True)
        return [_on_lettered_cap(text, pin) if pin else _beside_cap(text) for text, pin in pairs]
    if _is_numbered_net(texts, stated=numbers_are_net):
        texts = [_NUMBERED.sub(r"E\2", text) for text in texts]
    meanings = [parse_label(text) for text in texts]
    electrodes = [meaning.electrode for meaning in meanings]
    if on_net := is_net(electrodes):
        size = net_size(net_numbers(electrodes))
        meanings = [_on_net(meaning, f"e{size + 1}" if size else "vref") for meaning in meanings]
    return _with_bipolar_names(_with_eyes(meanings, on_net))


def electrodes_of(names: Sequence[str]) -> list[str]:
    """Each channel's electrode in the 10-05 system or on a net, or nothing if it has none."""
    pairs = zip(names, lettered_pins(names), strict=True)
    return ["" if pin else parse_label(name).electrode for name, pin in pairs]


def is_lettered_cap(names: Iterable[str]) -> bool:
    """BioSemi's A1 to H32, in which A1 is not an ear and C3 is not the C3 of the 10-20 system."""
    names = list(names)
    telling = {one for one in map(_pin, names) if one[:1] in ("A", "B")} - {"A1", "A2"}
    others = (parse_label(name).electrode for name in names if not "A" <= _pin(name) < "I")
    n_standard = sum(bool(re.fullmatch(SCALP, electrode, re.I)) for electrode in others)
    is_most = len(telling) >= max(_FEWEST_ON_A_LETTERED_CAP, n_standard + 1)
    return len(telling) >= _SURELY_A_LETTERED_CAP or (is_most and min(telling) < "B")


def lettered_pins(names: Sequence[str]) -> list[str]:
    """Each channel's place on a lettered cap, such as ``B7``, or nothing if it is on none."""
    if not is_lettered_cap(names):
        return [""] * len(names)
    pins = [_pin(name) for name in names]
    # Spare inputs are often named M1 and M2 for the mastoids, and E1 and E2 for the eyes.
    banks = set("ABCDFGH") | {pin[0] for pin in pins if pin and int(pin[1:]) > 2}
    return [pin if pin[:1] in banks else "" for pin in pins]


def _pin(label: str) -> str:
    match = _LETTERED.fullmatch(label)
    return f"{match[1].upper()}{match[2]}" if match else ""


def is_net(electrodes: Sequence[str]) -> bool:
    """Whether E1 to E4 are among the numbered electrodes of an EGI net, and not at the eyes."""
    named = {name.casefold() for name in electrodes if re.fullmatch(SCALP, name, re.I)} - {"cz"}
    n_eyes = len(EYE_ELECTRODES) if named else 2
    return max(net_numbers(electrodes), default=0) > n_eyes and not is_lettered_cap(electrodes)


def net_numbers(electrodes: Sequence[str]) -> set[int]:
    return {int(name[1:]) for name in electrodes if re.fullmatch(r"E\d+", name)}


def net_size(numbers: set[int]) -> int | None:
    """The size of the EGI net that has these electrodes, where only one is likely."""
    size = next((size for size in _NET_SIZES if max(numbers, default=0) <= size + 1), None)
    return size if size and (size == _NET_SIZES[-1] or len(numbers) >= 0.9 * size) else None


def _with_eyes(meanings: list[Label], on_net: bool) -> list[Label]:
    """Type the eye electrodes. Beside a net's own, they are written as E1-M2."""
    uses = Counter(meaning.electrode for meaning in meanings)

    def as_eye(meaning: Label) -> Label:
        is_across = meaning.reference in (*EYE_ELECTRODES, "LOC", "ROC")
        return replace(meaning, type="eog", names=meaning.names[1:] if is_across else meaning.names)

    return [
        as_eye(m)
        if m.electrode in EYE_ELECTRODES and (not on_net or (m.reference and uses[m.electrode] > 1))
        else m
        for m in meanings
    ]


def _on_lettered_cap(text: str, pin: str) -> Label:
    reference = "".join(re.split("[-:]", text, maxsplit=1)[1:])
    return Label("eeg", (pin, text), reference=standard_reference(reference) or reference)


def _beside_cap(text: str) -> Label:
    return _with_eyes([parse_label(text)], on_net=False)[0]


def _is_numbered_net(texts: Sequence[str], *, stated: bool | None) -> bool:
    """Net Station exports its electrodes as EEG 1, EEG 2 and so on."""
    matches = [match for text in texts if (match := _NUMBERED.match(text))]
    numbers = [int(match[2]) for match in matches]
    if stated is not None:
        return stated and 0 not in numbers
    if numbers != list(range(1, len(numbers) + 1)) or not all(match[1] for match in matches):
        return False
    if any(text.casefold() in ("vref", "eeg vref") for text in texts):
        return len(numbers) in _NET_SIZES
    if is_likely := len(numbers) in (129, 256, 257):
        warn(
            f"EEG 1 to EEG {len(numbers)} are assumed to be E1 to E{len(numbers)} of an EGI net. "
            "If they are not, give montage=."
        )
    return is_likely


def _on_net(meaning: Label, vertex: str) -> Label:
    if meaning.electrode.casefold() not in (*_NET_REFERENCE, vertex):
        return meaning
    return Label("eeg", ("Cz", *meaning.names), "Cz", is_reference=True)


def _with_bipolar_names(meanings: list[Label]) -> list[Label]:
    """``Fpz-Cz`` is not the signal at Fpz, unless Cz is the reference of the whole montage."""
    uses = Counter(meaning.reference for meaning in meanings if meaning.type == "eeg")

    def is_bipolar(meaning: Label) -> bool:
        if meaning.type != "eeg" or not (meaning.electrode and meaning.reference):
            return False
        if is_common_reference(meaning.reference):
            return bool(re.fullmatch(EAR, meaning.electrode, re.I)) and uses[meaning.reference] < 2
        return uses[meaning.reference] < max(_FEWEST_SHARING_A_REFERENCE, uses.total() / 2)

    in_pairs = {meaning.electrode for meaning in meanings if is_bipolar(meaning)}

    def keeps_reference(meaning: Label) -> bool:
        is_in_chain = meaning.electrode in in_pairs and not is_common_reference(meaning.reference)
        return is_bipolar(meaning) or is_in_chain

    return [replace(m, names=m.names[1:]) if keeps_reference(m) else m for m in meanings]
