"""Reading a store: tables by name, and SQL over them."""

import glob
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb
import pyarrow as pa

from cohort.buckets import on_disk
from cohort.errors import CohortError, UsageError
from cohort.store.history import find_run, latest_results, read_parquet, read_run, store_at
from cohort.store.notebook import as_html
from cohort.store.run_files import RunFiles, file_identity
from cohort.store.views import view_sql
from cohort.text import did_you_mean

if TYPE_CHECKING:
    import pandas as pd

_ASKS_FOR_CATALOG = re.compile(
    r"\b(show|pragma|information_schema|duckdb_\w+|sqlite_master)\b", re.IGNORECASE
)


class NoSuchTableError(UsageError):
    """The run has no table of that name."""


class Store:
    """A run's tables. Get one from `cohort.run` or `cohort.open_store`.

    Unless it was opened at one run, it shows the store's latest results, and so follows a refresh.
    """

    def __init__(self, path: Path, results: Path | None = None, *, run: str | int | None = None) -> None:
        self._layout = store_at(path)
        self._unpublished = results
        self._run_id = None if run is None else find_run(self._layout, run)
        self._read: tuple[object, dict[str, Any]] = (None, {})

    def __repr__(self) -> str:
        at_run = f", run={self._run_id!r}" if self._run_id else ""
        return f"Store({str(self.path)!r}{at_run})"

    def _repr_html_(self) -> str | None:
        """Show the store in a notebook, which falls back on `repr` where no run can be read."""
        try:
            findings = self.table("findings")["sentence"] if "findings" in self.tables else ()
            return as_html(str(self.path), self.run, list(findings))
        except CohortError:
            return None

    @property
    def path(self) -> Path:
        """The store's folder."""
        return self._layout.root

    @property
    def run(self) -> dict[str, Any]:
        """The content of `run.json`: the run's id, resolved job, versions, seed and counts."""
        return files_of(self).run

    @property
    def tables(self) -> dict[str, dict[str, Any]]:
        """Each table's `kind` (result, partition or view), `meaning`, `key` and `columns`, by name."""
        return dict(self.run["tables"])

    def table(self, name: str) -> "pd.DataFrame":
        """Return a whole table. For a large per-night table, prefer `sql` or `night`.

        Parameters
        ----------
        name : str
            One of `tables`, which also gives the unit and the meaning of each column.

        Returns
        -------
        pandas.DataFrame
            Every row, with NaN or None for a null.

        Examples
        --------
        >>> import cohort
        >>> list(cohort.open_store("cohort-demo/store").table("thresholds")["method"])
        ['envelope', 'swp', 'relative_swp']
        """
        files = files_of(self)
        if _described(files, name)["kind"] == "view":
            return self.sql(f'SELECT * FROM "{name}"')
        with files.unchanged():
            return _frame(files, name)

    def night(self, name: str, record_id: str) -> "pd.DataFrame":
        """Return one night's rows of a table, without opening the other nights' files.

        Parameters
        ----------
        name : str
            A table that has a column `record_id`.
        record_id : str
            The night's id, as in the table `records`.

        Returns
        -------
        pandas.DataFrame
            The night's rows, of which there are none if it was not measured.

        Examples
        --------
        >>> import cohort
        >>> store = cohort.open_store("cohort-demo/store")
        >>> first = store.table("records")["record_id"][0]
        >>> store.night("epochs", first)["onset_s"].head(3).tolist()
        [0, 30, 60]
        """
        files = files_of(self)
        kind = _described(files, name)["kind"]
        with files.unchanged():
            _described(files, "records")
            ids = read_parquet(files.result("records"), ["record_id"])["record_id"].to_pylist()
            if record_id not in ids:
                hint = did_you_mean(str(record_id), ids, count=3) or " The table `records` lists the ids."
                raise UsageError(f"{self.path} has no record {record_id!r}.{hint}")
            if kind == "partition":
                return _frame(files, name, record_id)
        with _batches(files, f'SELECT * FROM "{name}" WHERE record_id = ?', [record_id], record_id) as rows:
            return rows.read_all().to_pandas()

    def labels(self, record_id: str) -> "pd.DataFrame":
        """Return one night's slow wave sleep labels, second by second.

        Parameters
        ----------
        record_id : str
            The night's id, as in the table `records`.

        Returns
        -------
        pandas.DataFrame
            The table `seconds`, with `time_s` in seconds from the first sample and the three indices in uV,
            uV² and percent. `sws_envelope`, `sws_swp` and `sws_relative_swp` are true in the seconds of NREM
            sleep whose index is above its threshold.

        References
        ----------
        Davidson S, Sharman R, Kyle SD, Tarassenko L (2025). Is it time to revisit the scoring of slow wave
        (N3) sleep? Sleep.

        Examples
        --------
        >>> import cohort
        >>> store = cohort.open_store("cohort-demo/store")
        >>> labels = store.labels(store.table("records")["record_id"][0])
        >>> sorted(labels.loc[labels["sws_swp"], "stage"].unique())[-1]
        'N3'
        """
        labels = self.night("labels", record_id)
        if labels.empty:
            why = self.night("records", record_id)["message"].iloc[0]
            raise UsageError(f"{record_id!r} has no labels. {why or 'Its partition is gone: run again.'}")
        return labels.sort_values("time_s", ignore_index=True)

    def sql(self, query: str, parameters: Sequence[object] | None = None) -> "pd.DataFrame":
        """Run a query over the store's tables.

        Parameters
        ----------
        query : str
            DuckDB SQL, in which each table goes by its name.
        parameters : sequence, optional
            One value for each `?` in the query.

        Returns
        -------
        pandas.DataFrame
            The rows of the result.

        Examples
        --------
        >>> import cohort
        >>> store = cohort.open_store("cohort-demo/store")
        >>> store.sql("SELECT unit FROM thresholds WHERE method = ?", ["swp"])
           unit
        0  uV^2
        """
        with _connected(files_of(self), query) as connection:
            return _relation(connection, query, parameters).df()


def at_run(store: Store, run_id: str) -> Store:
    """Return an open store at one of its runs. Opening it again would list every file in it once more."""
    other = copy(store)
    other._run_id = run_id
    return other


def files_of(store: Store) -> RunFiles:
    """Return the files of the run that a store shows at this moment."""
    layout, run_id = store._layout, store._run_id
    # A second look, since a refresh may move the folder between its being found and its being read.
    for _ in range(2):
        folder = store._unpublished or latest_results(layout)
        if run_id and (layout.runs / run_id).exists():
            folder = layout.runs / run_id
        identity = file_identity(folder / "run.json")
        if identity is None or identity != store._read[0]:
            store._read = (identity, read_run(folder) or {})
        run = store._read[1]
        if run and run_id in (None, run["run_id"]):
            return RunFiles(layout, folder, run, identity)
        store._read = (None, {})
    if run_id and folder != layout.runs / run_id:
        raise CohortError(f"{layout.root} no longer has the run {run_id}. Tag a run to keep it from `prune`.")
    if identity:
        raise CohortError(f"{folder / 'run.json'} is damaged. Run the job again.")
    raise CohortError(f"{layout.root} has no results yet: no run has finished. Run the job again.")


def stream(store: Store, query: str) -> AbstractContextManager[pa.RecordBatchReader]:
    """Return a context that gives a query's rows batch by batch, so that they need not fit in memory."""
    return _batches(files_of(store), query)


def tables_in(query: str, tables: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Return the tables that a query mentions, then its views, which may mention more tables."""
    words = set(re.findall(r"\w+", query.lower()))
    if _ASKS_FOR_CATALOG.search(query):
        words |= {name.lower() for name in tables if tables[name]["kind"] != "view" or view_sql(name, tables)}
    views = [name for name, table in tables.items() if table["kind"] == "view" and name in words]
    for name in views:
        words.update(re.findall(r"\w+", view_sql(name, tables) or ""))
    return [
        name for name, table in tables.items() if table["kind"] != "view" and name.lower() in words
    ] + views


def _described(files: RunFiles, name: str) -> dict[str, Any]:
    tables: dict[str, dict[str, Any]] = files.run["tables"]
    if name in tables:
        return tables[name]
    source = f"Its analyses ({', '.join(files.run['job']['analyses'])}) give"
    if "shared" in files.run:
        source = "It is a shared copy, and holds only the aggregate tables"
    raise NoSuchTableError(
        f'{files.layout.root} has no table "{name}".{did_you_mean(name, tables)} '
        f"{source}: {', '.join(sorted(tables))}."
    )


def _frame(files: RunFiles, name: str, only: str | None = None) -> "pd.DataFrame":
    parts = [read_parquet(path) for path in on_disk(files.paths(name, only))] or [_empty(files, name)]
    # pandas's own metadata, which no store of ours has, names types for pandas to import.
    return pa.concat_tables(parts).to_pandas(ignore_metadata=True)


def _empty(files: RunFiles, name: str) -> pa.Table:
    columns = files.run["tables"][name]["columns"]
    return pa.schema([(each["name"], pa.type_for_alias(each["type"])) for each in columns]).empty_table()


@contextmanager
def _batches(
    files: RunFiles, query: str, parameters: Sequence[object] | None = None, only: str | None = None
) -> Iterator[pa.RecordBatchReader]:
    with _connected(files, query, only) as connection:
        rows = _relation(connection, query, parameters).to_arrow_reader()
        yield pa.RecordBatchReader.from_batches(rows.schema, _until_failure(rows))


@contextmanager
def _connected(files: RunFiles, query: str, only: str | None = None) -> Iterator[duckdb.DuckDBPyConnection]:
    """Connect, with a view for each table that the query mentions: listing 30,000 files takes time."""
    with files.unchanged():
        try:
            with duckdb.connect(config={"python_enable_replacements": False}) as connection:
                # A file's metadata could otherwise make DuckDB load an extension.
                connection.execute("SET enable_geoparquet_conversion = false")
                for name in tables_in(query, files.run["tables"]):
                    _add_view(connection, files, name, only)
                yield connection
        except duckdb.Error as error:
            if absent := re.search(r"Table with name \"?(\w+)\"? does not exist", str(error)):
                _described(files, absent[1])
            raise UsageError(f"The query failed. {error}") from None


def _add_view(connection: duckdb.DuckDBPyConnection, files: RunFiles, name: str, only: str | None) -> None:
    tables = files.run["tables"]
    if tables[name]["kind"] == "view":
        sql = view_sql(name, tables)
        if sql is None:
            raise UsageError(
                f'This version of cohort does not know the view "{name}", and never runs SQL that a store '
                "holds. Upgrade cohort, or query the tables themselves."
            )
        connection.execute(f'CREATE VIEW "{name}" AS {sql}')
    elif paths := files.paths(name, only):
        patterns = [glob.escape(str(path)) for path in on_disk(paths)]
        connection.read_parquet(patterns, hive_partitioning=False).create_view(name)
    else:
        connection.register(name, _empty(files, name))


def _until_failure(rows: pa.RecordBatchReader) -> Iterator[pa.RecordBatch]:
    """Arrow reports a query that fails after its first rows as a fault of input and output."""
    try:
        yield from rows
    except (OSError, pa.ArrowException) as error:
        raise UsageError(f"The query failed. {error}") from None


def _relation(
    connection: duckdb.DuckDBPyConnection, query: str, parameters: Sequence[object] | None
) -> duckdb.DuckDBPyRelation:
    if not re.search(r"\w", query):
        raise UsageError("The query is empty.")
    relation = connection.sql(query, params=parameters)
    # A statement such as COPY gives no rows.
    return connection.sql("SELECT true AS done") if relation is None else relation
