"""Answers about one page of traces: the page, a selection on it, and the head at a moment."""

import io
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from sleeplake.errors import SleeplakeError
from sleeplake.viewer.messages import Answer, Question
from sleeplake.viewer.montages import rows_of, typed_name
from sleeplake.viewer.references import average_of
from sleeplake.viewer.rows import Placement, Row, event_target, mark_target
from sleeplake.viewer.scales import Scale, scales_of, unit_of
from sleeplake.viewer.sources import Recorded
from sleeplake.viewer.study import LeftOut, OpenNight, Study
from sleeplake.viewer.traces import Filters, for_screen, stretches

LONGEST_PAGE_S = 300
_MOST_ROWS, _MOST_PIXELS = 1024, 4096
_FEWEST_FOR_A_SPECTRUM = 16
_SPECTRUM_WINDOW_S, _SPECTRUM_STEP_HZ = 4, 0.125
_USUAL_TOP_HZ = 35


@dataclass(frozen=True)
class _View:
    night: OpenNight
    source: Recorded
    filters: Filters
    start_s: float
    end_s: float
    left_out: LeftOut

    @classmethod
    def asked(cls, study: Study, question: Question) -> "_View":
        night = study.night(question.text("recording"))
        start = question.number("start", -LONGEST_PAGE_S, night.recording.duration)
        end = start + question.number("length", 0, LONGEST_PAGE_S)
        is_cleaned = question.flag("cleaned")
        source = night.cleaned if is_cleaned else night.recorded
        left_out = night.left_out(start, end, cleaned=is_cleaned)
        return cls(night, source, Filters.asked(question), start, end, left_out)

    @cached_property
    def unusable(self) -> set[str]:
        """A bad channel that cleaning has interpolated is good again."""
        cleaned = self.source.cleaned_names
        return (set(self.left_out.channels) - cleaned) | {
            name for name in cleaned if self.source.channels[name].bad
        }


def page(study: Study, question: Question) -> Answer:
    view = _View.asked(study, question)
    every, unmet = rows_of(view.source, question, view.unusable)
    most = question.whole("rows", 1, _MOST_ROWS, default=_MOST_ROWS)
    first = min(question.whole("first", 0, 2**20, default=0), max(len(every) - most, 0))
    rows = every[first : first + most]
    per_pixel = (view.end_s - view.start_s) / question.whole("pixels", 1, _MOST_PIXELS)
    spacings, points = [], []
    for stretch in stretches(view.source, rows, view.start_s, view.end_s, view.filters):
        spacing, packed = for_screen(stretch, per_pixel)
        spacings += spacing
        points.append(packed)
    scales, placement = scales_of(view.source, rows, view.filters), Placement(view.source, rows)
    notes = view.night.annotations.between(view.start_s, view.end_s)
    scored = view.night.scored_events().timeline.between(view.start_s, view.end_s)
    # Ingest turns most annotations into scored events, and they are drawn once.
    taken = set(zip(scored["label"], scored["start_s"].round(3), strict=True))
    notes = notes.loc[
        [
            one not in taken
            for one in zip(notes["description"], notes["start_s"].round(3), strict=True)
        ]
    ]
    is_bare = question.flag("bare")
    fields = {
        "rows": [_row(view, *one) for one in zip(rows, spacings, scales, strict=True)],
        "unmet": unmet,
        "first": first,
        "channels": [row.channel for row in every],
        "detected": {} if is_bare else _detected(view, placement),
        "damaged": [] if is_bare else view.night.detected.damaged,
        "bad_spans": [s._asdict() | placement.of_fault(s.channel) for s in view.left_out.spans],
        "given_back": _placed(placement, [span._asdict() for span in view.left_out.given_back]),
        "annotations": _placed(
            placement, notes[["channel", "start_s", "end_s", "description"]].to_dict("records")
        ),
        "scored": _placed(placement, scored.to_dict("records")),
    }
    return Answer.with_numbers(fields, b"".join(points))


def _row(view: _View, row: Row, points: dict[str, Any], scale: Scale) -> dict[str, Any]:
    source, reasons = view.source, view.left_out.channels
    factor, unit = unit_of(source, row.channel)
    spoilers = [name for name in row.references if name in reasons and name in view.unusable]
    return (
        points
        | {name: factor * points[name] for name in ("gain", "offset", "baseline")}
        | scale._asdict()
        | {
            "label": row.label,
            "channel": mark_target(source, row),
            "recorded": event_target(source, row),
            "derivation": typed_name(row.derivation),
            "type": source.types[row.channel],
            "unit": unit,
            "is_cleaned": row.channel in source.cleaned_names,
            "is_flipped": row.channel in view.night.recording.flipped,
            "bad": reasons.get(row.channel),
            "bad_references": {name: reasons[name] for name in spoilers},
        }
    )


def _detected(view: _View, placement: Placement) -> dict[str, list[tuple[int, float, float]]]:
    """For each table, the row, start and end of its events."""
    found = {}
    for table, timeline in view.night.detected.tables.items():
        near = timeline.between(view.start_s, view.end_s)
        places = placement.of_table(near["channel"].cat.categories.tolist())
        found[table] = [
            (number, round(start, 4), round(end, 4))
            for channel, start, end in zip(*(near[c].tolist() for c in near), strict=True)
            for number in places[channel]
        ]
    return found


def _placed(placement: Placement, spans: list[dict[Any, Any]]) -> list[dict[str, Any]]:
    """Each span with the ``rows`` that show it."""
    return [span | {"rows": placement.of_statement(span["channel"])} for span in spans]


def rows_with(study: Study, question: Question, searched: list[str], name: str) -> dict[str, Any]:
    """Find the montage's rows for one channel of a table, or else an ``extra`` row to add."""
    view = _View.asked(study, question)
    source, rows = view.source, rows_of(view.source, question, view.unusable).rows
    if own := Placement(source, rows).of_table(searched)[name]:
        return {"rows": own, "extra": ""}
    others = [Row(one, one) for one in source.channels if all(r.channel != one for r in rows)]
    found = Placement(source, others).of_table(searched)[name]
    extra = others[found[0]].channel if found else ""
    return {"rows": [len(rows)] if extra else [], "extra": extra}


def selection(study: Study, question: Question) -> Answer:
    """The amplitude and spectrum of one row, from every sample and as it is filtered."""
    from scipy.signal import welch

    view = _View.asked(study, question)
    rows = rows_of(view.source, question, view.unusable).rows
    row = rows[question.whole("row", 0, len(rows) - 1)]
    stretch = next(stretches(view.source, [row], view.start_s, view.end_s, view.filters))
    factor, _ = unit_of(view.source, row.channel)
    values, sfreq = factor * stretch.values[0].astype(float), stretch.sfreq
    known = values[np.isfinite(values)]
    fields: dict[str, Any] = {"peak_to_peak": float(np.ptp(known)) if len(known) else None}
    if len(known) == len(values) >= _FEWEST_FOR_A_SPECTRUM and fields["peak_to_peak"]:
        size = max(min(len(values), round(_SPECTRUM_WINDOW_S * sfreq)), _FEWEST_FOR_A_SPECTRUM)
        padded = max(round(sfreq / _SPECTRUM_STEP_HZ), size)
        hertz, power = welch(values, sfreq, nperseg=size, nfft=padded)
        is_muscle = view.source.types[row.channel] == "emg"
        kept = hertz <= (np.inf if is_muscle else _USUAL_TOP_HZ)
        hertz, power = hertz[kept], power[kept]
        # Power falls with frequency, so the plain peak would always be the slowest wave.
        rhythm = float(hertz[np.argmax(hertz * power)])
        fields |= {"hertz": hertz.tolist(), "power": power.tolist(), "rhythm_hz": rhythm}
    return Answer.of(fields)


def head_values(study: Study, question: Question) -> xr.DataArray:
    """The filtered EEG at one moment, against the average. Bad channels are NaN."""
    view = _View.asked(study, question)
    source = view.source
    spoilt = view.unusable | {span.channel for span in view.left_out.spans}
    good = average_of(source, spoilt)
    rows = [Row(name, name) for name in good]
    found = stretches(source, rows, view.start_s, view.start_s, view.filters)
    values = xr.DataArray(np.concatenate([s.values[:, 0] for s in found]), {"channel": list(good)})
    if values.isnull().all():
        raise SleeplakeError("There is no signal at this moment.")
    outline = source.outline.sel(channel=source.of_type("eeg")).isel(time=0, drop=True)
    values = (values - values.mean()).reindex(channel=source.of_type("eeg"))
    return outline.copy(data=values.to_numpy())


def head(study: Study, question: Question) -> Answer:
    from sleeplake.plot.heads import head_map

    picture = io.BytesIO()
    figure = head_map(head_values(study, question), label="µV, against the average")
    figure.savefig(picture, format="png", dpi=140)
    return Answer(picture.getvalue(), "image/png")
