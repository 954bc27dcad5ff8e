"""A cohort sheet: a row for each recording, with its files, options and facts."""

import re
import unicodedata
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from sleeplake.errors import SleeplakeError, listed, warn
from sleeplake.readers.cohort_entry import CohortEntry, as_records, column_name, typed
from sleeplake.readers.hypnograms.labels import parse_codes
from sleeplake.readers.recordings import default_id, night_id
from sleeplake.readers.tables import Row, Table, parse_number, read_tables

SHEET_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")

_FILE = "(_?(file|path|name|filename|filepath))"
_PATH = re.compile(rf"(file_?)?path|file(_?name)?|(recording|edf|psg|eeg){_FILE}|edf")
_MAYBE_PATH = re.compile("recording|psg|eeg|source|raw")
_HYPNOGRAM = re.compile(rf"(hypnogram|hypno){_FILE}?|(scoring|stages?|staging|annotations?){_FILE}")
_MAYBE_HYPNOGRAM = re.compile("scoring|stages|staging|annotations?")
_IDS = ("id", "recording_id", "recording")
_OPTIONS: tuple[str, ...] = ("codes", "epoch", "offset", "column", "scorer", "montage", "flip")
_OPTIONS += ("events_scorer", "events_label", "events_unit")
_EVENTS = ("events_file", "events")
_NO_RECORDING = re.compile(r"(?i)(total|sum|mean|average):?|-+|[(\[].*[)\]]")
_HEADER_WITHIN = 50


def sheet_entries(sheet: Path) -> list[CohortEntry]:
    header, rows = _find_table(sheet)
    records = as_records(header, rows, sheet)
    names = [column_name(heading) for heading in header.cells]
    path = _file_column(names, records, _PATH, _MAYBE_PATH)
    if path is None:
        raise _no_path_column(sheet, header)
    roles = {
        "path": path,
        "hypnogram": _file_column(names, records, _HYPNOGRAM, _MAYBE_HYPNOGRAM),
        "events": next(
            (n for n in _EVENTS if any(_is_file_name(r.get(n, "")) for r in records)), None
        ),
        "id": next((name for name in _IDS if name in names and name != path), None),
    } | {option: option for option in _OPTIONS}
    _report_near_misses(names, roles, sheet)
    # A faulty row must not turn a column of numbers into text.
    metas = typed(
        [
            {name: text for name, text in record.items() if name not in roles.values()}
            if path in record and len(row.cells) <= len(header.cells)
            else {}
            for row, record in zip(rows, records, strict=True)
        ]
    )
    entries = []
    for row, record, meta in zip(rows, records, metas, strict=True):
        cells = {role: record[name] for role, name in roles.items() if name in record}
        entries.append(_entry(sheet, row, cells, meta, len(header.cells)))
    return entries


def _find_table(sheet: Path) -> tuple[Row, Table]:
    first = None
    for table in read_tables(sheet, what="cohort sheet"):
        first = first or next(iter(table), None)
        # A title may have the word file in it, so the widest such row is the header.
        headers = [row for row in table[:_HEADER_WITHIN] if _is_header(row)]
        if headers:
            header = max(headers, key=lambda row: len(row.cells))
            rows = [row for row in table if row.line > header.line and row.cells != header.cells]
            return header, [row for row in rows if not _is_remark(row)]
    raise _no_path_column(sheet, first)


def _is_remark(row: Row) -> bool:
    """A comment, a row of units or a total."""
    first = next(cell for cell in row.cells if cell)
    if re.match(r"#\s|#$", row.cells[0]):
        return True
    return _NO_RECORDING.fullmatch(first) is not None and not any(map(_is_file_name, row.cells))


def _is_header(row: Row) -> bool:
    names = [column_name(cell) for cell in row.cells if "." not in cell]
    known = any(_PATH.fullmatch(name) or _MAYBE_PATH.fullmatch(name) for name in names)
    return known and not any(map(_is_file_name, row.cells))


def _is_file_name(text: str) -> bool:
    return re.search(r"\w\.[A-Za-z]{2,6}[/\\]?$", text) is not None


def _no_path_column(sheet: Path, first: Row | None) -> SleeplakeError:
    found = (
        f"It begins with {listed(cell[:40] for cell in first.cells)}" if first else "It is empty"
    )
    return SleeplakeError(
        f"{sheet} is not a cohort sheet: it needs a column named path, with a recording's file in "
        f"each row. {found}. If it is a hypnogram, give it as the hypnogram of a recording."
    )


def _file_column(
    names: list[str], records: list[dict[str, str]], sure: re.Pattern[str], maybe: re.Pattern[str]
) -> str | None:
    def holds_files(name: str) -> bool:
        return any(_is_file_name(record.get(name, "")) for record in records)

    found = [name for name in names if sure.fullmatch(name)]
    found = found or [name for name in names if maybe.fullmatch(name) and holds_files(name)]
    if len(found) > 1:
        found = [name for name in found if name in ("path", "hypnogram")] or found
    if len(found) > 1:
        raise SleeplakeError(
            f"The columns {listed(found)} of the cohort sheet could mean the same. Name the one "
            "with the recordings path, and the one with the scoring hypnogram."
        )
    return found[0] if found else None


def _report_near_misses(names: list[str], roles: dict[str, str | None], sheet: Path) -> None:
    """A misspelt option would be stored as a fact and have no effect."""
    unused = [
        role for role in ("hypnogram", "epoch", "offset", "montage") if roles[role] not in names
    ]
    for name in names:
        for role in get_close_matches(name.partition("_")[0], unused, n=1, cutoff=0.8):
            warn(
                f"The column {name} of {sheet.name} is only stored with each recording. "
                f"To have it used at ingest, name it {role}."
            )


def _entry(
    sheet: Path, row: Row, cells: dict[str, str], meta: dict[str, Any], width: int
) -> CohortEntry:
    folder, given = sheet.parent, cells.get("path", "")
    names = _parts(folder, given)
    files = [Path(name.replace("\\", "/")) for name in names]
    stem = night_id(folder / file for file in files) if len(files) > 1 else default_id(files[0])
    id = cells.get("id") or stem or f"line {row.line}"
    try:
        if len(row.cells) > width:
            raise SleeplakeError(
                f"It has {len(row.cells)} cells and the header has {width}. Name every column, "
                "and put quotes around a value that has a comma in it."
            )
        if not given:
            raise SleeplakeError("It has no path. Name the recording's file, or remove the row.")
        hypnogram = _existing(folder, cells["hypnogram"]) if "hypnogram" in cells else None
        paths = tuple(_existing(folder, name) for name in names)
        parts = paths if len(paths) > 1 else ()
        return CohortEntry(id, paths[0], hypnogram, meta, _options(cells, folder), parts=parts)
    except SleeplakeError as error:
        problem = f"Line {row.line} of {sheet.name}: {error}"
        return CohortEntry(id, folder / given, meta=meta, problem=problem)


def _parts(folder: Path, given: str) -> list[str]:
    """Split a cell at each ``;`` that is not in the name of an existing file."""
    pieces, names = given.split(";"), []
    while pieces:
        fitting = (n for n in range(len(pieces), 1, -1) if _exists(folder, ";".join(pieces[:n])))
        count = next(fitting, 1)
        names.append(";".join(pieces[:count]).strip())
        del pieces[:count]
    return [name for name in names if name] or [given]


def _exists(folder: Path, given: str) -> bool:
    try:
        return bool(_existing(folder, given.strip()))
    except SleeplakeError:
        return False


def _options(cells: dict[str, str], folder: Path) -> dict[str, Any]:
    options: dict[str, Any] = {name: cells[name] for name in _OPTIONS if name in cells}
    parse_codes(options.get("codes"))
    for name in {"epoch", "offset"} & set(options):
        options[name] = parse_number(cells[name].removesuffix("s").rstrip())
        if options[name] is None:
            raise SleeplakeError(f"{name} is {cells[name]!r}. Give a number of seconds.")
    if _is_file_name(options.get("montage", "")):
        options["montage"] = str(_existing(folder, cells["montage"]))
    if "events" in cells:
        options["events"] = [_existing(folder, one.strip()) for one in cells["events"].split(";")]
    return options


def _existing(folder: Path, given: str) -> Path:
    """The file that a cell names, also when the sheet was written on Windows or macOS."""
    try:
        if (folder / given).exists():
            return folder / given
        path = folder
        for part in Path(given.replace("\\", "/")).expanduser().parts:
            path = _child(path, part)
        if path.exists():
            return path
    except (OSError, RuntimeError) as error:
        raise SleeplakeError(f"{given!r} is not a usable path ({error}).") from error
    raise SleeplakeError(f"{given!r} does not exist. Paths are relative to the sheet, in {folder}.")


def _child(folder: Path, name: str) -> Path:
    def folded(text: str) -> str:
        return unicodedata.normalize("NFC", text).casefold()

    if (folder / name).exists() or not folder.is_dir():
        return folder / name
    alike = [path for path in folder.iterdir() if folded(path.name) == folded(name)]
    return alike[0] if len(alike) == 1 else folder / name
