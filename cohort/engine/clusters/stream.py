"""Feeding a Dask cluster a bounded window of tasks, and watching over it meanwhile."""

import os
import pickle
import queue
import socket
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from itertools import islice
from operator import length_hint
from pathlib import Path
from typing import Any, Protocol, TypeVar
from uuid import uuid4

import cloudpickle
from distributed import Client, KilledWorker, get_worker

import cohort
from cohort.engine.clusters.interrupts import uninterrupted
from cohort.engine.progress import say
from cohort.errors import CohortError, RunError

T = TypeVar("T")
R = TypeVar("R")

_TASKS_A_THREAD = 4
_LOOK_EVERY_S = 1
_QUIET_WAIT_S = 5
_REMIND_EVERY_S = 60
# How long to wait for another worker, where all are shunned and the keeper expects none. One that has
# worked well and then gone may only be restarting.
_LATECOMER_S = 5
_RESTART_S = 120
_DEATHS_ALLOWED = 12


class Keeper(Protocol):
    """Looks after a cluster while tasks wait."""

    # Whether the keeper may yet bring a worker other than those that were shunned.
    expects_workers: bool

    @property
    def waiting(self) -> str:
        """What the run is waiting for while no worker is connected."""

    def tend(self, backlog: int) -> None:
        """Replace or add workers."""

    def shun(self, address: str) -> None:
        """Learn that a worker will be given no more tasks."""

    def diagnosis(self) -> str:
        """Say what might show why no worker came."""


@dataclass
class _Task:
    number: int
    name: str
    function: bytes
    item: bytes
    deaths_left: int
    future: Any = None
    # The workers to which it is confined, once any other is shunned.
    workers: frozenset[str] | None = None

    def withdraw(self) -> None:
        """Take the task from the scheduler."""
        if self.future is not None:
            self.future.release()
        self.future = self.workers = None


class TaskStream:
    """Runs functions on a cluster. The scheduler holds a few tasks a worker, whatever the cohort's size.

    A worker that has another version of cohort, or cannot reach the files, is shunned: its task goes to
    another worker, and it is given no more.
    """

    def __init__(self, client: Client, keeper: Keeper, wait_s: float, workspace: Path) -> None:
        self._client, self._keeper, self._wait_s, self._workspace = client, keeper, wait_s, workspace
        # By address: the threads of each worker that may be used, and why each of the others may not.
        self._threads: dict[str, int] = {}
        self._shunned: dict[str, str] = {}
        # The workers that have finished a task, and have not been shunned since.
        self._proven: set[str] = set()
        self._looked_at = self._said_at = -float("inf")
        self._alone_since: float | None = None

    @property
    def n_threads(self) -> int:
        """How many tasks the workers that are connected can run at once."""
        return sum(self._threads.values())

    def wait_for_a_worker(self) -> None:
        """Return once a worker has shown that it can work for this run."""
        list(self.run(abs, [0], ordered=True))

    def run(
        self,
        function: Callable[[T], R],
        items: Iterable[T],
        *,
        ordered: bool,
        blame: Callable[[R], str | None] | None = None,
        deaths_allowed: int = _DEATHS_ALLOWED,
        meanwhile: Callable[[], None] | None = None,
    ) -> Iterator[R]:
        """Yield each item's result. A task whose worker died or was shunned is submitted again.

        `blame` says what a result shows to be wrong with its worker, if anything. `meanwhile` is called
        once, as soon as the first tasks are on their way.
        """
        name = getattr(getattr(function, "func", function), "__name__", type(function).__name__).strip("_")
        pickled, upcoming = cloudpickle.dumps(function), iter(items)
        done: queue.SimpleQueue[_Task] = queue.SimpleQueue()
        running: dict[int, _Task] = {}
        early: dict[int, R] = {}
        n_submitted = n_yielded = 0
        try:
            while True:
                self._look(len(running) + length_hint(upcoming, 1))
                room = _TASKS_A_THREAD * max(self.n_threads, 2) - (n_submitted - n_yielded)
                for item in islice(upcoming, max(room, 0)):
                    running[n_submitted] = _Task(
                        n_submitted, name, pickled, cloudpickle.dumps(item), deaths_allowed
                    )
                    n_submitted += 1
                if not running:
                    return
                for task in running.values():
                    self._place(task, done)
                if meanwhile:
                    meanwhile()
                    meanwhile = None
                try:
                    task = done.get(timeout=_LOOK_EVERY_S)
                except queue.Empty:
                    # A future calls back only once, though Dask may set it back to pending and run it again.
                    for task in running.values():
                        if task.future is not None and task.future.status != "pending":
                            done.put(task)
                    continue
                for result in self._collect(task, blame):
                    early[running.pop(task.number).number] = result
                while early and (not ordered or n_yielded in early):
                    yield early.pop(n_yielded if ordered else task.number)
                    n_yielded += 1
        finally:
            for task in running.values():
                task.withdraw()

    def _place(self, task: _Task, done: "queue.SimpleQueue[_Task]") -> None:
        """Submit a task, unless it is with the scheduler and some worker may take it."""
        if task.workers and not task.workers & self._threads.keys():
            task.withdraw()
        if task.future is not None or (self._shunned and not self._threads):
            return
        task.workers = frozenset(self._threads) if self._shunned else None
        task.future = self._client.submit(
            _checked_call(cohort.__version__, str(self._workspace)),
            task.function,
            task.item,
            key=f"cohort_{task.name}-{uuid4().hex}",
            workers=task.workers and list(task.workers),
        )
        task.future.add_done_callback(lambda _: done.put(task))

    def _collect(self, task: _Task, blame: Callable[[R], str | None] | None) -> Iterator[R]:
        """Yield the task's result, or nothing where it must run again."""
        if task.future is None or task.future.status == "pending":
            return
        try:
            address, host, fault, pickled = task.future.result(timeout=_LOOK_EVERY_S * 5)
        except TimeoutError:
            if task.future.status == "error":
                raise
            # Its worker died before the result was fetched, and the task is running again.
            return
        except CancelledError:
            raise self._lost() from None
        except KilledWorker:
            task.withdraw()
            task.deaths_left -= 1
            if task.deaths_left < 0:
                raise RunError(
                    f"Workers keep dying in the step `{task.name}`, probably short of memory. "
                    "Run with fewer workers, or give each more memory. The finished nights are kept."
                ) from None
            return
        task.withdraw()
        result: Any = None if fault else pickle.loads(pickled)
        if fault := fault or (blame and blame(result)):
            self._shun(address, f"The worker {address} on {host} {fault}")
        else:
            self._proven |= {address} - self._shunned.keys()
            yield result

    def _shun(self, address: str, reason: str) -> None:
        if address not in self._shunned:
            say(f"warning: {reason}\nIts work goes to other workers, and it is given no more.")
            self._shunned[address] = reason
            self._threads.pop(address, None)
            self._proven.discard(address)
            self._keeper.shun(address)

    def _look(self, backlog: int) -> None:
        now = time.monotonic()
        if now - self._looked_at < _LOOK_EVERY_S and self._threads:
            return
        self._looked_at = now
        if self._client.status != "running":
            raise self._lost()
        with uninterrupted():
            self._keeper.tend(backlog)
        try:
            connected = self._client.nthreads()
        except OSError:
            raise self._lost() from None
        self._threads = {address: n for address, n in connected.items() if address not in self._shunned}
        self._alone_since = None if self._threads else self._alone_since or now
        waited_s = now - (self._alone_since or now)
        patience_s = self._wait_s
        if not self._keeper.expects_workers:
            patience_s = min(patience_s, _RESTART_S if self._proven else _LATECOMER_S)
        if self._shunned and not self._threads and waited_s > patience_s:
            raise RunError(
                f"No worker can do the work. The finished nights are kept.\n{[*self._shunned.values()][-1]}"
            )
        if waited_s > self._wait_s:
            raise RunError(
                f"No worker connected in {self._wait_s:g} s (cluster.wait_s). The finished nights are kept.\n"
                + self._keeper.diagnosis()
            )
        if waited_s > _QUIET_WAIT_S and now - self._said_at > _REMIND_EVERY_S:
            self._said_at = now
            say(f"{self._keeper.waiting} ({waited_s:.0f} s of at most {self._wait_s:g} s).")

    def _lost(self) -> CohortError:
        return RunError(
            "The Dask scheduler went away, or cancelled the work. The finished nights are kept: run again."
        )


def _checked_call(
    version: str, workspace: str
) -> Callable[[bytes, bytes], tuple[str, str, str | None, bytes]]:
    """Return what a worker runs. It gives the worker's address and host, any fault, and the result."""

    # Nested, so that it travels by value and runs where cohort is absent.
    # Bytes keep Dask from searching the arguments for futures.
    def call(function: bytes, item: bytes) -> tuple[str, str, str | None, bytes]:
        try:
            # As a global, a package makes each pickling of this function search all loaded modules.
            import cohort

            found = str(cohort.__version__)
        except (ImportError, AttributeError):
            found = "missing"
        fault, result = None, b""
        if found != version:
            fault = f"has cohort {found}, and here it is {version}. Give the workers this environment."
        elif not os.access(workspace, os.W_OK):
            fault = f"cannot see the store {Path(workspace).parent}. Put it on a disk that the workers share."
        else:
            from cohort.errors import StorageError

            try:
                result = pickle.dumps(pickle.loads(function)(pickle.loads(item)), protocol=5)
            except StorageError as error:
                fault = f"cannot reach a bucket. {error}"
        return get_worker().address, socket.gethostname(), fault, result

    return call
