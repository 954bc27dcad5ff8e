"""Events from a person or a device."""

import os
from typing import TYPE_CHECKING

from sleeplake.errors import collected_notes, warn
from sleeplake.lake.opening import Opening
from sleeplake.store.recording import load_recording

if TYPE_CHECKING:
    import mne
    import pandas as pd


class AddingEvents(Opening):
    def add_events(
        self,
        recording: str,
        source: "str | os.PathLike[str] | pd.DataFrame | mne.Annotations",
        *,
        scorer: str = "manual",
        label: str | None = None,
        channel: str | None = None,
        unit: str | None = None,
        offset: float = 0,
        replace: bool = False,
    ) -> "pd.DataFrame":
        """Add a person's or a device's events to the table ``scored_events``, and return them.

        `source` is a scoring file, a plain list of starts and durations, or a DataFrame with
        ``start_s`` and, if they are known, ``end_s``, ``label`` and ``channel``. Sleep stages in
        it are passed over. `label` and `channel` apply to all events, in place of the source's.
        `unit` is that of times which do not state one: ``"s"``, ``"ms"``, ``"min"`` or
        ``"samples"``. `offset` seconds are added to them.

        A scorer's events of other labels stay. To change those of one label, pass `replace`.
        Only the results that read these labels become stale.

        >>> import pandas as pd
        >>> tones = pd.DataFrame({"start_s": [600, 606.5], "label": ["tone", "sham"]})
        >>> lake.add_events("s01", tones, scorer="device").label.tolist()
        ['tone', 'sham']
        """
        from sleeplake.ingest.events import add_events

        stored = load_recording(self._layout, recording)
        options = {"label": label, "channel": channel, "unit": unit, "offset": offset}
        with collected_notes() as notes:
            added = add_events(stored, source, scorer, options, replace=replace)
        for note in notes:
            warn(f"{recording}: {note}")
        return added
