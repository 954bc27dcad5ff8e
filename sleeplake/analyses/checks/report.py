"""What the report says of the checks. The findings themselves are among a night's messages."""

from sleeplake.recipes.reporting import Findings, Report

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


REPORT = Report(_sentences, tables={"signal_checks": "Signal checks"}, order=19, always=True)
