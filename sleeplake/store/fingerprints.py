"""The parts of a recording that results depend on, each with a value that changes when it does."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property

from sleeplake.model.event_labels import has_label
from sleeplake.store.layout import fingerprint
from sleeplake.store.recording import EVENTS_INPUT, FLIPPED, SCORED_EVENTS, Recording


@dataclass(frozen=True)
class Fingerprints:
    """By name. Those of scored events are worked out for each choice of them, when asked for."""

    recording: Recording
    staging_method: str | None = None

    def __getitem__(self, name: str) -> str | None:
        kind, _, choice = name.partition(": ")
        if kind != EVENTS_INPUT:
            return self._plain.get(name)
        labels, scorer = json.loads(choice) if choice else (None, None)
        parts = [
            part
            for part in self._event_parts
            if scorer in (None, part[0]) and (labels is None or has_label(part[1], labels))
        ]
        return fingerprint(parts) if parts else None

    @cached_property
    def _plain(self) -> dict[str, str | None]:
        recording = self.recording
        scorer = recording.scorer(self.staging_method)
        return {
            "signal": recording.signal_fingerprint,
            "hypnogram": recording.hypnogram_fingerprint(scorer),
            "scorer": scorer,
            "choice of hypnogram": "made" if recording.has_chosen_scorer else None,
            "marks": self._marks(),
            "meta": fingerprint(recording.meta),
        }

    def _marks(self) -> str | None:
        """From the file itself, since a person may have edited it by hand.

        Flips count as marks: both concern just the steps that read samples.
        """
        lines = self.recording.marks_file.strip().splitlines()
        lines += [f"{FLIPPED} {name}".encode() for name in self.recording.flipped]
        return hashlib.sha256(b"\n".join(lines)).hexdigest()[:20] if lines else None

    @cached_property
    def _event_parts(self) -> list[list[str]]:
        """Each scorer and label, with the fingerprint of its events."""
        from sleeplake.store.parquet import read_provenance

        return list((read_provenance(self.recording.folder / SCORED_EVENTS) or {}).get("parts", ()))
