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

# What a worker's libraries read as they load.
WORKER_ENVIRONMENT = {
    **dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
    ),
    # One heap for all threads, so that the cohort's steps reuse what the nights have freed: 20 to 70 MB.
    "MALLOC_ARENA_MAX": "1",
    # A heap of large pages, where Linux gives them on request, takes a twentieth off a night's time.
    "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",
}


def share_allocator_with_arrow() -> None:
    """Make Arrow use the system's allocator, since its own would keep freed memory from NumPy.

    This has an effect only before pyarrow is imported.
    """
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def start_no_blas_threads() -> None:
    """A run uses none, and those that OpenBLAS starts as it loads would keep every core busy for a while.

    This has an effect only before NumPy is imported.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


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
    # A search would also copy the pages that a forked worker shares with the others.
    gc.freeze()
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
