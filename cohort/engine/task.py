"""What a worker does with one night: read it once, measure it, and write its partitions."""

import logging
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeVar, cast

import pyarrow as pa
import pyarrow.compute as pc

from cohort import analyses
from cohort.analyses.shared.analysis import Analysis
from cohort.analyses.shared.night_settings import NightSettings
from cohort.analyses.shared.night_view import NightView
from cohort.buckets import any_path
from cohort.engine import guard
from cohort.engine.fingerprints import SharedFingerprint
from cohort.engine.inputs import local_night, read_ahead
from cohort.engine.plan import NightPlan
from cohort.errors import Notice, RecordError, StorageError
from cohort.job import Job
from cohort.model import Record
from cohort.read.night import open_night
from cohort.store import partitions, small_tables
from cohort.store.ledger import Entry, Outcome
from cohort.store.lock import Lease
from cohort.store.stamps import Stamp

T = TypeVar("T")

NIGHTS_A_TASK = 32
# The nights that are left make at least this many tasks for each worker, so that the workers finish together.
_TASKS_A_WORKER = 4
# More workers than this would leave the driver too many tasks of one night.
_MOST_WORKERS = 8
_BYTES_A_TASK = 2**30

_logger = logging.getLogger("cohort")


@dataclass(frozen=True)
class NightTask:
    """One night's work. `entry` holds its paths and the stamps that the plan relied on."""

    record: Record
    entry: Entry
    stale: tuple[str, ...]


@dataclass(frozen=True)
class _Measured:
    files: Mapping[str, pa.Buffer]
    small_tables: dict[str, str]
    channels: tuple[str, ...]
    warnings: tuple[Notice, ...]


_Attempt = tuple[dict[str, Stamp], dict[str, _Measured | RecordError]]


@dataclass(frozen=True)
class NightWorker:
    """What every night of a run has in common."""

    job: Job
    fingerprints: Mapping[str, SharedFingerprint]
    lease: Lease
    version: str

    def __call__(self, tasks: Sequence[NightTask]) -> list[Entry]:
        """Measure a few nights in turn."""
        receipts = []
        for task, following in zip_longest(tasks, tasks[1:]):
            if following:
                read_ahead(self.paths_for(following.entry, following.stale).values())
            receipts.append(self._night(task))
        return receipts

    def paths_for(self, entry: Entry, names: Iterable[str]) -> dict[str, Path]:
        """Return the files that these analyses read, by role."""
        needing = [self.fingerprints[name] for name in names]
        paths = {}
        for role, path in entry.paths.items():
            if any(each.needs(role) for each in needing):
                paths[role] = any_path(path)
        return paths

    def _night(self, task: NightTask) -> Entry:
        """Return the receipt: an entry with the outcomes of the analyses that were tried."""
        timeout_s = self.job.cluster.night_timeout_s
        try:
            stamps, results = guard.guarded(
                lambda: self._attempt(task), task.record.record_id, self.lease, timeout_s
            )
        except RecordError as error:
            stamps, results = task.entry.inputs, dict.fromkeys(task.stale, error)
        digests = {role: stamp.digest for role, stamp in stamps.items()}
        outcomes = {name: self._keep(task.record, name, digests, result) for name, result in results.items()}
        return replace(task.entry, inputs=stamps, outcomes=outcomes)

    def _attempt(self, task: NightTask) -> _Attempt:
        paths = self.paths_for(task.entry, task.stale)
        # A compute node has a disk of its own. Elsewhere the workspace is as near, and is always cleared.
        scratch = self.lease.workspace if self.job.cluster.kind in ("serial", "local") else None
        with local_night(task.record, paths, task.entry.inputs, scratch) as local:
            # A file that changed after the plan makes every analysis stale.
            has_changed = any(
                local.stamps.get(role, known).digest != known.digest
                for role, known in task.entry.inputs.items()
            )
            results = self._measure(local.record, tuple(self.fingerprints) if has_changed else task.stale)
        return task.entry.inputs | dict(sorted(local.stamps.items())), results

    def _measure(self, record: Record, names: tuple[str, ...]) -> dict[str, _Measured | RecordError]:
        night = result_or_failure(lambda: open_for(self.job, record), record)
        if isinstance(night, RecordError):
            return dict.fromkeys(names, night)
        return {name: result_or_failure(partial(self._analyse, night, name), record) for name in names}

    def _analyse(self, night: NightView, name: str) -> _Measured:
        analysis, settings = next(each for each in self.job.analyses if each[0].name == name)
        night.warnings = []
        require_recording(night, analysis)
        rows = analysis.measure(night, settings)
        files, packed = {}, {}
        channels: set[str] = set()
        for table in analysis.partitions:
            if table.small:
                columns = small_tables.listed(table, rows[table.name])
                packed[table.name] = small_tables.pack(columns)
                channels.update(columns.get("channel", ()))
            else:
                built = table.build_coded(rows[table.name], record_id=night.record_id)
                files[table.name] = partitions.encode(table, built)
                if "channel" in built.column_names:
                    channels.update(pc.unique(built["channel"]).to_pylist())
        return _Measured(
            files, packed, tuple(sorted(each for each in channels if each is not None)), tuple(night.warnings)
        )

    def _keep(
        self, record: Record, name: str, digests: Mapping[str, str], result: _Measured | RecordError
    ) -> Outcome:
        fingerprint = self.fingerprints[name].fingerprint(record, digests)
        if isinstance(result, RecordError):
            return Outcome(fingerprint, self.version, error=result.code, message=result.message)
        stamps = {
            table: partitions.write(self.lease, table, record.record_id, content)
            for table, content in result.files.items()
        }
        return Outcome(
            fingerprint,
            self.version,
            stamps,
            result.warnings,
            small_tables=result.small_tables,
            channels=result.channels,
        )


def grouped_into_tasks(plans: Sequence[NightPlan], n_workers: int = _MOST_WORKERS) -> list[list[NightTask]]:
    """Return the work for Dask's tasks: several nights each while many are left, and then one each.

    Dask's own cost for a task is more than all else that the driver does for a night. A kill loses the
    tasks under way.
    """
    bundles: list[list[NightTask]] = []
    n_bytes, n_shares = 0, _TASKS_A_WORKER * min(n_workers, _MOST_WORKERS)
    for at, plan in enumerate(plans):
        most = min(NIGHTS_A_TASK, (len(plans) - at) // n_shares)
        if not bundles or len(bundles[-1]) >= most or n_bytes + plan.n_bytes > _BYTES_A_TASK:
            bundles.append([])
            n_bytes = 0
        bundles[-1].append(NightTask(plan.record, replace(plan.entry, outcomes={}), tuple(plan.stale)))
        n_bytes += plan.n_bytes
    return bundles


def open_for(job: Job, record: Record) -> NightView:
    """Open a night with the job's settings. No EEG is decoded yet."""
    settings = cast("NightSettings", job.settings[analyses.ALWAYS_ON])
    return NightView(open_night(record, job.signals), settings, job.seed)


def require_recording(night: NightView, analysis: Analysis[Any, Any]) -> None:
    """Refuse a night that has only a hypnogram to every analysis but `night`."""
    if not night.stored_signals and analysis.name != analyses.ALWAYS_ON:
        raise RecordError(
            "no_recording",
            "The night has only a hypnogram, so it gives sleep architecture and no measure of the EEG. If it "
            "has a recording, name that in the manifest's edf column.",
        )


def result_or_failure(work: Callable[[], T], record: Record) -> T | RecordError:
    """Return the work's result, or its failure as the night's own: no night may stop the others."""
    try:
        return work()
    except RecordError as error:
        # A copy has no traceback, which would keep the night's arrays alive.
        return RecordError(error.code, error.message)
    except (OSError, StorageError):
        # The machine's faults, which `file_faults` and the engine judge.
        raise
    except MemoryError:
        return RecordError("out_of_memory", "The night did not fit in memory. Run with fewer workers.")
    except Exception as error:
        _logger.debug("%s failed", record.record_id, exc_info=True)
        where = traceback.extract_tb(error.__traceback__)[-1]
        return RecordError(
            "internal_error",
            f"This is a bug in cohort: {error!r} ({Path(where.filename).name}, line {where.lineno}). "
            "Please report it, with this night's file headers.",
        )
