"""Connecting to the cluster that a job asks for."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

import dask
from distributed import Client

from cohort.engine.clusters.batch import BatchCluster
from cohort.engine.clusters.batch_options import batch_options
from cohort.engine.clusters.interrupts import children_deaf_to_the_terminal, uninterrupted
from cohort.engine.clusters.local import local_cluster, local_options
from cohort.engine.clusters.stream import Keeper, TaskStream
from cohort.engine.clusters.worker_setup import WORKER_ENVIRONMENT
from cohort.engine.progress import say
from cohort.errors import RunError, UsageError
from cohort.job import Job
from cohort.store.lock import Lease

_CONFIG = {
    # After this long Dask closes a nanny whose worker is away, though it is only restarting. Keepers decide.
    "distributed.deploy.lost-worker-timeout": "365d",
    "distributed.admin.large-graph-warning-threshold": "1 GB",
    # Its sampling thread takes the interpreter's lock a hundred times a second, for a page that few open.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # At Dask's own pace, these three watches add 36, 13 and 10 ms to each second of a driver of two workers.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "500ms",
    # These logs would keep the last thousand tasks, and with them a fifth of a large run's memory.
    "distributed.admin.low-level-log-length": 0,
    # Only a notebook's summary of the client shows this.
    "distributed.client.scheduler-info-interval": "1h",
    # It balances the results that workers hold, and ours are fetched at once.
    "distributed.scheduler.active-memory-manager.start": False,
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in WORKER_ENVIRONMENT.items()},
}
# Even without a dashboard, Dask serves its logs and tasks over HTTP to every user of the machine.
_NO_WEB_PAGES: dict[str, list[str]] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


class _Unkept:
    """The user's own cluster, which is theirs to look after."""

    waiting = "Waiting for a worker to connect"
    expects_workers = False

    def tend(self, backlog: int) -> None:
        return

    def shun(self, address: str) -> None:
        return

    def diagnosis(self) -> str:
        return 'Check that the cluster has workers, or set cluster.kind = "serial" to work in one process.'


def connect(
    stack: ExitStack, job: Job, lease: Lease, existing: Client | str | None, has_fork_server: bool = False
) -> TaskStream:
    """Return a stream of tasks to the job's cluster. Closing the stack stops only what was started here."""
    stack.enter_context(dask.config.set(_CONFIG))
    keeper: Keeper = _Unkept()
    if isinstance(existing, Client):
        if existing.asynchronous:
            raise UsageError("`client` is asynchronous. Give one that was made without asynchronous=True.")
        client = existing
    elif existing is not None:
        client = stack.enter_context(_client_at(existing))
    else:
        stack.enter_context(_quiet())
        options = {**job.cluster.options, **job.cluster.options.get("scheduler_options", {})}
        has_dashboard = "dashboard_address" in options
        stack.enter_context(dask.config.set({} if has_dashboard else _NO_WEB_PAGES))
        if has_fork_server:
            stack.enter_context(dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}))
        with uninterrupted(), children_deaf_to_the_terminal():
            if job.cluster.kind == "local":
                keeper = local = stack.enter_context(local_cluster(job))
                cluster = local.cluster
            else:
                keeper = batch = stack.enter_context(closing(BatchCluster(job, lease)))
                cluster = batch.cluster
            client = stack.enter_context(closing(Client(cluster, set_as_default=False)))
        if has_dashboard:
            say(f"Dashboard: {cluster.dashboard_link}")
    return TaskStream(client, keeper, job.cluster.wait_s, lease.workspace)


def check_options(job: Job) -> None:
    """Refuse a cluster that could not start, before any work."""
    if job.cluster.kind == "local":
        local_options(job)
    else:
        batch_options(job, job.out, job.out)


@contextmanager
def _client_at(address: str) -> Iterator[Client]:
    try:
        client = Client(address, set_as_default=False, timeout=15)
    except (OSError, ValueError, TypeError) as error:
        raise RunError(
            f"No Dask scheduler answers at {address}: {error}. Give the address that it printed, "
            "such as tcp://node1:8786."
        ) from None
    with closing(client):
        yield client


@contextmanager
def _quiet() -> Iterator[None]:
    """Drop Dask's log of deaths and closed connections: the run states their outcome in its own words."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado.application", "asyncio")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
