"""What the sidecar files of a BIDS data set say of one recording's channels, cap and start."""

import re
from dataclasses import dataclass
from datetime import datetime, time
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sleeplake.errors import SleeplakeError, collected_notes, listed, warn
from sleeplake.model.channel import CHANNEL_TYPES
from sleeplake.model.montage import electrodes_of
from sleeplake.readers.cohort_entry import as_records
from sleeplake.readers.cohort_inventory import Inventory
from sleeplake.readers.hypnograms.containers.bids import entities_of
from sleeplake.readers.hypnograms.containers.from_json import parse_json
from sleeplake.readers.recordings import draft_of
from sleeplake.readers.recordings.positions import (
    HEAD_RADIUS_M,
    Position,
    Positions,
    as_position,
    from_landmarks,
)
from sleeplake.readers.recordings.units import voltage_unit
from sleeplake.readers.tables import parse_number, read_tables
from sleeplake.readers.text import read_text

if TYPE_CHECKING:
    from mne.channels import DigMontage

_TYPES = {kind: kind for kind in CHANNEL_TYPES} | {"heog": "eog", "veog": "eog", "trig": "stim"}
_UNSTATED_TYPES = ("", "ref")
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_HEAD_RADII_M = (0.04, 0.35)  # from the origin, which a digitiser can have outside the head
_HEAD_FRAME = re.compile("(?i)captrak|elektaneuromag|neuromagelektamegin|chietiitab")
_NOSE_ON_X = re.compile("(?i)ctf|eeglab(-hj)?|4dbti|kityokogawa")
_TEMPLATE = re.compile("(?i)(mni|icbm|ixi|fsaverage|fslr|talairach).*")
_LANDMARKS = {"NAS": "nasion", "LPA": "lpa", "RPA": "rpa"}


def records_of(path: Path, key: str) -> list[dict[str, str]]:
    for table in read_tables(path, what="BIDS table"):
        if table and key in map(str.lower, table[0].cells):
            return [record for record in as_records(table[0], table[1:], path) if key in record]
    raise SleeplakeError(f"{path} has no column {key}, which BIDS requires. Add it.")


@dataclass(frozen=True)
class Sidecars:
    recording: Path
    files: Inventory

    def inherited(self, ending: str, space: str | None = None) -> list[Path]:
        """The files whose entities are all the recording's, the nearest and most specific first."""
        own = entities_of(self.recording).items()

        def fits(path: Path) -> bool:
            named = entities_of(path)
            is_same_space = named.pop("space", space) == space or space is None
            return is_same_space and named.items() <= own

        def rank(path: Path) -> tuple[int, bool, Path]:
            named = entities_of(path)
            return -len(named.keys() - {"space"}), named.get("space") != "CapTrak", path

        depth = len(self.recording.relative_to(self.files.root).parts)
        return [
            path
            for folder in self.recording.parents[:depth]
            for path in sorted([*folder.glob(f"[!.]*_{ending}"), *folder.glob(ending)], key=rank)
            if fits(path)
        ]

    def nearest(self, ending: str) -> Path | None:
        return next(iter(self.inherited(ending)), None)

    def options(self) -> dict[str, Any]:
        """The arguments of `read_recording`."""
        options = self._channels() | {"stated_montage": self._cap(), "stated_start": self._start()}
        return {name: value for name, value in options.items() if value}

    @cached_property
    def _units(self) -> dict[str, str]:
        """Of the recording's channels, by label."""
        with collected_notes():  # ingest reads the header again, and keeps its notes then
            return {c.label: c.unit for g in draft_of(self.recording).groups for c in g.channels}

    def _channels(self) -> dict[str, Any]:
        if (table := self.nearest("channels.tsv")) is None:
            return {}
        self.files.use(table, "types of channels")
        in_file, recording = self._units, self.recording
        rows = {row["name"]: row for row in records_of(table, "name")}
        if absent := [name for name in rows if name not in in_file]:
            warn(f"{table.name} lists channels that {recording.name} lacks: {listed(absent)}.")
        types, units, disputed = {}, {}, []
        for name in filter(in_file.__contains__, rows):
            kind = rows[name].get("type", "").lower()
            if kind not in _UNSTATED_TYPES:
                types[name] = _TYPES.get(kind, "misc")
            stated, own = voltage_unit(rows[name].get("units", "")), voltage_unit(in_file[name])
            # Converters often write the unit that they hold in memory, so the file's own wins.
            if stated and in_file[name].strip().lower() in ("", "n/a"):
                units[name] = stated
            elif stated and own and stated != own:
                disputed.append(name)
        if disputed:
            warn(
                f"{table.name} and {recording.name} give different units for {listed(disputed)}. "
                "The recording's own were used; units= overrides them."
            )
        bads = [name for name in in_file if rows.get(name, {}).get("status", "").lower() == "bad"]
        return {"stated_types": types, "units": units, "bads": bads}

    def _start(self) -> datetime | None:
        """``acq_time``. BIDS lets midnight stand for a time that is withheld."""
        visit = self.recording.parents[1]
        for table in sorted(visit.glob("sub-*_scans.tsv")):
            self.files.use(table, "start times")
            try:
                stated = [
                    datetime.fromisoformat(row["acq_time"])
                    for row in records_of(table, "filename")
                    if Path(row["filename"].replace("\\", "/")).stem == self.recording.stem
                    and "acq_time" in row
                ]
            except (SleeplakeError, ValueError) as error:
                warn(f"The start in {table.name} was not used: {str(error).rstrip('.')}.")
                continue
            if stated and stated[0].time() != time():
                return stated[0]
        return None

    def _cap(self) -> "DigMontage | None":
        """The electrodes that have a position, in metres, with x to the right and y to the nose."""
        if (table := self.nearest("electrodes.tsv")) is None:
            return None
        placed = {
            row["name"]: point
            for row in records_of(table, "name")
            if (point := _point([row.get(axis) for axis in "xyz"]))
        }
        if not placed:
            self.files.skip(table, "it holds no position")
            return None
        frame: dict[str, Any] = {}
        for file in self.inherited("coordsystem.json", entities_of(table).get("space")):
            self.files.use(file, "the frame of positions")
            frame = _fields(file) | frame
        known = {name.casefold() for name in (*self._units, *electrodes_of(list(self._units)))}
        if known.isdisjoint(map(str.casefold, placed)):
            self._without_positions(table, "none of their names is a channel's")
            return None
        if (points := _in_metres_and_turned(list(placed.values()), frame)) is None:
            self._without_positions(table, "no coordsystem.json gives known axes or landmarks")
            return None
        from mne.channels import make_dig_montage

        self.files.use(table, "positions of electrodes")
        return make_dig_montage(dict(zip(placed, points, strict=True)), coord_frame="head")

    def _without_positions(self, table: Path, why: str) -> None:
        self.files.doubt(table, why)
        warn(
            f"The data set's electrode positions were not used, because {why}. Channels keep the "
            "positions in the recording, or else get standard ones by their names. To use others, "
            "give montage=."
        )


def _point(values: object) -> Position | None:
    texts = map(str, values) if isinstance(values, list) else ()
    numbers = [number for number in map(parse_number, texts) if number is not None]
    return as_position(numbers) if len(numbers) == 3 else None


def _fields(path: Path) -> dict[str, Any]:
    try:
        return dict(parse_json(read_text(path, what="BIDS sidecar")))
    except (SleeplakeError, ValueError, TypeError) as error:
        raise SleeplakeError(f"{path} is not a valid JSON object ({error}). Correct it.") from error


def _in_metres_and_turned(points: list[Position], frame: dict[str, Any]) -> np.ndarray | None:
    """None if the axes are unknown. A wrong origin is put right later, as for any cap."""
    system = str(frame.get("EEGCoordinateSystem"))
    landmarks = _landmarks(frame)
    has_landmarks = len(set(landmarks.values())) == len(_LANDMARKS)
    if not (
        has_landmarks or any(s.fullmatch(system) for s in (_HEAD_FRAME, _NOSE_ON_X, _TEMPLATE))
    ):
        return None
    metres = np.array(points) * _scale(np.array(points), str(frame.get("EEGCoordinateUnits")))
    if has_landmarks and not _HEAD_FRAME.fullmatch(system):
        moved = from_landmarks([as_position(point) for point in metres], landmarks)
        return np.array([point or (0, 0, 0) for point in moved])
    return metres[:, [1, 0, 2]] * (-1, 1, 1) if _NOSE_ON_X.fullmatch(system) else metres


def _scale(points: np.ndarray, unit: str) -> float:
    """The stated unit, unless that makes no head. Converters often misstate it."""
    radius = float(np.median(np.linalg.norm(points, axis=1)))
    smallest, largest = _HEAD_RADII_M
    if unit in _METRES and smallest < radius * _METRES[unit] < largest:
        return _METRES[unit]
    fitting = (scale for scale in _METRES.values() if smallest < radius * scale < largest)
    warn(
        f"With the unit {unit!r} of coordsystem.json, the electrodes do not lie on a head, so they "
        "were scaled to one. Correct EEGCoordinateUnits, or give montage=."
    )
    return next(fitting, HEAD_RADIUS_M / radius)


def _landmarks(frame: dict[str, Any]) -> Positions:
    """In metres, if they are given in the electrodes' own frame."""
    given = frame.get("AnatomicalLandmarkCoordinates")
    scale = _METRES.get(str(frame.get("AnatomicalLandmarkCoordinateUnits")))
    is_same = frame.get("AnatomicalLandmarkCoordinateSystem") == frame.get("EEGCoordinateSystem")
    if not (isinstance(given, dict) and scale and is_same):
        return {}
    points = {name: _point(given.get(key)) for key, name in _LANDMARKS.items()}
    return {name: (p[0] * scale, p[1] * scale, p[2] * scale) for name, p in points.items() if p}
