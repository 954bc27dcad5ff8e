"""Who counts: the recordings that a person has excluded, which group results leave out."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from sleeplake.errors import EXCLUDED, SleeplakeError, counted, listed, tell
from sleeplake.model.options import flag
from sleeplake.store.layout import utc_now
from sleeplake.store.manifest import Exclusion
from sleeplake.store.recording import Recording


def checked_reason(reason: object) -> str:
    """Give the reason for an exclusion as it is stored. Raises if there is none."""
    if not (isinstance(reason, str) and reason.strip()):
        raise SleeplakeError(
            f"reason is {reason!r}, and a paper must say why a night was left out. Give a "
            "few words, such as reason='Loose reference'."
        )
    return " ".join(reason.split())


def set_exclusion(recording: Recording, reason: str | None) -> None:
    """Exclude a recording, or with no `reason` count it again. No result depends on this."""
    with recording.editing() as current:
        if reason != current.manifest.exclusion_reason:
            made = Exclusion(reason=reason, time=utc_now().isoformat()) if reason else None
            current.manifest.exclusion = made


def excluded_among(recordings: Iterable[Recording]) -> dict[str, str]:
    """Give the reason for each of the recordings that is excluded, by id."""
    return {one.id: reason for one in recordings if (reason := one.manifest.exclusion_reason)}


def included(
    recordings: list[Recording], include_excluded: bool = False, *, are_named: bool = False
) -> list[Recording]:
    """Keep the recordings that count, and say how many do not.

    One that `are_named` alone is always kept, since no group is made of it. A longer list is
    filtered, because it often comes from a query that knows nothing of exclusions.
    """
    excluded = excluded_among(recordings)
    if flag("include_excluded", include_excluded) or not excluded:
        return recordings
    if are_named and len(recordings) == 1:
        # A loop over all ids would otherwise gather it without a word.
        tell(f"{listed(excluded)} is excluded, and is given only because it was named alone.")
        return recordings
    if len(excluded) == len(recordings):
        raise SleeplakeError(
            f"All of these recordings are excluded ({listed(excluded)}). Give "
            "include_excluded=True, or count them again with Lake.exclude(..., undo=True)."
        )
    tell(f"Left out: {counted(len(excluded), 'excluded recording')} ({listed(excluded)}).")
    return [one for one in recordings if one.id not in excluded]


class Counting(NamedTuple):
    """The recordings that count, and what values made from them say of the others."""

    recordings: list[Recording]
    attrs: dict[str, str]

    @classmethod
    def among(cls, chosen: list[Recording], include_excluded: bool, *, are_named: bool) -> Self:
        kept = included(chosen, include_excluded, are_named=are_named)
        if len(kept) == len(chosen):
            return cls(kept, {})
        reasons = list(excluded_among(chosen).values())
        return cls(kept, {EXCLUDED: exclusion_sentence(reasons, len(chosen))})


def exclusion_sentence(reasons: Sequence[str], n_recordings: int) -> str:
    """Say for a paper's methods how many of some recordings were excluded, and why."""
    causes = "; ".join(f"{reason}: {n:,}" for reason, n in Counter(reasons).most_common())
    were = "was" if len(reasons) == 1 else "were"
    return f"Of {counted(n_recordings, 'recording')}, {len(reasons):,} {were} excluded ({causes})."
