"""Preloaded into each worker that cohort starts. A cluster that the user brings is left as it is."""

import ctypes
import gc
import os
import platform
import signal
import threading
from typing import Any

# Parameters of glibc's mallopt.
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def share_allocator_with_arrow() -> None:
    """Make Arrow use the system's allocator, since its own would keep freed memory from NumPy.

    This has an effect only before pyarrow is imported.
    """
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def collect_garbage_seldom() -> None:
    """Spare most searches of the libraries' objects for cycles, each of which takes as long as a night."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def keep_freed_memory() -> None:
    """Let the next night reuse this night's arrays.

    By default, and more so under Dask's nanny, glibc hands each back to the system, and faulting the pages
    in again costs as much as the filters.
    """
    if platform.libc_ver()[0] == "glibc":
        for parameter, megabytes in ((_MMAP_THRESHOLD, 32), (_TRIM_THRESHOLD, 128), (_TOP_PAD, 64)):
            ctypes.CDLL(None).mallopt(parameter, megabytes * 2**20)


def dask_setup(worker: Any) -> None:
    """Called by Dask as the worker starts."""
    collect_garbage_seldom()
    share_allocator_with_arrow()
    from cohort.engine.guard import PROCESS

    keep_freed_memory()
    PROCESS.is_replaceable = worker.nanny is not None and worker.state.nthreads == 1
    # Dask pauses a worker at 80% of its memory until it spills results. Ours hold none, so would never go on.
    worker.memory_manager.memory_pause_fraction = False
    worker.memory_manager.memory_spill_fraction = False
    if threading.current_thread() is threading.main_thread():
        # Ctrl-C reaches the whole process group, and stopping in good order is the driver's job.
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def dask_teardown(worker: Any) -> None:
    """Called by Dask as the worker retires."""
    from cohort.engine.guard import PROCESS

    PROCESS.forgive()
