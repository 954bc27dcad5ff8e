"""What the report says of the checks. The findings themselves are among a night's messages."""

import pandas as pd

from sleeplake.analyses.checks.findings import without_advice
from sleeplake.recipes.reporting import Findings, Listing, Report

NO_POLARITY = "The polarity was not checked"


def _sentences(night: Findings) -> list[str | None]:
    is_unchecked = any(note.startswith(NO_POLARITY) for note in night.told("note"))
    faults = "duplicate and bridged channels, earlier filters"
    # N3 is judged on the same channels and stages as the polarity.
    checked = (
        f"Recordings were checked for {faults} and narrow spectral lines"
        if is_unchecked
        else f"Recordings were checked for inverted polarity, {faults}, narrow spectral lines, and "
        "N3 without slow waves"
    )
    flipped = "The polarity of channels that were judged to be inverted was reversed"
    return [
        checked if "signal_checks" in night.steps else None,
        flipped if night.manifest and night.manifest.flipped else None,
    ]


def _listing(night: Findings) -> list[Listing]:
    """A row for each finding, where the stored table has one for each of its channels."""
    rows = []
    for message, same in night.table("signal_checks").groupby("message", sort=False):
        names = same["channel"].unique()
        is_all = night.manifest and 1 < len(names) == night.manifest.n_eeg
        ends = dict.fromkeys(f"{value:.3g}" for value in same["value"].agg(["min", "max"]))
        channels = f"all {len(names)}" if is_all else ", ".join(names)
        kind = same["finding"].iloc[0]
        rows.append((kind, without_advice(str(message)), " to ".join(ends), channels))
    table = pd.DataFrame(rows, columns=["finding", "found", "value", "channels"])
    hint = "The table signal_checks has each channel's own value."
    return [Listing("Signal checks", table, "signal_checks", hint)]


REPORT = Report(_sentences, listings=_listing, order=19, always=True)
