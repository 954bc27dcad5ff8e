"""What became of each recording in an ingest or a run, and telling the user."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from sleeplake.engine.portable import ExitError, carry_lines
from sleeplake.errors import Note, SleeplakeError, listed, warn

_MOST_ALIKE = 5
_OWN_PART = re.compile(r"(?<!\S)(\d+(?:\.\d+)?(?=[ %])|\w\S*\.[A-Za-z]{2,6}\b)")
"""What a warning may say of just one recording: an amount, or the name of a file."""


def explain(error: BaseException) -> str:
    """Word an error as one line. Only ours are already worded for users."""
    text = " ".join(str(error).split())
    if isinstance(error, MemoryError):
        return "Memory ran out. Set --memory to what is really free."
    if isinstance(error, SystemExit | ExitError):
        status = "" if text == "None" else text
        return f"It tried to end the program, with exit({status}). Raise an error instead."
    return text if isinstance(error, SleeplakeError) else f"{type(error).__name__}: {text}"


@contextmanager
def exits_as_errors() -> Iterator[None]:
    """Turn ``sys.exit()`` and its like into errors, since they would end a run or a worker."""
    try:
        yield
    except (Exception, KeyboardInterrupt):
        raise
    except BaseException as error:
        raise carry_lines(error, SleeplakeError(explain(error))) from error


def grouped(texts: Iterable[tuple[str, str]]) -> list[str]:
    """Give each distinct text once, after the recordings that it concerns."""
    ids: dict[str, list[str]] = {}
    for id, text in dict.fromkeys(texts):
        ids.setdefault(text, []).append(id)
    return [f"{listed(concerned)}: {text}" for text, concerned in ids.items()]


def wording(text: str) -> tuple[str, ...]:
    """Give what is left of a text without its amounts and the names of files."""
    return tuple(_OWN_PART.split(text)[::2])


def skip_note(steps: Iterable[str], reason: str) -> str:
    names = [f"[{step}]" for step in steps]
    return f"{', '.join(names)} {'was' if len(names) == 1 else 'were'} skipped: {reason}"


def _joined(notes: Sequence[str]) -> list[str]:
    """Keep the notes that are warnings, with one line for all the steps that one cause skipped."""
    skipped: dict[str, list[str]] = {}
    others = []
    for note in dict.fromkeys(note for note in notes if not isinstance(note, Note)):
        if match := re.fullmatch(r"\[(\w+)\] was skipped: (.*)", note):
            skipped.setdefault(match[2], []).append(match[1])
        else:
            others.append(note)
    return [*others, *(skip_note(steps, reason) for reason, steps in skipped.items())]


def _folded(texts: Sequence[tuple[str, str]]) -> Iterator[str]:
    """Group texts, and make one of many that differ only in their amounts and files."""
    kinds: dict[tuple[str, ...], list[tuple[str, str]]] = {}
    for id, text in texts:
        kinds.setdefault(wording(text), []).append((id, text))
    for alike in kinds.values():
        lines = grouped(alike)
        yield from lines if len(lines) <= _MOST_ALIKE else [_with_ranges(alike)]


def _with_ranges(alike: Sequence[tuple[str, str]]) -> str:
    """Give each amount's range, and name first the recordings where the first one is largest."""
    ids, parts, first = [id for id, _ in alike], [], None
    for values in zip(*(_OWN_PART.split(text) for _, text in alike), strict=True):
        if len(set(values)) == 1:
            parts.append(values[0])
        elif all(value.replace(".", "").isdigit() for value in values):
            parts.append(f"{min(values, key=float)} to {max(values, key=float)}")
            first = first or list(map(float, values))
        else:
            parts.append(f"{values[0]} and the others' files")
    if first:
        ids = [id for _, id in sorted(zip(first, ids, strict=True), key=lambda pair: -pair[0])]
    return f"{listed(dict.fromkeys(ids))}{' (largest first)' if first else ''}: {''.join(parts)}"


def announce(
    notes: Mapping[str, Sequence[str]], failures: Sequence[tuple[str, str]], total: int
) -> None:
    """Warn of notes, and last of failures. If nothing succeeded, that is an error."""
    for line in _folded([(id, note) for id, many in notes.items() for note in _joined(many)]):
        warn(line)
    if failures and len(failures) == total:
        raise SleeplakeError("\n".join(grouped(failures)))
    if failures:
        lines = [f"{id}: {reason}" for id, reason in failures]
        warn("\n  ".join([f"{len(failures)} of {total} recordings failed:", *lines]))
