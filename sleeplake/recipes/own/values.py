"""What a user's function returned, checked and made ready to be stored."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from sleeplake import catalog
from sleeplake.engine.signal import channel_coordinates
from sleeplake.errors import SleeplakeError, listed
from sleeplake.model.stage import stage_labels
from sleeplake.recipes.storing import OwnValue
from sleeplake.store.own_results import OwnResult

Described = Mapping[str, catalog.Column]
"""The columns that the step declares, as yet without their types."""


def own_value(value: Any, name: str, meaning: str, described: Described, id: str) -> OwnValue:
    form = OwnResult(meaning, "", is_table=True, columns=(), first=id)
    if isinstance(value, xr.DataArray | xr.Dataset):
        arrays = _arrays(value, name)
        variables = [_variable(str(key), one, described) for key, one in arrays.data_vars.items()]
        return OwnValue(replace(form, is_table=False, columns=tuple(variables)), arrays, {})
    frame = as_frame(value)
    if frame.empty:
        return OwnValue(form, None, {})
    if lacking := [column for column in described if column not in frame]:
        raise SleeplakeError(
            f"It returned the columns {listed(frame.columns)}, without {listed(lacking)}, which "
            "columns= promises. Return those for every recording, with NaN where there is no value."
        )
    values = {column: _column(column, frame[column]) for column in frame.columns}
    columns = [_described(column, str(one.type), described) for column, one in values.items()]
    table = pa.table({"recording": pa.array([id] * len(frame), pa.string()), **values})
    return OwnValue(replace(form, columns=tuple(columns)), table, {})


def as_frame(value: object) -> pd.DataFrame:
    """Make a table of the value, without ``recording``, which the lake fills in."""
    if value is None:
        return pd.DataFrame()
    if isinstance(value, Mapping):
        value = _from_columns(value)
    elif isinstance(value, pd.Series):
        value = value.to_frame(value.name or "value")
    if not isinstance(value, pd.DataFrame):
        raise SleeplakeError(
            f"It returned {type(value).__name__}. Return a DataFrame, a dict of columns or an "
            "xarray object, or None if this recording has nothing."
        )
    frame = _with_index_as_columns(value)
    if set(channel_coordinates([])) <= set(frame.columns):  # as DataArray.to_dataframe leaves them
        frame = frame.drop(columns=_of_channels(frame.columns))
    names = [name.casefold() for name in frame.columns if isinstance(name, str) and name]
    if len(set(names)) < len(frame.columns):
        raise SleeplakeError(
            f"It returned the columns {listed(map(repr, frame.columns))}. Name each with a text "
            "of its own, that differs from the others in more than its case."
        )
    return frame.drop(columns=[name for name in frame.columns if name.casefold() == "recording"])


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn the index into columns, apart from a last level that merely numbers the rows.

    A level without a name, such as the keys of ``pd.concat({...})``, is called as pandas calls it.
    So is one whose name a column with other values has taken.
    """
    index, frame = frame.index, frame.reset_index(drop=True)
    labels: dict[Hashable, pd.Series] = {}
    for level, name in enumerate(index.names):
        values = pd.Series(index.get_level_values(level))
        if name is None and level == index.nlevels - 1 and values.dtype.kind in "iu":
            continue
        if name is None and index.nlevels == 1:
            name = "index"
        if name in frame and frame[name].astype(object).equals(values.astype(object)):
            continue
        is_free = name is not None and name not in frame and name not in labels
        labels[name if is_free else f"level_{level}"] = values
    return pd.concat([pd.DataFrame(labels), frame], axis=1) if labels else frame


def _from_columns(given: Mapping[str, Any]) -> pd.DataFrame:
    """Make a DataFrame of a dict. Arrays along the same dimensions keep their labels."""
    arrays = {name: one for name, one in given.items() if isinstance(one, xr.DataArray)}
    is_aligned = len({one.dims for one in arrays.values() if one.dims}) == 1
    columns = dict(given) | {
        name: one.to_series() if is_aligned and one.indexes else one.to_numpy()[()]
        for name, one in arrays.items()
    }
    is_one_row = all(np.ndim(item) == 0 for item in columns.values())
    return pd.DataFrame([columns] if is_one_row else columns)


def _column(name: str, values: pd.Series) -> pa.Array:
    """Convert a column to the widest type of its kind, so that all recordings' files agree."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if name == "stage" and values.dtype.kind in "iu":
        values = pd.Series(stage_labels(values.to_numpy()))
    try:
        array = pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError) as error:
        raise _unfit(name, str(error)) from None
    if array.null_count == len(array):
        return pa.nulls(len(array), pa.float64() if values.dtype.kind == "f" else None)
    kinds = {
        pa.types.is_integer: pa.int64(),
        pa.types.is_floating: pa.float64(),
        pa.types.is_boolean: pa.bool_(),
        pa.types.is_string: pa.string(),
        pa.types.is_large_string: pa.string(),
        pa.types.is_date: pa.date32(),
    }
    for is_kind, widest in kinds.items():
        if is_kind(array.type):
            return array.cast(widest)
    if pa.types.is_timestamp(array.type) and array.type.tz is None:
        return array.cast(pa.timestamp("us"), safe=False)
    raise _unfit(name, f"it holds {array.type}")


def _unfit(name: str, cause: str) -> SleeplakeError:
    return SleeplakeError(
        f"The column {name!r} cannot be stored: {cause}. Give it one number, text, flag or "
        "local time in each row, all of one kind."
    )


def _described(name: str, kind: str, described: Described) -> catalog.Column:
    shared = catalog.shared_columns().get(name)
    known = described.get(name) or shared or catalog.Column(name, "", "")
    unit = shared.unit if shared and known is shared else catalog.split_unit(name)[1]
    return replace(known, type={"double": "float64"}.get(kind, kind), unit=unit)


def _arrays(value: xr.DataArray | xr.Dataset, name: str) -> xr.Dataset:
    arrays = value.to_dataset(name=name) if isinstance(value, xr.DataArray) else value
    if "recording" in arrays.dims:
        arrays = arrays.squeeze("recording")
    arrays = arrays.drop_vars(["recording", *_of_channels(arrays.coords)], errors="ignore")
    for key in (key for key in arrays.variables if not isinstance(key, str) or "/" in key):
        raise SleeplakeError(f"It returned a variable named {key!r}. Give it a text without '/'.")
    # A recording that is shorter than another, or lacks a channel, needs NaN there.
    whole = [key for key, one in arrays.data_vars.items() if one.dtype.kind in "biu"]
    arrays = arrays.assign({key: arrays[key].astype(float) for key in whole})
    return arrays.assign_coords({dim: _labels(arrays[dim]) for dim in arrays.dims})


def _labels(axis: xr.DataArray) -> xr.Variable:
    """Check the labels by which recordings are lined up. A dimension without any is numbered."""
    if not axis.to_index().is_unique:
        raise SleeplakeError(
            f"The labels along {axis.name} repeat, so recordings cannot be lined up by them. Give "
            "each a label of its own, or return a table."
        )
    if axis.name == "stage" and axis.dtype.kind in "iu" and "stage" in axis.coords:
        return xr.Variable("stage", stage_labels(axis.to_numpy()))
    return axis.variable


def _of_channels(among: Collection[Hashable]) -> list[str]:
    """Name the coordinates that the table ``channels`` already holds."""
    kept = {"channel", *"xyz"}
    return [name for name in channel_coordinates([]) if name in among and name not in kept]


def _variable(name: str, values: xr.DataArray, described: Described) -> catalog.Column:
    return _described(name, " × ".join(map(str, values.dims)) or "one value", described)
