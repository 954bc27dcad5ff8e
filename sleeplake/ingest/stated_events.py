"""The events that a BIDS data set lists for a recording, where they are not its hypnogram."""

from pathlib import Path

import pandas as pd

from sleeplake.errors import SleeplakeError, listed, warn
from sleeplake.operations.masking import is_bad_annotation
from sleeplake.readers.events import given_events
from sleeplake.readers.hypnograms import RecordingTime
from sleeplake.readers.hypnograms.labels import lights_of
from sleeplake.readers.recordings.source import Source
from sleeplake.readers.text import read_text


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
    labels, copied = stated["label"].unique().tolist(), {a.description for a in source.annotations}
    special = [label for label in labels if is_bad_annotation(label) or lights_of(label)]
    if idle := [label for label in special if label not in copied]:
        warn(
            f"{listed(map(repr, idle))} in {file.name} are stored as scored events, and mark "
            "neither bad spans nor the lights. To leave events out, use leave_out in [clean]."
        )
    stated = stated[~stated["label"].isin(copied.intersection(special))]
    parts = [part for part in (own[~own["label"].isin(labels)], stated) if len(part)]
    return pd.concat(parts, ignore_index=True) if parts else stated
