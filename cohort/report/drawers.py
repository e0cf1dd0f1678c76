"""Drawing several figures at once, in forks of this process, which have the libraries loaded already."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")

# The driver may be on a login node that others share.
_MOST_FORKS = 4
# A fork that takes longer over one figure is ended.
_LIMIT_S = 300
# Filled only in a fork.
_TASKS: list[Callable[[], Any]] = []


def in_forks(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """Return each task's result. This process does whatever the forks could not.

    Only the command line may ask for this. A fork is safe where the other threads are known to hold no lock,
    and a user's own program may have any.
    """
    n_forks = min(len(os.sched_getaffinity(0)), _MOST_FORKS, len(tasks)) if sys.platform == "linux" else 1
    results: list[T] = []
    if n_forks > 1:
        with suppress(BrokenExecutor, OSError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
            pool = ProcessPoolExecutor(n_forks, multiprocessing.get_context("fork"), _begin, (tasks,))
            try:
                for result in pool.map(_do, range(len(tasks))):
                    results.append(result)
            finally:
                pool.shutdown(cancel_futures=True)
    return results + [task() for task in tasks[len(results) :]]


def _begin(tasks: Sequence[Callable[[], Any]]) -> None:
    _TASKS.extend(tasks)
    # A search for garbage would copy every page that the fork shares with its parent.
    gc.freeze()
    # Stopping in good order is the parent's job.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGALRM):
        signal.signal(number, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _do(number: int) -> Any:
    signal.alarm(_LIMIT_S)
    return _TASKS[number]()
