"""Building a run's results from the partitions, and describing them in `run.json`."""

import json
import platform
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import cohort
from cohort.analyses import ALWAYS_ON
from cohort.analyses.shared.cohort_view import Study, WorkerPool
from cohort.analyses.shared.staging import MODEL_STAGES, model_confidences
from cohort.analyses.shared.steps import FLOW, summarise
from cohort.engine.outcomes import NIGHT_WARNINGS, NightOutcomes
from cohort.engine.provenance import kept_files
from cohort.errors import CohortError
from cohort.job import Job
from cohort.read.manifest import Manifest
from cohort.store.diff import KnownChanges, compare
from cohort.store.digest import without_names
from cohort.store.history import NIGHT_DIGESTS, next_run, read_run, write_run
from cohort.store.lock import Lease
from cohort.store.partitions import PartitionReader
from cohort.store.reductions import Reductions
from cohort.store.results import ResultsWriter
from cohort.store.schema import Column, Table
from cohort.store.stamps import digest_of
from cohort.store.views import view_sql

_LIBRARIES = (
    "numpy",
    "scipy",
    "pandas",
    "statsmodels",
    "networkx",
    "pyarrow",
    "duckdb",
    "dask",
    "mne",
    "yasa",
)


class Built(NamedTuple):
    """A folder of new results, and their changes from the last, where those could be compared."""

    folder: Path
    changes: KnownChanges


def results_key(job: Job, manifest: Manifest, nights: NightOutcomes) -> str:
    """Return a hash of all that the results depend on. With an equal key, there is nothing to publish."""
    measured = {}
    for record_id, outcomes in nights.outcomes.items():
        measured[record_id] = [
            [each.error, each.message, each.warnings, nights.digests[record_id][name]]
            for name, each in outcomes.items()
        ]
    covariates = [[name, values.tolist()] for name, values in manifest.covariates.items()]
    parts = [
        cohort.__version__,
        _code_digest(),
        job.science(),
        job.warnings,
        manifest.warnings,
        manifest.scan_flow,
        covariates,
        measured,
        nights.twins,
    ]
    return digest_of(json.dumps(parts, default=str).encode())


def build(
    job: Job,
    manifest: Manifest,
    nights: NightOutcomes,
    lease: Lease,
    workers: WorkerPool,
    facts: Mapping[str, Any],
) -> Built:
    """Write every table and `run.json` (which takes `facts`) into the workspace."""
    writer = ResultsWriter(lease)
    try:
        partitions = PartitionReader(lease.layout, nights.small_tables(), nights.partition_digests())
        confidences = model_confidences(partitions.gathered(MODEL_STAGES).rows)
        table, records = nights.records(manifest.covariates, confidences)
        writer.append(table, records.rename_axis("record_id").reset_index())
        writer.append(NIGHT_WARNINGS, nights.night_warnings())
        for small in job.small_tables:
            writer.append(small, partitions.gathered(small).rows)
        notices = [*job.warnings, *manifest.warnings]
        study = Study(
            records.drop(columns=["error", "warnings"]),
            nights.unmeasured(),
            partitions,
            workers,
            writer,
            job.seed,
            job.signals.min_age(),
            nights.measured_channels(),
            nights.hypnograms_alone(),
            job.design,
            table.values,
            keeper=Reductions(lease, _code_digest(), nights.digests),
            warnings=[*((ALWAYS_ON, notice) for notice in notices), *nights.warnings()],
        )
        summarise(study, job.analyses, job.scenarios)
        writer.append(FLOW, [{"analysis": "scan", **row} for row in manifest.scan_flow])
        writer.attach(NIGHT_DIGESTS, _night_digests(nights))
        number, run_id = next_run(lease.layout)
        for name, content in kept_files(job, manifest, nights.inputs, number).items():
            writer.attach(name, content)
        files = writer.finish()
    except BaseException:
        writer.abandon()
        raise
    tables = _catalog(job, writer.tables)
    for name, ids in nights.nights_by_table().items():
        tables[name]["nights"] = len(ids)
    run = {"run_id": run_id, "number": number, **_describe(job, manifest, facts)}
    run["nights_by_channel"] = {
        analysis: Counter(chain.from_iterable(by_night.values()))
        for analysis, by_night in study.measured_channels.items()
    }
    run |= {"metric_owners": study.metric_owners, "tables": tables, "files": files}
    write_run(writer.folder, run)
    known = {}
    if (lease.layout.results / "run.json").exists():
        try:
            changes = compare(lease.layout.results, writer.folder)
            run["changes"] = without_names(changes)
            known[(read_run(lease.layout.results) or {})["run_id"], run_id] = changes
        except (CohortError, KeyError):
            run["changes"] = ["The results before these were damaged, and cannot be compared."]
        write_run(writer.folder, run)
    return Built(writer.folder, known)


@cache
def _code_digest() -> str:
    """Return a hash of the package's code, which an install from git changes without a new version."""
    files = sorted(Path(cohort.__file__).parent.rglob("*.py"))
    return digest_of(b"".join(path.read_bytes() for path in files))


def _night_digests(nights: NightOutcomes) -> bytes:
    digests: dict[str, dict[str, str]] = {}
    for record_id, name, outcome in nights.good():
        digests.setdefault(record_id, {})[name] = "" if outcome.error else nights.digests[record_id][name]
    return json.dumps(digests).encode()


def _describe(job: Job, manifest: Manifest, facts: Mapping[str, Any]) -> dict[str, Any]:
    marks = manifest.covariates.get("simulated", ())
    return {
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        **facts,
        "seed": job.seed,
        "simulated": any(str(mark).lower() in ("yes", "true", "1.0") for mark in marks),
        "versions": {"cohort": cohort.__version__, "python": platform.python_version(), **_versions()},
        "job": job.resolved(),
        "changes": [],
        "watched": {table: column for analysis, _ in job.analyses for table, column in analysis.watched},
    }


@cache
def _versions() -> dict[str, str]:
    found = ((name, next(iter(metadata.distributions(name=name)), None)) for name in _LIBRARIES)
    return {name: distribution.version for name, distribution in found if distribution}


def _catalog(job: Job, results: Iterable[Table]) -> dict[str, dict[str, Any]]:
    """Describe every table, so that a reader needs no analysis's code."""
    described = {table.name: _entry("result", table) for table in results}
    for analysis, _ in job.analyses:
        for table in analysis.results:
            if table.aggregate:
                described[table.name] |= {"analysis": analysis.name, "aggregate": asdict(table.aggregate)}
        described |= {
            table.name: _entry("partition", table) for table in analysis.partitions if not table.small
        }
    for analysis, _ in job.analyses:
        for view in analysis.views:
            described[view.name] = {
                "kind": "view",
                "meaning": view.meaning,
                "key": [],
                "columns": _columns(view.added),
                # For other programs. cohort never runs it.
                "sql": view_sql(view.name, described),
            }
    return described


def _entry(kind: str, table: Table) -> dict[str, Any]:
    key = [column.name for column in table.key]
    return {"kind": kind, "meaning": table.meaning, "key": key, "columns": _columns(table.columns)}


def _columns(columns: Iterable[Column]) -> list[dict[str, str]]:
    return [
        {"name": each.name, "type": str(each.type), "unit": each.unit, "meaning": each.meaning}
        for each in columns
    ]
