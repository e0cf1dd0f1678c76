"""Writing, reading and retiring the files that hold one night's measurements."""

import os
import shutil
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import IO, Any
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq

from cohort.errors import RunError
from cohort.store import small_tables
from cohort.store.encoding import declared, parquet_options
from cohort.store.layout import Layout, file_name
from cohort.store.lock import Lease
from cohort.store.renames import rename
from cohort.store.schema import Table
from cohort.store.stamps import Stamp, digest_of, hash_file

_FILES_AT_ONCE = 16


def encode(table: Table, built: pa.Table) -> pa.Buffer:
    """Return a night's partition as bytes, from what `Table.build_coded` gave."""
    sink = pa.BufferOutputStream()
    options, metadata = _file_design(table)
    with pq.ParquetWriter(sink, built.schema, store_schema=False, **options) as writer:
        writer.write_table(built)
        writer.add_key_value_metadata(metadata)
    return sink.getvalue()


@cache
def _file_design(table: Table) -> tuple[dict[str, Any], dict[bytes, bytes]]:
    """Return the writer's options, and the file's metadata."""
    # Snappy makes these files 5% larger than zstd does, in three quarters of the time. With no compression
    # they are a sixth larger again, and are read in 60% of the time.
    compression = "none" if table.always_read else "snappy"
    options = parquet_options(table.schema) | {"compression": compression, "compression_level": None}
    return options, declared(table.schema)


def write(lease: Lease, table: str, record_id: str, content: pa.Buffer) -> Stamp:
    """Put a partition in place by a rename, which fails once the run has lost its lock."""
    temporary = lease.workspace / f".{uuid4().hex}.tmp"
    target = lease.layout.partition(table, record_id)
    try:
        temporary.write_bytes(memoryview(content))
        rename(temporary, target)
    except OSError:
        temporary.unlink(missing_ok=True)
        raise
    return Stamp.of(target.stat(), digest_of(memoryview(content)))


def link_or_copy(path: Path, target: Path) -> None:
    """A run replaces a partition by a rename, so a second name for the file keeps it at no cost in space."""
    try:
        os.link(path, target)
    except OSError:
        shutil.copyfile(path, target)


def verified(layout: Layout, table: str, record_id: str, stamp: Stamp) -> Stamp | None:
    """Return the partition's current stamp if it is whole, in place or retired, and else None."""
    for folder in (layout.partitions, layout.retired):
        # A plan asks this of every partition, and making a `Path` takes longer than the `stat`.
        path = f"{folder}/{table}/{file_name(record_id)}"
        with suppress(FileNotFoundError, NotADirectoryError):
            status = os.stat(path)  # noqa: PTH116
            if stamp.describes(status):
                return stamp
            is_whole = status.st_size == stamp.size and hash_file(Path(path)) == stamp.digest
            return Stamp.of(status, stamp.digest) if is_whole else None
    return None


def moves_to_settle(
    layout: Layout, wanted: Mapping[str, Sequence[str]], small: Collection[str]
) -> list[tuple[Path, Path]]:
    """Return the renames after which each table holds exactly the wanted nights, or its gathered file."""
    moves = []
    tables = {folder.name for folder in layout.partitions.glob("*") if folder.is_dir()} | set(wanted)
    for table in sorted(tables):
        live, retired = layout.partitions / table, layout.retired / table
        names = {file_name(record_id) for record_id in wanted.get(table, ())}
        present = _parquet_names(live)
        if table in small:
            present.discard(small_tables.GATHERED)
        # Where letter case does not count, a file that is listed under an old spelling comes straight back.
        moves += [(live / name, retired / name) for name in sorted(present - names)]
        moves += [(retired / name, live / name) for name in sorted(names - present)]
    return moves


def _parquet_names(folder: Path) -> set[str]:
    """`Path.glob` would take several times as long, in making a path of each name."""
    with suppress(FileNotFoundError, NotADirectoryError):
        return {name for name in os.listdir(folder) if name.endswith(".parquet")}  # noqa: PTH208
    return set()


def settle(layout: Layout, moves: Sequence[tuple[Path, Path]]) -> None:
    """Make the renames, and drop the folders that are left empty."""
    for source, target in moves:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            rename(source, target)
        except FileNotFoundError:
            raise RunError(f"{target} was deleted during the run. Run again to rebuild it.") from None
    for folder in [*layout.partitions.glob("*"), *layout.retired.glob("*"), layout.retired]:
        with suppress(OSError):
            folder.rmdir()


@dataclass(frozen=True)
class PartitionReader:
    """Reads partitions for the cohort step."""

    layout: Layout
    # By record id and table, the packed rows of the small tables.
    packed: Mapping[str, Mapping[str, str]]
    # By record id and table, the hash of each file as it was written.
    digests: Mapping[str, Mapping[str, str]]
    _gathered: dict[str, small_tables.Gathered] = field(default_factory=dict)

    def only(self, record_ids: Sequence[str]) -> "PartitionReader":
        """Return a reader of these nights that is small enough to send to a worker."""
        packed, digests = (
            {night: each[night] for night in record_ids} for each in (self.packed, self.digests)
        )
        return PartitionReader(self.layout, packed, digests)

    def read(self, table: Table, record_ids: Sequence[str], columns: Sequence[str] | None = None) -> pa.Table:
        """Return these nights' rows."""
        if table.small:
            return self.gathered(table).of(record_ids, columns)
        return pa.concat_tables(self.each(table, record_ids, columns))

    def each(
        self, table: Table, record_ids: Sequence[str], columns: Sequence[str] | None = None
    ) -> Iterator[pa.Table]:
        """Yield one night's rows after another's."""
        if table.small:
            yield from (self.gathered(table).of([record_id], columns) for record_id in record_ids)
            return
        folder = self.layout.partitions / table.name
        for at in range(0, len(record_ids), _FILES_AT_ONCE):
            nights = record_ids[at : at + _FILES_AT_ONCE]
            paths = [folder / file_name(record_id) for record_id in nights]
            with ExitStack() as stack:
                files = [_opened(path, stack) for path in paths]
                for record_id, path, file in zip(nights, paths, files, strict=True):
                    yield _decoded(path, file, self.digests[record_id][table.name], columns)

    def gathered(self, table: Table) -> small_tables.Gathered:
        """Return every night's rows of a small table."""
        if table.name not in self._gathered:
            packed = {night: own[table.name] for night, own in self.packed.items() if table.name in own}
            self._gathered[table.name] = small_tables.Gathered(table, packed)
        return self._gathered[table.name]


def _opened(path: Path, stack: ExitStack) -> IO[bytes]:
    """Open a partition, and let the system fetch it while those before it are decoded."""
    with _reading(path):
        file = stack.enter_context(path.open("rb", buffering=0))
    if sys.platform == "linux":
        with suppress(OSError):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_WILLNEED)
    return file


def _decoded(path: Path, file: IO[bytes], digest: str, columns: Sequence[str] | None) -> pa.Table:
    with _reading(path):
        content = file.read()
    # Parquet's own checksums leave out the headers and the footer, and take ten times as long.
    if digest_of(content) != digest:
        # Damage that left the size and times alone shows only here. A new time makes the plan hash it.
        path.touch()
        raise RunError(f"{path} is damaged. Run again to rebuild it.")
    return pq.ParquetFile(pa.BufferReader(content), pre_buffer=False).read(columns, use_threads=False)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"{path} cannot be read ({error.strerror}). Run again to rebuild it.") from None
