"""Finding the channels that a user names."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sleeplake.errors import SleeplakeError, listed, unknown
from sleeplake.model.label import parse_label


def find_channels(
    wanted: str | Iterable[str], names: Sequence[str], labels: Sequence[str]
) -> list[int]:
    """The position of each wanted channel, by its name or original label, in any case.

    ``F3-M2`` also finds the channel whose label is ``EEG F3_M2``.
    """

    def find(one: str) -> int:
        for fold in (str, str.casefold):
            for known in (names, labels, map(_with_reference, labels)):
                found = [i for i, text in enumerate(known) if fold(text) == fold(one)]
                if len(found) > 1:
                    choices = listed(names[i] for i in found)
                    raise SleeplakeError(f"{one!r} fits several channels. Name one of {choices}.")
                if found:
                    return found[0]
        raise unknown("channel", one, names)

    return [find(one) for one in as_names(wanted)]


def _with_reference(label: str) -> str:
    parsed = parse_label(label)
    return (
        f"{parsed.electrode}-{parsed.reference}" if parsed.electrode and parsed.reference else label
    )


def as_names(given: Any) -> list[str]:
    """One name or several, also from an array or a coordinate."""
    values = np.asarray(given).tolist() if hasattr(given, "dtype") else given
    is_many = isinstance(values, Iterable) and not isinstance(values, str)
    return [str(value) for value in (values if is_many else [values])]
