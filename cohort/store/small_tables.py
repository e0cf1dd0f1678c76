"""Per-night tables that are too small to be worth a file a night.

A worker hands their rows back with its receipt, and the ledger keeps them. Each run gathers them into one
file a table among its results, with a copy under `partitions/`, where programs look for per-night tables.
"""

import json
import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pydantic_core import from_json

from cohort.store.lock import Lease
from cohort.store.renames import rename
from cohort.store.schema import Rows, Table, is_scalar

# No night's partition has this name: after its `~` comes a hash.
GATHERED = "all~nights.parquet"
# As Python's objects, values take several times the memory that they do in Arrow.
_NIGHTS_AT_ONCE = 1000


def _whole(value: Any) -> int:
    if int(value) != value:
        raise ValueError(f"{value} is not a whole number")
    return int(np.int64(value))


# By the id of an Arrow type. What Arrow would refuse must fail here, as a fault of this night alone.
_TYPED: dict[int, Callable[[Any], object]] = {
    pa.float64().id: float,
    pa.float32().id: lambda value: float(np.float32(value)),
    pa.int64().id: _whole,
    # Plain `bool` would take any text, "false" too, for true.
    pa.bool_().id: lambda value: bool(float(value)),
    pa.string().id: lambda value: str.encode(value).decode(),
}


def listed(table: Table, rows: Rows) -> dict[str, list[Any]]:
    """Return the values of `table.build`, without the night's id. On so few, Arrow takes far longer."""
    given, n_rows = table.given(rows, record_id="")
    columns = {}
    for column in table.columns:
        values = given[column.name] if n_rows else []
        if is_scalar(values):
            values = [values] * n_rows
        elif isinstance(values, pa.Array | pa.ChunkedArray):
            values = values.to_pylist()
        if len(values) != n_rows:
            raise ValueError(f"{table.name} has {n_rows} rows, and {len(values)} values of {column.name}")
        typed = _TYPED[column.type.id]
        columns[column.name] = [None if pd.isna(value) else typed(value) for value in values]
    del columns["record_id"]
    return columns


def pack(columns: Mapping[str, list[Any]]) -> str:
    """Return one night's values as short text. JSON keeps every digit of a float."""
    return b64encode(zlib.compress(json.dumps(columns, separators=(",", ":")).encode())).decode()


def unpack(packed: str) -> dict[str, list[Any]]:
    """Return one night's values by column. Pydantic's parser takes a third of the time of Python's own."""
    columns: dict[str, list[Any]] = from_json(zlib.decompress(b64decode(packed)))
    return columns


class Gathered:
    """Many nights' rows of one small table, unpacked once. `packed` gives them by record id."""

    def __init__(self, table: Table, packed: Mapping[str, str]) -> None:
        self._places: dict[str, range] = {}
        record_ids, parts, n_rows = list(packed), [table.schema.empty_table()], 0
        for at in range(0, len(record_ids), _NIGHTS_AT_ONCE):
            columns: dict[str, list[Any]] = {name: [] for name in table.schema.names}
            for record_id in record_ids[at : at + _NIGHTS_AT_ONCE]:
                night = unpack(packed[record_id])
                count = len(next(iter(night.values())))
                night["record_id"] = [record_id] * count
                for name, values in columns.items():
                    values += night[name]
                self._places[record_id] = range(n_rows, n_rows + count)
                n_rows += count
            parts.append(pa.table(columns, table.schema))
        self.rows = pa.concat_tables(parts).combine_chunks()

    def of(self, record_ids: Sequence[str], columns: Sequence[str] | None = None) -> pa.Table:
        """Return some of the nights' rows."""
        rows = self.rows if columns is None else self.rows.select(list(columns))
        spans = [self._places[record_id] for record_id in record_ids]
        if spans and all(one.stop == following.start for one, following in pairwise(spans)):
            return rows.slice(spans[0].start, spans[-1].stop - spans[0].start)
        return rows.take(np.fromiter(chain.from_iterable(spans), np.int64))


def copy_to_partitions(lease: Lease, results: Path, tables: Iterable[str]) -> None:
    """Bring the copies under `partitions/` up to date with a folder of results."""
    for table in tables:
        content = (results / f"{table}.parquet").read_bytes()
        target = lease.layout.partitions / table / GATHERED
        with suppress(FileNotFoundError):
            if target.read_bytes() == content:
                continue
        lease.layout.unfinished.touch()
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = lease.workspace / f"{table}.tmp"
        temporary.write_bytes(content)
        rename(temporary, target)
