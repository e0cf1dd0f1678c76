"""Some nights' partitions, as a cohort step reads them on a worker."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Protocol

import pyarrow as pa
import pyarrow.compute as pc

from cohort.store.schema import Table


class Partitions(Protocol):
    """Reads nights' partitions."""

    def read(
        self, table: Table, record_ids: Sequence[str], columns: Sequence[str] | None = None
    ) -> pa.Table: ...

    def each(
        self, table: Table, record_ids: Sequence[str], columns: Sequence[str] | None = None
    ) -> Iterator[pa.Table]:
        """Yield one night's rows after another's."""

    def only(self, record_ids: Sequence[str]) -> "Partitions":
        """Return a reader of these nights that is small enough to send to a worker."""


@dataclass(frozen=True)
class Batch:
    """Some nights' partitions, without the rows of the channels that `screen` rejected."""

    record_ids: tuple[str, ...]
    partitions: Partitions
    rejected: Mapping[str, frozenset[str]] = field(default_factory=dict)

    def night(self, table: Table, record_id: str, columns: Sequence[str] | None = None) -> pa.Table:
        """Return one night's rows."""
        rejected = self.rejected.get(record_id)
        if not rejected or not table.is_screened:
            return self.partitions.read(table, [record_id], columns)
        rows = self.partitions.read(table, [record_id])
        kept = rows.filter(pc.invert(pc.is_in(rows["channel"], pa.array(sorted(rejected)))))
        return kept if columns is None else kept.select(list(columns))

    def read(self, table: Table, columns: Sequence[str] | None = None) -> pa.Table:
        """Return all these nights' rows."""
        parts = []
        for has_rejected, record_ids in groupby(self.record_ids, self.rejected.__contains__):
            if has_rejected:
                parts += [self.night(table, record_id, columns) for record_id in record_ids]
            else:
                parts.append(self.partitions.read(table, list(record_ids), columns))
        if not parts:
            return table.schema.empty_table().select(list(columns or table.schema.names))
        return pa.concat_tables(parts).combine_chunks()

    def nights(self, table: Table, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """Yield each night's rows in turn. Unlike `night`, this lets the disk work ahead."""
        for has_rejected, record_ids in groupby(self.record_ids, self.rejected.__contains__):
            if has_rejected:
                yield from (self.night(table, record_id, columns) for record_id in record_ids)
            else:
                yield from self.partitions.each(table, list(record_ids), columns)

    def joined(self, table: Table, columns: Sequence[str]) -> tuple[pa.Table, list[int]]:
        """Return all these nights' rows, and how many of them each night has."""
        nights = list(self.nights(table, columns))
        return pa.concat_tables(nights).combine_chunks(), [len(night) for night in nights]
