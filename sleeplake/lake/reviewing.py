"""The cleaned signal, and a person's review of it."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sleeplake.errors import SleeplakeError, unknown, warn
from sleeplake.lake.opening import Opening
from sleeplake.model.options import flag
from sleeplake.store.recording import Recording, load_recording

if TYPE_CHECKING:
    import mne
    import pandas as pd
    import xarray as xr

    from sleeplake.analyses.cleaning.steps.applying import Cleaning
    from sleeplake.store.marks import Mark


class Reviewing(Opening):
    def cleaned(
        self, recording: str, *, analysis: str | None = None, causal: bool = False
    ) -> "xr.DataArray":
        """The signal that an analysis measures, lazily, rebuilt from its stored decisions.

        Bad spans are NaN. So is a bad channel that was not interpolated, which keeps its ``bad``
        flag; the coordinate ``interpolated`` names the others. With `causal`, the filters and the
        resampling are causal, as in `sl.bandpass`, for means around stimuli.

        >>> lake.cleaned("s01").dims
        ('channel', 'time')
        """
        return replace(self._cleaning(recording, analysis), causal=flag("causal", causal)).signal()

    def removed(
        self, recording: str, *, cell: float | None = None, analysis: str | None = None
    ) -> "xr.Dataset":
        """What cleaning removed or interpolated, as a (channel, time) map for `sl.plot.removed`.

        ``share`` is how much of each cell was taken, and ``reason`` is a place in its attribute
        ``meanings``. A cell lasts `cell` seconds, by default about a thousandth of the recording.

        >>> taken = lake.removed("s01", cell=30)
        >>> taken.share.dims, taken.reason.meanings[:3]
        (('channel', 'time'), ['kept', 'bad channel', 'too large'])
        """
        from sleeplake.analyses.cleaning.removed import removal_map
        from sleeplake.engine.signal import Signal

        cleaning = self._cleaning(recording, analysis)
        raw, bad = Signal.of(cleaning.raw), cleaning.decisions
        sources = {name: cause.source for name, cause in bad.channels.items()}
        taken = removal_map(raw.names, raw.axis.size / raw.sfreq, sources, bad.spans, cell)
        return taken.assign_coords(recording=raw.recording)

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

        cleaning = self._cleaning(recording, analysis)
        start, duration = number("start", start, least=0), positive("duration", duration)
        signal = cleaning.unmasked()
        if start >= (end := float(signal["time"][-1])):
            raise SleeplakeError(
                f"start is {start:g} s, and {recording!r} ends at {end:.0f} s. Start earlier."
            )
        raw = to_mne(signal.sel(time=slice(start, start + duration)))
        annotate(raw, map(described, cleaning.decisions.spans))
        remember_shown(raw, load_recording(self._layout, recording).id)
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

        >>> lake.mark("s01", channels="T7", spans=[(600, 612.5)]).status.tolist()
        ['bad', 'bad']
        >>> len(lake.mark("s01", replace=True))
        0
        """
        import pandas as pd

        from sleeplake.operations.mne_bridge import remember_shown
        from sleeplake.store.marks import Mark, add_marks, read_marks

        stored = load_recording(self._layout, recording)
        if good and source is not None:
            raise SleeplakeError(
                "good= applies to channels, spans and components, not to a source."
            )
        named = [Mark("", str(c)) for c in ([channels] if isinstance(channels, str) else channels)]
        named += [_span_mark(span) for span in spans]
        named += self._component_marks(recording, components, analysis)
        named = [mark._replace(status="good" if good else "bad", note=str(note)) for mark in named]
        marks = _source_marks(source, stored) + named
        if marks or replace:
            add_marks(stored, marks, replace=replace)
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

        decisions = self._cleaning(recording, analysis).decisions
        warn_of_gaps(decisions.spans, load_recording(self._layout, recording))
        return write_mark_files(decisions, Path(folder), replace=replace)

    def ica(self, recording: str, *, analysis: str | None = None) -> "xr.Dataset":
        """The independent components of an analysis whose ``[clean]`` has ``ica``.

        It holds ``maps`` (channel, component) in µV, the lazy ``sources`` (component, time),
        ``unmixing``, and the columns of the table ``ica_components``.

        >>> _ = lake.run({"name": "ica", "clean": {"ica": {"method": "picard", "n_components": 5}}})
        >>> lake.ica("s01", analysis="ica").maps.dims
        ('channel', 'component')
        """
        from sleeplake.analyses.cleaning.ica import component_sources

        cleaning = self._cleaning(recording, analysis)
        model = _model(cleaning, recording)
        return model.assign(sources=component_sources(cleaning.before_ica(), model))

    def _cleaning(
        self, recording: str, analysis: str | None, *, may_be_stale: bool = False
    ) -> "Cleaning":
        from sleeplake.analyses.cleaning.steps.applying import Cleaning
        from sleeplake.recipes.night import Night
        from sleeplake.store.results import Results, missing_result

        stored = load_recording(self._layout, recording)
        results = Results(self._layout, self._layout.analysis(analysis))
        parameters = results.parameters
        if parameters.get("clean") is not None:
            provenance = results.provenance("quality", stored.id)
            if provenance is None:
                raise missing_result("clean", results.analysis)
            if not may_be_stale and (reason := results.why_stale(provenance, stored)):
                warn(f"The cleaning of {recording} is stale: {reason}. Run the recipe again.")
            # The stored decisions belong with the options that they were made with.
            parameters = {**parameters, **provenance.parameters}
        return Cleaning.of(Night(stored, results, parameters))

    def _component_marks(self, recording: str, components: Any, analysis: Any) -> list["Mark"]:
        from sleeplake.analyses.cleaning.steps.components import map_of
        from sleeplake.store.marks import Mark

        numbers = list(components) if isinstance(components, Iterable) else [components]
        if not numbers:
            return []
        model = _model(self._cleaning(recording, analysis, may_be_stale=True), recording)
        known = range(model.sizes["component"])
        for one in numbers:
            if isinstance(one, bool) or not isinstance(one, Integral) or one not in known:
                raise unknown("component", one, known)
        return [Mark("", component=int(one), map=map_of(model, one)) for one in numbers]


def _model(cleaning: "Cleaning", recording: str) -> "xr.Dataset":
    if cleaning.ica is None:
        raise SleeplakeError(
            f"This analysis has no ICA of {recording!r}. Add ica = true to [clean], and run it."
        )
    return cleaning.ica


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
