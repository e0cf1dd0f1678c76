"""Runs of `cohort` that a test interrupts."""

import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tests.support.study import COHORT

SABOTEUR = Path(__file__).with_name("saboteur.py")
# Only a failing test waits this long.
PATIENCE_S = 180


def sabotaged_job(workers=2):
    return (
        f"analyses = []\n[cluster]\nworkers = {workers}\n"
        f"[cluster.options]\nhost = '127.0.0.1'\npreload = ['{SABOTEUR}']\n"
    )


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def is_a_worker(process):
    with suppress(psutil.Error):
        is_forked = "multiprocessing.forkserver" in " ".join(process.parent().cmdline())
        return is_forked or "--multiprocessing-fork" in process.cmdline()
    return False


@contextmanager
def started(*arguments):
    """Give a running `cohort` in a process group of its own, and end whatever is left of it."""
    driver = psutil.Popen(
        [*COHORT, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        yield driver
    finally:
        for process in [*driver.children(recursive=True), driver] if is_alive(driver) else []:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        driver.stdout.close()
        driver.stderr.close()
        driver.wait()
