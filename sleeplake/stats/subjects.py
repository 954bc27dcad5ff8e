"""Who the person behind each recording is, from the columns of ``recordings``."""

import re

import numpy as np
import pandas as pd

from sleeplake.errors import listed, unknown, warn

LEVELS = "levels"
"""A key of a coordinate's ``encoding``: all groups of its column, which outlive a selection."""
LEAST = "least"
"""A key of the ``encoding`` of ``recording``: the least measured power of each stage and band."""

_SUBJECT = "subject"
_MAY_NAME_A_PERSON = re.compile(r"(subj|participant|patient|person|proband|sub$|sub_|p?id$)", re.I)
_NAMES_A_PERSON = re.compile(r"pid|person|(subj(ect)?|participant|patient|person)_?id", re.I)


def may_name_a_person(column: str) -> bool:
    return bool(_MAY_NAME_A_PERSON.match(column))


def names_a_person(column: str) -> bool:
    return bool(_NAMES_A_PERSON.fullmatch(column))


def column_of(recordings: pd.DataFrame, name: str) -> pd.Series:
    """As in SQL, the case of a column's name is free. Empty text is a missing value."""
    by_folded = {one.casefold(): one for one in recordings.columns}
    found = name if name in recordings else by_folded.get(str(name).casefold())
    found = found or by_folded.get(f"recording_{name}".casefold())
    if found is None:
        raise unknown("column of recordings:", name, recordings.columns)
    return recordings[found].mask(recordings[found].eq(""))


def known_labels(column: pd.Series) -> pd.Series:
    """The values that are given. Integers arrive as floats if a recording lacks its value."""
    known = column.dropna()
    is_whole = known.dtype.kind == "f" and ((known % 1 == 0) & (known.abs() < 2**53)).all()
    return known.astype(np.int64) if is_whole else known


def subjects_of(recordings: pd.DataFrame, subject: str | None = None) -> pd.Series:
    """Each recording's person, from a table whose index is the recordings' ids.

    The column ``subject``, or the one named, says who. A recording without a value there is a
    person of its own, who is called by its id.
    """
    own = pd.Series(recordings.index.map(str), recordings.index, object)
    if _has_no_column(recordings, subject):
        return own
    named = known_labels(column_of(recordings, subject or _SUBJECT)).map(str)
    own = own.mask(own.isin(named), "recording " + own)
    own[own.index.isin(named.index)] = named.to_numpy()
    return own


def warn_of_doubtful_subjects(recordings: pd.DataFrame, subject: str | None, remedy: str) -> None:
    """Say where nights that count as several people may be one's. `remedy` may hold ``{name}``."""
    if _has_no_column(recordings, subject):
        for name in filter(may_name_a_person, recordings.columns):
            if column_of(recordings, name).dropna().duplicated().any():
                warn(
                    f"Each recording counts as a person, though some share their {name!r}. "
                    + remedy.format(name=repr(name))
                )
    elif (named := column_of(recordings, subject or _SUBJECT)).isna().any():
        unnamed = listed(named.index[named.isna()])
        warn(f"{unnamed}: no {named.name!r} is given, so each counts as a person of their own.")
    if subject is None:
        warn_of_shared_people(recordings, remedy)


def warn_of_shared_people(recordings: pd.DataFrame, remedy: str) -> None:
    """Say where another column joins several of ``subject``, as where BIDS has one for a night."""
    if _has_no_column(recordings, None):
        return
    subjects = column_of(recordings, _SUBJECT)
    for name in filter(names_a_person, recordings.columns):
        joined = subjects.groupby(column_of(recordings, name)).nunique()
        if len(joined) > 1 and (joined > 1).any():
            warn(
                f"Each {_SUBJECT!r} counts as a person, though {joined.sum()} of them have only "
                f"{len(joined)} values of {name!r}. " + remedy.format(name=repr(name))
            )


def warn_of_several_nights(recordings: pd.DataFrame, groups: pd.Series | None) -> None:
    """Say who weighs more in a mean that counts the recordings, or those of each group."""
    if _has_no_column(recordings, None):
        remedy = "Give subject={name} to count people, or per='recording' to count nights."
        warn_of_doubtful_subjects(recordings, None, remedy)
        return
    nights = subjects_of(recordings).to_frame("person")
    if groups is not None:
        nights = nights.join(groups.rename("group"), how="inner")
    if len(several := nights["person"][nights.duplicated()].unique()):
        warn(
            f"{listed(several)}: several nights{'' if groups is None else ' in one group'}, and "
            "this mean counts each, whereas the tests count a person once. Give per='person' to "
            "count people, or per='recording' to count nights."
        )


def _has_no_column(recordings: pd.DataFrame, subject: str | None) -> bool:
    return subject is None and _SUBJECT not in map(str.casefold, recordings.columns)
