"""Declaring a table: its key, and each column's type, unit and meaning."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from cohort.model import STAGE_NAMES, StageArray

# Columns by name (arrays, lists, or a scalar for all rows), a data frame, or one mapping a row.
Rows: TypeAlias = "Mapping[str, Any] | pd.DataFrame | pa.Table | Sequence[Mapping[str, Any]]"


@dataclass(frozen=True)
class Column:
    """One column. Its unit and meaning travel in the Parquet file's field metadata."""

    name: str
    type: pa.DataType
    meaning: str
    unit: str = ""

    @property
    def field(self) -> pa.Field:
        """The column as an Arrow field."""
        return pa.field(self.name, self.type, metadata={"unit": self.unit, "meaning": self.meaning})


def text(name: str, meaning: str) -> Column:
    """Declare a column of strings."""
    return Column(name, pa.string(), meaning)


def float64(name: str, meaning: str, unit: str = "") -> Column:
    """Declare a column of 64-bit floats."""
    return Column(name, pa.float64(), meaning, unit)


def float32(name: str, meaning: str, unit: str = "") -> Column:
    """Declare a column of 32-bit floats, for the large partitions."""
    return Column(name, pa.float32(), meaning, unit)


def integer(name: str, meaning: str, unit: str = "") -> Column:
    """Declare a column of integers."""
    return Column(name, pa.int64(), meaning, unit)


def boolean(name: str, meaning: str) -> Column:
    """Declare a column of booleans."""
    return Column(name, pa.bool_(), meaning)


RECORD_ID = text("record_id", "The night's id in the manifest")


@dataclass(frozen=True)
class Aggregate:
    """Declares that a result table's rows describe groups of people, so that `cohort share` may pass them on.

    Groups by sex and age are recognised by the columns `sex`, `age_lo` and `age_hi`, and a total by the value
    `all`. The rows describe the people who count in the column `analysis`, or else in the table's own.
    """

    # The columns that count the people behind a row. With none, a row describes all who count.
    people: tuple[str, ...] = ("n",)
    # The key columns whose values divide the people into parts, which add up to a known total.
    split_by: tuple[str, ...] = ()
    # The key columns whose values repeat a row on nearly the same people, as a sensitivity analysis does.
    versions: tuple[str, ...] = ()
    # The tables that it was computed from. A row goes with any of theirs that agrees in their common key.
    rests_on: tuple[str, ...] = ()
    # A key column and a value, where that holds only for some rows, of this table or of those.
    rests_where: tuple[str, ...] = ()
    # Further counts of people within a row. They are all emptied if any is small.
    other_counts: tuple[str, ...] = ()
    # The columns that are always emptied.
    withheld: tuple[str, ...] = ()

    @property
    def columns(self) -> set[str]:
        """The columns that the declaration names."""
        return {*self.people, *self.split_by, *self.versions, *self.other_counts, *self.withheld}


@dataclass(frozen=True)
class Table:
    """A partition or result table, with one row for each value of `key`."""

    name: str
    meaning: str
    key: tuple[Column, ...]
    values: tuple[Column, ...]
    # A partition of at most a few hundred values a night. Workers hand it back, and it has no file a night.
    small: bool = False
    # A partition whose faulty channels were replaced while it was measured, so that no verdict hides them.
    repaired: bool = False
    # Without this, the table is never shared.
    aggregate: Aggregate | None = None
    # A partition that every refresh decodes for every night, so that speed counts for more than size.
    always_read: bool = False

    @property
    def is_screened(self) -> bool:
        """Whether a verdict against a channel hides that channel's rows from the analyses."""
        return "channel" in self.schema.names and not self.repaired

    @property
    def columns(self) -> tuple[Column, ...]:
        """The key, then the values."""
        return self.key + self.values

    @cached_property
    def schema(self) -> pa.Schema:
        """The table's one Arrow schema."""
        metadata = {"meaning": self.meaning, "key": " ".join(column.name for column in self.key)}
        return pa.schema([column.field for column in self.columns], metadata=metadata)

    def with_values(self, columns: Iterable[Column]) -> "Table":
        """Return the table with more columns."""
        return replace(self, values=(*self.values, *columns))

    def build(self, rows: Rows, **constants: object) -> pa.Table:
        """Return the rows in this table's schema, with NaN as null.

        Every declared column must be given, unless there are no rows; others are ignored.
        """
        return self.build_coded(rows, **constants).cast(self.schema)

    def build_coded(self, rows: Rows, **constants: object) -> pa.Table:
        """Do as `build`, but leave repeated text as codes, which is how Parquet will hold it."""
        given, n_rows = self.given(rows, **constants)
        if n_rows == 0:
            return self.schema.empty_table()
        arrays = [_to_arrow(given[column.name], column.type, n_rows) for column in self.columns]
        return pa.Table.from_arrays(arrays, self.schema.names)

    def given(self, rows: Rows, **constants: object) -> tuple[Mapping[str, Any], int]:
        """Return each column's values as they were given, and the number of rows."""
        given = {**_by_column(rows), **constants}
        lengths = [len(values) for values in given.values() if not is_scalar(values)]
        n_rows = max(lengths, default=1 if len(rows) else 0)
        if n_rows and (missing := [column.name for column in self.columns if column.name not in given]):
            raise KeyError(f"the rows for {self.name} lack {missing}")
        return given, n_rows


def named(codes: Any, names: Sequence[str]) -> pa.Array:
    """Return `names[code]` for each code, without making a Python string for each row."""
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    # The narrower the codes, the sooner Parquet's writer has their range.
    indices = np.asarray(codes, np.min_scalar_type(-len(names) - 1))
    if len(places) < len(names):
        indices = np.array([places[name] for name in names], indices.dtype).take(indices)
    return pa.DictionaryArray.from_arrays(indices, pa.array(list(places), pa.string()))


def stage_names(stages: StageArray) -> pa.Array:
    """Return stage codes as the names that tables hold."""
    return named(stages, STAGE_NAMES)


def _by_column(rows: Rows) -> Mapping[str, Any]:
    if isinstance(rows, pa.Table):
        return dict(zip(rows.column_names, rows.columns, strict=True))
    if isinstance(rows, Mapping):
        return rows
    if isinstance(rows, pd.DataFrame):
        return dict(rows.items())
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def is_scalar(values: object) -> bool:
    """Return whether a column was given as one value for all rows."""
    return values is None or isinstance(values, (str, int, float, np.generic))


def _to_arrow(values: Any, kind: pa.DataType, n_rows: int) -> pa.Array:
    if isinstance(values, str) and kind == pa.string():
        return pa.DictionaryArray.from_arrays(np.zeros(n_rows, np.int8), pa.array([values], kind), safe=False)
    if is_scalar(values):
        return pa.repeat(_to_arrow([values], kind, 1)[0], n_rows)
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        # Looking for NaN is slow in Arrow, as is a cast, and most arrays need neither.
        narrowed = values.astype(np.float32, copy=False) if kind == pa.float32() else values
        values = pa.array(narrowed, from_pandas=bool(np.isnan(narrowed).any()))
    elif not isinstance(values, pa.Array | pa.ChunkedArray):
        values = pa.array(values, from_pandas=True)
    if values.type == kind or (
        pa.types.is_dictionary(values.type) and values.type.value_type == kind == pa.string()
    ):
        return values
    return pa.nulls(len(values), kind) if values.null_count == len(values) else values.cast(kind)
