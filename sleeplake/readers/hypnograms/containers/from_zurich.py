"""Zurich's ``.vis``: the epochs before the scoring, then an epoch and its stage at each change."""

import re
from itertools import pairwise

from sleeplake.errors import SleeplakeError, warn
from sleeplake.readers.hypnograms.labels import PRESETS
from sleeplake.readers.hypnograms.layout import Known, Layout, Options, Stated
from sleeplake.readers.hypnograms.timeline import MAX_EPOCHS
from sleeplake.readers.tables import Row

_EPOCH = 20.0
_END = "e"
_FIRST_LINES = re.compile(r"\s*\d+[ \t]*\n\s*\d+[ \t]+\S(\s|$)")
_CHANGE = re.compile(r"\s*(\d{1,9})(?:[ \t]+(\S)(?:\s.*)?)?\s*")


def is_zurich(text: str, suffix: str) -> bool:
    has_end = re.search(rf"^\s*\d+[ \t]+{_END}\b", text, re.MULTILINE) is not None
    return _FIRST_LINES.match(text) is not None and (suffix == ".vis" or has_end)


def zurich_layout(text: str, options: Options, name: str) -> Layout:
    (_, skipped), *lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    changes = _changes(lines)
    if changes[-1][1] + int(skipped) > MAX_EPOCHS:
        raise SleeplakeError(f"Line {changes[-1][0]} is past the limit of {MAX_EPOCHS:,} epochs.")
    changes.append((changes[-1][0], changes[-1][1] + 1, ""))
    rows = [
        # The file's own totals count the epoch that is marked as the end as wake.
        Row(line, (str(int(skipped) + epoch), "0" if symbol == _END else symbol))
        for (line, first, symbol), (_, stop, _) in pairwise(changes)
        for epoch in range(first, stop)
    ]
    if options.epoch is None:
        warn(
            f"{name} gives no epoch length, and was read with Zurich's usual {_EPOCH:g} s. "
            f"Confirm that with epoch={_EPOCH:g}, or give another."
        )
    stated = Stated(usual_epoch=_EPOCH, codes=PRESETS["rk"])
    known = Known("Zurich .vis", "recognised")
    return Layout(("epoch", "stage"), rows, stated, has_fixed_columns=True, known=known)


def _changes(lines: list[tuple[int, str]]) -> list[tuple[int, int, str]]:
    """The line, epoch and symbol of each change, up to the end mark or the totals below it."""
    changes: list[tuple[int, int, str]] = []
    for line, text in lines:
        found = _CHANGE.fullmatch(text)
        if changes and (changes[-1][2] == _END or text.strip() == "0"):
            break
        if found is None or (changes and int(found[1]) < changes[-1][1]):
            raise SleeplakeError(
                f"{text.strip()[:60]!r} on line {line} is not a later epoch's number and its "
                "stage, such as '12 2'. Correct it."
            )
        symbol = (found[2] or "?").lower()
        changes.append((line, int(found[1]), "?" if symbol == "x" else symbol))
    return changes
