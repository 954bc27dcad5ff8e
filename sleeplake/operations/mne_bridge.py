"""Signals to and from MNE's ``Raw``."""

import uuid
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.utils import format_bytes, parse_bytes
from numpy.typing import NDArray

from sleeplake.engine.block_size import block_length
from sleeplake.engine.reading import from_reader
from sleeplake.engine.signal import Signal, make_signal
from sleeplake.engine.stage_runs import StageRuns
from sleeplake.engine.time_axis import TimeAxis, stage_variable
from sleeplake.errors import SleeplakeError
from sleeplake.kernels.stretches import true_spans
from sleeplake.model.channel import CHANNEL_TYPES, Channel
from sleeplake.model.event_labels import is_bad_annotation
from sleeplake.model.hypnogram import Hypnogram
from sleeplake.model.stage import Stage
from sleeplake.operations.interpolation import positions_of
from sleeplake.operations.masking import ALL, BadSpan, masked

if TYPE_CHECKING:
    import mne

MISSING = "BAD_missing"
"""The annotation that stands for NaN, which MNE cannot hold."""
SHOWN = "sleeplake"
"""The key in ``info["temp"]`` of what a ``Raw`` was given, to tell a person's changes from it."""
NO_DATE = datetime(1970, 1, 1, tzinfo=UTC)
_UV_PER_V = 1e6
_VOLTAGES = ("eeg", "eog", "emg", "ecg")


def to_mne(signal: xr.DataArray, *, memory: str | int = "1GB") -> "mne.io.RawArray":
    """Load a signal as an MNE ``Raw``, in volts, with its types, positions and bad channels.

    ``raw.first_time`` is the time of the first sample, so annotations keep their place in the
    night. Stages become annotations, and NaN becomes zeros under ``BAD_missing``. A signal that
    would take more than `memory` is refused: select a stretch or some channels first.

    >>> raw = sl.to_mne(eeg.sel(time=slice(600, 660)))
    >>> float(raw.first_time)
    600.0
    """
    import mne

    view = Signal.of(signal)
    _check_fits(view, memory)
    data = np.empty(view.data.shape)
    # Some blocks at a time, so that the samples are not held twice over.
    for i in range(0, view.data.numblocks[1], 4):
        first = sum(view.data.chunks[1][:i])
        piece = view.data.blocks[:, i : i + 4].compute()
        data[:, first : first + piece.shape[1]] = piece
    info = _info(view)
    spans, empty = _zero_missing(data, view)
    info["bads"] = [name for name in view.names if name in {*info["bads"], *empty}]
    data /= np.where(_is_microvolts(view), _UV_PER_V, 1)[:, None]
    if view.axis.first:
        # Without a date, MNE adds first_time again whenever annotations are set anew.
        info.set_meas_date(NO_DATE)
    raw = mne.io.RawArray(data, info, first_samp=round(view.axis.first), verbose="error")
    runs = [run for run in view.stages if run[2] != Stage.UNSCORED]
    stages = [BadSpan(view.axis.seconds(a), view.axis.seconds(b), ALL, s.name) for a, b, s in runs]
    annotate(raw, [*stages, *spans])
    remember_shown(raw, view.recording)
    return raw


def from_mne(
    raw: "mne.io.BaseRaw", *, hypnogram: Hypnogram | None = None, reject_by_annotation: bool = True
) -> xr.DataArray:
    """An MNE ``Raw`` as a signal in µV, with all of its channels. It is lazy.

    Time starts at ``raw.first_time``. ``BAD`` annotations become NaN, unless
    `reject_by_annotation` is false. Stages come from `hypnogram`, whose offset counts from the
    first sample, or else from annotations that are named as stages, such as ``N2``.

    >>> sl.from_mne(sl.to_mne(eeg.sel(time=slice(600, 660)))).sizes["channel"]
    19
    """
    import mne

    if not isinstance(raw, mne.io.BaseRaw):
        raise SleeplakeError(f"from_mne takes an MNE Raw, not {type(raw).__name__}.")
    if not isinstance(hypnogram, Hypnogram | None):
        raise SleeplakeError(f"hypnogram is {hypnogram!r}. Read it with sl.read_hypnogram first.")
    channels = _channels(raw.info)
    scales = np.array([[_UV_PER_V if channel.unit == "uV" else 1] for channel in channels])
    shape, length = (len(channels), int(raw.n_times)), block_length(len(channels))
    # MNE changes a Raw in place, which must not reach a signal that has yet to be computed.
    if raw.preload:
        starts = range(0, shape[1], length)
        data = da.concatenate([_read(raw, scales, a, a + length) for a in starts], axis=1)
    else:
        read = partial(_read, raw.copy(), scales)
        data = from_reader(read, shape, length, f"from-mne-{uuid.uuid4().hex}")
    start = float(raw.first_time)
    if hypnogram is not None:
        hypnogram = replace(hypnogram, offset=hypnogram.offset + start)
    signal = make_signal(data, raw.info["sfreq"], channels, hypnogram=hypnogram, start=start)
    spans = annotation_spans(raw.annotations)
    if hypnogram is None:
        signal = signal.assign_coords(stage=stage_variable(_stages(spans, TimeAxis.of(signal))))
    return masked(
        signal, [s for s in spans if reject_by_annotation and is_bad_annotation(s.reason)]
    )


def annotation_spans(annotations: "mne.Annotations") -> list[BadSpan]:
    """A span for each channel that an annotation names, with its text as the reason."""
    columns = annotations.onset, annotations.duration, annotations.description, annotations.ch_names
    return [
        BadSpan(round(float(onset), 6), round(float(onset + length), 6), str(name), str(text))
        for onset, length, text, names in zip(*columns, strict=True)
        for name in (names if len(names) else [ALL])
    ]


def as_annotations(spans: Iterable[BadSpan]) -> "mne.Annotations":
    """The reverse of `annotation_spans`."""
    import mne

    names: dict[tuple[float, float, str, bool], list[str]] = {}
    for span in spans:
        key = (span.start_s, span.end_s, span.reason, span.channel == ALL)
        names.setdefault(key, []).extend([span.channel] * (span.channel != ALL))
    return mne.Annotations(
        [start for start, *_ in names],
        [end - start for start, end, *_ in names],
        [text for _, _, text, _ in names],
        ch_names=list(names.values()),
    )


def annotate(raw: "mne.io.BaseRaw", spans: Iterable[BadSpan]) -> None:
    """Add the parts of the spans that lie within a ``Raw``. Their times are the night's."""
    first, last = raw_extent(raw)
    added = as_annotations(
        span._replace(start_s=max(span.start_s, first), end_s=min(span.end_s, last))
        for span in spans
        if span.start_s < last and span.end_s >= first and span.channel in (ALL, *raw.ch_names)
    )
    raw.annotations.append(added.onset, added.duration, added.description, added.ch_names)


def raw_extent(raw: "mne.io.BaseRaw") -> tuple[float, float]:
    return float(raw.first_time), float(raw.first_time + raw.n_times / raw.info["sfreq"])


def remember_shown(raw: "mne.io.BaseRaw", recording: str) -> None:
    spans = [tuple(span) for span in annotation_spans(raw.annotations)]
    shown = {"recording": recording, "bads": list(raw.info["bads"]), "spans": spans}
    raw.info["temp"] = {SHOWN: shown}


def _check_fits(view: Signal, memory: str | int) -> None:
    try:
        allowed = parse_bytes(memory)
    except (ValueError, AttributeError) as error:
        raise SleeplakeError(f"memory is {memory!r}. Give a size such as '2GB'.") from error
    needed = 8 * view.data.size
    if needed > allowed:
        seconds = int(view.axis.size / view.sfreq * allowed / needed)
        raise SleeplakeError(
            f"MNE would hold this signal in {format_bytes(needed)}, and memory is {memory!r}. "
            f"Select up to {seconds} s, as with .sel(time=slice(0, {seconds})), or fewer "
            "channels, or allow more with memory=."
        )


def _is_microvolts(view: Signal) -> NDArray[np.bool_]:
    return np.asarray(view.along_channels("unit", "uV") == "uV")


def _info(view: Signal) -> "mne.Info":
    import mne
    from mne.io.constants import FIFF

    is_voltage = _is_microvolts(view)
    kinds = [
        kind if kind == "stim" or (volts and kind in (*_VOLTAGES, "resp")) else "misc"
        for kind, volts in zip(view.along_channels("type", "eeg").tolist(), is_voltage, strict=True)
    ]
    info = mne.create_info(view.names, view.sfreq, kinds, verbose="error")
    for entry, volts in zip(info["chs"], is_voltage, strict=True):
        entry["unit"] = FIFF.FIFF_UNIT_V if volts else FIFF.FIFF_UNIT_NONE
    placed = {
        name: position
        for name, kind, position in zip(view.names, kinds, positions_of(view), strict=True)
        if kind == "eeg" and np.isfinite(position).all()
    }
    if placed:
        montage = mne.channels.make_dig_montage(placed, coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    bad = view.along_channels("bad", False)
    info["bads"] = [name for name, is_bad in zip(view.names, bad, strict=True) if is_bad]
    return info


def _zero_missing(data: NDArray[np.float64], view: Signal) -> tuple[list[BadSpan], list[str]]:
    """Put zeros for NaN. Returns where they were, and the channels that had nothing else."""
    missing = ~np.isfinite(data)
    data[missing] = 0
    everywhere = missing.all(axis=0)
    is_empty = missing.all(axis=1) & ~everywhere.all()
    masks: dict[str, Any] = {ALL: everywhere}
    for row in np.flatnonzero(missing.any(axis=1) & ~is_empty):
        masks[view.names[row]] = np.logical_xor(missing[row], everywhere, out=missing[row])
    spans = [
        BadSpan(start, end, name, MISSING)
        for name, mask in masks.items()
        for start, end in view.axis.seconds(true_spans(mask)).tolist()
    ]
    return spans, [view.names[row] for row in np.flatnonzero(is_empty)]


def _channels(info: "mne.Info") -> list[Channel]:
    from mne.io.constants import FIFF

    channels = []
    for entry, kind in zip(info["chs"], info.get_channel_types(), strict=True):
        name, (x, y, z) = entry["ch_name"], entry["loc"][:3].tolist()
        kind = "eeg" if kind in ("seeg", "ecog", "dbs") else kind
        is_placed = kind == "eeg" and np.isfinite([x, y, z]).all() and any((x, y, z))
        channels.append(
            Channel(
                name,
                name,
                kind if kind in CHANNEL_TYPES else "misc",
                unit="uV" if entry["unit"] == FIFF.FIFF_UNIT_V and kind != "stim" else "",
                position=(x, y, z) if is_placed else None,
                bad=name in info["bads"],
            )
        )
    return channels


def _read(raw: "mne.io.BaseRaw", scales: Any, start: int, stop: int) -> NDArray[np.float32]:
    return np.asarray(raw[:, start:stop][0] * scales, np.float32)


def _stages(spans: list[BadSpan], axis: TimeAxis) -> StageRuns:
    edges, codes = [0], []
    for span in sorted(s for s in spans if s.reason in Stage.__members__):
        edges += np.maximum(axis.samples(np.array(span[:2]) - 1e-6), edges[-1]).tolist()
        codes += [Stage.UNSCORED, Stage[span.reason]]
    return StageRuns.from_edges(edges, codes, axis.size)
