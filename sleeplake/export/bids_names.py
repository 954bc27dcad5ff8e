"""Names in BIDS for recordings, people and scorers, no two of which are alike."""

import hashlib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from pathlib import PurePosixPath
from typing import NamedTuple

from sleeplake.errors import SleeplakeError, listed, warn

_LABEL = "[A-Za-z0-9+]+"
_BIDS_ID = re.compile(rf"sub-{_LABEL}(_[a-z]+-{_LABEL})*(_eeg)?")
_TASK = "sleep"


class Entities(NamedTuple):
    """The labels in the names of a night's files, in BIDS's order. Empty for one that it lacks."""

    sub: str
    ses: str = ""
    task: str = _TASK
    acq: str = ""
    run: str = ""

    @property
    def stem(self) -> str:
        return "_".join(f"{key}-{label}" for key, label in self._asdict().items() if label)

    def file(self, description: str, suffix: str) -> PurePosixPath:
        """Give a table's place below the data set's root."""
        folder = PurePosixPath(f"sub-{self.sub}", self.ses and f"ses-{self.ses}")
        datatype = "beh" if suffix == "beh" else "eeg"
        return folder / datatype / f"{self.stem}_desc-{description}_{suffix}.tsv"


class Identity(NamedTuple):
    """What a lake knows of whose night a recording is, and which."""

    id: str
    person: str
    columns: Mapping[str, str]
    """Any of ``session``, ``task``, ``acq`` and ``run``."""


def night_entities(nights: list[Identity]) -> dict[str, Entities]:
    """Name each night, by its id. An id that is a name in BIDS keeps its entities."""
    named = {night.id: found for night in nights if (found := _own_entities(night.id))}
    others = [night for night in nights if night.id not in named]
    known = {night.person: named[night.id].sub for night in reversed(nights) if night.id in named}
    strangers = (night.person for night in others if night.person not in known)
    subjects = known | distinct_labels(strangers, "sub-", (one.sub for one in named.values()))
    by_person, sessions_taken = defaultdict(list), defaultdict(list)
    for night in others:
        by_person[night.person].append(night)
    for one in named.values():
        sessions_taken[one.sub].append(one.ses)
    # BIDS asks for sessions throughout, if anyone has several.
    has_sessions = any(
        len(own) > 1 or person in known or "session" in own[0].columns
        for person, own in by_person.items()
    )
    for person, own in by_person.items():
        sub = subjects[person]
        sessions = _sessions(own, sessions_taken[sub]) if has_sessions else {}
        for night in own:
            named[night.id] = Entities(sub, sessions.get(night.id, ""), *_task_acq_run(night))
    return named


def _sessions(nights: list[Identity], taken: list[str]) -> dict[str, str]:
    """Label the sessions of one person's nights. The id is added where nights would share files."""
    visits = {night.id: night.columns.get("session", night.id) for night in nights}
    keys = {night.id: (visits[night.id], *map(str.lower, _task_acq_run(night))) for night in nights}
    counts = Counter(keys.values())
    visits |= {id: f"{visits[id]} {id}" for id, key in keys.items() if counts[key] > 1}
    labels = distinct_labels(visits.values(), "ses-", taken)
    return {id: labels[visit] for id, visit in visits.items()}


def _own_entities(id: str) -> Entities | None:
    if not _BIDS_ID.fullmatch(id):
        return None
    found = dict(part.split("-") for part in id.removesuffix("_eeg").split("_"))
    if not found.get("run", "1").isdecimal():
        return None
    return Entities(**{key: found[key] for key in Entities._fields if key in found})


def _task_acq_run(night: Identity) -> tuple[str, str, str]:
    task, acq, run = (_letters(night.columns.get(key, "")) for key in ("task", "acq", "run"))
    return task or _TASK, acq, run if run.isdecimal() else ""


def distinct_labels(
    names: Iterable[str], prefix: str = "", taken: Iterable[str] = ()
) -> dict[str, str]:
    """Make each name a label of letters and digits, without the `prefix` that it may have.

    Labels that would be alike, even in another case, each get an ending from their name's hash.
    """
    plain = {name: _letters(name.removeprefix(prefix)) for name in names}
    counts = Counter(label.lower() for label in (*plain.values(), *set(taken)))
    alike = [name for name, label in plain.items() if not label or counts[label.lower()] > 1]
    labels = plain | {name: f"{plain[name]}x{_hash(name)}" for name in alike}
    if alike:
        warn(
            "A label in BIDS has only the letters A to Z and digits, which do not tell these "
            f"names apart: {listed(f'{name!r} became {labels[name]}' for name in alike)}."
        )
    return labels


def _hash(name: str) -> str:
    return hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]


def _letters(name: str) -> str:
    return re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", name))


def refuse_shared_names(named: Mapping[str, Entities]) -> None:
    """Raise if two nights would get the same files, as two parts of one in BIDS would."""
    first: dict[str, str] = {}
    for id, entities in named.items():
        if (other := first.setdefault(entities.stem.lower(), id)) != id:
            raise SleeplakeError(
                f"{other!r} and {id!r} would both be {entities.stem} in BIDS. Leave one out with "
                "recordings=, or ingest it under an id with another ses-, acq- or run-."
            )


def camel_case(name: str) -> str:
    """Turn a table's name into a label: ``slow_waves`` gives ``slowWaves``."""
    first, *rest = name.split("_")
    return _letters(first + "".join(word.capitalize() for word in rest))
