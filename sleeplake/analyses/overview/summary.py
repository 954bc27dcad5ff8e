"""The dashboard's words about a recording and its cleaning."""

import textwrap

import pandas as pd

from sleeplake.analyses.overview.stored_night import StoredNight
from sleeplake.errors import counted

_LINE = 34
_MOST_LINES = 3


def summary(night: StoredNight) -> dict[str, list[str]]:
    """Short lines under each heading."""
    columns = {"Recording": _recording(night)}
    if night.quality is None or night.bad_channels is None:
        return columns | {"Cleaning": ["No results of [clean]"]}
    left_out = _left_out(night.quality, night.bad_channels)
    for option in ("bad_channels", "bad_spans"):
        if night.clean_options.get(option) in (None, False, "file"):
            left_out.append(f"No search for {option.replace('_', ' ')} was made")
    if limits := night.limits:
        left_out.insert(0, f"In the {_duration(limits[1] - limits[0])} that are analysed")
    return columns | {"Cleaning": _cleaning(night.quality), "Bad data": left_out}


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _LINE, max_lines=_MOST_LINES, placeholder=" …")


def _duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def _recording(night: StoredNight) -> list[str]:
    facts = night.facts
    lines = [
        f"Duration: {_duration(facts['duration_s'])}",
        f"{counted(facts['n_eeg'], 'EEG channel')} at {facts['sfreq_hz']:g} Hz"
        if facts["n_channels"]
        else "No signal",
    ]
    if night.hypnogram is None:
        return [*lines, "No hypnogram"]
    minutes = night.hypnogram.minutes()
    asleep = 60 * (sum(minutes.values()) - minutes["W"])
    stages = [f"{stage}: {round(value, 1):g} min" for stage, value in minutes.items()]
    return [*lines, f"Asleep: {_duration(asleep)}", *stages]


def _cleaning(quality: pd.Series) -> list[str]:
    def hertz(column: str) -> str:
        return "none" if pd.isna(quality[column]) else f"{quality[column]:g} Hz"

    removed = quality["n_components_removed"]
    return [
        f"Sampling rate: {hertz('sfreq_hz')}",
        f"High-pass: {hertz('highpass_hz')}",
        f"Low-pass: {hertz('lowpass_hz')}",
        f"Notch: {hertz('notch_hz')}",
        *_wrapped(f"Reference: {quality['reference']}"),
        f"ICA components removed: {0 if pd.isna(removed) else int(removed)}",
    ]


def _left_out(quality: pd.Series, bad: pd.DataFrame) -> list[str]:
    share = f"{quality['bad_channel_share']:.1%}"
    if quality["flagged"]:
        share += ", too many"
    bad_time = f"{_duration(quality['bad_time_s'])} ({quality['bad_time_share']:.1%})"
    missing, interrupted = (quality.get(f"{key}_share", 0) for key in ("missing", "interrupted"))
    lacking = [f"Missing: {missing:.1%}, interrupting {interrupted:.1%}"] if missing > 0 else []
    return [
        f"Bad channels: {quality['n_bad_channels']} of {quality['n_channels']} ({share})",
        *_wrapped(", ".join(bad["channel"])),
        f"Interpolated: {quality['n_interpolated']}",
        f"Bad on all channels: {bad_time}",
        f"Samples in bad spans: {quality['bad_data_share']:.1%}",
        *lacking,
    ]
