"""Marks from and for other programs: a browsed MNE ``Raw``, channel lists and annotation files."""

import csv
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

from sleeplake.errors import SleeplakeError, warn
from sleeplake.model.event_labels import is_bad_annotation
from sleeplake.operations.masking import ALL, BadSpan, covered_seconds, without
from sleeplake.operations.mne_bridge import (
    MISSING,
    NO_DATE,
    SHOWN,
    annotation_spans,
    as_annotations,
    raw_extent,
)
from sleeplake.prepared.exclusions import Exclusions, gaps_of
from sleeplake.readers.text import read_text
from sleeplake.store.marks import Mark
from sleeplake.store.recording import Recording

CHANNELS_FILE, ANNOTATIONS_FILE = "bad_channels.txt", "annotations.txt"
_ZONE_STEP_S, _FARTHEST_ZONE_S = 900, 14 * 3600
_SAME_TIME_S = 1e-3
_CLOSED_FORMATS = ("EDF", "BDF", "BrainVision")


def marks_of_raw(raw: Any, recording: Recording) -> list[Mark]:
    """What a person changed in a ``Raw`` that we made; everything bad in any other."""
    temp = raw.info.get("temp")
    shown = temp.get(SHOWN) if isinstance(temp, dict) else None
    if shown is None:
        spans = _placed(raw.annotations, recording, is_exact=False)
        spans = _across_gaps(spans, recording, raw_extent(raw), raw.info["sfreq"])
        return [*(Mark("bad", name) for name in raw.info["bads"]), *_span_marks("bad", spans)]
    if shown["recording"] not in ("", recording.id):
        raise SleeplakeError(
            f"This Raw shows {shown['recording']!r}, not {recording.id!r}. Name that recording."
        )
    before, now = set(shown["bads"]) & set(raw.ch_names), set(raw.info["bads"])
    marks = [Mark("bad" if name in now else "good", name) for name in sorted(before ^ now)]
    old = _judged(BadSpan(*span) for span in shown["spans"])
    first, last = raw_extent(raw)
    old = [span for span in old if span.channel in (ALL, *raw.ch_names)]
    old = without(without(old, -1, first, ALL, ()), last, float("inf"), ALL, ())
    new = _judged(annotation_spans(raw.annotations))
    added = [span for span in new if not any(_is_same(span, other) for other in old)]
    cleared = [span for span in old if not any(_is_same(span, other) for other in new)]
    for span in new:
        cleared = without(cleared, *span[:3], [name for name in raw.ch_names if name not in now])
    cleared = [s._replace(reason="") for s in cleared if s.end_s - s.start_s > _SAME_TIME_S]
    return [*marks, *_span_marks("good", cleared), *_span_marks("bad", added)]


def marks_of_annotations(
    annotations: Any, recording: Recording, *, is_exact: bool = False
) -> list[Mark]:
    spans = _placed(annotations, recording, is_exact=is_exact)
    warn_of_gaps(spans, recording)
    return _span_marks("bad", spans)


def marks_of_file(path: Path, recording: Recording) -> list[Mark]:
    """From a list of channels, an annotation file, or a folder with SleepEEGpy's two files."""
    if path.is_dir():
        files = [
            path / name for name in (CHANNELS_FILE, ANNOTATIONS_FILE) if (path / name).exists()
        ]
        if not files:
            raise SleeplakeError(f"{path} has neither {CHANNELS_FILE} nor {ANNOTATIONS_FILE}.")
        return [mark for file in files for mark in marks_of_file(file, recording)]
    if path.suffix.lower() == ".txt":
        lines = [line.strip() for line in read_text(path, what="file of marks").splitlines()]
        if not any(line.startswith("#") or line.count(",") >= 2 for line in lines):
            return [Mark("bad", line) for line in lines if line]
        if all(line.startswith("#") for line in lines if line):
            return []
    is_dated = path.suffix.lower() == ".csv"
    return marks_of_annotations(_read_annotations(path), recording, is_exact=is_dated)


def warn_of_gaps(spans: list[BadSpan], recording: Recording) -> None:
    """Bare times do not tell whether they count the gaps."""
    gaps = _gaps_closed_by_mne(recording)
    if gaps and any(span.end_s > gaps[0].start_s for span in spans):
        warn(
            f"{recording.id!r} has gaps, the first at {gaps[0].start_s:g} s. Times here count "
            "them, and those of MNE reading the source file do not, so later spans do NOT match "
            "between the two. Mark in Lake.review, or give Lake.mark the whole Raw."
        )


def write_mark_files(left_out: Exclusions, folder: Path, *, replace: bool) -> list[Path]:
    files = [folder / CHANNELS_FILE, folder / ANNOTATIONS_FILE]
    if not replace and (taken := [file for file in files if file.exists()]):
        raise SleeplakeError(f"{taken[0]} exists. Choose another folder, or pass replace=True.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        files[0].write_text("".join(f"{name}\n" for name in left_out.channels), "utf-8")
        annotations = as_annotations(map(described, left_out.spans))
        annotations.save(files[1], overwrite=True, verbose="error")
    except OSError as error:
        raise SleeplakeError(f"Cannot write to {folder}: {error}. Give another folder.") from error
    return files


def described(span: BadSpan) -> BadSpan:
    """With a reason that MNE takes for bad, and that its text format can hold."""
    text = "".join(
        c if c.isascii() and c.isalnum() else "_" for c in span.reason.replace(", ", " ")
    )
    return span._replace(reason=text if is_bad_annotation(text) else f"BAD_{text}")


def _read_annotations(path: Path) -> Any:
    import mne

    if not path.is_file():
        raise SleeplakeError(f"The file of marks {path} does not exist. Check the path.")
    try:
        if path.suffix.lower() == ".csv":
            _refuse_plain_onsets(path)
        with mne.use_log_level("error"):
            return mne.read_annotations(path)
    except (OSError, ValueError, KeyError, IndexError, TypeError, RuntimeError) as error:
        raise SleeplakeError(
            f"MNE cannot read annotations from {path}: {error}. Give a file that "
            "raw.annotations.save wrote, or a .txt file with one channel on each line."
        ) from error


def _refuse_plain_onsets(path: Path) -> None:
    """MNE would take them for nanoseconds, and put every span at the start."""
    first = next(csv.DictReader(read_text(path, what="file of marks").splitlines()), {})
    if ":" not in (first.get("onset") or ":"):
        raise ValueError("the onsets in a .csv file must be dates; seconds go in a .txt file")


def _placed(annotations: Any, recording: Recording, *, is_exact: bool) -> list[BadSpan]:
    """The bad annotations, in seconds from the start of the recording."""
    spans = _judged(annotation_spans(annotations))
    if len(annotations) and not any(map(is_bad_annotation, annotations.description)):
        warn("None of the annotations begins with BAD, so none of them marks a span.")
    shift = _shift(annotations.orig_time, recording, is_exact) if spans else 0
    return [span._replace(start_s=span.start_s + shift, end_s=span.end_s + shift) for span in spans]


def _gaps_closed_by_mne(recording: Recording) -> list[BadSpan]:
    if not recording.manifest.source_format.startswith(_CLOSED_FORMATS):
        return []
    gaps: list[BadSpan] = []
    for gap in gaps_of(recording):  # each rate has its own rounding of the same gap
        gaps += [gap] * (not gaps or gap.start_s >= gaps[-1].end_s)
    return gaps


def _across_gaps(
    spans: list[BadSpan], recording: Recording, extent: tuple[float, float], sfreq: float
) -> list[BadSpan]:
    """A Raw's length tells whether MNE closed the gaps. If so, they are opened again."""
    gaps, slack = _gaps_closed_by_mne(recording), 2 / sfreq
    lacking = recording.duration - extent[1]
    if lacking <= slack:
        return spans
    if extent[0] or abs(lacking - covered_seconds(gaps)) > slack * len(gaps):
        warn_of_gaps(spans, recording)
        return spans
    for start, end, *_ in gaps:
        spans = [
            span._replace(
                start_s=span.start_s + (end - start) * (span.start_s >= start),
                end_s=span.end_s + (end - start) * (span.start_s >= start or span.end_s > start),
            )
            for span in spans
        ]
    return spans


def _shift(origin: datetime | None, recording: Recording, is_exact: bool) -> float:
    """Where in the recording the annotations' time zero lies.

    In a .csv file that is the first annotation. In the others it is as a rule the start.
    """
    if origin is None or origin.year == NO_DATE.year:
        return 0 if origin is None else (origin - NO_DATE).total_seconds()
    start = recording.start
    shift = None if start is None else (origin.replace(tzinfo=None) - start).total_seconds()
    is_inside = shift is not None and 0 <= shift < recording.duration
    if is_exact and recording.manifest.utc_offset_s:
        raise SleeplakeError(
            f"A .csv file has MNE's clock, which is UTC, and {recording.id!r} has local time, so "
            "the spans cannot be placed. Save them as .txt, which keeps seconds."
        )
    if shift is not None and abs(shift) < _SAME_TIME_S:
        return 0
    if is_exact and not is_inside:
        raise SleeplakeError(
            f"The annotations begin at {origin:%Y-%m-%d %H:%M:%S}, outside {recording.id!r}, which "
            f"starts at {start or 'an unknown time'}. Save them as .txt, which keeps seconds."
        )
    is_zone = shift is not None and abs(shift) <= _FARTHEST_ZONE_S and shift % _ZONE_STEP_S == 0
    if shift is not None and is_inside and (is_exact or not is_zone):
        return shift
    warn(
        f"The annotations count from {origin:%Y-%m-%d %H:%M:%S}, and {recording.id!r} starts at "
        f"{start or 'an unknown time'}. The two are taken to be the same moment."
    )
    return 0


def _judged(spans: Iterable[BadSpan]) -> list[BadSpan]:
    return [span for span in spans if is_bad_annotation(span.reason) and span.reason != MISSING]


def _is_same(one: BadSpan, other: BadSpan) -> bool:
    apart = abs(one.start_s - other.start_s) + abs(one.end_s - other.end_s)
    return one.channel == other.channel and apart < _SAME_TIME_S


def _span_marks(status: str, spans: Iterable[BadSpan]) -> list[Mark]:
    return [
        Mark(status, s.channel, round(max(s.start_s, 0), 6), round(s.end_s, 6), s.reason)
        for s in spans
    ]
