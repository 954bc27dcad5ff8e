"""What a channel's label says: its type, its standard name and its reference."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sleeplake.errors import warn

_ROWS = "Fp AFp AF AFF F FFT FFC FT FC FTT FCC T C TTP CCP TP CP TPP CPP P PPO PO POO O OI I N"
_ROW_SPELLING = {row.casefold(): row for row in _ROWS.split()}
_SCALP = rf"(?:{'|'.join(_ROW_SPELLING)})(?:z|(?:10|[1-9])h?)"
_EARS = r"[am][12]"
_COMMON = rf"(?:{_EARS}[+/]?{_EARS}|{_EARS}|ref\d?|vref|avg?|ar|le|cle|lm|rm|car|gnd|g[12])"
_DERIVATION = re.compile(rf"(.+?)\s*[-:/_ ]\s*({_COMMON}|{_SCALP}|e\d+|[lr]oc)", re.I)
_RUN_TOGETHER = re.compile(rf"({_SCALP}|{_EARS}|e[12]|[lr]oc)({_EARS})", re.I)
_PREFIX = re.compile(r"(eeg|eog|emg|ecg|ekg|pol)(?:[\s_:-]+|(?=[a-z(]))(.+)", re.I)
_NUMBERED = re.compile(r"^(eeg ?)?0*(\d+)$", re.I)
_NET_REFERENCE = ("vref", "vertex reference", "cz")
_EYES = ("LOC", "ROC")
_NET_SIZES = (32, 64, 128, 256)
_FEWEST_SHARING_A_REFERENCE = 3

_LEFT, _RIGHT = r"(l|left|g|gauche|li|links)", r"(r|right|d|droite?|re|rechts)"
_LEG = r"(legs?|tib\w*|jambe|bein|plm)"

# The first match decides. The patterns see lower-case words with one space between them.
_KINDS = [
    (r"\b(imp|imp[eé]dan\w+|quality)\b", "misc", ""),
    (r"^(status|trig\w*|sti ?\d*|stim\w*|(event )?markers?|events?)\b", "stim", ""),
    (r"\b(s[ap][o0] ?2|osat|sat|saturation)\b", "spo2", ""),
    (r"^resp\w* temp", "resp", ""),
    (r"\b(rate|hr|pr|rr|pulse?|pleth\w*|ppg|ptt|temp\w*|pos\w*|body|light|snor\w*)\b", "misc", ""),
    (r"\b(sound|audio|mic\w*|acc\w*|activity|battery|voltage|gsr|eda|photic|dc)\b", "misc", ""),
    (rf"^(eog )?(loc|leog)\b|^e?og ?{_LEFT}\b|^{_LEFT} ?(eog|eye)\b", "eog", "LOC"),
    (rf"^(eog )?(roc|reog)\b|^e?og ?{_RIGHT}\b|^{_RIGHT} ?(eog|eye)\b", "eog", "ROC"),
    (r"eog|\beye", "eog", ""),
    (r"\b([lrc]|emg)?(chin[lrcza]?|(sub)?ment(al|alis|on)?|subm|kinn)\b", "emg", "Chin"),
    (rf"\b({_LEG} ?{_LEFT}|{_LEFT} ?{_LEG}|lat)\b", "emg", "LegL"),
    (rf"\b({_LEG} ?{_RIGHT}|{_RIGHT} ?{_LEG}|rat)\b", "emg", "LegR"),
    (rf"emg|\b({_LEG}|arm|masseter)\b", "emg", ""),
    (r"^e[ck]g$", "ecg", "ECG"),
    (r"e[ck]g", "ecg", ""),
    (r"flow|\b(resp|thor|tho\b|chest|abd|nasal|therm|cannula|effort|rip|ribcage)", "resp", ""),
    (r"eeg", "eeg", ""),
    (r"^(bip|aux|misc)\b", "misc", ""),
]


@dataclass(frozen=True)
class Meaning:
    type: str
    """Empty where the label does not say."""
    names: tuple[str, ...]
    """From the standard name to the fullest, for when a shorter one is taken."""
    electrode: str = ""
    """The name under which a montage lists its position."""
    reference: str = ""
    is_reference: bool = False


def interpret(labels: Sequence[str], *, numbers_are_net: bool | None = None) -> list[Meaning]:
    """The meaning of each label among the others: ``E1`` is an eye, unless it is on a net.

    `numbers_are_net` says whether ``EEG 1`` is a net's ``E1``, where a montage shows that.
    """
    texts = [" ".join(label.replace("\0", " ").split()).rstrip(".") for label in labels]
    if _is_lettered_cap(texts):
        return [_on_lettered_cap(text) for text in texts]
    if _is_numbered_net(texts, stated=numbers_are_net):
        texts = [_NUMBERED.sub(r"E\2", text) for text in texts]
    meanings = [_meaning(text) for text in texts]
    numbers = net_numbers([meaning.electrode for meaning in meanings])
    is_net = max(numbers, default=0) > 2
    if is_net:
        size = net_size(numbers)
        meanings = [_on_net(meaning, f"e{size + 1}" if size else "vref") for meaning in meanings]
    return _with_bipolar_names(_with_eyes(meanings, is_net))


def _with_eyes(meanings: list[Meaning], is_net: bool) -> list[Meaning]:
    """E1 and E2 are the AASM's eye electrodes. Beside a net's own, they are written as E1-M2."""
    uses = Counter(meaning.electrode for meaning in meanings)
    return [
        replace(m, type="eog")
        if m.electrode in ("E1", "E2") and (not is_net or (m.reference and uses[m.electrode] > 1))
        else m
        for m in meanings
    ]


def net_numbers(electrodes: Sequence[str]) -> set[int]:
    return {int(name[1:]) for name in electrodes if re.fullmatch(r"E\d+", name)}


def net_size(numbers: set[int]) -> int | None:
    """The size of the EGI net that has these electrodes, where only one is likely."""
    size = next((size for size in _NET_SIZES if max(numbers, default=0) <= size + 1), None)
    return size if size and (size == _NET_SIZES[-1] or len(numbers) >= 0.9 * size) else None


def _is_lettered_cap(texts: Sequence[str]) -> bool:
    """BioSemi's A1 to H32, in which C3 is not the C3 of the 10-20 system."""
    return {"A3", "A4", "A5", "B1", "B2"} <= {text.upper().removeprefix("EEG ") for text in texts}


def _on_lettered_cap(text: str) -> Meaning:
    name = text.upper().removeprefix("EEG ")
    return Meaning("eeg", (name, text)) if re.fullmatch(r"[A-Z]\d\d?", name) else _meaning(text)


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


def _on_net(meaning: Meaning, vertex: str) -> Meaning:
    if meaning.electrode.casefold() not in (*_NET_REFERENCE, vertex):
        return meaning
    return Meaning("eeg", ("Cz", *meaning.names), "Cz", is_reference=True)


def _meaning(text: str) -> Meaning:
    prefix = _PREFIX.fullmatch(text)
    body = prefix[2].strip("() ") if prefix else text
    pair = _DERIVATION.fullmatch(body) or _RUN_TOGETHER.fullmatch(body)
    first, reference = (pair[1], _electrode(pair[2]) or pair[2]) if pair else (body, "")
    kind, name = _kind(text)
    # Clinical systems put EEG before every input, the eyes included.
    if kind in ("", "eeg", "eog") and _kind(first)[1] in _EYES:
        kind, name = _kind(first)
    if name in _EYES and reference.upper() in _EYES:
        return Meaning(kind, (f"{name}-{reference.upper()}", text), reference=reference.upper())
    electrode = _electrode(first)
    if electrode and kind in ("", "eeg", "eog"):
        kind, name = kind or "eeg", electrode
    elif not name:
        return Meaning(kind, (text,), reference=reference if kind not in ("", "misc") else "")
    names = (name, f"{name}-{reference}" if reference else name, text)
    is_vertex = electrode.casefold() in _NET_REFERENCE[:2]
    return Meaning(kind, names, electrode, reference, is_vertex)


def _kind(text: str) -> tuple[str, str]:
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", text.casefold()))
    matches = ((kind, name) for pattern, kind, name in _KINDS if re.search(pattern, words))
    return next(matches, ("", ""))


def _electrode(text: str) -> str:
    """The standard spelling of an electrode's name, or nothing if it is not one."""
    folded = text.casefold().rstrip(". ")
    if re.fullmatch(_SCALP, folded):
        place = re.search(r"z$|\d+h?$", folded)
        return _ROW_SPELLING[folded[: place.start()]] + place[0] if place else ""
    if number := re.fullmatch(r"e0*([1-9]\d{0,3})", folded):
        return f"E{number[1]}"
    return folded.upper() if re.fullmatch(rf"{_EARS}|vref|vertex reference", folded) else ""


def _with_bipolar_names(meanings: list[Meaning]) -> list[Meaning]:
    """``Fpz-Cz`` is not the signal at Fpz, unless Cz is the reference of the whole montage."""
    uses = Counter(meaning.reference for meaning in meanings if meaning.type == "eeg")

    def is_bipolar(meaning: Meaning) -> bool:
        if meaning.type != "eeg" or not (meaning.electrode and meaning.reference):
            return False
        if re.fullmatch(_COMMON, meaning.reference, re.I):
            return (
                bool(re.fullmatch(_EARS, meaning.electrode, re.I)) and uses[meaning.reference] < 2
            )
        return uses[meaning.reference] < max(_FEWEST_SHARING_A_REFERENCE, uses.total() / 2)

    in_pairs = {meaning.electrode for meaning in meanings if is_bipolar(meaning)}
    return [replace(m, names=m.names[1:]) if m.electrode in in_pairs else m for m in meanings]
