"""What each kind of text becomes when it leaves a lake: itself, a random name, or nothing.

``catalog/sharing.toml`` lists the words that may pass.
"""

import re
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from fnmatch import fnmatchcase
from functools import cache
from typing import Any

from sleeplake import catalog
from sleeplake.analyses.staging.automatic import METHODS
from sleeplake.errors import SleeplakeError, listed, warn
from sleeplake.handover.key import Key
from sleeplake.model.channel import Channel
from sleeplake.model.electrode import standard_electrode, standard_reference
from sleeplake.model.event_choice import IN_RECORDING
from sleeplake.model.event_kinds import Meaning, is_only_a_name, kinds_named
from sleeplake.model.event_labels import has_label, is_artefact, is_bad_annotation
from sleeplake.readers.hypnograms.labels import lights_of
from sleeplake.readers.recordings.edf_header import UNKNOWN_DATE
from sleeplake.readers.recordings.timeline import SKIP
from sleeplake.store.hypnograms import DEFAULT_AUTOMATIC_SCORER, DEFAULT_SCORER
from sleeplake.store.layout import composed, fingerprint

NOT_SHARED = "not shared"
WARNINGS_STAYED = "There were warnings, which were not shared. The original lake's report has them."
CAVEAT = (
    "This is not anonymity: the EEG, the course of a night and rare values can identify a person."
)

_WORD = re.compile(r"[^\W_]+")
_NUMBERS = re.compile(r"\d+(?:[./_ -]\d+){2,}")  # as in a date, or a record's number
_PIECE = re.compile(r"\d+|[^\W\d_]+")
_MOST_DIGITS = 3
_USUAL_SCORER = re.compile(
    rf"{DEFAULT_SCORER}|{DEFAULT_AUTOMATIC_SCORER}|{IN_RECORDING}|({'|'.join(METHODS)})(-\d\d?)?"
)


class Disguise:
    """The choices of one handing over, which hold for all of its recordings."""

    def __init__(self, key: Key, labels: Iterable[str] = (), steps: Iterable[str] = ()) -> None:
        self.key, self.steps = key, set(steps)
        self._named = {label: _folded(label).replace("[", "[[]") for label in labels}
        self._words: dict[str, str] = {}
        self._salt = secrets.token_hex()
        self._unused = set(self._named)
        self.passed: set[str] = set()
        """The labels, names and notes that the user's `labels` fit."""
        self.patterns: set[str] = set()
        """Those by which the recipes choose events. They must choose the same ones in the copy."""

    def is_named(self, text: str) -> bool:
        """Whether the user has allowed this text."""
        fits = {label for label, one in self._named.items() if fnmatchcase(_folded(text), one)}
        self._unused -= fits
        if fits and text:
            self.passed.add(text)
        return bool(fits)

    def warn_of_unused_labels(self) -> None:
        if self._unused:
            names = listed(map(repr, sorted(self._unused)))
            warn(f"Nothing is labelled {names}. Give whole labels, with * for any text.")

    def fingerprint(self, true: object) -> str:
        """Hash anew, since a date or a name could be found from its hash by trying."""
        return fingerprint([self._salt, true])

    def scorer(self, name: str) -> str:
        """Give the name of a scorer, or of a staging program."""
        is_kept = _USUAL_SCORER.fullmatch(name) or name in self.steps
        return name if is_kept else self.key.shared("scorer", name)

    # Channels

    def learn_channels(self, channels: Iterable[Channel]) -> None:
        """Find the words in these channels' descriptions that may not pass."""
        for one in channels:
            texts = [] if self.is_named(one.name) else [one.name, one.label]
            self.learn_names([*texts, one.reference])

    def learn_names(self, names: object) -> None:
        """Do the same for a channel's name, or for any in an option of a recipe."""
        if isinstance(names, Mapping | list | tuple):
            for one in names.values() if isinstance(names, Mapping) else names:
                self.learn_names(one)
        elif isinstance(names, str) and not self.is_named(names):
            for word in map(str.casefold, _unknown_words(names)):
                self._words[word] = self.key.shared("channel", word)

    @property
    def words(self) -> list[str]:
        """Those of channels that get random ones."""
        return sorted(self._words)

    def with_channels(self, text: str) -> str:
        """Put random words in the place of those that `learn_channels` has found."""
        if not self._words:
            return text
        if _NUMBERS.search(text):
            for numbers in sorted(filter(_NUMBERS.fullmatch, self._words), key=len, reverse=True):
                text = text.replace(numbers, f"({self._words[numbers]})")
        return _WORD.sub(lambda word: self._words.get(word[0].casefold(), word[0]), text)

    def channel(self, one: Channel) -> Channel:
        name = self.with_channels(one.name)
        is_plain = not _unknown_words(label := self.with_channels(one.label), self._words.values())
        return replace(
            one,
            name=name,
            label=label if is_plain or self.is_named(label) else name,
            reference=self.with_channels(one.reference),
            unit=self.unit(one.unit),
        )

    def unit(self, unit: str) -> str:
        return "" if _unknown_words(unit) and not self.is_named(unit) else unit

    def within(self, value: Any) -> Any:
        """Apply `with_channels` to the texts in a value of JSON."""
        if isinstance(value, Mapping):
            return {key: self.within(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.within(item) for item in value]
        return self.with_channels(value) if isinstance(value, str) else value

    # Events

    def label(self, text: str, meant: Meaning) -> str | None:
        """Give an event's label. None if such events stay behind."""
        chosen_by = sorted(one for one in self.patterns if has_label(text, [one], meant))
        is_in_recipe = _folded(text) in map(_folded, chosen_by)
        is_plain = is_only_a_name(text) if meant.kind else is_artefact(text)
        if self.is_named(text) or is_in_recipe or is_plain:
            return text
        if not (meant.kind or chosen_by):
            return None
        # Labels that differ must stay apart, as each has rows of its own in the results.
        word = self.key.shared("label", text)
        parts = [meant.kind.replace("_", " ")] if meant.kind else []
        parts += [one for one in chosen_by if not (meant.kind and kinds_named(one))]
        starred = [one.replace("*", f" {word} ").strip() for one in parts if "*" in one]
        for label in (*starred, " ".join([*parts, word])):
            if chosen_by == sorted(one for one in self.patterns if has_label(label, [one], meant)):
                return label
        raise SleeplakeError(
            f"A recipe chooses the events labelled {text!r}, and would not under a random name. "
            "If that label may be shared, name it in labels=."
        )

    def annotation(self, text: str, label: str | None) -> str | None:
        """Give an annotation's text, from its `label`. Bad spans and lights keep their effect."""
        if text == SKIP or self.is_named(text):
            return text
        parts = ["BAD"] if is_bad_annotation(text) else []
        parts += [f"Lights {side}"] if (side := lights_of(text)) else []
        return " ".join(parts) or label

    def reason(self, text: str, labels: Mapping[str, str | None]) -> str:
        """Give the reason for a bad channel or span, which may be a note, annotation or label."""
        whole = re.fullmatch(r"(.*?)(?: \(on ([^()]*)\))?", text, re.DOTALL)
        cause, marked = whole.groups("") if whole else (text, "")
        place = f" (on {marked})" if standard_electrode(marked) == marked != "" else ""
        if shown := self.annotation(cause, labels.get(cause)):
            return shown + place
        parts = (part if part in _listed("reasons") else "marked" for part in cause.split(", "))
        return ", ".join(dict.fromkeys(parts)) + place


def message(text: str) -> str | None:
    """Cut a note, or the reason for a skip, down to its listed opening. None if it has none."""
    openings = (one for one in catalog.sharing()["openings"] if text.startswith(one))
    return next((f"{one}." for one in openings), None)


def without_date(moment: datetime | None) -> datetime | None:
    """Keep the time of day, on the date that EDF gives to an unknown one."""
    return moment and datetime.combine(UNKNOWN_DATE, moment.time())


def _unknown_words(text: str, allowed: Iterable[str] = ()) -> list[str]:
    words = [*_NUMBERS.findall(text), *_WORD.findall(_NUMBERS.sub(" ", text)), *_WORD.findall(text)]
    return [word for word in words if not _is_known(word) and word not in allowed]


@cache
def _is_known(word: str) -> bool:
    if standard_reference(word) or word.casefold() in _listed("channel_words"):
        return True
    pieces = _PIECE.findall(re.sub(r"(?<=[A-Za-z])(?=[A-Z][a-z])", " ", word))
    return sum(map(str.isdigit, word)) <= _MOST_DIGITS and all(
        piece.isdigit()
        or (len(piece) == 1 and piece.isascii())
        or piece.casefold() in _listed("channel_words")
        or standard_electrode(piece)
        for piece in pieces
    )


@cache
def _listed(name: str) -> frozenset[str]:
    return frozenset(catalog.sharing()[name].casefold().split())


def _folded(text: str) -> str:
    return composed(text).strip().casefold()
