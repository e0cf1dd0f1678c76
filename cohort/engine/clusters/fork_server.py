"""A process that imports the workers' libraries once, while the driver starts, and then forks the workers.

They start sooner than new interpreters would, and share those libraries' memory.
"""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from multiprocessing import forkserver
from typing import Any

from cohort.engine.clusters.interrupts import children_deaf_to_the_terminal, uninterrupted
from cohort.engine.clusters.worker_setup import WORKER_ENVIRONMENT

# Python 3.11.0 lets every user of the machine reach the server's socket.
_IS_SAFE = sys.platform == "linux" and sys.version_info >= (3, 11, 1)


@contextmanager
def fork_server() -> Iterator[bool]:
    """Start the server, unless it runs already, and give whether that could be done.

    A process has one such server, so only the command line may ask for this.
    """
    try:
        is_running = False
        # A socket's path has a limit, which a long TMPDIR exceeds.
        with suppress(OSError), uninterrupted(), children_deaf_to_the_terminal():
            if _IS_SAFE:
                _start()
                is_running = True
        yield is_running
    finally:
        end_fork_server()


def head_start() -> AbstractContextManager[object]:
    """Start the server before the job is known to need it, where a spare core makes that free."""
    return fork_server() if _IS_SAFE and len(os.sched_getaffinity(0)) > 1 else nullcontext()


def end_fork_server() -> None:
    """End the server even while it imports, and wait for it, so that its workers' CPU time is the run's."""
    server: Any = forkserver._forkserver
    if server._forkserver_pid is not None:
        with uninterrupted(), suppress(OSError):
            os.kill(server._forkserver_pid, signal.SIGKILL)
            server._stop()


def _start() -> None:
    before = dict(os.environ)
    # As with Dask's own workers, a variable that the user has set stands.
    os.environ.update(WORKER_ENVIRONMENT | before)
    # Left to itself, the server would import from the working folder first.
    os.environ.update(PYTHONSAFEPATH="1", PYTHONPATH=os.pathsep.join(sys.path))
    try:
        forkserver.set_forkserver_preload(["cohort.engine.clusters.worker_imports"])
        forkserver.ensure_running()
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)
