"""One run from start to end: plan, compute, summarise, publish."""

import errno
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

import cohort
from cohort.engine import results
from cohort.engine.fingerprints import shared_fingerprints
from cohort.engine.last_run import is_current, refuse_lost_nights, removed_nights
from cohort.engine.outcomes import NightOutcomes, failure_of
from cohort.engine.plan import NightPlan, Planner, explain
from cohort.engine.progress import progress, say, say_step
from cohort.engine.task import NightWorker
from cohort.engine.withdrawn import refuse_withdrawn
from cohort.engine.workers import Workers, fork_server_for
from cohort.errors import RunError
from cohort.job import Job
from cohort.job.columns import manifest_for
from cohort.read.manifest import Manifest
from cohort.read.tables import Sheet
from cohort.store import partitions, small_tables
from cohort.store.diff import KnownChanges
from cohort.store.history import mark_confirmed
from cohort.store.layout import Layout, read_json
from cohort.store.ledger import Ledger
from cohort.store.lock import Lease, locked
from cohort.store.results import publish, syncing
from cohort.store.withdrawals import Withdrawals, finish_withdrawals

if TYPE_CHECKING:
    from distributed import Client

# Draws the report of the results in a folder, into that folder.
Renderer = Callable[[Layout, Path], None]


@dataclass(frozen=True)
class Options:
    """How to run, apart from the job."""

    existing: "Client | str | None" = None
    allow_missing: bool = False
    retry_failed: bool = False
    # The manifest, where it is a data frame and no file.
    rows: Sheet | None = None
    # The process is cohort's own command, so its workers and the report's drawers may be forks.
    may_fork: bool = False
    # Work for the driver to do once, while it would otherwise wait for the nights.
    meanwhile: Callable[[], None] | None = None


@dataclass(frozen=True)
class Summary:
    """What a run did, or a dry run would do. Each record is computed, reused or failed."""

    run_id: str | None
    computed: int
    reused: int
    failed: int
    published: bool
    plan: Sequence[str] = field(default=())
    # The last run's nights that the manifest no longer lists.
    removed: int = 0
    changes: KnownChanges = field(default_factory=dict)

    def as_json(self) -> dict[str, Any]:
        """Return what `--json` prints of it."""
        return {name: value for name, value in vars(self).items() if name != "changes"}


class UnpublishedError(RunError):
    """A run that stopped after its plan, with the nights that it had settled by then."""

    def __init__(self, message: str, summary: Summary) -> None:
        super().__init__(message)
        self.summary = summary

    def __reduce__(self) -> tuple[type[RunError], tuple[str]]:
        return RunError, (str(self),)


def dry_run(job: Job, options: Options) -> Summary:
    """Say what a run would compute and why, and change nothing."""
    manifest, layout = manifest_for(job, options.rows), Layout(job.out)
    layout.require_store_or_room()
    refused = refuse_withdrawn(layout, manifest)
    manifest = refused.manifest
    planner = Planner(layout, shared_fingerprints(job), Ledger(layout.ledger).entries, options.retry_failed)
    plans = planner.plan(manifest.records)
    settled = NightOutcomes.of([plan for plan in plans if not plan.stale], list(planner.fingerprints))
    if not options.allow_missing:
        refuse_lost_nights(layout, plans, planner.entries)
    lines = [*explain(plans), *(f"Would fail: {line}" for line in settled.failures_by_cause())]
    removed = removed_nights(layout, manifest)
    removed.refuse_past(job.max_removed_pct)
    if removed.ids:
        lines.append(removed.to_retire())
    if refused.record_ids:
        lines.append(str(refused))
    n_stale, n_failed = len(plans) - len(settled.outcomes), len(settled.failures)
    is_done = not n_stale and is_current(layout, results.results_key(job, manifest, settled))
    lines.append(
        "The results are up to date." if is_done else "The cohort's results would be computed again."
    )
    return Summary(None, n_stale, len(plans) - n_stale - n_failed, n_failed, False, lines, len(removed.ids))


def run(job: Job, options: Options, render: Renderer) -> Summary:
    """Bring the store up to date with the job."""
    manifest, layout = manifest_for(job, options.rows), Layout(job.out)
    may_fork = options.may_fork and options.existing is None
    server = fork_server_for(job, len(manifest.records)) if may_fork else nullcontext(False)
    with server as has_fork_server:
        _check_cluster(job, options)
        # One numeric thread, as on the workers: sums then round the same way wherever they are taken.
        with disk_faults(layout), threadpool_limits(1):
            layout.create()
            with locked(layout) as lease:
                refused = refuse_withdrawn(layout, manifest)
                if refused.record_ids:
                    say(f"warning: {refused}")
                finish_withdrawals(lease, Withdrawals.of(layout), refused.record_ids)
                options = replace(options, may_fork=has_fork_server)
                return _Run(job, refused.manifest, lease, options, render).finish()


def _check_cluster(job: Job, options: Options) -> None:
    if (
        options.existing is None
        and job.cluster.kind != "serial"
        and (job.cluster.options or job.cluster.kind != "local")
    ):
        from cohort.engine.clusters.connect import check_options

        check_options(job)


@contextmanager
def disk_faults(layout: Layout) -> Iterator[None]:
    """Turn a failure to write into an error that says what is safe."""
    try:
        yield
    except OSError as error:
        cause, remedy = error.strerror or str(error), "Check its disk"
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cause, remedy = f"the disk is full, or a quota is reached ({cause})", "Free some space"
        elif error.errno == errno.EROFS:
            cause, remedy = "its disk is read-only", "Mount it for writing"
        elif error.filename2 and (isinstance(error, PermissionError) or error.errno == errno.EBUSY):
            cause = f"the rename to {error.filename2} was refused for several seconds: {cause}"
            remedy = "Close any program that has it open, such as a virus scanner, or correct the permissions"
        elif isinstance(error, PermissionError):
            remedy = "Correct the permissions"
        raise RunError(
            f"Cannot write to {layout.root}: {cause}"
            f"{f' ({error.filename})' if error.filename else ''}. "
            f"The last results and the finished nights are kept. {remedy}, and run again."
        ) from None


class _Run:
    def __init__(
        self, job: Job, manifest: Manifest, lease: Lease, options: Options, render: Renderer
    ) -> None:
        self.job, self.manifest, self.lease, self.options, self.render = job, manifest, lease, options, render
        self.layout = lease.layout
        self.ledger = Ledger(self.layout.ledger)
        self.fingerprints = shared_fingerprints(job)
        self.names = list(self.fingerprints)
        self.small = [table.name for table in job.small_tables]
        self.computed: set[str] = set()
        self.removed = removed_nights(self.layout, manifest)

    def finish(self) -> Summary:
        planner = Planner(self.layout, self.fingerprints, self.ledger.entries, self.options.retry_failed)
        plans = planner.plan(self.manifest.records)
        try:
            with disk_faults(self.layout):
                self._adopt(planner, plans)
                return self._carry_out(plans)
        except RunError as error:
            self.lease.confirm()
            raise UnpublishedError(
                str(error), Summary(None, **self._counts(plans), published=False)
            ) from None

    def _counts(self, plans: Sequence[NightPlan]) -> dict[str, Any]:
        """Count the nights, other than those that are still to be computed."""
        counts = {"computed": 0, "reused": 0, "failed": 0}
        for plan in plans:
            if plan.stale and plan.record.record_id not in self.computed:
                continue
            if failure_of(plan.outcomes(self.names)):
                counts["failed"] += 1
            else:
                counts["computed" if plan.stale else "reused"] += 1
        return counts | {"removed": len(self.removed.ids)}

    def _carry_out(self, plans: Sequence[NightPlan]) -> Summary:
        stale = [plan for plan in plans if plan.stale]
        workers = Workers(self.job, self.lease, self.options.existing, plans, self.options.may_fork)
        with closing(workers):
            self._compute(stale, workers)
            nights = self._outcomes(plans)
            counts = self._counts(plans)
            built = self._build(nights, workers, counts)
        small_tables.copy_to_partitions(
            self.lease, built.folder if built else self.layout.results, self.small
        )
        if built is not None:
            with syncing(built.folder):
                self._draw(built.folder)
            publish(self.lease, built.folder)
        elif not (self.layout.results / "report.html").exists():
            self._draw(self.layout.results)
        self.layout.unfinished.unlink(missing_ok=True)
        run_id = (read_json(self.layout.results / "run.json") or {})["run_id"]
        mark_confirmed(self.layout, run_id if built is None else None)
        return Summary(run_id, **counts, published=built is not None, changes=built.changes if built else {})

    def _adopt(self, planner: Planner, plans: Sequence[NightPlan]) -> None:
        self.removed.refuse_past(self.job.max_removed_pct)
        if self.removed.ids:
            say(f"warning: {self.removed} The cohort's thresholds and statistics will leave them out.")
        if not self.options.allow_missing:
            refuse_lost_nights(self.layout, plans, self.ledger.entries)
        self.layout.mark_format()
        self.ledger.compact()
        for plan in plans:
            for name, outcome in plan.replaced.items():
                planner.set_aside(name, outcome.fingerprint).keep(plan.entry, outcome)
            for name in plan.restored:
                self.layout.unfinished.touch()
                outcome = plan.entry.outcomes[name]
                planner.set_aside(name, outcome.fingerprint).restore(
                    self.lease, plan.record.record_id, outcome
                )
            if (
                plan.entry.outcomes
                and plan.entry != self.ledger.entries[plan.record.record_id]
                and not plan.blocked
            ):
                self.ledger.add(plan.entry)
        for line in explain(plans):
            say_step(line)

    def _compute(self, stale: Sequence[NightPlan], workers: Workers) -> None:
        if not stale:
            return
        plans = {plan.record.record_id: plan for plan in stale}
        worker = NightWorker(self.job, self.fingerprints, self.lease, cohort.__version__)
        receipts = chain.from_iterable(workers.measure(worker, stale, self.options.meanwhile))
        self.layout.unfinished.touch()
        for analysis, _ in self.job.analyses:
            for table in analysis.partitions:
                (self.layout.partitions / table.name).mkdir(parents=True, exist_ok=True)
        with progress(len(stale)) as advance:
            for receipt in receipts:
                plan = plans[receipt.record_id]
                self.ledger.add(plan.receive(receipt))
                self.computed.add(receipt.record_id)
                advance(failure_of(plan.outcomes(self.names)) is not None)

    def _outcomes(self, plans: Sequence[NightPlan]) -> NightOutcomes:
        self.lease.confirm()
        self.ledger.compact()
        nights = NightOutcomes.of(plans, self.names)
        if not self.options.allow_missing:
            refuse_lost_nights(self.layout, plans, self.ledger.entries)
        if len(nights.failures) == len(plans):
            causes = "\n".join(f"- {line}" for line in nights.failures_by_cause())
            raise RunError(f"No night could be measured, so nothing was published.\n{causes}")
        return nights

    def _build(
        self, nights: NightOutcomes, workers: Workers, counts: Mapping[str, int]
    ) -> results.Built | None:
        """Return the new results, or None where the last are still right."""
        moves = partitions.moves_to_settle(self.layout, nights.nights_by_table(), self.small)
        if moves:
            self.layout.unfinished.touch()
        partitions.settle(self.layout, moves)
        key = results.results_key(self.job, self.manifest, nights)
        if is_current(self.layout, key):
            return None
        say_step("Summarising the cohort.")
        tally = {kind: n for kind, n in counts.items() if kind != "removed" or n}
        facts = {"counts": {"records": len(nights.outcomes), **tally}, "key": key}
        return results.build(self.job, self.manifest, nights, self.lease, workers, facts)

    def _draw(self, folder: Path) -> None:
        try:
            self.render(self.layout, folder)
        except Exception as error:
            (folder / "report.html").unlink(missing_ok=True)
            say(f"warning: The report could not be drawn ({error!r}). The tables are complete.")
