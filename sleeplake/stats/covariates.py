"""The columns that a formula reads, each as numbers or as a factor, for the complete recordings."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sleeplake.errors import SleeplakeError, listed, unknown, warn
from sleeplake.stats.angles import angle_unit
from sleeplake.stats.formulas import Formula
from sleeplake.stats.means import recordings_of
from sleeplake.stats.subjects import column_of, known_labels

Measures = Mapping[str, xr.DataArray | pd.Series]


@dataclass(frozen=True)
class Covariates:
    frame: pd.DataFrame
    """By recording, for those that have values and every column."""
    left_out: list[str]
    """The other recordings."""

    @classmethod
    def of(
        cls, values: xr.DataArray, names: list[str], measures: Measures | None, has_values: Any
    ) -> "Covariates":
        known = recordings_of(values)
        for name, measure in _mapping("covariates", measures, "{'tst': lake.measure(...)}").items():
            known[str(name)] = by_recording(measure, known.index, f"The covariate {name!r}")
        frame = pd.DataFrame({name: column_of(known, name) for name in names}, known.index)
        if not has_values.any():
            raise SleeplakeError("The values are all NaN. Check their selection.")
        if not has_values.all():
            warn(f"{listed(frame.index[~has_values])}: left out for having no values.")
        kept = frame[has_values]
        for name, lacks in kept.isna().items():
            if lacks.all():
                raise SleeplakeError(f"No recording has a value of {name!r}. Leave it out.")
            if lacks.any():
                warn(f"{listed(kept.index[lacks])}: left out for having no value of {name!r}.")
        if not len(kept := kept.dropna()):
            raise SleeplakeError(f"No recording has all of {listed(names)}. Leave some out.")
        for name in frame.select_dtypes(exclude="number"):
            if gone := set(frame[name].dropna()) - set(kept[name]):
                warn(f"Nobody is left whose {name!r} is {listed(sorted(map(str, gone)))}.")
        return cls(kept, list(frame.index.difference(kept.index)))


def by_recording(measure: object, ids: pd.Index, called: str) -> pd.Series:
    """A measure of each night, in the order of these recordings."""
    if isinstance(measure, xr.DataArray):
        if angle_unit(measure):
            raise SleeplakeError(
                f"{called} is an angle. Test the angle as the values, or give its np.cos and "
                "np.sin to stats.regression as two covariates."
            )
        single = [dim for dim in measure.dims if dim != "recording" and measure.sizes[dim] == 1]
        if (measure := measure.squeeze(single)).dims == ("recording",):
            measure = measure.to_series()
    if not isinstance(measure, pd.Series) or measure.index.has_duplicates:
        raise SleeplakeError(
            f"{called} must be a column of recordings, or a Series or DataArray with one number "
            "for each recording."
        )
    stored = {_composed(id): id for id in ids}
    labels = pd.Index([id if id in ids else stored.get(_composed(id), id) for id in measure.index])
    if labels.has_duplicates:
        raise SleeplakeError(
            f"{called} has two values for {listed(labels[labels.duplicated()])}, whose accents "
            "are encoded in two ways. Keep one."
        )
    if (given := measure.set_axis(labels).reindex(ids)).isna().all():
        raise SleeplakeError(f"{called} has no value for any recording. Label it by their ids.")
    return given.astype(object) if isinstance(given.dtype, pd.CategoricalDtype) else given


def _composed(id: object) -> object:
    """Write each accented letter as one character, where macOS hands out two."""
    return unicodedata.normalize("NFC", id) if isinstance(id, str) else id


def typed(
    frame: pd.DataFrame, formula: Formula, reference: Mapping[str, Any] | None
) -> pd.DataFrame:
    """Floats, and factors with their reference level first."""
    spelled = {name.casefold(): name for name in frame}
    firsts = {}
    for name, level in _mapping("reference", reference, "{'group': 'control'}").items():
        if str(name).casefold() not in spelled:
            raise unknown("column of the formula in reference:", name, frame.columns)
        firsts[spelled[str(name).casefold()]] = level
    columns = {}
    for name in frame:
        column = frame[name].infer_objects().rename(name)
        if name in firsts or name in formula.factors or not _is_numeric(column):
            columns[name] = _factor(column, firsts)
        else:
            columns[name] = column.astype(float)
    return pd.DataFrame(columns, frame.index)


def _mapping(option: str, given: Mapping[str, Any] | None, example: str) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise SleeplakeError(f"{option} is a {type(given).__name__}. Give it as {example}.")
    return given or {}


def _is_numeric(column: pd.Series) -> bool:
    """Refuses what would be a factor by mistake."""
    name = column.name
    if column.dtype.kind in "mM":
        raise SleeplakeError(f"{name!r} holds times. Make numbers of them, such as the hour.")
    if column.dtype.kind in "fiu":
        if (infinite := np.isinf(column.astype(float))).any():
            raise SleeplakeError(f"{listed(column.index[infinite])}: {name!r} is infinite.")
        return True
    if column.dtype.kind == "b":
        return False
    texts = pd.Series(column.unique()).map(str)
    is_number = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").notna()
    if is_number.mean() >= 0.5:
        odd = texts[pd.to_numeric(texts, errors="coerce").isna()]
        cause = f", because of {listed(map(repr, odd))}" if len(odd) else ""
        raise SleeplakeError(
            f"{name!r} holds numbers that are stored as text{cause}, so each would be a group of "
            f"its own. Store them as numbers, or write C({name}) if they are groups."
        )
    return False


def _factor(column: pd.Series, firsts: Mapping[str, Any]) -> pd.Categorical:
    name, column = str(column.name), known_labels(column)
    levels = sorted(column.unique().tolist(), key=lambda level: (isinstance(level, str), level))
    folded = pd.Index([str(level).strip().casefold() for level in levels])
    if alike := [repr(levels[i]) for i in np.flatnonzero(folded.duplicated(keep=False))]:
        warn(f"{name!r} has {listed(alike)} as different groups. Spell them alike if they are one.")
    if name in firsts:
        if firsts[name] not in levels:
            raise unknown(f"value of {name!r} in reference:", firsts[name], levels)
        levels.sort(key=lambda level: level != firsts[name])
    return pd.Categorical(column, levels)


def by_person(frame: pd.DataFrame, person: pd.Series) -> pd.DataFrame:
    """Numbers are averaged over a person's nights, and a factor must be the same in all."""
    nights = frame.groupby(person[frame.index])
    for name in frame.select_dtypes("category"):
        if (differs := nights[name].nunique() > 1).any():
            raise SleeplakeError(
                f"{listed(differs.index[differs])}: {name!r} differs between the nights of one "
                "person. Use stats.mixed for that, or select one night of each."
            )
    return nights.agg({name: "mean" if frame[name].dtype == float else "first" for name in frame})


def varying_within(frame: pd.DataFrame, person: pd.Series) -> list[str]:
    """The columns that differ between the rows of some person."""
    counts = frame.groupby(person.to_numpy()).nunique().max()
    return list(counts.index[counts > 1])
