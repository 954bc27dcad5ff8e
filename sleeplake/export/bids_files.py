"""The files of a BIDS derivative: tables with their sidecars, and the folder that holds them."""

import csv
import json
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from sleeplake.catalog import Column
from sleeplake.errors import SleeplakeError, listed
from sleeplake.export.staging import refuse_to_overwrite, staged
from sleeplake.export.table import inert

PIPELINE = "sleeplake"
DESCRIPTION = "dataset_description.json"
DESCRIPTIONS = "descriptions.tsv"
PARTICIPANTS = "participants.tsv"
RECORDINGS = "sourcedata/recordings.tsv"
RECIPE = "code/recipe.toml"
README = "README"

_MISSING = "n/a"
_BREAKS = re.compile("[\0-\x1f\x7f\x85\u2028\u2029]+")
_NIGHT_FILE = re.compile(r"sub-.*_(desc-[^_/]+)_(events|channels|beh)\.(tsv|json)")
_ASCII_UNITS = str.maketrans({"µ": "u", "²": "^2", "·": "."})
_FILE_BROWSERS = (".DS_Store", "Thumbs.db")


def write_tsv(
    path: Path, rows: pd.DataFrame, columns: Iterable[Column], about: Mapping[str, object]
) -> None:
    """Write a table, and beside it a sidecar with `about` and what its `columns` mean."""
    cells = pd.DataFrame({_text(str(name)): _cells(values) for name, values in rows.items()})
    described = {_text(one.name): _described(one) for one in columns if one.name in rows}
    write_json(path.with_suffix(".json"), {**about, **described})
    # MNE-BIDS knows no quoting, so no cell may need any.
    options = {"quoting": csv.QUOTE_NONE, "quotechar": None, "lineterminator": "\n"}
    cells.to_csv(path, sep="\t", index=False, na_rep=_MISSING, errors="replace", **options)


def write_json(path: Path, content: Mapping[str, object]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, indent=2) + "\n", "utf-8")


def _cells(values: pd.Series) -> pd.Series:
    if values.dtype.kind == "f":
        return values.where(np.isfinite(values))
    if values.dtype.kind in "iu":
        return values
    return values.map({one: _cell(one) for one in values.dropna().unique()})


def _cell(value: object) -> str | None:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    return _text(str(value)) or None


def _text(text: str) -> str:
    """Put text on one line. An apostrophe keeps it from being a formula, a quotation or n/a."""
    line = _BREAKS.sub(" ", text).strip()
    return f"'{line}" if line == _MISSING or line.startswith('"') else str(inert(line))


def _described(column: Column) -> dict[str, object]:
    entry: dict[str, object] = {"Description": column.meaning or column.name}
    if column.unit:
        entry["Units"] = column.unit.translate(_ASCII_UNITS)
    return entry


@contextmanager
def dataset_folder(path: str | PathLike[str], replace: bool) -> Iterator[Path]:
    """Give a folder to write to, which takes the place of `path` if all goes well."""
    refuse_to_overwrite(path, replace=True)  # only that it is a path
    if "://" in str(path):
        raise SleeplakeError(f"{path} is a URL. Export to a folder of this machine, and copy that.")
    target = Path(path).expanduser().resolve()
    _require_free(target, replace)
    earlier = target.with_name(f".replaced-{uuid.uuid4().hex[:8]}")
    try:
        with staged(target) as draft:
            draft.mkdir()
            yield draft
            _require_free(target, replace)
            if target.exists():
                target.rename(earlier)
    except BaseException:
        if earlier.exists() and not target.exists():
            earlier.rename(target)
        raise
    shutil.rmtree(earlier, ignore_errors=True)


def _require_free(folder: Path, replace: bool) -> None:
    """Raise unless the folder is absent or empty, or holds only an export that may be replaced."""
    if folder.is_file():
        raise SleeplakeError(f"{folder} is a file. Give a folder for the export.")
    if not folder.exists() or not any(folder.iterdir()):
        return
    if (descriptions := _earlier_descriptions(folder)) is None:
        raise SleeplakeError(
            f"{folder} holds files, and is no earlier export. Give a new folder, such as "
            f"{folder / 'derivatives' / PIPELINE}."
        )
    refuse_to_overwrite(folder, replace)
    tables = (DESCRIPTIONS, PARTICIPANTS, RECORDINGS)
    fixed = {DESCRIPTION, README, RECIPE, *tables, *(t.replace(".tsv", ".json") for t in tables)}

    def is_ours(file: Path) -> bool:
        name = file.relative_to(folder).as_posix()
        match = _NIGHT_FILE.fullmatch(name)
        return match[1] in descriptions if match else name in fixed or file.name in _FILE_BROWSERS

    files = (file for file in folder.rglob("*") if file.is_symlink() or not file.is_dir())
    if added := [file.relative_to(folder) for file in files if not is_ours(file)]:
        raise SleeplakeError(
            f"{folder} holds {listed(sorted(added))}, which sleeplake did not write, and which "
            "would be lost. Move those out first, or give another folder."
        )


def _earlier_descriptions(folder: Path) -> set[str] | None:
    """List the ``desc-`` entities of the export in a folder. None if it is not one of ours."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        if json.loads((folder / DESCRIPTION).read_bytes())["GeneratedBy"][0]["Name"] == PIPELINE:
            lines = (folder / DESCRIPTIONS).read_text("utf-8").splitlines()
            return {line.partition("\t")[0] for line in lines}
    return None
