"""The lazy cleaned signal, from the raw one and the stored decisions."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from sleeplake.analyses.cleaning.ica import without_components
from sleeplake.analyses.cleaning.steps.decisions import Decisions, Known, decide
from sleeplake.analyses.cleaning.steps.plan import AUTO, DEFAULTS, CleaningPlan
from sleeplake.analyses.cleaning.steps.referencing import against_mastoids
from sleeplake.analyses.cleaning.steps.tables import stored_decisions
from sleeplake.engine.signal import Signal
from sleeplake.errors import SleeplakeError, listed
from sleeplake.operations.filters import filtered, resampled
from sleeplake.operations.interpolation import filled, is_placed, patched, with_holes_of
from sleeplake.operations.masking import ALL, BadSpan, masked
from sleeplake.operations.mastoids import Mastoids
from sleeplake.operations.reference import KEYWORDS, rereference
from sleeplake.recipes.night import Night


@dataclass(frozen=True)
class Cleaning:
    """One night's cleaning, stage by stage. Nothing here reads a sample."""

    raw: xr.DataArray
    plan: CleaningPlan
    decisions: Decisions
    mains: float | None = None
    ica: xr.Dataset | None = None
    """The model, with the columns of ``ica_components``."""
    causal: bool = False
    """No filter reads a later sample."""

    @classmethod
    def of(cls, night: Night) -> "Cleaning":
        options = night.parameters.get("clean")
        raw = night.raw((options or DEFAULTS)["channels"])
        plan = CleaningPlan.of(raw, options)
        if options is None or night.is_validating:
            return cls(
                raw, plan, decide(plan, Known.of(night.recording, Signal.of(raw).names, plan))
            )
        decisions = stored_decisions(night.table("bad_channels"), night.table("bad_spans"))
        mains = night.table("quality")["mains_hz"].item() if plan.notch == AUTO else None
        ica = stored_ica(night) if plan.ica else None
        return cls(raw, plan, decisions, None if pd.isna(mains) else mains, ica)

    def unmasked(self) -> xr.DataArray:
        """Resampled and filtered, with what is bad still in it, and bad channels flagged."""
        return self._filtered(resampled(self._flagged(), self.plan.sfreq))

    def before_ica(self) -> xr.DataArray:
        # Masking comes first, so that no filter spreads an artefact.
        spans = self.decisions.left_out()
        signal = resampled(masked(self._flagged(), spans), self.plan.sfreq, causal=self.causal)
        if self.plan.sfreq < Signal.of(self.raw).sfreq:
            # A mark of an instant, such as a splice, can fall between the new samples.
            signal = masked(
                signal, [s for s in spans if (s.end_s - s.start_s) * self.plan.sfreq < 2]
            )
        return self._filtered(signal)

    def signal(self) -> xr.DataArray:
        if (plan := self.plan.settled(self.decisions.channels)) is not self.plan:
            return replace(self, plan=plan).signal()
        signal = self.before_ica()
        if self.ica is not None and self.ica["removed"].any():
            signal = without_components(
                signal, self.ica, np.flatnonzero(self.ica["removed"]).tolist()
            )
        view = Signal.of(signal)
        is_bad = view.along_channels("bad", False).astype(bool)
        own = [span for span in self.decisions.spans if span.channel != ALL]
        stood_in, placed = set(), np.array(view.names)[is_placed(view)].tolist()
        if self.plan.interpolate_spans and own:
            signal = patched(signal)
            own = [span for span in own if span.channel not in placed]
            own += self.decisions.beyond_repair(placed)
        if self.plan.interpolate and (is_bad.any() or (own and self.plan.is_average)):
            # Estimates stand in for missing channels in the average, so that it does not jump.
            whole = filled(signal)
            whole = rereference(whole, "average") if self.plan.is_average else whole
            signal = with_holes_of(signal, whole, ~is_bad)
            stood_in = {ALL, *placed}
        elif self.plan.is_average:
            signal = rereference(signal, "average")
        if self.plan.is_average:
            return masked(signal, _seams([span for span in own if span.channel not in stood_in]))
        return self._to_named(signal) if self.plan.reference else signal

    def _flagged(self) -> xr.DataArray:
        bad = np.isin(self.raw["channel"].to_numpy(), list(self.decisions.channels))
        return self.raw.assign_coords(
            bad=("channel", bad), interpolated=("channel", np.zeros_like(bad))
        )

    def _filtered(self, signal: xr.DataArray) -> xr.DataArray:
        taps = self.plan.taps(self.mains)
        return filtered(Signal.of(signal), taps, causal=self.causal) if len(taps) > 1 else signal

    def _to_named(self, signal: xr.DataArray) -> xr.DataArray:
        if isinstance(self.plan.reference, Mastoids):
            return against_mastoids(signal, self.plan.reference, self.decisions)
        if self.plan.reference_name().lower() not in ("bipolar", *KEYWORDS):
            view = Signal.of(signal)
            used = signal.isel(channel=view.find(self.plan.reference))
            if lost := used["channel"][used["bad"]].to_numpy().tolist():
                raise SleeplakeError(
                    f"The reference {listed(lost)} is bad, so no channel would be left. Choose "
                    "another, set interpolate = true, or mark it as good with Lake.mark."
                )
        return rereference(signal, self.plan.reference)


def stored_ica(night: Night) -> xr.Dataset | None:
    stored = night.results.stored_array("ica", night.id)
    if stored is None or "component" not in stored.axes:
        return None
    table = night.table("ica_components")
    columns = {name: ("component", table[name].to_numpy()) for name in ("suggested", "removed")}
    channels = np.array(stored.axes["channel"], object)
    return stored.load().assign(columns).assign_coords(channel=channels)


def _seams(spans: list[BadSpan]) -> list[BadSpan]:
    """A sample wherever a channel leaves or joins the average: no event may span that step."""
    return [BadSpan(time, time) for span in spans for time in span[:2] if time > 0]
