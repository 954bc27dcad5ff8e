"""A finding about a recording, and how much it matters."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from sleeplake.errors import Note, listed

INVERTED, DUPLICATE, BRIDGED = "inverted", "duplicate", "bridged"
PREFILTERED, LINE, FEW_SLOW_WAVES = "prefiltered", "line", "few_slow_waves"

HIGHEST_HIGHPASS_HZ = 5.0
"""An edge above this is that of a low-pass."""
SAME_HIGHPASS = 1.35
"""Edges within this factor count as one, since the spectrum gives them to about a quarter."""
SERIOUS = 20
"""From this weight on, a finding is a warning."""

_WEIGHTS = {DUPLICATE: 80, INVERTED: 70, FEW_SLOW_WAVES: 50, BRIDGED: 40}
_NAME_THEIR_CHANNELS = (DUPLICATE, BRIDGED)
# Clinical amplifiers commonly keep 0.5 to 30 Hz, and the detectors work below 16 Hz.
_USUAL_HIGHPASS_HZ, _USUAL_LOWPASS_HZ, _DETECTORS_UP_TO_HZ = 0.65, 25.0, 16.5


class Finding(NamedTuple):
    channel: str
    finding: str
    value: float
    message: str
    """The same for all channels that share the finding, so that it is said once."""


class Summary(NamedTuple):
    weight: int
    kind: str
    text: str
    topic: str
    """The text as far as it does not depend on the channels."""


def weight(finding: str, value: float) -> int:
    """From 0 to 100: how far the finding can change the usual results."""
    if finding == PREFILTERED:
        return 60 if _USUAL_HIGHPASS_HZ < value < _USUAL_LOWPASS_HZ else 5
    if finding == LINE:
        return 30 if value <= _DETECTORS_UP_TO_HZ else 5
    return _WEIGHTS.get(finding, SERIOUS)


def summaries(findings: Iterable[Finding]) -> list[Summary]:
    """Each distinct message with its channels, the heaviest first."""
    same: dict[str, list[Finding]] = {}
    for one in findings:
        same.setdefault(one.message, []).append(one)
    return sorted(map(_summary, same.values()), key=lambda one: -one.weight)


def _summary(rows: list[Finding]) -> Summary:
    kind, message = rows[0].finding, rows[0].message
    heaviest = max(weight(one.finding, one.value) for one in rows)
    if kind in _NAME_THEIR_CHANNELS:
        return Summary(heaviest, kind, message, kind)
    channels = listed(dict.fromkeys(one.channel for one in rows))
    return Summary(heaviest, kind, f"{channels}: {message}", message)


def without_advice(message: str) -> str:
    """A message's first sentence, which says what was found."""
    return message.partition(". ")[0].removesuffix(".") + "."


def as_table(*groups: Iterable[Finding]) -> pd.DataFrame:
    """The rows of ``signal_checks``, with a warning or a note for each message."""
    findings = [one for group in groups for one in group]
    table = pd.DataFrame(findings, columns=Finding._fields)
    table.attrs["notes"] = [
        one.text if one.weight >= SERIOUS else Note(one.text) for one in summaries(findings)
    ]
    return table
