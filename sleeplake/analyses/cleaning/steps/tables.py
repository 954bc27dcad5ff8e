"""Decisions as the tables ``bad_channels``, ``bad_spans`` and those of quality, and back."""

from dataclasses import dataclass

import pandas as pd

from sleeplake.analyses.cleaning.bad_channels import FoundChannels
from sleeplake.analyses.cleaning.bad_spans import FoundSpans
from sleeplake.analyses.cleaning.bins import SHORT_REASONS
from sleeplake.analyses.cleaning.missing import Missing
from sleeplake.analyses.cleaning.steps.decisions import (
    Cause,
    Decisions,
    by_channel,
    main_reasons,
    overruled,
)
from sleeplake.analyses.cleaning.steps.plan import CleaningPlan
from sleeplake.errors import Note, collected_notes, listed
from sleeplake.operations.masking import ALL, BadSpan, covered_seconds, seconds_outside
from sleeplake.store.marks import Mark

_FLAGGED_ABOVE = 0.25
_PART_NIGHT_FROM = 0.1
_NO_WINDOW = "No window was long and clean enough for pyprep."
_SCATTERED_ABOVE = 0.1
_DROPOUTS = (
    "The source has many short dropouts, which interrupt over 10% of the signal. No spectrum or "
    "event reaches across one. See interrupted_share in the table quality, and check the export."
)
_PASSING = set(SHORT_REASONS.values())


@dataclass(frozen=True)
class Tables:
    plan: CleaningPlan
    names: list[str]
    placed: list[str]
    """The channels that can be interpolated."""
    duration: float
    n_samples: int
    not_compared: str | None
    marks: list[Mark]

    def bad_spans(self, decisions: Decisions) -> pd.DataFrame:
        table = pd.DataFrame(decisions.spans, columns=BadSpan._fields)
        return table.assign(
            duration_s=table["end_s"] - table["start_s"],
            interpolated=table["channel"].isin(self.placed) & self.plan.interpolate_spans,
        )

    def channel_quality(self, decisions: Decisions, missing: Missing) -> pd.DataFrame:
        own, rows = by_channel(decisions.spans), []
        shared = own.pop(ALL, [])
        crowded = decisions.beyond_repair(self.placed) if self.plan.interpolate_spans else []
        for name in self.names:
            if name in decisions.channels:
                spans, is_repaired, lost = [BadSpan(0, self.duration)], self.plan.interpolate, []
            else:
                spans, is_repaired, lost = own.get(name, []), self.plan.interpolate_spans, crowded
            is_repaired &= name in self.placed
            repaired = seconds_outside(spans, shared + lost) if is_repaired else 0
            removed = covered_seconds(shared + spans) - repaired
            rows.append((name, removed / self.duration, repaired / self.duration))
        table = pd.DataFrame(rows, columns=["channel", "removed_share", "interpolated_share"])
        return table.assign(
            missing_share=missing.samples / self.n_samples,
            interrupted_share=missing.interrupted / self.n_samples,
        )

    def bad_channels(self, decisions: Decisions, tested: FoundChannels | None) -> pd.DataFrame:
        findings = tested.findings if tested else {}
        own, rows = by_channel(decisions.spans), []
        for name in self.names:
            finding, spans = findings.get(name), own.get(name, [])
            is_whole = name in decisions.channels
            share = 1 if is_whole else covered_seconds(spans) / self.duration
            faults = [s for s in spans if s.source != "auto" or s.reason not in _PASSING]
            # An outage of all channels is no fault of those that fail a moment before the rest.
            alone_s = seconds_outside(faults, own.get(ALL, []))
            if not is_whole and alone_s < _PART_NIGHT_FROM * self.duration:
                continue
            cause = decisions.channels.get(name) or _cause(faults)
            rows.append(
                {"channel": name, **cause._asdict(), "whole_night": is_whole, "time_share": share}
                | {"interpolated": is_whole and self.plan.interpolate and name in self.placed}
                | {"window_share": finding.window_share if finding else None}
            )
        return pd.DataFrame(rows)

    def quality(
        self,
        decisions: Decisions,
        channels: pd.DataFrame,
        shares: pd.DataFrame,
        components: pd.DataFrame,
        spans: FoundSpans | None,
        tested: FoundChannels | None,
        mains: float | None,
    ) -> pd.DataFrame:
        with collected_notes():  # they are given when the reference is applied
            plan = self.plan.settled(decisions.channels)
        bad_time = covered_seconds(decisions.shared)
        kept = shares[~shares["channel"].isin(list(decisions.channels))]
        missing, interrupted = kept["missing_share"].mean(), kept["interrupted_share"].mean()
        choices = plan.choices(mains)
        if self.not_compared:
            choices.append(
                f"bad channels by amplitude and spectrum, without pyprep ({self.not_compared})"
            )
        row = {
            "n_channels": len(self.names),
            "n_bad_channels": len(channels),
            "n_interpolated": sum(channels.get("interpolated", ())),
            "bad_channel_share": len(channels) / len(self.names),
            "flagged": len(channels) > _FLAGGED_ABOVE * len(self.names),
            "bad_time_s": bad_time,
            "bad_time_share": bad_time / self.duration,
            "bad_data_share": self._bad_data_share(decisions),
            "missing_share": missing,
            "interrupted_share": interrupted,
            "interpolated_share": shares["interpolated_share"].mean(),
            "sfreq_hz": plan.sfreq,
            "highpass_hz": plan.band[0],
            "lowpass_hz": plan.band[1],
            "mains_hz": mains,
            "notch_hz": min(plan.notches(mains), default=None),
            "reference": plan.reference_name(),
            "peak_to_peak_uv": spans.limit_uv if spans and plan.bad_spans else None,
            "n_windows": tested.n_windows if tested else 0,
            "n_components_removed": sum(components.get("removed", ())),
            "choices": ", ".join(choices),
        }
        table = pd.DataFrame([row])
        notes = {
            Note(f"[clean] chose {row['choices']}."): bool(choices),
            "Over 25% of the channels are bad. See the table bad_channels.": row["flagged"],
            "Over 25% of the time is bad. See the table bad_spans.": spans is not None
            and bad_time > _FLAGGED_ABOVE * self.duration,
            _DROPOUTS: interrupted - missing > _SCATTERED_ABOVE,
            Note(_NO_WINDOW): tested and not tested.n_windows,
        }
        if names := overruled(decisions, self.marks):
            notes[
                f"The good spans on {listed(names)} have NO effect on a channel that is bad all "
                "night. Mark the channel as good, and then its bad parts as spans."
            ] = True
        table.attrs["notes"] = [note for note, applies in notes.items() if applies]
        return table

    def _bad_data_share(self, decisions: Decisions) -> float | None:
        own = by_channel(decisions.spans)
        shared = own.pop(ALL, [])
        count = len(self.names) - len(decisions.channels)
        seconds = sum(covered_seconds(shared + spans) for spans in own.values())
        seconds += (count - len(own)) * covered_seconds(shared)
        return seconds / count / self.duration if count else None


def stored_decisions(channels: pd.DataFrame, spans: pd.DataFrame) -> Decisions:
    whole = channels.loc[channels["whole_night"].astype(bool), ["channel", *Cause._fields]]
    return Decisions(
        {name: Cause(*cause) for name, *cause in whole.itertuples(index=False)},
        [BadSpan(*row) for row in spans[list(BadSpan._fields)].itertuples(index=False)],
    )


def _cause(spans: list[BadSpan]) -> Cause:
    return Cause(main_reasons(spans), max(spans, key=lambda span: span.end_s - span.start_s).source)
