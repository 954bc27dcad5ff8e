"""``[heart]``."""

from collections.abc import Mapping
from typing import Any

from sleeplake.analyses.heart.heart import LEAST_ECG_HZ, heart, heart_tables
from sleeplake.analyses.heart.report import REPORT
from sleeplake.errors import SleeplakeError, listed, note
from sleeplake.recipes.night import Night
from sleeplake.recipes.step import CLEANED, NotApplicableError, RoutineSkipError, Step, options_of
from sleeplake.store.fingerprints import MARKS_INPUT, marks_on

_DEFAULTS = {key: value for key, value in options_of(heart).items() if key != "by"}
_DEFAULTS |= {"channel": None}


def _build(night: Night, channel: Any, **options: Any) -> dict[str, Any]:
    if channel is not None and not isinstance(channel, str):
        raise SleeplakeError(f"channel is {channel!r}. Give the name of one ECG lead.")
    tables = heart_tables(night.cleaned_channels([channel or _lead(night)]), **options)
    return {"heart": tables.by_stage, "heartbeats": tables.beats}


def _lead(night: Night) -> str:
    recording = night.recording
    leads = [channel.name for channel in recording.channels if channel.type == "ecg"]
    if not leads:
        raise RoutineSkipError("there is no ECG. If it has another type, name it in channel.")
    bad = night.left_out(leads).channels
    usable = [name for name in leads if name not in bad and recording.sfreqs[name] >= LEAST_ECG_HZ]
    if not usable:
        raise NotApplicableError(
            f"the ECG ({listed(leads)}) is bad, or sampled below {LEAST_ECG_HZ} Hz."
        )
    if len(usable) > 1:
        note(f"The heartbeats are those of {usable[0]}, the first of {listed(usable)}.")
    return usable[0]


def _uses(options: Mapping[str, Any]) -> tuple[str, ...]:
    return (*CLEANED, *(marks_on("ecg") if options["channel"] is None else [MARKS_INPUT]))


STEPS = (Step("heart", _build, _DEFAULTS, ("heart", "heartbeats"), _uses, report=REPORT),)
