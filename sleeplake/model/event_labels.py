"""Choosing scored events by their labels, which every lab words in its own way."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import lru_cache

from sleeplake.errors import SleeplakeError

# Breathing, desaturation, limb movement and arousal. Each can follow from those before it.
_CHAIN = tuple(
    re.compile(words)
    for words in (
        r"pnea|pnoe|pnée| obstructive ",
        r" d[eé]sat",
        r" p?lm | limb | leg ",
        r"arousal|éveil",
    )
)
# What comes after this only describes the event, as in "Hypopnea with arousal".
_QUALIFIER = re.compile(
    r"[(\[+&,;:/\d]| - |(?<![a-z])(?:with|without|w|wo|and|or|no|non|causing|followed|ending"
    r"|mit|ohne|avec|sans|con|sin|senza|met|zonder)(?![a-z])",
    re.I,
)


def label_patterns(name: str, given: object) -> list[str]:
    """An option that names one label or several."""
    many = list(given) if isinstance(given, list | tuple) else [given]
    if not many or not all(type(one) in (str, int) and str(one).strip() for one in many):
        raise SleeplakeError(f"{name} is {given!r}. Give labels, such as ['arousal', 'apnoea'].")
    return [str(one) for one in many]


def is_bad_annotation(description: str) -> bool:
    """MNE's rule for the annotations that analyses leave out."""
    return description.casefold().startswith("bad")


def has_label(label: str, patterns: Iterable[str]) -> bool:
    """Whether a pattern is some whole words of the label, or with ``*`` fits all of it.

    So "apnoea" finds "Obstructive Apnea" and not "Hypopnea", and "1" does not find "10". Nor does
    it find "Arousal-Apnea", which is an arousal that is named after its cause.
    """
    return any(_mentions(label, one) and not _is_effect(label, one) for one in patterns)


def is_artefact(label: str) -> bool:
    """Whether a label rejects the signal as a whole, which "SpO2 artifact" does not."""
    return re.fullmatch(r" (eeg )?art[eéi]fa[ck]te?( epoch)? ", _words(label)) is not None


def is_named_after(label: str, patterns: Iterable[str]) -> bool:
    """Whether a label has a pattern's words only as its cause."""
    return any(_mentions(label, one) and _is_effect(label, one) for one in patterns)


def _mentions(label: str, pattern: str) -> bool:
    if "*" in pattern or not _words(pattern).strip():
        return fnmatchcase(_folded(label), _folded(pattern).replace("[", "[[]"))
    return _words(pattern) in _words(label)


def _is_effect(label: str, pattern: str) -> bool:
    cause = _place_in_chain(pattern)
    return cause is not None and (_place_in_chain(label) or 0) > cause


@lru_cache(maxsize=256)
def _place_in_chain(text: str) -> int | None:
    """Find the last link that the text names, in the first of its parts that names any."""
    for part in _QUALIFIER.split(_spaced(text)):
        if places := [place for place, kind in enumerate(_CHAIN) if kind.search(_words(part))]:
            return places[-1]
    return None


def _folded(text: str) -> str:
    return text.casefold().replace("pnoea", "pnea")


def _spaced(text: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)  # as in ObstructiveApnea


@lru_cache(maxsize=256)
def _words(text: str) -> str:
    words = re.findall(r"[^\W_]+", _folded(_spaced(text)).replace("hypoapnea", "hypopnea"))
    return f" {' '.join(word.removesuffix('s') or word for word in words)} "
