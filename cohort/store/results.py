"""Building one run's results aside, and swapping them in."""

import os
import shutil
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from cohort.store.encoding import coded, declared, parquet_options
from cohort.store.history import read_run
from cohort.store.lock import Lease
from cohort.store.renames import rename
from cohort.store.schema import Rows, Table
from cohort.store.stamps import hash_file

_ROWS_A_GROUP = 250_000


@dataclass
class _OpenTable:
    table: Table
    writer: pq.ParquetWriter
    waiting: list[pa.Table] = field(default_factory=list)
    n_waiting: int = 0

    def flush(self) -> None:
        if self.n_waiting:
            self.writer.write_table(pa.concat_tables(self.waiting).unify_dictionaries())
        self.waiting, self.n_waiting = [], 0


class ResultsWriter:
    """Streams rows into the run's workspace, so that no table need fit in memory."""

    def __init__(self, lease: Lease) -> None:
        self.folder = lease.workspace / "results"
        self.folder.mkdir()
        self._open: dict[str, _OpenTable] = {}

    @property
    def tables(self) -> list[Table]:
        """The tables that were begun."""
        return [each.table for each in self._open.values()]

    def append(self, table: Table, rows: Rows) -> None:
        """Add rows to a table, which exists from its first mention."""
        if table.name not in self._open:
            path = self.folder / f"{table.name}.parquet"
            schema = coded(table.schema.empty_table()).schema
            writer = pq.ParquetWriter(path, schema, store_schema=False, **parquet_options(table.schema))
            writer.add_key_value_metadata(declared(table.schema))
            self._open[table.name] = _OpenTable(table, writer)
        opened, built = self._open[table.name], coded(table.build_coded(rows))
        opened.waiting.append(built)
        opened.n_waiting += len(built)
        if opened.n_waiting >= _ROWS_A_GROUP:
            opened.flush()

    def attach(self, name: str, content: bytes) -> None:
        """Add a file that is no table."""
        path = self.folder / name
        if path.parent != self.folder:
            path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)

    def finish(self) -> dict[str, str]:
        """Close the tables, and return every file's hash by name."""
        for opened in self._open.values():
            opened.flush()
            opened.writer.close()
        files = sorted(_files_in(self.folder))
        return {path.relative_to(self.folder).as_posix(): hash_file(path) for path in files}

    def abandon(self) -> None:
        """Let go of the files after a failure."""
        for opened in self._open.values():
            with suppress(OSError, pa.ArrowException):
                opened.writer.close()


def are_whole(folder: Path, run: dict[str, Any]) -> bool:
    """Return whether every file is as the run wrote it."""
    try:
        return all(hash_file(folder / name) == digest for name, digest in run["files"].items())
    except OSError:
        return False


@contextmanager
def syncing(folder: Path) -> Iterator[None]:
    """Bring a folder's files safely to the disk during the block, and then those that the block added."""
    present = _files_in(folder)
    with ThreadPoolExecutor(1) as pool:
        synced = pool.submit(_sync, present)
        yield
        synced.result()
    _sync(_files_in(folder) - present)


def _files_in(folder: Path) -> set[Path]:
    return {path for path in folder.rglob("*") if path.is_file()}


def _sync(paths: Iterable[Path]) -> None:
    for path in paths:
        with path.open("r+b") as file:
            os.fsync(file.fileno())


def publish(lease: Lease, built: Path) -> None:
    """Make `built`, which is safely on the disk, the store's results, and the last results an earlier run."""
    layout = lease.layout
    lease.confirm()
    shutil.rmtree(layout.incoming, ignore_errors=True)
    layout.runs.mkdir(exist_ok=True)
    rename(built, layout.incoming)
    if layout.results.exists():
        last_id = (read_run(layout.results) or {}).get("run_id")
        is_free = last_id and not (layout.runs / last_id).exists()
        rename(layout.results, layout.runs / (str(last_id) if is_free else f"damaged-{lease.token}"))
    # A reader may have finished the swap first.
    with suppress(FileNotFoundError):
        rename(layout.incoming, layout.results)
