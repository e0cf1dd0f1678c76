"""Erasing nights from a store. Every step can be repeated, so after a kill it is simply done again."""

import json
import re
import shutil
import tomllib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import tomli_w

from cohort.errors import CohortError
from cohort.store.encoding import parquet_options
from cohort.store.history import (
    NIGHT_DIGESTS,
    read_parquet,
    read_run,
    write_run,
)
from cohort.store.kept import INPUTS, KEPT_JOB, KEPT_MANIFEST, KeptManifest
from cohort.store.layout import Layout, file_name, read_json, write_atomically
from cohort.store.ledger import Ledger
from cohort.store.lock import Lease
from cohort.store.mentions import Names
from cohort.store.renames import rename
from cohort.store.run_files import frozen_folder
from cohort.store.set_aside import ledgers_set_aside
from cohort.store.small_tables import GATHERED
from cohort.store.stamps import hash_file

ERASED = "(withdrawn)"
_PROSE = ("message", "warnings", "detail", "remedy")


@dataclass(frozen=True)
class Erased:
    """Some nights, the people who have no other night, and the names of the nights' files."""

    record_ids: frozenset[str]
    participant_ids: frozenset[str] = frozenset()
    file_names: frozenset[str] = frozenset()

    @cached_property
    def names(self) -> Names:
        """All that would tell a reader of a sentence whom it is about."""
        return Names({*self.record_ids, *self.participant_ids, *self.file_names})


def people_in(folder: Path) -> dict[str, str]:
    """Return each night's person in a run. A night with no `participant_id` is a person of its own."""
    try:
        records = read_parquet(folder / "records.parquet", ["record_id", "participant_id"])
    except CohortError:
        return {}
    return {row["record_id"]: row["participant_id"] or row["record_id"] for row in records.to_pylist()}


def file_names_of(layout: Layout, folders: Iterable[Path], record_ids: Collection[str]) -> frozenset[str]:
    """Return the names of the files that only these nights were read from, which messages quote."""
    paths = [(record_id, entry.paths) for record_id, entry in Ledger(layout.ledger).entries.items()]
    for folder in folders:
        for record_id, inputs in (read_json(folder / INPUTS) or {}).items():
            paths.append((record_id, {role: described["path"] for role, described in inputs.items()}))
    own: set[str] = set()
    others: set[str] = set()
    for record_id, by_role in paths:
        (own if record_id in record_ids else others).update(
            PureWindowsPath(path).name for path in by_role.values()
        )
    return frozenset(own - others)


def erase_partitions(lease: Lease, erased: Erased) -> None:
    """Delete the nights' files, live or retired, and the batch jobs' logs."""
    layout, names = lease.layout, {file_name(record_id) for record_id in erased.record_ids}
    for path in [*layout.partitions.rglob("*.parquet"), *layout.retired.rglob("*.parquet")]:
        if path.name in names:
            path.unlink()
        elif path.name == GATHERED:
            _erase_rows(lease, path, erased)
    shutil.rmtree(layout.logs, ignore_errors=True)


def erase_from_ledger(layout: Layout, record_ids: Iterable[str]) -> None:
    """Drop the nights' lines, with their paths and small tables. Do this last: the other steps read it.

    The reductions do not name their nights, so they all go, and the next refresh makes them again.
    """
    if erased := set(record_ids):
        for path in layout.reductions.glob("*"):
            path.unlink()
    for path in (*ledgers_set_aside(layout), layout.ledger):
        ledger = Ledger(path)
        ledger.entries = {name: entry for name, entry in ledger.entries.items() if name not in erased}
        ledger.rewrite()


def erase_from_runs(lease: Lease, folders: Collection[Path], erased: Erased) -> None:
    """Remove the nights' rows, their names, and the pictures that show them. Statistics stay as computed."""
    owners = _partition_owners(lease.layout)
    for folder in folders:
        _erase_all_but_records(lease, folder, erased, owners)
    # These go last: they are how the nights are found again after a kill.
    for folder in folders:
        records = folder / "records.parquet"
        rewritten = _without_rows(lease, records, erased)
        if run := read_run(folder):
            run["files"] = {
                name: hash_file(folder / name) for name in run["files"] if (folder / name).exists()
            }
            if rewritten:
                run["files"][records.name] = hash_file(rewritten)
            write_run(folder, run)
        if rewritten:
            rename(rewritten, records)


def _partition_owners(layout: Layout) -> dict[str, str]:
    """Return the analysis that measures each partition table."""
    owners: dict[str, str] = {}
    for entry in Ledger(layout.ledger).entries.values():
        for analysis, outcome in entry.outcomes.items():
            owners |= dict.fromkeys(outcome.partitions, analysis)
    return owners


def _erase_all_but_records(lease: Lease, folder: Path, erased: Erased, owners: Mapping[str, str]) -> None:
    run = read_run(folder)
    if run is None:
        raise CohortError(
            f"{folder / 'run.json'} is damaged. Run the job again, and then repeat this command."
        )
    n_left = len(people_in(folder).keys() - erased.record_ids)
    today = datetime.now(UTC).date().isoformat()
    run["altered"] = {"date": today, "nights_erased": run["counts"]["records"] - n_left}
    write_run(folder, run)
    (folder / "report.html").unlink(missing_ok=True)
    for figure in folder.glob("figures/*"):
        if _may_show_a_night(figure, run):
            figure.unlink()
    _erase_from_manifest(folder, erased)
    for path in folder.glob("*.parquet"):
        if path.stem != "records":
            _erase_rows(lease, path, erased)
    for name in (NIGHT_DIGESTS, INPUTS):
        if (by_night := read_json(folder / name)) is not None:
            left = {
                record_id: each for record_id, each in by_night.items() if record_id not in erased.record_ids
            }
            write_atomically(folder / name, json.dumps(left).encode())
    frozen = frozen_folder(lease.layout, run["run_id"])
    for table in frozen.glob("*"):
        for record_id in erased.record_ids:
            (table / file_name(record_id)).unlink(missing_ok=True)
    digests = read_json(folder / NIGHT_DIGESTS) or {}
    for name, table in run["tables"].items():
        if "nights" in table and frozen.is_dir():
            table["nights"] = len(list((frozen / name).glob("*.parquet")))
        elif "nights" in table and name in owners:
            table["nights"] = sum(bool(by_analysis.get(owners[name])) for by_analysis in digests.values())
    _erase_from_job(folder, run, erased)
    write_run(folder, run)


def _may_show_a_night(figure: Path, run: Mapping[str, Any]) -> bool:
    """A figure's title names the tables that it was drawn from."""
    drawn_from = re.search(r"\(drawn from ([\w, ]+)\)</", figure.read_text("utf-8", errors="replace"))
    if not drawn_from:
        return True
    for name in drawn_from[1].split(", "):
        table = run["tables"].get(name)
        if table is None or table["kind"] != "result":
            return True
        if {"record_id", "participant_id"} & {column["name"] for column in table["columns"]}:
            return True
    return False


def _erase_from_job(folder: Path, run: dict[str, Any], erased: Erased) -> None:
    for part in ("job", "changes"):
        run[part] = erased.names.out_of_settings(run.get(part, []), ERASED)
    try:
        job = tomllib.loads((folder / KEPT_JOB).read_text("utf-8"))
    except (FileNotFoundError, ValueError):
        (folder / KEPT_JOB).unlink(missing_ok=True)
        return
    write_atomically(folder / KEPT_JOB, tomli_w.dumps(erased.names.out_of_settings(job, ERASED)).encode())


def _erase_from_manifest(folder: Path, erased: Erased) -> None:
    if kept := KeptManifest.read(folder):
        rows = [row for row in kept.rows if row["record_id"] not in erased.record_ids]
        rows = [{column: _cleared_cell(column, cell, erased) for column, cell in row.items()} for row in rows]
        write_atomically(folder / KEPT_MANIFEST, replace(kept, rows=rows).as_csv())


def _cleared_cell(column: str, cell: str, erased: Erased) -> str:
    """Clear another night's cell. Outside a message, a short id or a bare number is likelier a value."""
    if column in _PROSE or column.startswith("detail_"):
        return erased.names.replace(cell, ERASED)
    if column in ("record_id", "participant_id", "edf", "hypnogram", "events", "electrodes"):
        return cell
    return erased.names.distinctive.replace(cell, ERASED)


def _erase_rows(lease: Lease, path: Path, erased: Erased) -> None:
    if rewritten := _without_rows(lease, path, erased):
        rename(rewritten, path)


def _without_rows(lease: Lease, path: Path, erased: Erased) -> Path | None:
    """Write a table without the nights into the workspace, or return None where nothing changes."""
    temporary, is_changed = lease.workspace / path.name, False
    try:
        with pq.ParquetFile(path) as file:
            schema = file.schema_arrow
            with pq.ParquetWriter(temporary, schema, **parquet_options(schema)) as writer:
                for batch in file.iter_batches():
                    rows = pa.Table.from_batches([batch])
                    left = _cleared_rows(rows, erased)
                    is_changed |= left is not rows
                    writer.write_table(left)
    except (FileNotFoundError, pa.ArrowInvalid):
        # A damaged table can be neither read nor cleared, but may still hold the nights.
        path.unlink(missing_ok=True)
        return None
    return temporary if is_changed else None


def _cleared_rows(rows: pa.Table, erased: Erased) -> pa.Table:
    """Return the rows that are left, which are the very same object where nothing had to go."""
    for column, ids in (("record_id", erased.record_ids), ("participant_id", erased.participant_ids)):
        if column in rows.column_names:
            is_theirs = pc.is_in(rows[column], pa.array(sorted(ids), pa.string()))
            if pc.any(is_theirs).as_py():
                rows = rows.filter(pc.invert(is_theirs))
    for at, field in enumerate(rows.schema):
        if field.type == pa.string():
            texts = rows[at].drop_null().unique().to_pylist()
            cleared = {text: _cleared_cell(field.name, text, erased) for text in texts}
            if any(text != new for text, new in cleared.items()):
                cells = [cleared.get(text) for text in rows[at].to_pylist()]
                rows = rows.set_column(at, field, pa.array(cells, pa.string()))
    return rows
