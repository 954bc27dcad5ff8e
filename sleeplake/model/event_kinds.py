"""The kind of event that a scorer's label names, by the words of ``catalog/event_kinds.toml``."""

import re
from collections.abc import Collection, Iterable, Mapping
from functools import cache, lru_cache
from typing import NamedTuple

from sleeplake import catalog
from sleeplake.errors import SleeplakeError, unknown
from sleeplake.model.spellings import unaccented

TYPED_APNOEAS = ("obstructive_apnoea", "central_apnoea", "mixed_apnoea")
APNOEAS = (*TYPED_APNOEAS, "apnoea")
BREATHING = (*APNOEAS, "hypopnoea")
"""The kinds that the apnoea-hypopnoea index counts."""
NO_KIND = "none"
"""What the catalog and a user call a label that is of none of the kinds."""
USUAL = "default"
"""What a user states to take an earlier statement back."""

_PUNCTUATION = r"[(\[+&,;:/|@]| - |(?<![a-z])\d"
# Arousals have long names after their causes, and a false apnoea does more harm.
_MOST_STRANGE_WORDS, _MOST_IN_BREATHING = 3, 1
_MOST_DIGITS = 2


class Meaning(NamedTuple):
    """What is known of a label."""

    kind: str | None = None
    is_known: bool = True
    """False if it has no kind only because it was not understood."""
    doubt: str = ""
    """Why it may well be an event of some kind."""


_MAYBE_BREATHING = Meaning(None, False, "it may be an apnoea or a hypopnoea")


def families() -> dict[str, str]:
    """Map each kind to its family: the kinds that are scored together. Causes come first."""
    return dict(catalog.event_kinds()["kinds"])


def with_family(kinds: Iterable[str]) -> list[str]:
    """List these kinds and those that are scored with them."""
    every = families()
    wanted = {every[kind] for kind in kinds}
    return [kind for kind, family in every.items() if family in wanted]


def were_scored(kinds: Collection[str], present: Collection[object]) -> bool:
    """Whether a scorer whose events have the `present` kinds looked for these, and 0 means none.

    Whoever marks hypopnoeas would have marked a central apnoea, unless their apnoeas have no type.
    """
    has_no_types = "apnoea" in present and not any(kind in present for kind in TYPED_APNOEAS)
    if has_no_types and set(kinds) <= set(TYPED_APNOEAS):
        return False
    return any(kind in present for kind in with_family(kinds))


def checked_kinds(given: Mapping[str, str | None]) -> dict[str, str]:
    """Check the kinds that a user gives to labels, and spell them as they are stored."""
    if not isinstance(given, Mapping) or not all(type(label) in (str, int) for label in given):
        raise SleeplakeError(
            f"kinds is {given!r}. Give each label's kind, as in {{'Unsure': 'hypopnoea'}}."
        )
    choices, checked = [*families(), NO_KIND, USUAL], {}
    for label, kind in given.items():
        if isinstance(kind, str) and kind not in choices and kinds_named(kind):
            kind = meaning(kind).kind
        if kind is not None and kind not in choices:
            raise unknown("kind of event", kind, choices)
        checked[str(label)] = kind or NO_KIND
    return checked


def meanings(labels: Iterable[str], stated: Mapping[str, str] | None = None) -> dict[str, Meaning]:
    """Interpret all the labels of one scorer. `stated` has a user's kinds, which come first."""
    words = {label: _words(label) for label in labels}
    by_company: dict[str, str] = {}
    for rule in catalog.event_kinds()["by_company"]:
        if any(map(re.compile(rule["beside"]).fullmatch, words.values())):
            by_company |= rule["labels"]
    own = {label: kind for label, kind in (stated or {}).items() if kind != USUAL}
    given = {label: own.get(label) or by_company.get(words[label]) for label in words}
    return {
        label: Meaning(None if kind == NO_KIND else kind) if kind else meaning(label)
        for label, kind in given.items()
    }


@lru_cache(maxsize=4096)
def meaning(label: str) -> Meaning:
    """Interpret a label by itself."""
    words = _words(label)
    for whole, doubt in catalog.event_kinds()["doubtful"].items():
        if re.fullmatch(whole, words):
            return Meaning(None, False, doubt)
    head = next(filter(_events_in, _parts(label)), "") if _events_in(words) else ""
    if not head:
        if _has("words", "hints", words) and not _has("not_events", "any", words):
            return _MAYBE_BREATHING
        return Meaning(None, _has("words", "others", words))
    kind, before = _events_in(head)[-1], words.partition(head)[0].strip()
    vetoes = {"any", kind} & catalog.event_kinds()["not_events"].keys()
    if _has("words", "negations", before) or any(_has("not_events", one, words) for one in vetoes):
        return Meaning()
    if kind not in BREATHING and _has("words", "hints", before):  # as in "OH + desat"
        return _MAYBE_BREATHING
    if "?" in label or _has("words", "doubts", words):
        return Meaning(None, False, "it may not be one certain event")
    strange = _pattern("words", "fillers").sub("", _without_types(_without_events(head))).split()
    if len(strange) > (_MOST_IN_BREATHING if kind in BREATHING else _MOST_STRANGE_WORDS):
        return Meaning(None, False, "it reads like a note")
    if kind in BREATHING and {"apnoea", "hypopnoea"} <= set(_events_in(words)):
        return Meaning(None, False, "it names both an apnoea and a hypopnoea")
    if kind == "apnoea":
        types = [one for one in TYPED_APNOEAS if _has("apnoea_types", one, words)]
        return Meaning(types[0] if len(types) == 1 else kind)
    return Meaning(kind)


@lru_cache(maxsize=256)
def kinds_named(pattern: str) -> tuple[str, ...]:
    """List the kinds for which a recipe's pattern is just the name, in any spelling.

    "apnoea" names those of every type. "central hypopnoea" and "PLM" name none: they say more.
    """
    kind, words = meaning(pattern).kind, _words(pattern)
    if kind is None or "*" in pattern or re.search(r"\d", words):
        return ()
    rest = _without_events(words)
    rest = _without_types(rest) if kind in TYPED_APNOEAS else rest
    if rest.strip() or len(_events_in(words)) > 1 or _has("words", "narrower", words):
        return ()
    return APNOEAS if kind == "apnoea" else (kind,)


def is_only_a_name(label: str) -> bool:
    """Whether a label has no word, and no long number, beyond those that describe events."""
    rest = _without_types(_without_events(_words(label)))
    for words in ("fillers", "qualifiers"):
        rest = _pattern("words", words).sub("", rest)
    return not rest.strip() and len(re.findall(r"\d", label)) <= _MOST_DIGITS


def kinds_mentioned(label: str) -> set[str]:
    """Collect the kinds of all the events that a label names, be it only as a cause."""
    events = set(_events_in(_words(label)))
    return events | set(APNOEAS) if "apnoea" in events else events


def _events_in(words: str) -> list[str]:
    """List the events that the words name, causes first."""
    found = []
    for event in _search_order():
        words, count = _pattern("events", event).subn("_", words)
        found += [event] if count else []
    return [event for event in catalog.event_kinds()["events"] if event in found]


@cache
def _search_order() -> list[str]:
    """Put first the events whose names hold another's, as "hypo apnea" does."""
    return sorted(catalog.event_kinds()["events"], key=lambda e: e not in ("rera", "hypopnoea"))


def _without_events(words: str) -> str:
    for event in _search_order():
        words = _pattern("events", event).sub("", words)
    return words


def _without_types(words: str) -> str:
    for kind in TYPED_APNOEAS:
        words = _pattern("apnoea_types", kind).sub("", words)
    return words


def _parts(label: str) -> list[str]:
    """Split a label into the pieces that may each name an event, as words."""
    pieces = map(_words, re.split(_PUNCTUATION, _plain(label)))
    return [one.strip() for piece in pieces for one in _pattern("words", "qualifiers").split(piece)]


def _has(section: str, name: str, words: str) -> bool:
    return _pattern(section, name).search(words) is not None


@cache
def _pattern(section: str, name: str) -> re.Pattern[str]:
    either = re.sub(r"\((?!\?)", "(?:", "|".join(catalog.event_kinds()[section][name]))
    return re.compile(rf"\b(?:{unaccented(either)})\d*\b")  # NSRR has hypopnea30


def _plain(label: str) -> str:
    # ObstructiveApnea is two words, and SpO2 is one.
    return unaccented(re.sub(r"(?<=[a-z])(?=[A-Z](?!\d))", " ", label))


@lru_cache(maxsize=4096)
def _words(label: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", _plain(label)))
