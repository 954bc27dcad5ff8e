"""A recording's hypnograms."""

from collections.abc import Mapping
from typing import Any

from sleeplake.errors import SleeplakeError, collected_notes, warn
from sleeplake.hypnogram import Hypnogram
from sleeplake.lake.opening import Opening
from sleeplake.store.recording import load_recording


class Scoring(Opening):
    def hypnogram(self, recording: str, *, scorer: str | None = None) -> Hypnogram:
        """A recording's active hypnogram, or `scorer`'s.

        >>> list(lake.hypnogram("s01").minutes())
        ['W', 'N1', 'N2', 'N3', 'REM']
        """
        from sleeplake.store.hypnograms import load_hypnogram

        stored = load_recording(self._layout, recording)
        hypnogram = load_hypnogram(stored, scorer or stored.scorer())
        if hypnogram is None:
            raise SleeplakeError(
                f"{recording!r} has no active hypnogram. Add one with Lake.add_hypnogram, or run "
                "a recipe with [staging]."
            )
        return hypnogram

    def add_hypnogram(
        self,
        recording: str,
        hypnogram: Any,
        *,
        scorer: str = "manual",
        active: bool | None = None,
        replace: bool = False,
        codes: str | Mapping[Any, Any] | None = None,
        epoch: float | None = None,
        offset: float | None = None,
        column: str | None = None,
    ) -> None:
        """Add a scorer's hypnogram (a file or a `Hypnogram`), without touching the signals.

        It becomes the active one if `active` is true, or if no person's is active yet. To change
        a scorer's hypnogram, pass `replace`. Results that depend on it become stale. The other
        options are those of `read_hypnogram`.

        >>> lake.add_hypnogram("s01", "s01.txt", scorer="second")
        """
        from sleeplake.pipeline.ingest import fitted_hypnogram
        from sleeplake.store.hypnograms import hypnogram_fingerprint, save_hypnogram

        stored = load_recording(self._layout, recording)
        options = {"codes": codes, "epoch": epoch, "offset": offset, "column": column}
        with collected_notes() as notes:
            fitted = fitted_hypnogram(hypnogram, options, stored.duration, stored.start)
        earlier = stored.manifest["hypnograms"].get(scorer)
        if earlier and earlier["fingerprint"] != hypnogram_fingerprint(fitted) and not replace:
            raise SleeplakeError(
                f"{recording!r} already has another hypnogram by the scorer {scorer!r}. "
                "Name a new scorer to keep both, or pass replace=True."
            )
        save_hypnogram(stored, scorer, fitted, activate=active, notes=notes)
        for note in notes:
            warn(f"{recording}: {note}")

    def use_scorer(self, recording: str, scorer: str) -> None:
        """Make a scorer's hypnogram the active one. Results that depend on it become stale.

        >>> lake.use_scorer("s01", "manual")
        """
        from sleeplake.store.hypnograms import activate_scorer

        activate_scorer(load_recording(self._layout, recording), scorer)
