"""Scoring in JSON: Dreem's list, ScoringHero's two lists, and other lists of values or records."""

import json
from dataclasses import replace
from itertools import zip_longest
from typing import Any

from sleeplake.errors import SleeplakeError, warn
from sleeplake.readers.hypnograms.containers.listing import STAGE, Entry, flagged, listing
from sleeplake.readers.hypnograms.described import layout_of
from sleeplake.readers.hypnograms.labels import PRESETS, code_of
from sleeplake.readers.hypnograms.layout import MOST_COLUMNS, Layout, Options, Stated
from sleeplake.readers.hypnograms.roles import role_of
from sleeplake.readers.size_limits import check_fields, check_json_text
from sleeplake.readers.tables import Row

_DEEPEST = 3
_STAGERS = ("yasa", "gssc", "sleepyland", "nidra", "ezscore", "u-sleep")


def parse_json(text: str) -> Any:
    check_json_text(text)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise SleeplakeError(f"The JSON is damaged ({error}). Export it again.") from error


def json_layouts(text: str, options: Options, name: str) -> list[Layout]:
    content = parse_json(text)
    if _is_scoringhero(content):
        return [_scoringhero(*content)]
    fields = content if isinstance(content, dict) else {"stage": content}
    return [_with_dreem_codes(layout, options, name) for layout in field_layouts(fields, options)]


def field_layouts(fields: dict[str, Any], options: Options, depth: int = 0) -> list[Layout]:
    """A table of the lists of values, and one for each list of records or of rows."""
    if not depth:
        check_fields(fields)
    lists = {key: value for key, value in fields.items() if isinstance(value, list) and value}
    plain = {key: v for key, v in fields.items() if not isinstance(v, list | dict)}
    settings = [[f"# {key}: {value}"] for key, value in plain.items()]
    tables: dict[str, list[list[Any]]] = {}
    columns = {key: v for key, v in lists.items() if not isinstance(v[0], list | dict)}
    # The name of a lone list must not be taken for its first epoch.
    lone = tuple(columns) if len(columns) == 1 and role_of(*columns) is None else ()
    if columns:
        names = ["stage"] if lone else list(columns)
        tables[""] = [names, *map(list, zip_longest(*columns.values(), fillvalue=""))]
    for key, values in lists.items():
        if all(isinstance(value, dict) for value in values):
            keys = list(dict.fromkeys(name for record in values for name in record))[:MOST_COLUMNS]
            tables[key] = [keys, *([record.get(name, "") for name in keys] for record in values)]
        elif all(isinstance(value, list) for value in values):
            tables[key] = [["# rows"], *values]
    layouts = [_layout(settings, rows, options, part) for part, rows in tables.items()]
    if lone:
        layouts[0] = replace(layouts[0], names=lone)
    for key, value in fields.items():
        if isinstance(value, dict) and depth < _DEEPEST:
            inner = field_layouts(plain | value, options, depth + 1)
            layouts += [replace(layout, part=layout.part or key) for layout in inner]
    return layouts


def _layout(settings: list[Any], rows: list[Any], options: Options, part: str) -> Layout:
    texts = [tuple(map(_text, row)) for row in settings + rows]
    table = [Row(line, cells) for line, cells in enumerate(texts, -len(settings)) if cells]
    return replace(layout_of(table, options, part=part), place="in entry")


def _text(value: object) -> str:
    return "n/a" if value is None else str(value).strip()


def _with_dreem_codes(layout: Layout, options: Options, name: str) -> Layout:
    """Dreem's lists differ from YASA's codes only in what -1 means."""
    numbers = set(map(code_of, layout.values(0))) if layout.width == 1 else set()
    if options.codes or -1 not in numbers or not numbers <= set(PRESETS["dreem"]):
        return layout
    warn(
        f"The numbers in {name} were read as YASA's codes (0 W, 1 N1, 2 N2, 3 N3, 4 REM), with -1 "
        "as unscored, as Dreem has it. Confirm that with codes='dreem', or give other codes=."
    )
    return replace(layout, stated=replace(layout.stated, codes=PRESETS["dreem"]))


def _is_scoringhero(content: Any) -> bool:
    if not isinstance(content, list) or len(content) != 2:
        return False
    are_records = all(isinstance(p, list) and all(isinstance(r, dict) for r in p) for p in content)
    return are_records and any({"stage", "start", "end"} <= one.keys() for one in content[0])


def _scoringhero(epochs: list[dict[str, Any]], events: list[dict[str, Any]]) -> Layout:
    entries = [Entry(e.get("stage") or "?", e.get("start"), e.get("end"), STAGE) for e in epochs]
    entries += [flagged(entries[i]) for i, epoch in enumerate(epochs) if epoch.get("clean") == 0]
    entries += [Entry(e.get("event", ""), e.get("start"), e.get("end"), "event") for e in events]
    # An epoch's source is the stager that filled it in, until a person scores it.
    sources = {str(epoch.get("source") or "human") for epoch in epochs if epoch.get("stage")}
    is_automatic = sources and all(source.lower().startswith(_STAGERS) for source in sources)
    model = ", ".join(sorted(sources)) if is_automatic else None
    return listing("ScoringHero", entries, Stated(model=model), length="end")
