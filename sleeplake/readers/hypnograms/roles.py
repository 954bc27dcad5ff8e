"""What a column's name says that it holds."""

import re
from functools import lru_cache

from sleeplake.model.spellings import announces_stage, stage_of_word, unaccented
from sleeplake.readers.accounting import Matter
from sleeplake.readers.hypnograms.labels import is_scored_event

_ROLES = {
    "duration": "duration|dur|duree|dauer|duracion|durata|duracao|duur|length|длительность",
    "end": "end|endtime|stop|stoptime|offset|fin|ende|endzeit|fine|конец",
    "onset": "onsets?|start|starttime|begin|beginn|debut|inicio|inizio|latency|times?|timestamp|"
    "datetime|clock|clocktime|heure|temps|zeit|uhrzeit|startzeit|hora|tiempo|ora|tijd|elapsed|"
    "время|начало|时间|時間|時刻",
    "date": "date|datum|fecha|дата",
    "stage": r"(sleep|schlaf|slaap)?(stages?|staging|stadium|stadien|phase)\d*|stades?|stadio|"
    r"estadio|estagio|etapa|fase|hypno\w*|hipnograma|(score|scorer|scoring|rater)\d*|state|"
    r"стадия|фаза|(睡眠)?(分期|段階)",
    "epoch": "epochs?|epoche|epoque|epoca|эпоха",
    "event": "events?|evenement|ereignis|evento|annotations?|annot|description|type|class|label|"
    "событие",
}
_UNITS = {"ms": 0.001, "msec": 0.001, "milliseconds": 0.001, "h": 3600.0, "hours": 3600.0}
_UNITS |= dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0)
_UNITS |= dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
_AUTOMATIC = {"ai", "auto", "automatic", "cast", "machine", "pred", "predicted", "yasa", "gssc"}
_CHANNEL = {"channel", "channels", "chan", "ch", "electrode", "location", "derivation", "kanal"}
_FLAGS = {
    "artefact": r"art[ei]fa[ck]t\w*|arti?|bad|reject\w*|exclu\w*|noise|noisy",
    "clean": r"clean|good|valid|usable|keep|includ\w*",
    "quality": "quality|qual",
}
_REMARKS = r"\w*notes?|comments?|remarks?|kommentar|bemerkung(en)?|commentaires?|markers?|marks?"
_MEASURES = (
    r"values?|samples?|codes?|id|trial|number|nr|no|index|idx|amp\w*|freq\w*|hz|db|uv|volume|"
    r"response|peak|channels?|trigger|block|run|[a-z]*o2|hr|confidence|probability"
)


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", unaccented(re.sub("(?<=[a-z])(?=[A-Z])", " ", name[:200])))


@lru_cache(maxsize=1024)
def role_of(name: str) -> str | None:
    """What a column of this name holds: one of `_ROLES`, or None."""
    words = words_of(name)
    if stage_of_word(name) is not None or announces_stage(name) or {"sample", "samples"} & {*words}:
        return None
    roles = [role for role, names in _ROLES.items() if any(re.fullmatch(names, w) for w in words)]
    if roles[:1] == ["onset"] and words[-1] == "epoch":
        return "epoch"
    if not roles and len(words) == 1 and words[0] in _UNITS and len(words[0]) > 2:
        return "onset"
    return roles[0] if roles else None


def unit_of(name: str) -> float | None:
    """Seconds in the unit that a name such as ``onset (ms)`` gives."""
    return next((_UNITS[word] for word in reversed(words_of(name)) if word in _UNITS), None)


def names_a_program(name: str) -> bool:
    """Whether the stages in a column such as ``stage_ai`` are automatic."""
    return not _AUTOMATIC.isdisjoint(words_of(name))


def _has_word(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words_of(name))


def flag_of(name: str) -> str | None:
    """``artefact``, ``clean`` or ``quality`` for a column that judges each epoch's signal."""
    return next((flag for flag, words in _FLAGS.items() if _has_word(name, words)), None)


def names_remarks(name: str) -> bool:
    return _has_word(name, _REMARKS)


def names_a_measure(name: str) -> bool:
    """Whether the numbers in a column of this name are surely no times."""
    return _has_word(name, _MEASURES)


def matter_of(name: str) -> Matter | None:
    """What would be lost with a column, field or variable of this name."""
    if flag_of(name):
        return "artefacts"
    if _has_word(name, r"lights?(on|off|out)?|licht"):
        return "lights"
    return "events" if is_scored_event(name) or _has_word(name, "events?") else None


def names_channels(name: str) -> bool:
    return not _CHANNEL.isdisjoint(words_of(name))
