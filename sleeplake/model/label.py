"""What one channel's label says: its type, its electrode and its reference."""

import re
from dataclasses import dataclass
from functools import lru_cache

from sleeplake.model.electrode import (
    EAR,
    SCALP,
    is_common_reference,
    standard_electrode,
    standard_reference,
)

_PREFIX = re.compile(r"(eeg|eog|emg|ecg|ekg|pol)(?:[\s_:-]+|(?=[a-z(]))(.+)", re.I)
_SEPARATOR = re.compile(r"\s*(?:[-:/_.\u2010-\u2015\u2212]|\bvs\b\.?)\s*|\s+|(?=[(\[])")
_RUN_TOGETHER = re.compile(rf"({SCALP}|{EAR}|e[12]|[lr]oc)((?:{EAR}){{1,2}}|ref|avg)", re.I)
_UNKNOWN_REFERENCE = re.compile(r"(\w+) ?[-:] ?([a-z]\w{0,5})", re.I)
# MNE tells two channels of one label apart as T8-P8-0 and T8-P8-1.
_NUMBERED_TWIN = re.compile(rf"^({SCALP}-\w+)-\d$", re.I)
_ZERO_FOR_O = re.compile(rf"^0(?=[12][-:/_ ]?{EAR}$)", re.I)
_VERTEX = ("VREF", "VERTEX REFERENCE")
_EYE_NAMES = {"left": "LOC", "right": "ROC"}

_LEFT = r"(l|left|g|gauche|li|links|sx|sin|izq)"
_RIGHT = r"(r|right|d|droite?|re|rechts|dx|der)"
_LEG = r"(legs?|tib\w*|jambe|bein|plm)"
_SPO2 = (
    r"\b((s[ap]|sat)(o ?[2₂]| 02)|(o|ox|oxy)?sat|satura[ctz]i[oó]ne?|(sauerstoff)?s(ä|ae)ttigung"
    r"|oximetry)\b"
)
# What else an oximeter gives, often under the name of its SpO2.
_BESIDE_SPO2 = (
    rf"(?=.*{_SPO2}).*\b(pulse?(?! ox)|pouls|[hp]r|bpm|rate|pleth?|pleth\w+|ppg|wave\w*"
    r"|stat|status|state|quality|qual|[sq]i?q|sqi|pi|perf\w*|flags?|valid\w*|alarm|events?)\b"
)

# The first match decides. The patterns see lower-case words with one space between them.
_KINDS = [
    (r"\b(imp|imp[eé]dan\w+|quality|off|offset)\b|^ox ?stat|^stat$", "misc", ""),
    (r"^(status|trig\w*|sti ?\d*|stim\w*|(event )?markers?|events?|(eeg )?mark \d)\b", "stim", ""),
    (_BESIDE_SPO2, "misc", ""),
    (_SPO2, "spo2", ""),
    (r"^resp\w* temp", "resp", ""),
    (r"\b(rate|d?hr|h r|pr|rr|pulse?|pleth?|pleth\w+|ppg|ptt|temp\w*|pos\w*|body)\b", "misc", ""),
    (r"\b(light|snor\w*|sound|audio|mic\w*|acc\w*|gyro\w*|activity|battery)\b", "misc", ""),
    (r"\b(voltage|gsr|eda|photic|dc|(et|tc)?co 2|ibi|bursts|suppr)\b", "misc", ""),
    (rf"^(eog )?(loc|leog)\b|^e?og ?{_LEFT}\b|^{_LEFT} ?(eog|eye)\b", "eog", "LOC"),
    (rf"^(eog )?(roc|reog)\b|^e?og ?{_RIGHT}\b|^{_RIGHT} ?(eog|eye)\b", "eog", "ROC"),
    (r"eog|\beye|^(eeg )?([lis]o [12]|[hv]eo[lru]?)\b", "eog", ""),
    (r"\b([lrc]|emg)?(chin([lrcza]|emg)?|(sub)?ment(al|alis|on)?|subm|kinn|milo)\b", "emg", "Chin"),
    (rf"\b({_LEG} ?{_LEFT}|{_LEFT} ?{_LEG}|lat)\b|^sx [12]\b", "emg", "LegL"),
    (rf"\b({_LEG} ?{_RIGHT}|{_RIGHT} ?{_LEG}|rat)\b|^dx [12]\b", "emg", "LegR"),
    (rf"emg|\b({_LEG}|[lr]?arm|masseter|deltoide?|flexor|extensor|foot)\b", "emg", ""),
    (r"^e[ck]g$", "ecg", "ECG"),
    (r"e[ck]g", "ecg", ""),
    (r"flow|\b(resp|thor|tho\b|chest|abd|nasal|therm|cann?ula|effort|rip|ribcage)", "resp", ""),
    (r"\b(new ?air|ptaf|torac\w+|ad+ome|flusso|termistore)\b", "resp", ""),
    (r"eeg", "eeg", ""),
    (r"^(bip|aux|misc)\b", "misc", ""),
]
_ANY_LEG = rf"({_LEG}|pi?erna|gamba|been)"
# Rarer spellings, which give a channel neither its type nor its name. 1-F and 2-F are Nox's.
_MUSCLES = [
    (r"^[12] f$|\b(ment[oó]n?|kin|queixo)\b", "Chin"),
    (rf"\b({_ANY_LEG} ?({_LEFT}|i|izq\w+|sinistra|esq\w*)|lta)\b", "LegL"),
    (rf"\b({_ANY_LEG} ?({_RIGHT}|derecha|destra|dir\w*)|rta)\b", "LegR"),
    (rf"\b(emg)?{_ANY_LEG}\b", "Leg"),
]
_EYE_SIDES = {
    "left": re.compile(rf"\b(loc|leog|h?eog{_LEFT}|heol|(e?og ?)?{_LEFT}|(eog|e|lo|eog 2) 1)\b"),
    "right": re.compile(rf"\b(roc|reog|h?eog{_RIGHT}|heor|(e?og ?)?{_RIGHT}|(eog|e|lo|eog 1) 2)\b"),
}


@dataclass(frozen=True)
class Label:
    type: str
    """Empty where the label does not say."""
    names: tuple[str, ...]
    """From the standard name to the fullest, for when a shorter one is taken."""
    electrode: str = ""
    """The name under which a montage lists its position."""
    reference: str = ""
    is_reference: bool = False


def tidied(label: str) -> str:
    return " ".join(label.replace("\0", " ").split()).rstrip(".")


@lru_cache(maxsize=4096)
def parse_label(label: str) -> Label:
    """What a label, or a name made from one, says by itself. `montage.interpret` adds the rest."""
    text = tidied(label)
    if may_be_a_mean(text):
        return Label("misc", (text,))
    first, reference = _derivation(_without_prefix(text))
    kind, name = _kind(text)
    # Clinical systems put EEG before every input, the eyes included.
    if kind in ("", "eeg", "eog") and _kind(first)[1] in _EYE_NAMES.values():
        kind, name = _kind(first)
    if kind == "eog" and (across := _across_the_eyes(text, name, first, reference)):
        return across
    electrode = standard_electrode(first)
    if electrode and kind in ("", "eeg", "eog"):
        kind, name = kind or "eeg", electrode
    elif not name:
        return Label(kind, (text,), reference=reference if kind not in ("", "misc") else "")
    names = (name, f"{name}-{reference}" if reference else name, text)
    return Label(kind, names, electrode, reference, electrode in _VERTEX)


def is_bipolar(name: str) -> bool:
    """Whether a channel's name is that of two scalp electrodes, as ``F3-F4`` is."""
    parsed = parse_label(name)
    is_pair = parsed.electrode and standard_electrode(parsed.reference)
    return bool(is_pair) and not is_common_reference(parsed.reference)


def may_be_a_mean(label: str) -> bool:
    """Whether a label reads as a difference and need not be one. Nox's M1M2 is the two's mean."""
    return tidied(label).upper() == "M1M2"


def is_beside_spo2(label: str, unit: str = "") -> bool:
    """Whether a channel that is named after SpO2 holds something else, as ``SpO2 Pulse`` does."""
    return unit.casefold() == "bpm" or re.search(_BESIDE_SPO2, _words(label)) is not None


def muscle_of(label: str) -> str:
    """``Chin``, ``LegL``, ``LegR``, ``Leg`` if no side is given, or nothing for any other label."""
    kind, name = _kind(tidied(label))
    if kind not in ("", "emg"):
        return ""
    return name or next((name for form, name in _MUSCLES if re.search(form, _words(label))), "")


def eye_side(label: str) -> str:
    """``left`` or ``right`` for an EOG's label. Nothing for one eye against the other."""
    sides = _eye_sides(tidied(label))
    return sides[0] if len(sides) == 1 else ""


def _eye_sides(text: str) -> list[str]:
    """The eyes that a label names, in its order."""
    reference = _derivation(_without_prefix(text))[1]
    if reference and not re.fullmatch(r"e[12]|[lr]oc", reference, re.I):
        text = re.sub(rf"{re.escape(reference)}\W*$", "", text, flags=re.I)
    found = {side: pattern.search(_words(text)) for side, pattern in _EYE_SIDES.items()}
    ends = {side: match.end() for side, match in found.items() if match}
    return sorted(ends, key=ends.__getitem__)


def _across_the_eyes(text: str, name: str, first: str, reference: str) -> Label | None:
    """One eye against the other stands for neither, and so keeps both in its name."""
    sides = _eye_sides(text)
    if len(sides) < 2:
        return None
    if reference:
        pair = f"{standard_electrode(first) or name or first}-{reference}"
        return Label("eog", (pair, text), reference=reference)
    last = re.split(r"[-:/_]", text)[-1].strip()
    is_named = _kind(last)[0] and _eye_sides(last)
    return Label("eog", (text,), reference=last if is_named else _EYE_NAMES[sides[1]])


def _without_prefix(text: str) -> str:
    prefix = _PREFIX.fullmatch(text)
    body = _unbracketed(prefix[2]) if prefix else re.sub(r"[ _]eeg$", "", text, flags=re.I)
    return _ZERO_FOR_O.sub("O", body)


def _unbracketed(text: str) -> str:
    inside = re.fullmatch(r"[(\[]([^()\[\]]*)[)\]]?", text.strip())
    return (inside[1] if inside else text).strip()


def _derivation(body: str) -> tuple[str, str]:
    """What was recorded, and against what. The longest known reference is the right one."""
    body = _NUMBERED_TWIN.sub(r"\1", body)
    for separator in _SEPARATOR.finditer(body):
        first, rest = body[: separator.start()], _unbracketed(body[separator.end() :])
        reference = rest.upper() if re.fullmatch("[lr]oc", rest, re.I) else standard_reference(rest)
        if first and reference:
            return first, reference
    if pair := _RUN_TOGETHER.fullmatch(body):
        return pair[1], standard_reference(pair[2])
    pair = _UNKNOWN_REFERENCE.fullmatch(body)
    if pair and standard_electrode(pair[1]) and not _kind(pair[2])[0]:
        return pair[1], pair[2]
    return body, ""


def _kind(text: str) -> tuple[str, str]:
    words = _words(text)
    matches = ((kind, name) for pattern, kind, name in _KINDS if re.search(pattern, words))
    return next(matches, ("", ""))


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+|\d+", text.casefold()))
