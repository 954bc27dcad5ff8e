"""The events, bad spans and lights that a BIDS data set lists for a recording."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sleeplake.errors import SleeplakeError, collected_notes, warn
from sleeplake.model.event_labels import is_bad_annotation
from sleeplake.readers.events import given_events
from sleeplake.readers.hypnograms import RecordingTime
from sleeplake.readers.hypnograms.labels import lights_of
from sleeplake.readers.hypnograms.read import read_timed_rows
from sleeplake.readers.recordings.source import Annotation, Source
from sleeplake.readers.text import read_text

_SAME_TIME_S = 0.02
_MOST_LIGHTS = 10
"""A light that goes on more often is a stimulus."""


def with_stated_events(own: pd.DataFrame, file: Path | None, source: Source) -> pd.DataFrame:
    """Add the file's events to the recording's `own`. A fault in the file stops no ingest.

    Converters copy annotations to that file and people correct them there, so for a label that
    both have, only the file's count.
    """
    if file is None:
        return own
    try:
        if "\n" not in read_text(file, what="BIDS table").strip():  # a header alone
            return own
        sfreq = max(group.sfreq for group in source.groups)
        stated = given_events(file, RecordingTime.of(source), sfreq, "s")
    except SleeplakeError as error:
        warn(f"The events in {file.name} were not used. {error}")
        return own
    stated = stated[~stated["label"].isin(_annotation_labels(stated["label"]))]
    parts = [part for part in (own[~own["label"].isin(stated["label"])], stated) if len(part)]
    return pd.concat(parts, ignore_index=True) if parts else stated


def with_stated_annotations(source: Source, file: Path) -> Source:
    """Add the file's bad spans and lights to the annotations, unless they are there already."""
    try:
        with collected_notes():  # its faults are reported when its stages or events are read
            events = read_timed_rows(file).on(RecordingTime.of(source))
    except SleeplakeError:
        return source
    known = defaultdict(list)
    for onset, duration, text, _ in source.annotations:
        known[text].append((onset, duration))
    times = {text: np.array(spans) for text, spans in known.items()}
    channels = [channel for group in source.groups for channel in group.channels]
    names = {c.name: c.name for c in channels} | {c.label: c.name for c in channels}

    def is_new(one: Annotation) -> bool:
        if one.description not in times:
            return True
        return bool(np.abs(times[one.description] - one[:2]).max(axis=1).min() > _SAME_TIME_S)

    labels = _annotation_labels(event.label for event in events)
    stated = (
        Annotation(event.onset, event.duration, event.label, names.get(event.channel, ""))
        for event in events
        if event.label in labels
    )
    every = sorted([*source.annotations, *filter(is_new, stated)], key=lambda one: one.onset_s)
    return replace(source, annotations=tuple(every))


def _annotation_labels(labels: Iterable[str]) -> set[str]:
    return {
        label
        for label, count in Counter(labels).items()
        if is_bad_annotation(label) or (count <= _MOST_LIGHTS and lights_of(label))
    }
