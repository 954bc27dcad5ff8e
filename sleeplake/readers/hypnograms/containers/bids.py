"""What BIDS says of a table of events: how its onsets count, and what its codes mean."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from sleeplake.errors import SleeplakeError, listed, warn
from sleeplake.model.spellings import stage_of_word, unaccented
from sleeplake.model.stage import SCORED, Stage
from sleeplake.readers.hypnograms.containers.from_json import parse_json
from sleeplake.readers.hypnograms.labels import Codes, code_of
from sleeplake.readers.hypnograms.layout import Layout
from sleeplake.readers.tables import Row
from sleeplake.readers.text import read_text

_FOLDERS_ABOVE = 4
"""From ``sub-01/ses-1/eeg`` up to the data set's root."""
_FILLER = re.compile(r"\b(sleep|stages?|epochs?|state|scored as|aasm|the|of|in)\b")
_NREM = re.compile(r"\b(non[ -]?rem|nrem|non[ -]?rapid eye movement)\b")


def entities_of(path: Path) -> dict[str, str]:
    pairs = (part.partition("-") for part in path.stem.split("_"))
    return {key: value for key, dash, value in pairs if dash}


def with_bids_meanings(layout: Layout, path: Path, codes: Codes) -> Layout:
    if path.suffix.lower() != ".tsv" or not layout.body:
        return layout
    if "sub" in entities_of(path) and "onset" in layout.names:
        layout = replace(layout, stated=replace(layout.stated, time_base="stored"))
        layout = replace(layout, known=replace(layout.known, name="BIDS events"))
    described = _sidecar_fields(path)
    for index, name in enumerate(layout.names):
        field = described.get(name)
        if isinstance(field, dict) and isinstance(field.get("Levels"), dict):
            layout = _with_levels(layout, index, field["Levels"], codes)
    return layout


def _sidecar_fields(path: Path) -> dict[str, Any]:
    """By BIDS's inheritance, in which a nearer and more specific file has the last word."""
    own, suffix = entities_of(path), path.stem.rpartition("_")[2]
    sidecars = [path.with_suffix(".json")]
    for folder in path.absolute().parents[: _FOLDERS_ABOVE if "sub" in own else 0]:
        files = [*folder.glob(f"[!.]*_{suffix}.json"), folder / f"{suffix}.json"]
        fitting = [file for file in files if entities_of(file).items() <= own.items()]
        sidecars += sorted(fitting, key=lambda file: -len(entities_of(file)))
        if (folder / "dataset_description.json").exists():
            break
    fields: dict[str, Any] = {}
    for sidecar in filter(Path.is_file, reversed(sidecars)):
        try:
            content = parse_json(read_text(sidecar, what="sidecar", warn_code_page=False))
        except SleeplakeError as error:
            warn(f"{sidecar.name} was not used to explain the codes in {path.name}. {error}")
        else:
            fields |= content if isinstance(content, dict) else {}
    return fields


def _with_levels(layout: Layout, index: int, levels: dict[str, Any], codes: Codes) -> Layout:
    """A column of stages with its codes spelled out. The user's codes come first."""
    texts = {_key(level): _description(meaning) for level, meaning in levels.items()}
    stages = {key: _stage_described(text) for key, text in texts.items()}
    if len({stage for stage in stages.values() if stage in SCORED}) < 2:
        return layout
    used = {_key(value) for value in layout.values(index) if stage_of_word(value) is None}
    given = {key: codes[key] for key in used if key in codes}
    if disputed := [key for key in given if stages.get(key) not in (None, given[key])]:
        warn(f"codes= and the BIDS sidecar disagree on {listed(disputed)}. codes= was followed.")
    stages |= given
    unknown = {key: texts[key] for key in used if key in stages and stages[key] is None}
    if unknown and layout.role(index) == "stage":
        stages |= dict.fromkeys(unknown, Stage.UNSCORED)
        warn(
            f"The BIDS sidecar's levels {listed(f'{k} ({t[:40]})' for k, t in unknown.items())} "
            "name no known stage, and were left unscored. codes= can say what they mean."
        )

    def spelled(cell: str) -> str:
        key = _key(cell)
        if key not in used or key not in stages:
            return cell
        stage = stages[key]
        return stage.name if stage is not None else texts[key] if isinstance(key, int) else cell

    body = [
        Row(row.line, tuple(spelled(c) if i == index else c for i, c in enumerate(row.cells)))
        for row in layout.body
    ]
    return replace(layout, body=body)


def _key(level: str) -> int | str:
    code = code_of(level)
    return level if code is None else code


def _description(meaning: object) -> str:
    return str(meaning.get("Description", "") if isinstance(meaning, dict) else meaning)


def _stage_described(text: str) -> Stage | None:
    """The stage in words such as ``Non-REM sleep, stage 2`` or ``Slow-wave sleep (N3)``."""
    lowered = unaccented(text)
    if (whole := stage_of_word(text)) is not None:
        return whole
    phrases = [lowered, *re.split(r"[(),:;/]| - | or ", lowered)]
    if re.search(r"stage|rem|rapid eye", lowered):
        phrases = [re.sub(r"(?<![\w])(?=[1-4]\b)", "n", _NREM.sub("", p)) for p in phrases]
    words = [_FILLER.sub("", phrase).strip() for phrase in phrases]
    found = {stage_of_word(word) for word in words if word} - {None}
    if found == {Stage.UNSCORED, Stage.ARTEFACT}:
        return Stage.UNSCORED
    return found.pop() if len(found) == 1 else None
