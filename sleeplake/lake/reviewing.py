"""The cleaned signal, and a person's review of it."""

import dataclasses
import os
from collections.abc import Iterable, Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sleeplake.errors import SleeplakeError, collected_notes, listed, note, unknown, warn
from sleeplake.lake.opening import Opening
from sleeplake.model.options import flag
from sleeplake.model.wiring import Wiring
from sleeplake.store.recording import Recording, load_recording
from sleeplake.store.results import Results

if TYPE_CHECKING:
    import mne
    import pandas as pd
    import xarray as xr

    from sleeplake.prepared.signal import PreparedSignal
    from sleeplake.store.marks import Mark


class Reviewing(Opening):
    def cleaned(
        self,
        recording: str,
        *,
        of: str | None = None,
        analysis: str | None = None,
        causal: bool = False,
    ) -> "xr.DataArray":
        """The signal that an analysis measures, lazily, rebuilt from its stored decisions.

        It has the reference of ``[clean]``. With `of`, the name of a step or of its table, it is
        the very signal that this step was given, which may have a reference of its own.

        Bad spans are NaN, as is the time outside ``[period]``. So is a bad channel that was not
        interpolated, which keeps its ``bad`` flag; the coordinate ``interpolated`` names the
        others. With `causal`, the filters and the resampling are causal, as in `sl.bandpass`, for
        means around stimuli.

        >>> lake.cleaned("s01", of="spindles").dims
        ('channel', 'time')
        """
        from sleeplake.recipes.reopening import step_signal

        if of is None:
            return self._prepared(recording, analysis).signal(causal=flag("causal", causal))
        stored = load_recording(self._layout, recording)
        night, request = step_signal(stored, self._results(analysis), str(of))
        return night.signal(request._replace(causal=flag("causal", causal) or request.causal))

    def removed(
        self, recording: str, *, cell: float | None = None, analysis: str | None = None
    ) -> "xr.Dataset":
        """What cleaning removed or interpolated, as a (channel, time) map for `sl.plot.removed`.

        ``share`` is how much of each cell was taken, and ``reason`` is a place in its attribute
        ``meanings``. The channels are those of ``channel_quality``. A cell lasts `cell` seconds,
        by default about a thousandth of the map, which covers the analysis's ``[period]``.

        >>> taken = lake.removed("s01", cell=30)
        >>> taken.share.dims, taken.reason.meanings[:3]
        (('channel', 'time'), ['kept', 'bad channel', 'too large'])
        """
        from sleeplake.analyses.cleaning.removed import removal_map
        from sleeplake.recipes.reopening import cleaned_night

        stored = load_recording(self._layout, recording).as_outline()
        stored.require_signal()
        prepared = cleaned_night(stored, self._results(analysis)).prepared()
        with collected_notes():  # they are given with the signal
            names, bad = prepared.loss.table()["channel"].tolist(), prepared.loss.exclusions()
        sources = {name: cause.source for name, cause in bad.channels.items()}
        start, duration = prepared.loss.extent[0], prepared.loss.duration
        taken = removal_map(names, duration, sources, bad.spans, cell, start)
        return taken.assign_coords(recording=prepared.view.recording)

    def review(
        self,
        recording: str,
        *,
        start: float = 0,
        duration: float = 600,
        analysis: str | None = None,
    ) -> "mne.io.RawArray":
        """A stretch for MNE's browser, with the analysis's decisions on it and nothing hidden.

        The signal is resampled and filtered only. Bad channels are in ``info["bads"]``, and bad
        spans are annotations. Change them in ``raw.plot(block=True)``, then give it to `mark`.

        >>> raw = lake.review("s01", start=600, duration=60)
        >>> float(raw.first_time)
        600.0
        """
        from sleeplake.analyses.cleaning.steps.exchange import described
        from sleeplake.model.options import number, positive
        from sleeplake.operations.mne_bridge import annotate, remember_shown, to_mne
        from sleeplake.recipes.reopening import cleaned_night

        stored = load_recording(self._layout, recording)
        night = cleaned_night(stored, self._results(analysis))
        prepared = night.prepared()
        prepared = dataclasses.replace(prepared, raw=night.whole().raw(prepared.view.names))
        start, duration = number("start", start, least=0), positive("duration", duration)
        signal = prepared.unmasked()
        if start >= (end := float(signal["time"][-1])):
            raise SleeplakeError(
                f"start is {start:g} s, and {recording!r} ends at {end:.0f} s. Start earlier."
            )
        raw = to_mne(signal.sel(time=slice(start, start + duration)))
        annotate(raw, map(described, prepared.left_out.spans))
        remember_shown(raw, stored.id)
        return raw

    def mark(
        self,
        recording: str,
        source: Any = None,
        *,
        channels: str | Iterable[str] = (),
        spans: Iterable[Sequence[Any]] = (),
        components: int | Iterable[int] = (),
        good: bool = False,
        note: str = "",
        replace: bool = False,
        analysis: str | None = None,
    ) -> "pd.DataFrame":
        """Save a person's marks, which win over automatic decisions and make results stale.

        `source` is a ``Raw`` that was browsed, MNE ``Annotations``, an annotation file of MNE's,
        a ``bad_channels.txt``, or a folder with that and ``annotations.txt``. Or name `channels`,
        `spans` as ``(start_s, end_s)`` or ``(start_s, end_s, channel)``, and `components` of the
        ICA of `analysis`. These are marked bad, or with `good` are given back. `replace` drops the
        earlier marks. Returns all of the recording's marks, so by itself it lists them.

        A mark on a channel such as ``F4`` or ``F4-M1`` is on its electrode, and so on every
        channel that contains it. One on a pair such as ``F4-C4`` is on that pair alone. A mark
        that can have no effect gives a warning.

        >>> lake.mark("s01", channels="T7", spans=[(600, 612.5)]).status.tolist()
        ['bad', 'bad']
        >>> len(lake.mark("s01", replace=True))
        0
        """
        import pandas as pd

        from sleeplake.operations.mne_bridge import remember_shown
        from sleeplake.store.marks import Mark, add_marks, read_marks

        stored = load_recording(self._layout, recording)
        stored.require_signal()
        if good and source is not None:
            raise SleeplakeError(
                "good= applies to channels, spans and components, not to a source."
            )
        named = [Mark("", str(c)) for c in ([channels] if isinstance(channels, str) else channels)]
        named += [_span_mark(span) for span in spans]
        named += self._component_marks(recording, components, analysis)
        named = [mark._replace(status="good" if good else "bad", note=str(note)) for mark in named]
        marks = self._on_recorded_channels(_source_marks(source, stored) + named, stored)
        if marks or replace:
            self._tell_effects(add_marks(stored, marks, replace=replace), recording, analysis)
        if hasattr(source, "annotations") and source.info.get("temp"):
            remember_shown(source, stored.id)  # so that it can be browsed and saved again
        return pd.DataFrame(read_marks(stored), columns=Mark._fields).drop(columns="map")

    def write_marks(
        self,
        recording: str,
        folder: str | os.PathLike[str],
        *,
        analysis: str | None = None,
        replace: bool = False,
    ) -> list[Path]:
        """Write an analysis's bad channels and spans as SleepEEGpy and MNE read them.

        The files are ``bad_channels.txt`` and ``annotations.txt``.

        >>> [path.name for path in lake.write_marks("s01", "s01-marks")]
        ['bad_channels.txt', 'annotations.txt']
        """
        from sleeplake.analyses.cleaning.steps.exchange import warn_of_gaps, write_mark_files

        left_out = self._prepared(recording, analysis).left_out
        warn_of_gaps(left_out.spans, load_recording(self._layout, recording))
        return write_mark_files(left_out, Path(folder), replace=replace)

    def ica(self, recording: str, *, analysis: str | None = None) -> "xr.Dataset":
        """The independent components of an analysis whose ``[clean]`` has ``ica``.

        It holds ``maps`` (channel, component) in µV, the lazy ``sources`` (component, time),
        ``unmixing``, and the columns of the table ``ica_components``.

        >>> _ = lake.run({"name": "ica", "clean": {"ica": {"method": "picard", "n_components": 5}}})
        >>> lake.ica("s01", analysis="ica").maps.dims
        ('channel', 'component')
        """
        from sleeplake.operations.components import component_sources

        prepared = self._prepared(recording, analysis)
        model = _model(prepared, recording)
        return model.assign(sources=component_sources(prepared.before_ica(), model))

    def _results(self, analysis: str | None) -> Results:
        return Results(self._layout, self._layout.analysis(analysis))

    def _prepared(
        self, recording: str, analysis: str | None, *, may_be_stale: bool = False
    ) -> "PreparedSignal":
        from sleeplake.recipes.reopening import cleaned_night

        stored = load_recording(self._layout, recording)
        stored.require_signal()
        return cleaned_night(stored, self._results(analysis), may_be_stale=may_be_stale).prepared()

    def _on_recorded_channels(self, marks: list["Mark"], recording: Recording) -> list["Mark"]:
        """Put a mark on a pair that a recipe has made on both of its channels."""
        from sleeplake.query.places import derived_from, references_in

        if all(mark.channel in ("", *recording.sfreqs) for mark in marks):
            return marks
        wiring = Wiring.of(recording.channels)
        made = derived_from(recording.channels, references_in(self._layout))
        pairs = {one.name: sources for one, sources in made if wiring.site(one.name) is None}
        for name in pairs.keys() & {mark.channel for mark in marks}:
            note(f"A recipe makes {name} of {listed(pairs[name])}, so those are marked.")
        return [
            mark._replace(channel=name)
            for mark in marks
            for name in pairs.get(mark.channel, [mark.channel])
        ]

    def _tell_effects(self, marks: list["Mark"], recording: str, analysis: str | None) -> None:
        """Note the other channels that new marks reach, and warn of those that do nothing."""
        from sleeplake.recipes.reopening import idle_mark_warnings

        stored = load_recording(self._layout, recording)
        wiring = Wiring.of(stored.channels)
        for name in dict.fromkeys(mark.channel for mark in marks if mark.is_bad):
            if (site := wiring.site(name)) and (spoiled := wiring.spoiled(site)) != [name]:
                note(f"The mark on {name} leaves out {listed(spoiled)}.")
        names = [name for name in self._layout.analyses() if analysis in (None, name)]
        names = names or ["default"]  # before any run
        found = (idle_mark_warnings(stored, Results(self._layout, name), marks) for name in names)
        for warning in dict.fromkeys(warning for some in found for warning in some):
            warn(warning)

    def _component_marks(self, recording: str, components: Any, analysis: Any) -> list["Mark"]:
        from sleeplake.analyses.cleaning.steps.components import map_of
        from sleeplake.store.marks import Mark

        numbers = list(components) if isinstance(components, Iterable) else [components]
        if not numbers:
            return []
        model = _model(self._prepared(recording, analysis, may_be_stale=True), recording)
        known = range(model.sizes["component"])
        for one in numbers:
            if isinstance(one, bool) or not isinstance(one, Integral) or one not in known:
                raise unknown("component", one, known)
        return [Mark("", component=int(one), map=map_of(model, one)) for one in numbers]


def _model(prepared: "PreparedSignal", recording: str) -> "xr.Dataset":
    if prepared.ica is None:
        raise SleeplakeError(
            f"This analysis has no ICA of {recording!r}. Add ica = true to [clean], and run it."
        )
    return prepared.ica


def _span_mark(span: Any) -> "Mark":
    from sleeplake.model.options import number
    from sleeplake.store.marks import Mark

    parts = list(span) if isinstance(span, Iterable) and not isinstance(span, str) else []
    if len(parts) not in (2, 3):
        raise SleeplakeError(
            f"spans holds {span!r}. Give a list of (start_s, end_s) or (start_s, end_s, channel)."
        )
    start, end = (number("A span's start or end", time) for time in parts[:2])
    return Mark("", str(parts[2] or "") if parts[2:] else "", start, end)


def _source_marks(source: Any, recording: Recording) -> list["Mark"]:
    if source is None:
        return []
    import mne

    from sleeplake.analyses.cleaning.steps import exchange

    if isinstance(source, str | os.PathLike):
        return exchange.marks_of_file(Path(source), recording)
    if isinstance(source, mne.io.BaseRaw):
        return exchange.marks_of_raw(source, recording)
    if isinstance(source, mne.Annotations):
        return exchange.marks_of_annotations(source, recording)
    raise SleeplakeError(
        f"Cannot take marks from {type(source).__name__}. Give a Raw, Annotations or a file, "
        "or name channels= and spans=."
    )
