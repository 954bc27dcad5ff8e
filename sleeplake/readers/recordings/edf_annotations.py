"""The annotation signals of EDF+: events, and the time at which each data record starts."""

import math
import re
from array import array
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sleeplake.errors import SleeplakeError, warn
from sleeplake.readers.recordings import limits
from sleeplake.readers.recordings.draft import damaged, decode_text
from sleeplake.readers.recordings.edf_header import EdfHeader
from sleeplake.readers.recordings.gzipped import open_unpacked
from sleeplake.readers.recordings.source import Annotation

_TIMING = re.compile(rb"([+-]\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)?)(?:\x15(\d*(?:[.,]\d*)?))?\x14")
_ROUNDING_S = 0.0011
_CONTINUOUS_SLACK_S = 0.1
_NOTABLE_DRIFT_S = 0.5
_FEWEST_TO_JUDGE = 10


class Timing(NamedTuple):
    record_onsets: NDArray[np.float64]
    """Seconds from the header's start time; NaN where a record does not say."""
    annotations: list[Annotation]
    """With onsets from the header's start time."""

    @property
    def first_onset(self) -> float:
        return float(np.nan_to_num(self.record_onsets[0])) if len(self.record_onsets) else 0.0


def read_timing(header: EdfHeader) -> Timing:
    """Read the annotation signals alone, a record at a time."""
    onsets = array("d")
    annotations: list[Annotation] = []
    unreadable = 0
    for lists in _lists_by_record(header):
        onsets.append(math.nan)
        for index, text in enumerate(lists):
            timing = _TIMING.match(text)
            if not timing:
                unreadable += 1
                continue
            if index == 0 and text[timing.end() :][:1] in (b"\x14", b""):
                onsets[-1] = _seconds(timing[1])
                text = text[timing.end() + 1 :] if _lacks_separator(text, timing.end()) else text
            annotations.extend(_events(text))
        limits.check_annotation_count(len(annotations))
    if unreadable:
        warn(f"{unreadable} annotations are not in the form of EDF+ and are left out.")
    return Timing(np.array(onsets), annotations)


def record_runs(header: EdfHeader, timing: Timing) -> list[tuple[float, int]]:
    """The onset and the number of records of each run without a pause."""
    whole = [(0.0, header.n_records)]
    known = np.flatnonzero(np.isfinite(timing.record_onsets))
    _check_time_stamps(header, len(timing.record_onsets), len(known))
    if len(known) < 2:
        return whole
    onsets = timing.record_onsets[known] - timing.first_onset
    jumps = np.diff(onsets) - np.diff(known) * header.record_s
    slack = _slack(header)
    pauses = np.flatnonzero(jumps > slack) + 1
    if header.variant == "+D":
        if jumps.min() < -max(slack, header.record_s / 100):
            raise damaged(f"its data records overlap in time at {onsets[jumps.argmin() + 1]:g} s")
    elif not _stamps_make_sense(header, jumps, slack):
        warn(
            "The time stamps of the data records disagree with their length of "
            f"{header.record_s:g} s. The file says that it is continuous and is read so."
        )
        return whole
    elif len(pauses):
        warn(f"The file says that it is continuous, but has {len(pauses)} gaps; they are kept.")
    if (drift := abs(jumps[jumps <= slack].sum())) > _NOTABLE_DRIFT_S:
        warn(f"The time stamps drift {drift:.1f} s from the count of samples, which is followed.")
    counts = np.diff([0, *known[pauses], header.n_records])
    return list(zip([0.0, *onsets[pauses].tolist()], counts.tolist(), strict=True))


def _stamps_make_sense(header: EdfHeader, jumps: NDArray[np.float64], slack: float) -> bool:
    """For a file that claims to be continuous: time runs forwards, with a few gaps at most."""
    step = header.record_s + jumps[0]
    is_regular = len(jumps) > 1 and step > _ROUNDING_S and np.ptp(jumps) < _ROUNDING_S
    if is_regular and abs(jumps[0]) > max(_ROUNDING_S, header.record_s / 1000):
        raise damaged(
            f"its data records last {header.record_s:g} s but start {step:g} s apart, "
            "so its rate is in doubt"
        )
    most_pauses = max(_FEWEST_TO_JUDGE, len(jumps) / 2)
    return bool(jumps.min() >= -slack and (jumps > slack).sum() <= most_pauses)


def _check_time_stamps(header: EdfHeader, n_records: int, n_stamped: int) -> None:
    if header.variant == "+D" and n_stamped < header.n_records:
        raise SleeplakeError(
            f"It is discontinuous, but only {n_stamped} of its {header.n_records} data records "
            "say when they start. Export it again, as continuous EDF if possible."
        )
    if n_stamped < n_records and not header.fits_size:
        raise damaged("neither its size nor the places of its time stamps fit its header")


def _slack(header: EdfHeader) -> float:
    """How far a record may start from the end of the last without there being a pause."""
    if header.variant != "+D":
        return min(header.record_s / 2, _CONTINUOUS_SLACK_S)
    fastest = max(signal.samples for signal in header.signals if not signal.is_annotations)
    return max(header.record_s / fastest / 2, _ROUNDING_S)


def _lists_by_record(header: EdfHeader) -> Iterator[list[bytes]]:
    """Each record's time-stamped annotation lists."""
    spans = [(s.position, s.samples * header.width) for s in header.signals if s.is_annotations]
    if not spans:
        return
    if sum(size for _, size in spans) > limits.MAX_TEXT_BYTES:
        raise damaged(f"one record claims over {limits.MAX_TEXT_BYTES} bytes of annotations")
    limits.check_record_count(header.n_records)
    with open_unpacked(header.path) as file:
        for record in range(header.n_records):
            lists: list[bytes] = []
            for position, size in spans:
                file.seek(header.record_position(record) + position)
                lists += (file.read(size) or b"").rstrip(b"\0 ").split(b"\0")
            yield [text for text in lists if text]


def _lacks_separator(text: bytes, timing_end: int) -> bool:
    """Nihon Kohden runs the first event on from the time stamp, with no zero byte between."""
    timing = _TIMING.match(text, timing_end + 1)
    return timing is not None and timing.end() < len(text)


def _events(text: bytes) -> Iterator[Annotation]:
    if timing := _TIMING.match(text):
        for description in text[timing.end() :].split(b"\x14"):
            if description.strip():
                yield Annotation(_seconds(timing[1]), _seconds(timing[2]), decode_text(description))


def _seconds(text: bytes | None) -> float:
    return float(text.replace(b",", b".")) if text and text.strip(b".,") else 0.0
