"""A lake's place, its recordings, and opening one."""

import html
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sleeplake.errors import SleeplakeError, listed
from sleeplake.store.layout import Layout
from sleeplake.store.location import Location
from sleeplake.store.recording import load_recording, recording_ids

if TYPE_CHECKING:
    import xarray as xr


class Opening:
    def __init__(
        self, path: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
    ) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise SleeplakeError(f"A lake is a folder's path or a URL, not {path!r}.")
        root = Location.of(path, storage_options)
        if root.is_local and root.fs.isfile(root.path):
            raise SleeplakeError(f"{root} is a file, and a lake is a folder. Name the lake first.")
        self._layout = Layout(root)

    @property
    def path(self) -> str:
        """Where the lake is."""
        return str(self._layout.root)

    def recordings(self) -> list[str]:
        """The ids of the recordings. ``table("recordings")`` describes them.

        >>> lake.recordings()
        ['s01', 's02']
        """
        return recording_ids(self._layout) if self._layout.exists() else []

    def open(
        self,
        recording: str,
        *,
        channels: str | Iterable[str] | None = None,
        types: str | Iterable[str] | None = None,
        sfreq: float | None = None,
        scorer: str | None = None,
    ) -> "xr.DataArray":
        """A recording's raw signal: lazy (channel, time), float32, with voltages in µV.

        It holds the EEG channels, unless `channels` (names or original labels) or `types`
        (such as ``"eog"``, or ``"all"``) choose others. Channels of several rates come at the
        highest, or at `sfreq`, with SpO2 held and not filtered. Gaps are NaN. ``stage`` is from
        the active hypnogram, or `scorer`'s. ``bad`` flags the channels that the file or `mark`
        calls bad; for a signal without the marked spans, see `cleaned`.

        >>> lake.open("s01").sel(channel="Cz", time=slice(600, 630)).dims
        ('time',)
        """
        from sleeplake.prepared.exclusions import Statements
        from sleeplake.store.hypnograms import load_hypnogram
        from sleeplake.store.opening import open_signal, select_channels

        stored = load_recording(self._layout, recording)
        hypnogram = load_hypnogram(stored, scorer or stored.scorer())
        bad = Statements.of(stored).merged(list(stored.sfreqs)).channels
        chosen = [
            replace(channel, bad=channel.name in bad)
            for channel in select_channels(stored, channels, types)
        ]
        return open_signal(stored, chosen, hypnogram, sfreq)

    def _analyses(self) -> list[str]:
        return self._layout.analyses()

    def __repr__(self) -> str:
        count, analyses = len(self.recordings()), listed(self._layout.analyses())
        return f"<Lake {self.path!r}: {count} recordings; analyses: {analyses}>"

    def _repr_html_(self) -> str:
        from sleeplake.query.lake_tables import recordings_table
        from sleeplake.store.recording import load_recordings
        from sleeplake.store.results import Results

        ids = self.recordings()
        parts = [f"<p><b>Lake</b> {html.escape(self.path)}: {len(ids)} recordings</p>"]
        if ids:
            shown = recordings_table(load_recordings(self._layout, ids[:10])).to_pandas()
            parts.append(shown.drop(columns="warnings").to_html(index=False, na_rep=""))
        for name in self._layout.analyses():
            results = html.escape(", ".join(Results(self._layout, name).names()))
            parts.append(f"<p>Analysis <b>{html.escape(name)}</b>: {results}</p>")
        return f"<div>{''.join(parts)}</div>"
