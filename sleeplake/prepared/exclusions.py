"""What is left out of a recording: the one merge of findings, the file's word and marks.

It serves every type of channel. Steps, tables and the viewer ask here, and none merges by itself.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sleeplake.errors import listed, note, warn
from sleeplake.model.event_choice import label_counts
from sleeplake.model.event_kinds import kinds_mentioned, kinds_named
from sleeplake.model.event_labels import has_label, is_artefact, is_bad_annotation, label_patterns
from sleeplake.model.options import is_on
from sleeplake.model.wiring import Site, Wiring
from sleeplake.operations.masking import (
    ALL,
    LASTING_S,
    NIGHT_SHARE,
    SHORT_ARTEFACTS,
    BadSpan,
    without,
)
from sleeplake.prepared.period import Period
from sleeplake.store.marks import Mark, held_marks
from sleeplake.store.parquet import read_parquet
from sleeplake.store.recording import ANNOTATIONS, Recording
from sleeplake.store.results import Results
from sleeplake.store.scored_events import chosen_events

AUTO, FILE, SCORED, MANUAL = "auto", "file", "scored", "manual"
"""The sources of an exclusion."""
UNEXPLAINED = "marked"


class Cause(NamedTuple):
    reason: str
    source: str


@dataclass(frozen=True)
class Exclusions:
    """What some channels lose, and why."""

    channels: dict[str, Cause] = field(default_factory=dict)
    """Those that are bad all night."""
    spans: list[BadSpan] = field(default_factory=list)

    @classmethod
    def stored(cls, results: Results, id: str) -> "Exclusions":
        """Read what ``[clean]`` left out of a recording."""
        channels, spans = (results.read_table(name, id) for name in ("bad_channels", "bad_spans"))
        whole = channels.loc[channels["whole_night"].astype(bool), ["channel", *Cause._fields]]
        from_all = spans["from_all"].eq(True) if "from_all" in spans else False
        rows = spans.assign(from_all=from_all)[list(BadSpan._fields)]
        return cls(
            {name: Cause(*cause) for name, *cause in whole.itertuples(index=False)},
            [BadSpan(*row) for row in rows.itertuples(index=False)],
        )

    @property
    def shared(self) -> list[BadSpan]:
        """The spans of all channels."""
        return [span for span in self.spans if span.channel == ALL]

    def as_spans(self) -> list[BadSpan]:
        """List the spans, and one without end for each bad channel."""
        return [*self.spans, *(BadSpan(0, 1e9, name) for name in self.channels)]

    def findings(self) -> "Exclusions":
        """Keep what cleaning found by itself, so that it can be merged with other statements."""
        found = (span for span in self.spans if span.source == AUTO)
        rejoined = (s._replace(channel=ALL, from_all=False) if s.from_all else s for s in found)
        return Exclusions(
            {name: cause for name, cause in self.channels.items() if cause.source == AUTO},
            list(dict.fromkeys(rejoined)),
        )

    def between(self, start_s: float, end_s: float) -> "Exclusions":
        """Keep the spans that touch a stretch of time."""
        return Exclusions(self.channels, [s for s in self.spans if _touches(s, start_s, end_s)])


@dataclass(frozen=True)
class Statements:
    """What the file and people say of a recording, before any of it is examined."""

    wiring: Wiring
    duration: float
    flagged: list[str]
    annotated: list[BadSpan]
    marks: list[Mark]

    @classmethod
    def of(cls, recording: Recording, options: Mapping[str, object] | None = None) -> "Statements":
        """Gather those that count with these `options` of ``[clean]``.

        ``bad_spans`` decides whether the file's annotations count on the EEG and on all channels.
        On another channel they always do, since no option looks at it.
        """
        options, channels = options or {}, recording.channels
        annotated = _annotated(recording)
        if not is_on(options.get("bad_spans")):
            others = {channel.name for channel in channels if channel.type != "eeg"}
            annotated = [span for span in annotated if span.channel in others]
        if labels := labels_to_leave_out(options):
            annotated += _scored(recording, labels)
        wiring = Wiring.of(channels)
        annotated = [span._replace(channel=wiring.full_name(span.channel)) for span in annotated]
        flagged = [wiring.full_name(channel.name) for channel in channels if channel.bad]
        return cls(wiring, recording.duration, flagged, annotated, held_marks(recording))

    def within(self, period: Period) -> "Statements":
        """Cut them to a period, so that nothing outside it counts as bad."""
        if period.is_whole:
            return self
        return replace(
            self,
            duration=period.end_s - period.start_s,
            annotated=[cut for span in self.annotated if (cut := _clipped(span, period))],
            marks=clipped_marks(self.marks, period),
        )

    def between(self, start_s: float, end_s: float) -> "Statements":
        """Keep those that concern a stretch of time."""
        return replace(
            self,
            annotated=[span for span in self.annotated if _touches(span, start_s, end_s)],
            marks=[m for m in self.marks if not (s := span_of(m)) or _touches(s, start_s, end_s)],
        )

    def merged(self, names: Sequence[str], found: Exclusions | None = None) -> Exclusions:
        """Decide what these channels lose: what was `found`, then the file's word, then each mark.

        The spans come in order of time, and none is on a channel that is bad all night.
        """
        merge = _Merge(self.wiring, names, found or Exclusions())
        for name in self.flagged:
            merge.take_channel(name, Cause("flagged", FILE))
        for mark in (mark for mark in self.marks if mark.channel and not mark.is_span):
            if mark.is_bad:
                merge.take_channel(mark.channel, Cause(mark.note or UNEXPLAINED, MANUAL))
            else:
                merge.give_channel(mark.channel, min(LASTING_S, NIGHT_SHARE * self.duration))
        for span in self.annotated:
            merge.take_span(span)
        for mark in self.marks:
            if (marked := span_of(mark)) and mark.is_bad:
                merge.take_span(marked)
            elif marked:
                merge.give_span(marked)
        return merge.result()


class _Merge:
    """Statements are kept by site, so that only a mark on the same site takes one back."""

    def __init__(self, wiring: Wiring, names: Sequence[str], found: Exclusions) -> None:
        self._wiring, self._names = wiring, names
        self._channels, self._spans = dict(found.channels), list(found.spans)
        self._bad_sites: dict[Site, tuple[str, Cause]] = {}
        self._site_spans: dict[Site, list[BadSpan]] = defaultdict(list)

    def take_channel(self, name: str, cause: Cause) -> None:
        if site := self._wiring.site(name):
            self._bad_sites[site] = name, cause

    def give_channel(self, name: str, lasting_s: float) -> None:
        """Give a channel back, with the long faults that were found on it."""
        if site := self._wiring.site(name):
            self._bad_sites.pop(site, None)
            own = self._wiring.copies(site)
            self._channels = {k: cause for k, cause in self._channels.items() if k not in own}
            self._spans = [
                span
                for span in self._spans
                if span.channel not in own
                or span.reason in SHORT_ARTEFACTS
                or span.end_s - span.start_s < lasting_s
            ]

    def take_span(self, span: BadSpan) -> None:
        if span.channel == ALL:
            self._spans.append(span)
        elif site := self._wiring.site(span.channel):
            self._site_spans[site].append(span)

    def give_span(self, span: BadSpan) -> None:
        if span.channel == ALL:
            sites, channels = list(self._site_spans), [ALL]
        elif site := self._wiring.site(span.channel):
            sites, channels = [site], [c for c in self._wiring.copies(site) if c in self._names]
        else:
            return
        for site in sites:
            self._site_spans[site] = without(self._site_spans[site], *span[:2], ALL, ())
        for channel in channels:
            self._spans = without(self._spans, *span[:2], channel, self._names)

    def result(self) -> Exclusions:
        channels, spans = dict(self._channels), list(self._spans)
        for site, (marked, cause) in self._bad_sites.items():
            for name in self._wiring.spoiled(site):
                channels[name] = cause._replace(reason=_reason(cause.reason, marked, name))
        channels |= dict(self._bad_sites.values())  # a channel's own mark is its best reason
        for site, stated in self._site_spans.items():
            spans += [
                span._replace(channel=name, reason=_reason(span.reason, span.channel, name))
                for name in self._wiring.spoiled(site)
                for span in stated
            ]
        usable = {ALL, *self._names} - set(channels)
        return Exclusions(
            {name: channels[name] for name in self._names if name in channels},
            sorted(span for span in spans if span.channel in usable),
        )


def _touches(span: BadSpan, start_s: float, end_s: float) -> bool:
    return span.start_s < end_s and span.end_s >= start_s


def _clipped(span: BadSpan, period: Period) -> BadSpan | None:
    start, end = max(span.start_s, period.start_s), min(span.end_s, period.end_s)
    is_inside = start < end or period.holds(span.start_s)
    return span._replace(start_s=start, end_s=end) if is_inside else None


def clipped_marks(marks: Iterable[Mark], period: Period) -> list[Mark]:
    """Cut the marked spans to a period. Marks on whole channels and components stay."""
    kept = []
    for mark in marks:
        if period.is_whole or (span := span_of(mark)) is None:
            kept.append(mark)
        elif cut := _clipped(span, period):
            kept.append(mark._replace(start_s=cut.start_s, end_s=cut.end_s))
    return kept


def _reason(reason: str, marked: str, channel: str) -> str:
    return reason if marked == channel else f"{reason} (on {marked})"


def span_of(mark: Mark) -> BadSpan | None:
    """Return the time that a mark names. None for a whole channel or a component."""
    if mark.start_s is None or mark.end_s is None:
        return None
    return BadSpan(mark.start_s, mark.end_s, mark.channel, mark.note or UNEXPLAINED, MANUAL)


def labels_to_leave_out(options: Mapping[str, object]) -> list[str]:
    """Check ``clean.leave_out``, and return its labels of scored events."""
    given = options.get("leave_out")
    return [] if given in (None, False, []) else label_patterns("clean.leave_out", given)


def warn_of_kept_artefacts(recording: Recording, options: Mapping[str, object]) -> None:
    """Warn if ``[clean]`` keeps what a scorer marked as artefact, unless it says to keep all."""
    if options.get("leave_out") in (False, []):
        return
    labels, given = chosen_events(recording, None)["label"], labels_to_leave_out(options)
    kept = [one for one in labels.unique() if is_artefact(one) and not has_label(one, given)]
    if kept:
        warn(
            f"{labels.isin(kept).sum()} stretches that a scorer marked as artefact are analysed as "
            f"clean. To leave them out, give [clean] leave_out = {given + kept} in your copy of "
            "the recipe. leave_out = [] keeps them without this warning."
        )


def gaps_of(recording: Recording, period: Period | None = None) -> list[BadSpan]:
    """List where a group of channels has no samples, in order of time."""
    groups = recording.contents.groups
    gaps = sorted({BadSpan(a / g.sfreq, b / g.sfreq) for g in groups for a, b in g.gaps})
    return gaps if period is None else [gap for gap in gaps if _clipped(gap, period)]


def by_channel(spans: Iterable[BadSpan]) -> dict[str, list[BadSpan]]:
    grouped = defaultdict(list)
    for span in spans:
        grouped[span.channel].append(span)
    return dict(grouped)


def _annotated(recording: Recording) -> list[BadSpan]:
    spans = []
    for row in read_parquet(recording.signals / ANNOTATIONS).to_pylist():
        start, end = row["onset_s"], row["onset_s"] + (row["duration_s"] or 0)
        if is_bad_annotation(row["description"]) and start < recording.duration and end >= 0:
            inside = max(start, 0), min(end, recording.duration)
            spans.append(BadSpan(*inside, row["channel"] or ALL, row["description"], FILE))
    return spans


def _scored(recording: Recording, labels: list[str]) -> list[BadSpan]:
    """Put events on every channel: an arousal is a state of the sleeper, wherever it was marked."""
    events = chosen_events(recording, labels)[["start_s", "end_s", "label"]].drop_duplicates()
    if len(events):
        note(f"clean.leave_out takes the events labelled {label_counts(events)}.")
    kinds = {kind for label in labels for kind in kinds_named(label)}
    others = set(chosen_events(recording, None)["label"]) - set(events["label"])
    if kept := sorted(label for label in others if kinds_mentioned(label) & kinds):
        note(f"clean.leave_out takes {listed(kept)} for something else, and keeps their signal.")
    if len(instants := events["label"][events["start_s"] == events["end_s"]]):
        warn(
            f"clean.leave_out: {len(instants)} events ({listed(instants.unique())}) have no "
            "duration, so only one sample of each is left out. Add them again with their ends."
        )
    return [BadSpan(start, end, ALL, label, SCORED) for start, end, label in events.to_numpy()]
