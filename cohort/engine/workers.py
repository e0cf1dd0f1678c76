"""Running functions on whichever workers the job asks for. None is started until there is work."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from cohort.engine.clusters.fork_server import end_fork_server, fork_server
from cohort.engine.clusters.interrupts import uninterrupted
from cohort.engine.guard import DEATHS_ALLOWED, was_cut_short
from cohort.engine.inputs import stamp_of
from cohort.engine.plan import NightPlan
from cohort.engine.progress import say
from cohort.engine.task import NIGHTS_A_TASK, NightWorker, grouped_into_tasks
from cohort.errors import RecordError
from cohort.job import Job
from cohort.store.ledger import Entry
from cohort.store.lock import Lease
from cohort.text import some_of

if TYPE_CHECKING:
    from distributed import Client

    from cohort.engine.clusters.stream import TaskStream

T = TypeVar("T")
R = TypeVar("R")

# A task's nights give up by themselves before this, whatever the scheduler's `allowed-failures`.
_DEATHS_A_TASK = NIGHTS_A_TASK * DEATHS_ALLOWED
_FEW_NIGHTS, _FEW_BYTES = 12, 2**29
_NOT_REACHED = ("missing_file", "unreadable_file")


class Workers:
    """The workers of one run. `existing` is the caller's client, or a scheduler's address."""

    def __init__(
        self,
        job: Job,
        lease: Lease,
        existing: "Client | str | None",
        plans: Sequence[NightPlan],
        has_fork_server: bool,
    ) -> None:
        self._job, self._lease, self._existing = job, lease, existing
        self._is_serial = existing is None and (
            job.cluster.kind == "serial" or _is_small(job, len(plans), sum(plan.n_bytes for plan in plans))
        )
        self._has_fork_server = has_fork_server
        self._are_here = existing is None and job.cluster.kind in ("serial", "local")
        self._stack = ExitStack()
        self._stream: TaskStream | None = None
        stale = [plan for plan in plans if plan.stale and self._is_serial]
        if suspects := [plan.record.record_id for plan in stale if _may_crash(plan, lease)]:
            say(
                f"warning: A process ended while it was measuring {some_of(suspects)}. This run measures in "
                "a second process, so that a night which crashes it fails alone."
            )
            one_worker = job.cluster.model_copy(update={"kind": "local", "workers": 1, "options": {}})
            self._job, self._is_serial = replace(job, cluster=one_worker), False

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Yield the results in the items' order."""
        if self._is_serial or (isinstance(items, Sequence) and not items):
            return map(function, items)
        return self._connected().run(function, items, ordered=True)

    def measure(
        self, worker: NightWorker, plans: Sequence[NightPlan], meanwhile: Callable[[], None] | None = None
    ) -> Iterator[list[Entry]]:
        """Yield each task's receipts as they come, so that a slow night holds up no other."""
        if self._is_serial:
            return map(worker, grouped_into_tasks(plans))
        stream = self._connected()
        if self._are_here:
            tasks, blame = grouped_into_tasks(plans, max(stream.n_threads, 1)), None
        else:
            # Elsewhere, more workers may be on their way.
            tasks, blame = grouped_into_tasks(plans), partial(_fault_of_its_worker, worker)
        return stream.run(
            worker, tasks, ordered=False, blame=blame, deaths_allowed=_DEATHS_A_TASK, meanwhile=meanwhile
        )

    def close(self) -> None:
        """Stop the cluster, if this run started it."""
        with uninterrupted():
            self._stack.close()

    def _connected(self) -> "TaskStream":
        if self._stream is None:
            # Dask is imported only here: a refresh with nothing to do is over before that import would be.
            from cohort.engine.clusters.connect import connect

            self._stream = connect(self._stack, self._job, self._lease, self._existing, self._has_fork_server)
            self._stream.wait_for_a_worker()
        return self._stream


def fork_server_for(job: Job, n_nights: int) -> AbstractContextManager[bool]:
    """Keep a fork server only if the run may need local workers, and give whether there is one."""
    cluster = job.cluster
    # A worker's own environment must be there before its libraries load.
    can_fork = cluster.options.get("processes", True) and "env" not in cluster.options
    if cluster.kind != "local" or not can_fork or _is_small(job, n_nights):
        end_fork_server()
        return nullcontext(False)
    return fork_server()


def _is_small(job: Job, n_nights: int, n_bytes: int = 0) -> bool:
    """Return whether the job leaves the cluster to us, and would be done before workers had started.

    A plugin's code may take any time, and may crash.
    """
    cluster = job.cluster
    if cluster.kind != "local" or cluster.workers or cluster.options or job.plugins:
        return False
    return n_nights <= _FEW_NIGHTS and n_bytes <= _FEW_BYTES


def _may_crash(plan: NightPlan, lease: Lease) -> bool:
    has_killed = any(outcome.error == "worker_died" for outcome in plan.entry.outcomes.values())
    return has_killed or was_cut_short(plan.record.record_id, lease)


def _fault_of_its_worker(worker: NightWorker, receipts: Sequence[Entry]) -> str | None:
    """Say what a worker could not read, where the driver can read all of it."""
    for receipt in receipts:
        messages = [each.message for each in receipt.outcomes.values() if each.error in _NOT_REACHED]
        if messages and _can_be_read(worker.paths_for(receipt, receipt.outcomes)):
            return f"cannot see a file that the driver can, so it may lack a mount. {messages[0]}"
    return None


def _can_be_read(paths: Mapping[str, Path]) -> bool:
    try:
        for role, path in paths.items():
            stamp_of(role, path, None)
    except RecordError:
        return False
    return True
