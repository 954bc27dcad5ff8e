"""What is bad in a night: automatic findings, the file's own word, and last a person's marks."""

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from sleeplake.analyses.cleaning.bad_channels import FoundChannels
from sleeplake.analyses.cleaning.bad_spans import LONG_S, FoundSpans
from sleeplake.analyses.cleaning.spectrum_faults import SpectrumFaults
from sleeplake.analyses.cleaning.steps.plan import CleaningPlan
from sleeplake.errors import listed, warn
from sleeplake.operations.interpolation import most_missing
from sleeplake.operations.masking import ALL, BadSpan, crowded, is_bad_annotation, seconds_outside
from sleeplake.store.marked import UNEXPLAINED, spans_after_marks
from sleeplake.store.marks import Mark, channel_marks, read_marks
from sleeplake.store.parquet import read_parquet
from sleeplake.store.recording import ANNOTATIONS, Recording
from sleeplake.store.scored_events import chosen_events

_NIGHT_SHARE = 0.8


class Cause(NamedTuple):
    reason: str
    source: str


@dataclass(frozen=True)
class Decisions:
    channels: dict[str, Cause]
    """Those that are bad all night."""
    spans: list[BadSpan]
    """In order of time. None is on a channel that is bad all night."""

    @property
    def shared(self) -> list[BadSpan]:
        return [span for span in self.spans if span.channel == ALL]

    def beyond_repair(self, placed: Iterable[str]) -> list[BadSpan]:
        """When too many of these channels are bad for their spans to be interpolated."""
        good = set(placed) - set(self.channels)
        return crowded((s for s in self.spans if s.channel in good), most_missing(len(good)))

    def left_out(self) -> list[BadSpan]:
        """The spans, and one without end for each bad channel."""
        return [*self.spans, *(BadSpan(0, 1e9, name) for name in self.channels)]


@dataclass(frozen=True)
class Known:
    """What was said about a night before any of it was examined."""

    names: list[str]
    flagged: list[str]
    annotated: list[BadSpan]
    marks: list[Mark]

    @classmethod
    def of(cls, recording: Recording, names: list[str], plan: CleaningPlan) -> "Known":
        flagged = [channel.name for channel in recording.channels if channel.bad]
        annotated = _annotated(recording) if plan.uses_annotations else []
        annotated += _scored(recording, plan.leave_out) if plan.leave_out else []
        return cls(names, flagged, annotated, read_marks(recording))


def decide(
    plan: CleaningPlan,
    known: Known,
    spans: FoundSpans | None = None,
    tested: FoundChannels | None = None,
    faults: SpectrumFaults | None = None,
    short: list[BadSpan] | None = None,
) -> Decisions:
    channels, found = _automatic(plan, spans, tested, faults)
    channels |= dict.fromkeys(known.flagged, Cause("flagged", "file"))
    for name, mark in channel_marks(known.marks).items():
        if mark.is_bad:
            channels[name] = Cause(mark.note or UNEXPLAINED, "manual")
        else:
            channels.pop(name, None)
            found = [span for span in found if span.channel != name or not _is_long(span, spans)]
    found += _not_within(short or [], [span for span in found if span.channel == ALL])
    found = spans_after_marks([*found, *known.annotated], known.marks, known.names)
    usable = {ALL, *known.names} - set(channels)
    return Decisions(
        {name: channels[name] for name in known.names if name in channels},
        sorted(span for span in found if span.channel in usable),
    )


def overruled(decisions: Decisions, marks: list[Mark]) -> list[str]:
    """The channels whose last mark gives back a span, although they are bad all night."""
    last = {mark.channel: mark for mark in marks if not (mark.is_span and mark.is_bad)}
    return [name for name in decisions.channels if name in last and last[name].is_span]


def gaps_of(recording: Recording) -> list[BadSpan]:
    """Where a group of channels has no samples, in order of time."""
    groups = recording.contents.groups
    return sorted({BadSpan(a / g.sfreq, b / g.sfreq) for g in groups for a, b in g.gaps})


def by_channel(spans: list[BadSpan]) -> dict[str, list[BadSpan]]:
    grouped = defaultdict(list)
    for span in spans:
        grouped[span.channel].append(span)
    return dict(grouped)


def main_reasons(spans: list[BadSpan]) -> str:
    """The reasons of the spans that are at least a tenth as long as the longest."""
    longest = max(span.end_s - span.start_s for span in spans)
    long = (span for span in spans if 10 * (span.end_s - span.start_s) >= longest)
    return ", ".join(dict.fromkeys(part for span in long for part in span.reason.split(", ")))


def _automatic(
    plan: CleaningPlan,
    spans: FoundSpans | None,
    tested: FoundChannels | None,
    faults: SpectrumFaults | None,
) -> tuple[dict[str, Cause], list[BadSpan]]:
    if spans is None:
        return {}, []
    found = [
        span
        for span in spans.spans
        if plan.bad_spans or (span.channel != ALL and _is_long(span, spans))
    ]
    if not plan.bad_channels:
        return {}, found
    findings = tested.findings if tested else {}
    found += [span for finding in findings.values() for span in finding.spans]
    faults = faults or SpectrumFaults({}, [])
    found += faults.spans
    reasons = faults.channels | spans.dead
    grouped = by_channel(found)
    # Time that every channel lacks counts neither for nor against one of them.
    shared = grouped.pop(ALL, [])
    judged_s = spans.recorded_s - seconds_outside(shared, spans.unrecorded)
    for name, own in grouped.items():
        if seconds_outside(own, [*shared, *spans.unrecorded]) >= _NIGHT_SHARE * judged_s > 0:
            reasons[name] = main_reasons(own)
    reasons |= {name: finding.reason for name, finding in findings.items() if finding.whole_night}
    return {name: Cause(reason, "auto") for name, reason in reasons.items()}, found


def _not_within(spans: list[BadSpan], shared: list[BadSpan]) -> list[BadSpan]:
    """Without those that lie inside one of the `shared` spans, which are apart and in order."""
    starts, ends = [span.start_s for span in shared], [-math.inf, *(s.end_s for s in shared)]
    return [span for span in spans if span.end_s > ends[bisect(starts, span.start_s)]]


def _is_long(span: BadSpan, spans: FoundSpans | None) -> bool:
    least = min(LONG_S, _NIGHT_SHARE * spans.recorded_s) if spans else LONG_S
    return span.end_s - span.start_s >= least


def _annotated(recording: Recording) -> list[BadSpan]:
    spans = []
    for row in read_parquet(recording.signals / ANNOTATIONS).to_pylist():
        start, end = row["onset_s"], row["onset_s"] + (row["duration_s"] or 0)
        if is_bad_annotation(row["description"]) and start < recording.duration and end >= 0:
            inside = max(start, 0), min(end, recording.duration)
            spans.append(BadSpan(*inside, row["channel"] or ALL, row["description"], "file"))
    return spans


def _scored(recording: Recording, labels: list[str]) -> list[BadSpan]:
    """On every channel, since an arousal is a state of the sleeper wherever it was marked."""
    events = chosen_events(recording, labels)[["start_s", "end_s", "label"]].drop_duplicates()
    if len(instants := events["label"][events["start_s"] == events["end_s"]]):
        warn(
            f"clean.leave_out: {len(instants)} events ({listed(instants.unique())}) have no "
            "duration, so only one sample of each is left out. Add them again with their ends."
        )
    return [BadSpan(start, end, ALL, label, "scored") for start, end, label in events.to_numpy()]
