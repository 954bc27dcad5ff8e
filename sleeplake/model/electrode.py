"""The names of electrodes and references, and where on the head a name says that they are."""

import re

_ROWS = "Fp AFp AF AFF F FFT FFC FT FC FTT FCC T C TTP CCP TP CP TPP CPP P PPO PO POO O OI I N"
_ROW_SPELLING = {row.casefold(): row for row in _ROWS.split()}

SCALP = rf"(?:{'|'.join(_ROW_SPELLING)})(?:z|(?:10|[1-9])h?)"
"""A name of the 10-05 system, as a pattern in lower case."""
EAR = r"[am][12]"

MASTOIDS = {"left": ("M1", "A1", "TP9"), "right": ("M2", "A2", "TP10")}
"""The electrodes that serve as each side's mastoid, best first."""

_ONE_OF_TWO = rf"({EAR}|tp9|tp10)"
# The 16 characters of an EDF label can end anywhere after the second electrode.
_MEAN_OF_TWO = re.compile(
    rf"(?:avg?|mean)?[(\[]?{_ONE_OF_TWO} ?[+/,&_:]? ?{_ONE_OF_TWO}[)\]]?(?: ?/ ?2?)?", re.I
)
_BOTH_EARS = re.compile(r"([am])(?:12|1[+/]2)", re.I)
_EAR_WORDS = re.compile(
    r"c?le|ler|[lr]m|[lr]pa|linked|(linked[ _-]?)?(ears?|mast(oids?)?)|avgm|mavg", re.I
)
_OTHER_COMMON = re.compile(
    r"ref ?\d?|vref|av[eg]?|average|avr|c?ar|cms|com(mon)?|gnd|g[12]|rest", re.I
)


def standard_electrode(text: str) -> str:
    """The standard spelling of an electrode's name, or nothing if it is not one."""
    folded = text.casefold().rstrip(". ")
    if re.fullmatch(SCALP, folded):
        place = re.search(r"z$|\d+h?$", folded)
        return _ROW_SPELLING[folded[: place.start()]] + place[0] if place else ""
    if number := re.fullmatch(r"e0*([1-9]\d{0,3})", folded):
        return f"E{number[1]}"
    return folded.upper() if re.fullmatch(rf"{EAR}|vref|vertex reference", folded) else ""


def standard_reference(text: str) -> str:
    """The standard spelling of a reference, or nothing if it is not a known one.

    The mean of two electrodes is written ``M1+M2``, as `rereference` writes it.
    """
    if pair := _MEAN_OF_TWO.fullmatch(text):
        return "+".join(sorted(map(str.upper, pair.groups()), key=lambda one: (len(one), one)))
    if both := _BOTH_EARS.fullmatch(text):
        return f"{both[1]}1+{both[1]}2".upper()
    is_word = _EAR_WORDS.fullmatch(text) or _OTHER_COMMON.fullmatch(text)
    return standard_electrode(text) or (text if is_word else "")


def with_mastoids(reference: str) -> str:
    """Spell a reference for comparing, with A1 and A2 as M1 and M2."""
    return "+".join(sorted({"A1": "M1", "A2": "M2"}.get(one, one) for one in reference.split("+")))


def is_ear(reference: str) -> bool:
    """Whether this is an ear or a mastoid, or both of them: ``A2``, ``M1+M2`` or ``LER``."""
    spelled = standard_reference(reference)
    return bool(re.fullmatch(EAR, spelled, re.I) or "+" in spelled or _EAR_WORDS.fullmatch(spelled))


def is_common_reference(reference: str) -> bool:
    """Whether a channel against this stands for its own electrode, as ``Fpz-Cz`` does not."""
    return is_ear(reference) or bool(_OTHER_COMMON.fullmatch(reference))


def side_of(electrode: str) -> str:
    """``left``, ``right`` or ``midline`` for a name of the 10-05 system, and otherwise nothing."""
    if not re.fullmatch(rf"{SCALP}|{EAR}", electrode, re.I):
        return ""
    number = re.search(r"\d+", electrode)
    if number is None:
        return "midline"
    return "left" if int(number[0]) % 2 else "right"
