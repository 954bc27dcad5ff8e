"""Choosing among a file's sheets, raters or lists the one that holds the night's stages."""

from dataclasses import replace
from itertools import chain

from sleeplake.errors import SleeplakeError, collected_notes, listed, unknown, warn
from sleeplake.model.spellings import fold
from sleeplake.model.stage import why_unsupported
from sleeplake.readers.hypnograms.containers import Contents
from sleeplake.readers.hypnograms.event_columns import label_column
from sleeplake.readers.hypnograms.layout import MEANINGS, Layout, Options
from sleeplake.readers.hypnograms.stage_column import stage_columns
from sleeplake.readers.hypnograms.table import Staged, read_table
from sleeplake.readers.hypnograms.time_columns import is_time

_MEANING_OF = {role: meaning for meaning, role in MEANINGS.items()}
_LONGEST_SUMMARY = 12
"""Rows. A table of totals has one for each stage."""


def read_best_part(contents: Contents, options: Options, name: str) -> Staged:
    parts, for_parts = named_parts(contents.parts, options)
    is_named = options.column is not None and for_parts.column is None
    for layout in () if is_named else contents.splits:
        if (found := _read(layout, options, name)) is not None:
            return found
    if parts and (found := _read_parts(parts, for_parts, name)) is not None:
        return found
    raise _no_stages(contents, options)


def named_parts(parts: list[Layout], options: Options) -> tuple[list[Layout], Options]:
    """The parts that ``column=`` leaves: one by its name, or those that have such a column."""
    if options.column is None:
        return parts, options
    wanted = fold(str(options.column))
    tables = [part for part in parts if not part.has_fixed_columns]
    if having := [part for part in tables if wanted in map(fold, part.names)]:
        return having, options
    for part in parts:
        sheet, _, column = str(options.column).rpartition("!")
        if fold(part.part) == wanted or (sheet and fold(part.part) == fold(sheet)):
            return [part], replace(options, column=None if fold(part.part) == wanted else column)
    if parts and parts[0].has_fixed_columns:
        raise unknown("rater in column=", options.column, [part.part for part in parts])
    return parts, options


def _read(layout: Layout, options: Options, name: str) -> Staged | None:
    if options.column is not None and layout.has_fixed_columns:
        warn(f"{name} is not a table, so column had no effect.")
    return read_table(layout, options, name=name)


def _read_parts(parts: list[Layout], options: Options, name: str) -> Staged | None:
    """The first part that can be read. Any other that may be a night's stages is reported."""
    staged = _with_stages(parts, options)
    if len(staged) > 1 and staged[0].has_fixed_columns:
        raise SleeplakeError(
            f"It holds the stages of {len(staged)} raters: {listed(repr(p.part) for p in staged)}. "
            f"Choose one, as in column={staged[0].part!r}."
        )
    faults: dict[str, SleeplakeError] = {}
    for part in staged or parts:
        try:
            with collected_notes() as notes:
                found = _read(part, options, name)
        except SleeplakeError as error:
            faults[part.part] = error
            continue
        if found is not None:
            for text in notes:
                warn(text)
            _report_others(part, [other for other in staged if other is not part], faults, name)
            return found
    if faults:
        part_name, fault = next(iter(faults.items()))
        raise fault if len(parts) == 1 else SleeplakeError(f"In {part_name!r}: {fault}")
    return None


def _with_stages(parts: list[Layout], options: Options) -> list[Layout]:
    """Without totals, and without what a recognised layout says is of no use."""
    staged = [part for part in parts if part.body and stage_columns(part, options)]
    staged = [part for part in staged if part.known.others] or staged
    return [part for part in staged if len(part.body) > _LONGEST_SUMMARY] or staged


def _report_others(
    used: Layout, others: list[Layout], faults: dict[str, SleeplakeError], name: str
) -> None:
    if others:
        why = "".join(f" {part!r} could not be read: {error}" for part, error in faults.items())
        warn(
            f"The stages were read from {used.part!r} in {name}. There seem to be others in "
            f"{listed(repr(part.part) for part in others)}; to read those, give "
            f"column={others[0].part!r}.{why}"
        )


def _no_stages(contents: Contents, options: Options) -> SleeplakeError:
    layouts = contents.every
    first = next((x for x in layouts if x.preamble or x.body), None)
    if first is not None and first.known.holds == "events":
        return SleeplakeError(
            f"No sleep stages were found: it is a list of events ({first.known.name}). "
            "Lake.add_events reads it."
        )
    if first is None and layouts and not layouts[0].has_fixed_columns:
        return SleeplakeError("The file is empty. Check that the export finished.")
    if first is None or first.has_fixed_columns:
        labels = listed(dict.fromkeys(repr(v[:40]) for v in first.values(1))) if first else "none"
        return SleeplakeError(
            f"No sleep stages were found. Its events are: {labels}. If some are stages, say which "
            "with codes=. Otherwise, check that the night has been scored."
        )
    where = "" if options.column is None else f" in a column {options.column!r}"
    cells = {cell for row in (*first.preamble, *first.body) for cell in row.cells}
    advice = next(filter(None, map(why_unsupported, cells)), "") or (
        "Expected labels such as W, N1, N2, N3 and REM, or numbers, that keep to epochs. If it is "
        "a list of events, Lake.add_events reads it. If it does hold stages, say where, as in "
        f"{_proposal(layouts, 'stage')}, and give codes= for any other labels."
    )
    return SleeplakeError(f"No sleep stages were found{where}. {_beginning(first)} {advice}")


def no_times(contents: Contents) -> SleeplakeError:
    """The refusal of a file in which no events were found."""
    first = next((x for x in contents.every if x.preamble or x.body), None)
    if first is None or first.has_fixed_columns:
        return SleeplakeError("No rows with times were found. Check that the export finished.")
    return SleeplakeError(
        f"No rows with times were found. {_beginning(first)} Say which column is which, as in "
        f"{_proposal(contents.every, 'label')}, with 'duration' or 'end' if the events last."
    )


def _beginning(layout: Layout) -> str:
    rows = [*chain(layout.preamble[:3], layout.body[:3])][:3]
    return f"The file begins with {listed(repr(' '.join(row.cells)[:50]) for row in rows)}."


def _proposal(layouts: list[Layout], meaning: str) -> str:
    """A call for the likeliest columns of the start, and of the stage or the label."""
    layout = next((x for x in layouts if x.width > 1), layouts[0])
    named = {_MEANING_OF[role]: i for i in layout.columns[::-1] if (role := layout.role(i))}
    found: dict[str, int] = {
        name: named[name] for name in ("start", "duration", "end") if name in named
    }
    label = named.get(meaning, label_column(layout) if layout.body else None)
    times = [i for i in layout.columns if i != label and is_time(layout.body[-1].cell(i))]
    if "start" not in found and (meaning == "label" or (times and label is not None)):
        found["start"] = next((i for i in times if i not in found.values()), 0)
    if label is None and meaning == "stage":
        label = next((i for i in layout.columns[::-1] if i not in found.values()), 0)
    return layout.call(found if label is None else found | {meaning: label})
