"""A recording's scored events: one Parquet file, which is replaced whole under the lock."""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from sleeplake import catalog
from sleeplake.errors import SleeplakeError, listed, unknown, warn
from sleeplake.model.channel_names import find_channels
from sleeplake.model.event_choice import counted_kinds, matching, usual_scorer, with_meanings
from sleeplake.store.event_index import EventIndex, LakeKinds
from sleeplake.store.layout import Layout, fingerprint, safe_name
from sleeplake.store.location import DamagedError, Location
from sleeplake.store.parquet import provenance_in, read_with_footer, write_parquet
from sleeplake.store.recording import (
    EVENTS_INPUT,
    SCORED_EVENTS,
    Recording,
    load_recordings,
    survey,
)

TABLE = "scored_events"
COLUMNS = ["label", "channel", "start_s", "end_s"]
EVENTS_WAIT = "An ingest was cut short before its scored events had moved onto the signal."
_DAY_S = 24 * 3600.0


def read_events(recording: Recording) -> pd.DataFrame:
    """Read the recording's rows of the table ``scored_events``."""
    return catalog.table(TABLE).conform(interpreted_events(recording).drop(columns="meaning"))


def interpreted_events(recording: Recording, scorer: str | None = None) -> pd.DataFrame:
    """Read the events of all scorers or of one, each with the ``meaning`` of its label.

    Kinds are worked out afresh, since an earlier version stored none, or knew fewer spellings.
    """
    file = recording.folder / SCORED_EVENTS
    if not file.exists():
        return with_meanings(catalog.table(TABLE).conform(), {})
    if has_waiting_events(recording):
        raise SleeplakeError(f"{recording.id}: {EVENTS_WAIT} Ingest its recording again.")
    rows, footer = read_with_footer(file)
    events = with_meanings(rows.to_pandas(), EventIndex.from_json(provenance_in(footer)).meanings)
    if scorer is not None and scorer not in set(events["scorer"]):
        raise unknown("scorer of events", scorer, events["scorer"].unique())
    return events if scorer is None else events[events["scorer"] == scorer]


def chosen_events(
    recording: Recording, labels: Sequence[str] | None, scorer: str | None = None
) -> pd.DataFrame:
    """Read the events that fit one of the patterns. Warns of a pattern that may be a mistake."""
    events = interpreted_events(recording, scorer)
    return (events if labels is None else matching(events, labels)).drop(columns="meaning")


def events_input(labels: Sequence[str] | None, scorer: str | None = None) -> str:
    """Name the input of a step that reads `chosen_events`: other events leave it up to date."""
    return f"{EVENTS_INPUT}: {json.dumps([labels, scorer], ensure_ascii=False)}"


def events_of_kinds(
    recording: Recording, kinds: Collection[str], scorer: str | None = None
) -> pd.DataFrame | None:
    """Read one scorer's events of these kinds, each once, in order. None if nobody scored any.

    The columns are start_s, end_s, label, kind and scorer. A note says which labels were taken.
    A step that calls this has `kinds_input` in its ``uses``.
    """
    events = interpreted_events(recording, scorer)
    scorers = events.loc[events["kind"].isin(list(kinds)), "scorer"]
    if scorers.empty:
        return None
    chosen = usual_scorer(scorers)
    if scorers.nunique() > 1:
        warn(
            f"Such events were scored by {listed(scorers.unique())}, and only those by {chosen!r} "
            "are used. To use another's, name the scorer in the recipe."
        )
    own = counted_kinds(events[events["scorer"] == chosen], kinds)
    return own[["start_s", "end_s", "label", "kind", "scorer"]].reset_index(drop=True)


def kinds_input(kinds: Collection[str], scorer: str | None = None) -> str:
    """Name the input of a step that reads `events_of_kinds`: other events leave it up to date."""
    return f"{EVENTS_INPUT}: {json.dumps([None, scorer, sorted(kinds)], ensure_ascii=False)}"


def event_sources(recording: Recording) -> dict[str, str | None]:
    """Map each scorer to where its events came from."""
    return dict(EventIndex.of(recording).made_with)


def revise_events(
    recording: Recording,
    scorer: str,
    change: Callable[[pd.DataFrame], pd.DataFrame],
    *,
    made_with: str | None = None,
) -> pd.DataFrame:
    """Replace a scorer's events by ``change(events)``, under the lock. Returns the new ones.

    Both have the `COLUMNS`. Nothing is written unless every event is valid.
    """
    safe_name("scorer", scorer)
    with recording.locked() as recording:
        events, index = read_events(recording), EventIndex.of(recording)
        is_own = events["scorer"] == scorer
        earlier = events.loc[is_own, COLUMNS].reset_index(drop=True)
        own = checked_events(change(earlier.copy()), recording)
        if own.equals(earlier):
            return own
        parts = [events[~is_own], own.assign(recording=recording.id, scorer=scorer)]
        lake = LakeKinds.around(recording)
        stated = lake.read()
        sources = index.made_with | {scorer: made_with}
        index = replace(index, made_with=sources, stated=(stated or {}) | index.stated)
        write_events(recording.folder / SCORED_EVENTS, [part for part in parts if len(part)], index)
    if stated is None:
        _even_out(lake)
    return own


def set_kinds(
    layout: Layout, kinds: Mapping[str, str], ids: str | Iterable[str] | None
) -> set[str]:
    """Store a user's kinds for some recordings, or for the whole lake. Returns their labels."""
    layout.require()
    lake = LakeKinds(layout.root)
    if lake.read() is None:
        _even_out(lake)
    if ids is None:
        lake.update(kinds)  # first, so that a recording that arrives meanwhile gets them
    chosen = load_recordings(layout, ids)
    return {label for recording in chosen for label in _state_kinds(recording, kinds)}


def _state_kinds(recording: Recording, kinds: Mapping[str, str]) -> set[str]:
    with recording.locked() as recording:
        index = EventIndex.of(recording)
        labels = {label for _, label, _ in index.parts}
        stated = index.stated | {label: kinds[label] for label in labels & kinds.keys()}
        if stated != index.stated or not index.is_current:
            write_events(
                recording.folder / SCORED_EVENTS,
                [read_events(recording)],
                replace(index, stated=stated),
            )
    return labels


def rename_event_channels(recording: Recording, names: dict[str, str]) -> None:
    """Move events to their channels' new names. The caller holds the lock."""
    events = read_events(recording)
    if events["channel"].isin(list(names)).any():
        channels = [names.get(name, name) for name in events["channel"]]
        write_events(
            recording.folder / SCORED_EVENTS,
            [events.assign(channel=channels)],
            EventIndex.of(recording),
        )


def store_waiting_events(night: Recording, new: Recording, events: pd.DataFrame) -> None:
    """Put a night's events, on the axis of its `new` signal, into that signal's folder.

    So they count from the moment that its manifest does, and no kill can part the two.
    """
    parts = [
        checked_events(own, new).assign(recording=new.id, scorer=scorer)
        for scorer, own in events.groupby("scorer")
    ]
    if parts:
        write_events(new.signals / SCORED_EVENTS, parts, EventIndex.of(night))
    else:
        (new.signals / SCORED_EVENTS).write(b"")


def has_waiting_events(recording: Recording) -> bool:
    return (recording.signals / SCORED_EVENTS).exists()


def adopt_waiting_events(recording: Recording) -> None:
    """Put any that `store_waiting_events` left in the place of the recording's events."""
    if not has_waiting_events(recording):
        return
    with recording.locked() as current:
        waiting, file = current.signals / SCORED_EVENTS, current.folder / SCORED_EVENTS
        if waiting.exists():
            if content := waiting.read():
                file.write(content)
            else:
                file.remove()
            waiting.remove()


def latest_event_s(recording: Recording) -> float:
    """Give the time by which events end. A night without a signal may outlast its scoring."""
    return recording.duration if recording.has_signal else max(recording.duration, _DAY_S)


def checked_events(events: pd.DataFrame, recording: Recording) -> pd.DataFrame:
    """Validate events, sort them, and give channels their standard names. Ends are clipped."""
    starts, ends = (events[name].to_numpy(float) for name in ("start_s", "end_s"))
    latest = latest_event_s(recording)
    faults = {
        "has no time": ~np.isfinite(starts + ends),
        "ends before it starts": ends < starts,
        f"lies outside the recording's {recording.duration:g} s": (starts > latest) | (ends < 0),
    }
    for fault, is_faulty in faults.items():
        if is_faulty.any():
            first = int(is_faulty.argmax())
            raise SleeplakeError(
                f"The event {events['label'].iloc[first]!r} from {starts[first]:g} to "
                f"{ends[first]:g} s {fault} ({is_faulty.sum()} of {len(events)} events are so). "
                "Times are in seconds from the start of the recording: give unit= if these are "
                "not, or correct them. No event was added."
            )
    channels = events["channel"].astype(object).where(events["channel"].notna(), "").astype(str)
    rows = events.assign(
        recording=recording.id,
        scorer="",
        label=events["label"].astype(str),
        channel=channels.map(_standard_names(channels.unique(), recording)),
        start_s=np.clip(starts, 0, latest),
        end_s=np.clip(ends, 0, latest),
    )
    table = catalog.table(TABLE).conform(rows[["recording", "scorer", *COLUMNS]].assign(kind=None))
    return table[COLUMNS].sort_values(["start_s", *COLUMNS[:2], "end_s"], ignore_index=True)


def _standard_names(given: Iterable[str], recording: Recording) -> dict[str, str | None]:
    names, labels = [c.name for c in recording.channels], [c.label for c in recording.channels]
    if not names:  # a night without a signal keeps them as they are spelled
        return {one: one or None for one in given}
    return {one: names[find_channels(one, names, labels)[0]] if one else None for one in given}


def _even_out(lake: LakeKinds) -> None:
    """Give an earlier version's files the column ``kind``, so that all have the same columns."""
    for other in survey(Layout(lake.root), None).recordings:
        with suppress(DamagedError):
            if not EventIndex.of(other).is_current:
                _state_kinds(other, {})
    lake.update({})


def write_events(file: Location, parts: list[pd.DataFrame], index: EventIndex) -> None:
    """Write a file of events with its index, whose sources and stated kinds are kept."""
    if not parts:
        file.remove()
        return
    events = pd.concat(parts).sort_values("scorer", kind="stable")
    # In plain Python, since pandas takes a millisecond for a group and labels can all differ.
    rows = defaultdict(list)
    for scorer, label, *row in events[["scorer", *COLUMNS]].fillna("").to_numpy().tolist():
        rows[scorer, label].append(row)
    labels = {label for _, label in rows}
    index = EventIndex(
        {scorer: index.made_with.get(scorer) for scorer in events["scorer"].unique()},
        [[*key, fingerprint(rows[key])] for key in sorted(rows)],
        {label: kind for label, kind in index.stated.items() if label in labels},
    )
    events = with_meanings(events, index.meanings).drop(columns="meaning")
    write_parquet(file, catalog.table(TABLE).to_arrow(events), index.to_json())
