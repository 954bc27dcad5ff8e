"""Recordings that MNE holds or reads: a ``Raw``, and files that have no reader of ours."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sleeplake.errors import SleeplakeError, collected_notes, listed, note, warn
from sleeplake.model.channel import CHANNEL_TYPES, Channel
from sleeplake.model.label import parse_label
from sleeplake.readers.recordings import limits
from sleeplake.readers.recordings.draft import PRESUMED_EEG, batches, file_order
from sleeplake.readers.recordings.edf_annotations import read_timing, record_runs
from sleeplake.readers.recordings.edf_header import read_header
from sleeplake.readers.recordings.positions import as_position
from sleeplake.readers.recordings.source import Annotation, Source
from sleeplake.readers.recordings.stated_filters import plausible_band
from sleeplake.readers.recordings.timeline import Stretch, signal_group
from sleeplake.readers.recordings.units import is_other_quantity

if TYPE_CHECKING:
    import mne

_UV_PER_V = 1e6
_ZERO_FILLED = "BAD_missing"
_NEDF_BLOCK = 5
_INTRACRANIAL = ("seeg", "ecog", "dbs")
_OTHER_UNITS = {"mag": "T", "grad": "T/m", "temperature": "degC", "gsr": "S"}


@dataclass(frozen=True, eq=False)
class _RawReader:
    raw: "mne.io.BaseRaw"
    scales: NDArray[np.float64]
    joins: tuple[int, ...]
    """No read crosses these samples, which MNE's reader of Nihon Kohden blocks cannot do."""
    block: int
    """Reads begin and end at multiples of this."""

    def __call__(self, start: int, stop: int) -> NDArray[np.float32]:
        out = np.empty((len(self.scales), stop - start), np.float32)
        for part in pairwise([start, *(join for join in self.joins if start < join < stop), stop]):
            for low, high in batches(*part, 8 * len(out)):
                skipped = low % self.block
                values = self.raw[:, low - skipped : high + -high % self.block][0]
                values = values[:, skipped : skipped + high - low]
                out[:, low - start : high - start] = values * self.scales
        return out


def read_with_mne(
    path: Path,
    reader: "Callable[..., mne.io.BaseRaw] | None" = None,
    *,
    knows_joins: bool = False,
    **options: object,
) -> Source:
    """Read a file with one of MNE's readers and its `options`, or with that of the file's ending.

    `knows_joins` says that the caller puts back the pauses that MNE leaves out.
    """
    import mne

    suffix = path.suffix.lower()
    reader = reader or (mne.io.read_raw_egi if suffix == ".raw" else mne.io.read_raw)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        raw = reader(path, preload=False, verbose="warning", **options)
    for warning in caught:
        if warning.category is RuntimeWarning and "naming conventions" not in str(warning.message):
            warn(f"MNE reports: {warning.message}")
    parts = {Path(name).resolve() for name in raw.filenames if name} - {path.resolve()}
    name = type(raw).__name__.removeprefix("Raw") or "FIF"
    return replace(
        read_raw(raw, knows_joins=knows_joins), format=name, files=(path, *sorted(parts))
    )


def read_raw(raw: "mne.io.BaseRaw", *, knows_joins: bool = False) -> Source:
    channels, scales = mne_channels(raw.info, getattr(raw, "_orig_units", None) or {})
    reader, whole = _RawReader(raw, scales, _joins(raw), _block(raw)), [Stretch(0.0, raw.n_times)]
    if not knows_joins:
        _report_lost_time(raw)
    if count := sum(text == _ZERO_FILLED for text in raw.annotations.description):
        warn(
            f"{count} spans annotated {_ZERO_FILLED} hold zeros and no signal. They are read as "
            "they are: leave them out of any analysis."
        )
    return Source(
        format="MNE Raw",
        groups=(signal_group(channels, true_rate(raw.info["sfreq"]), "float32", reader, whole),),
        order=file_order(len(channels)),
        start=local_start(raw.info, raw.first_time),
        utc_offset=utc_offset(raw.info),
        annotations=mne_annotations(raw.annotations, raw.ch_names, raw.first_time),
        simulated="simulated" in (raw.info["description"] or "").casefold(),
        filters=dict.fromkeys(
            file_order(len(channels)),
            plausible_band(raw.info["highpass"], raw.info["lowpass"], raw.info["sfreq"]),
        ),
    )


def _joins(raw: "mne.io.BaseRaw") -> tuple[int, ...]:
    """MNE marks a join at its first sample, or half a sample before."""
    onsets = raw.annotations.onset[raw.annotations.description == "EDGE boundary"]
    samples = (onsets - raw.first_time) * raw.info["sfreq"]
    return tuple(np.unique(np.floor(samples + 0.75).astype(int)).tolist())


def _block(raw: "mne.io.BaseRaw") -> int:
    """Neuroelectrics and Neuroscan store blocks of samples, which MNE cannot read in part."""
    if raw.preload:
        return 1
    if type(raw).__name__ == "RawNedf":
        return _NEDF_BLOCK
    return int(raw._raw_extras[0]["channel_offset"]) if type(raw).__name__ == "RawCNT" else 1


def true_rate(sfreq: float) -> float:
    """FIF holds a rate as float32, which turns 12.8 into 12.80000019."""
    short = float(f"{sfreq:.6g}")
    return short if float(np.float32(short)) == sfreq else sfreq


def mne_channels(
    info: "mne.Info", file_units: Mapping[str, str]
) -> tuple[list[Channel], NDArray[np.float64]]:
    """The channels, and a column of factors that turn MNE's volts into stored microvolts."""
    from mne.io.constants import FIFF

    if waiting := [proj["desc"] for proj in info["projs"] if not proj["active"]]:
        warn(
            f"The projections {listed(waiting)} have not been applied, and are left out. To keep "
            "their effect, call apply_proj() in MNE and ingest the result."
        )
    kinds = info.get_channel_types()
    midline = _mistyped_midline(info["ch_names"], kinds)
    kinds = [
        "eeg" if name in midline else kind
        for name, kind in zip(info["ch_names"], kinds, strict=True)
    ]
    # Many of MNE's readers call everything EEG, which then is no statement.
    eeg = PRESUMED_EEG if set(kinds) <= {"eeg", "stim"} else "eeg"
    types = dict(zip(CHANNEL_TYPES, CHANNEL_TYPES, strict=True))
    types |= dict.fromkeys(("eeg", *_INTRACRANIAL), eeg)
    channels = []
    for index, (entry, kind) in enumerate(zip(info["chs"], kinds, strict=True)):
        label = entry["ch_name"]
        is_volts = label in midline or (entry["unit"] == FIFF.FIFF_UNIT_V and kind != "stim")
        unit = _unit(file_units.get(label, "V")) if is_volts else _OTHER_UNITS.get(kind, "")
        channels.append(
            Channel(
                name=str(index),
                label=label,
                type=types.get(kind, "misc"),
                unit=unit,
                gain=1 / _UV_PER_V if unit == "V" else 1.0,
                position=as_position(entry["loc"][:3]) if types.get(kind) == eeg else None,
                bad=label in info["bads"],
            )
        )
    return channels, np.array([[_UV_PER_V if c.unit == "V" else 1.0] for c in channels])


def _mistyped_midline(names: list[str], kinds: list[str]) -> set[str]:
    """MNE's reader of Nihon Kohden files calls every name with a Z in it misc, even CZ."""
    with_z = {name: kind for name, kind in zip(names, kinds, strict=True) if "Z" in name}
    if set(with_z.values()) != {"misc"}:
        return set()
    midline = [name for name in with_z if parse_label(name).type == "eeg"]
    if midline:
        note(f"MNE calls {listed(midline)} misc for the Z in the name; they are read as eeg.")
    return set(midline)


def _unit(in_file: str) -> str:
    """MNE leaves values unscaled, and calls them volts, when it does not know their unit."""
    if in_file == "n/a":
        return ""
    return in_file if is_other_quantity(in_file) else "V"


def local_start(info: "mne.Info", first_time: float) -> datetime | None:
    """MNE calls every clock UTC, and has an offset only where the file gave a time zone."""
    # The first instant of 1970 stands in for no date, as in a Raw from `to_mne`.
    if info["meas_date"] is None or info["meas_date"].timestamp() == 0:
        return None
    start = info["meas_date"] + (utc_offset(info) or timedelta())
    return start.replace(tzinfo=None) + timedelta(seconds=first_time)


def utc_offset(info: "mne.Info") -> timedelta | None:
    text = info.get("utc_offset")
    return datetime.strptime(text, "%z").utcoffset() if text else None


def mne_annotations(annotations: Any, names: list[str], origin: float) -> tuple[Annotation, ...]:
    """One for each channel that an annotation of MNE's names."""
    limits.check_annotation_count(len(annotations))
    keys = {name: str(index) for index, name in enumerate(names)}
    columns = annotations.onset, annotations.duration, annotations.description, annotations.ch_names
    return tuple(
        Annotation(float(onset - origin), float(np.nan_to_num(duration)), str(text), key)
        for onset, duration, text, about in zip(*columns, strict=True)
        for key in ([keys[name] for name in about if name in keys] if len(about) else [""])
    )


def _report_lost_time(raw: "mne.io.BaseRaw") -> None:
    joins = ("EDGE boundary", "boundary", "New Segment/")
    if count := sum(text in joins for text in raw.annotations.description):
        warn(
            f"The data were joined at {count} boundaries, and MNE does not keep the time between. "
            "Later times may be too early; to keep pauses, ingest the original file."
        )
    for name in raw.filenames:
        if name and Path(name).suffix.lower() in (".edf", ".bdf") and Path(name).is_file():
            _report_edf_faults(Path(name), is_loaded=raw.preload)


def _report_edf_faults(path: Path, *, is_loaded: bool) -> None:
    faults: list[str] = []
    with collected_notes(), suppress(SleeplakeError):
        header = read_header(path)
        has_gaps = len(record_runs(header, read_timing(header))) > 1
        rates = {signal.samples for signal in header.signals if not signal.is_annotations}
        if has_gaps:
            faults.append("closes its gaps")
        if len(rates) > 1 and not is_loaded:
            faults.append("resamples its slower channels piece by piece")
    if faults:
        warn(f"MNE, reading {path.name}, {' and '.join(faults)}. Ingest the file itself instead.")
