"""Which nights and people of another lake are here already, or may be."""

from collections.abc import Iterable, Iterator, Mapping

from sleeplake.errors import SleeplakeError, counted, listed, tell, warn
from sleeplake.ingest.matching import SUBJECT
from sleeplake.readers.cohort_columns import as_text
from sleeplake.stats.subjects import names_a_person
from sleeplake.store.layout import HALF_REMOVED, Layout, composed, fingerprint
from sleeplake.store.manifest import Fact, Manifest
from sleeplake.store.recording import Recording

NOTHING = "Nothing was merged."


def origin(recording: Recording) -> str:
    stored = recording.manifest
    return fingerprint([stored.id, stored.signal_fingerprint, stored.ingested])


def spelled_in(meta: Mapping[str, Fact], column: str) -> str:
    """SQL ignores the case of a column's name."""
    return {name.casefold(): name for name in meta}.get(column, column)


def value_in(meta: Mapping[str, Fact], column: str) -> str:
    value = meta.get(spelled_in(meta, column))
    return "" if value is None else as_text(value)


def refuse_same_ids(target: Layout, arriving: list[str], present: list[str]) -> None:
    taken = {composed(id).casefold() for id in present}
    clashes = [
        id
        for id in arriving
        if id.casefold() in taken or (target.recordings / id / HALF_REMOVED).exists()
    ]
    if clashes:
        raise SleeplakeError(
            f"{NOTHING} Both lakes have the ids {listed(clashes)}. If these are other nights, "
            "give a prefix= such as 'b-'. To take a newer copy of them, remove them here first."
        )


def refuse_same_nights(theirs: list[Recording], ours: list[Recording]) -> None:
    def identity(one: Recording) -> str:
        """A night that has only its scoring has no samples to be known by."""
        stored = one.manifest
        return stored.signal_fingerprint if stored.n_channels else stored.merged_from or origin(one)

    known = {identity(one): one.id for one in ours}
    if twins := [f"{one.id} ({known[identity(one)]})" for one in theirs if identity(one) in known]:
        raise SleeplakeError(
            f"{NOTHING} These nights are here already, under the ids in brackets, and would count "
            f"twice: {listed(twins)}. Choose the others with recordings=."
        )


def warn_of_like_nights(theirs: list[Recording], ours: list[Recording]) -> None:
    """A night that was shared, or read by another release, is not known by its signal."""

    def signs(one: Recording) -> Iterator[object]:
        for entry in one.manifest.hypnograms.values():
            yield entry.fingerprint, one.duration, one.start and one.start.time()

    known = {sign: one.id for one in ours for sign in signs(one)}
    if twins := {one.id: known[sign] for one in theirs for sign in signs(one) if sign in known}:
        warn(
            "These nights have the same stages, length and time of day as those in brackets: "
            f"{listed(f'{new} ({old})' for new, old in twins.items())}. If they are the same "
            "nights, they now count twice, so remove one of each."
        )


def subjects_here(
    theirs: list[Recording],
    ours: list[Recording],
    done: list[Recording],
    prefix: str,
    same_people: bool,
) -> dict[str, str]:
    """Map the subjects that get another name here. Raises if both lakes have one by chance.

    `done` are the nights that an earlier try has copied, and `ours` all the others.
    """
    people = [person for one in theirs if (person := value_in(one.meta, SUBJECT))]
    known = _values(ours, SUBJECT)
    merged = _values([one for one in (*ours, *done) if one.manifest.merged_from], SUBJECT)
    # A site's later nights must join the people that its earlier ones brought.
    if same_people and not any((prefix + person).casefold() in merged for person in people):
        prefix = ""
    names = {person: prefix + person for person in people}
    both = {old: known[new.casefold()] for old, new in names.items() if new.casefold() in known}
    if both and not same_people:
        raise SleeplakeError(
            f"{NOTHING} Both lakes have the subjects {listed(names[one] for one in both)}. If "
            "these are other people, give a prefix= such as 'b-'. If they are the same, give "
            "same_people=True."
        )
    return {old: new for old, new in (names | both).items() if new != old}


def tell_of_people(arriving: list[Manifest], ours: list[Recording], same_people: bool) -> None:
    """Say who was taken for one person, and warn where a test may miscount people."""
    columns = {name.casefold(): name for one in arriving for name in one.meta}
    for column in filter(names_a_person, () if same_people else columns):
        if both := _in_both(arriving, ours, column):
            warn(
                f"Both lakes have {listed(both)} in the column {columns[column]!r}, and a prefix "
                f"goes only before {SUBJECT!r}. If these are other people, give them other names "
                "with Lake.add_columns before a test takes that column for the person."
            )
    if same_people and (both := _in_both(arriving, ours, SUBJECT)):
        tell(f"In both lakes: {counted(len(both), 'subject')}, {listed(both)}.")
    elif same_people and arriving and ours:
        warn(
            f"same_people is True, but no {SUBJECT!r} of these nights was here, so all count as "
            "new people. If they have other names here, correct that with Lake.add_columns."
        )


def _in_both(arriving: list[Manifest], ours: list[Recording], column: str) -> list[str]:
    here = _values(ours, column)
    return [text for folded, text in _values(arriving, column).items() if folded in here]


def _values(nights: Iterable[Recording | Manifest], column: str) -> dict[str, str]:
    """List a column's values, by their form without case."""
    texts = (value_in(one.meta, column) for one in nights)
    return {text.casefold(): text for text in texts if text}
