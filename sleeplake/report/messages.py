"""Saying once what many recordings have in common."""

from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple, get_args

from sleeplake.execution.outcome import grouped, wording
from sleeplake.query.concerns import Concern
from sleeplake.recipes.reporting import Findings, Kind

_MOST_VARIANTS = 2


class Alike(NamedTuple):
    """One message, which each recording may have with its own channels, amounts or files."""

    ids: list[str]
    example: str
    variants: list[str]
    """Each distinct text, after the recordings that have it."""


def alike(texts: Iterable[tuple[Hashable, str, str]]) -> dict[Hashable, Alike]:
    """Gather texts, each given with its topic and its recording, by topic."""
    topics: dict[Hashable, list[tuple[str, str]]] = {}
    for topic, id, text in texts:
        topics.setdefault(topic, []).append((id, text))
    return {
        topic: Alike(list(dict.fromkeys(id for id, _ in same)), same[0][1], grouped(same))
        for topic, same in topics.items()
    }


def messages(
    nights: list[Findings], concerns: Mapping[str, list[Concern]]
) -> list[tuple[str, str, list[str]]]:
    """The kind and text of each of the cohort's messages, with the variants that it stands for."""
    topics = {one.text: one.topic or one.kind for found in concerns.values() for one in found}
    lines: list[tuple[str, str, list[str]]] = []
    for kind in get_args(Kind):
        known = {} if kind == "failed" else topics  # failures are of one kind, whatever their cause
        told = ((night.id, text) for night in nights for text in night.told(kind))
        for one in alike((wording(known.get(t, t)), id, t) for id, t in told).values():
            if len(one.variants) <= _MOST_VARIANTS or len(one.ids) == 1:
                lines += [(kind, variant, []) for variant in one.variants]
            else:
                text = f"{len(one.ids)} recordings, such as {one.ids[0]}: {one.example}"
                lines.append((kind, text, one.variants))
    return lines
