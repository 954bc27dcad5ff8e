"""What a lake knows of the result of a user's step, so that it can be read without the code."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sleeplake import catalog
from sleeplake.errors import SleeplakeError, listed

_NUMBERS = {"int64", "float64"}
UNKNOWN_TYPE = "null"


@dataclass(frozen=True)
class OwnResult:
    meaning: str
    made_with: str
    """The fingerprint of the code and options. Under other ones, it may have another form."""
    is_table: bool
    columns: tuple[catalog.Column, ...]
    """For an array, its variables, with their dimensions as the type. Empty until some are seen."""
    first: str
    """The recording that gave it this form."""

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "OwnResult":
        columns = tuple(catalog.Column(**column) for column in fields["columns"])
        # Earlier releases took the unit from the last word alone: Hz for power_uv2_per_hz.
        columns = tuple(
            replace(one, unit=catalog.split_unit(one.name)[1]) if "_per_" in one.name else one
            for one in columns
        )
        return cls(**{**fields, "columns": columns})

    def as_table(self, name: str, wide: bool | Sequence[str] = False) -> catalog.Table:
        """Describe it as the catalog would. `wide` is that argument of its step."""
        columns = (catalog.shared_columns()["recording"], *self.columns)
        added = catalog.InWide(None if isinstance(wide, bool) else wide, prefix=name)
        return catalog.Table(name, self.meaning, columns, wide=added if wide else None)

    def after(self, earlier: "OwnResult | None") -> "OwnResult":
        """The form of all recordings so far, if this one's result fits those before it."""
        if earlier is None or earlier.made_with != self.made_with or not earlier.columns:
            return self
        if not self.columns:
            return earlier
        own = {column.name: column for column in self.columns}
        if self.is_table == earlier.is_table and set(own) == {c.name for c in earlier.columns}:
            types = [_common_type(c.type, own[c.name].type) for c in earlier.columns]
            if all(types):
                both = zip(earlier.columns, types, strict=True)
                return replace(earlier, columns=tuple(replace(c, type=t) for c, t in both))
        raise SleeplakeError(
            f"It returned {self._form()} here, and {earlier._form()} for {earlier.first}. "
            "Return the same for every recording, with NaN where there is no value."
        )

    def clashes_with(self, other: "OwnResult") -> bool:
        """Whether a column has types that no one table can hold."""
        types = {column.name: column.type for column in other.columns if other.is_table}
        return not all(_common_type(c.type, types.get(c.name, c.type)) for c in self.columns)

    def _form(self) -> str:
        parts = listed(f"{column.name} ({column.type})" for column in self.columns)
        return f"the columns {parts}" if self.is_table else f"the array {parts}"


def _common_type(first: str, second: str) -> str:
    """Empty if there is none. Whole numbers turn to floats in pandas once one is missing."""
    types = {first, second} - {UNKNOWN_TYPE}
    if types == _NUMBERS:
        return "float64"
    return "" if len(types) > 1 else next(iter(types), UNKNOWN_TYPE)
