"""What the disk adds to the default job. Needs Linux.

python -m benchmarks.disk operations    file operations a night, and a run with a delay added to each
python -m benchmarks.disk cold          recordings that are not in the page cache (5 GB)
"""

import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import slow_disk
from benchmarks.cohorts import distinct_nights, show_machine, timed, timed_run, write_job
from tests.support.first_release import first_release

WORKERS = 2
FEW, MANY = 20, 220
DELAY_S = 0.002
COLD_NIGHTS = 128
ROLES = ("driver", "workers")


def on_slow_disk(job, code, delay_s):
    """Return a run's wall time, and the operations of its driver and of its workers."""
    tallies = [job.parent / f"{role}.tally" for role in ROLES]
    for tally in tallies:
        tally.write_bytes(b"")
    os.environ.update(SLOW_DISK=str(job.parent), SLOW_DISK_DELAY_S=str(delay_s))
    cost = timed("run", job, "--workers", WORKERS, program=(slow_disk.__file__,), code=code)
    return cost.wall_s, [tally.stat().st_size for tally in tallies]


def operations(folder):
    releases = {"cohort": Path.cwd(), "cohort 0.1.0": first_release(folder / "first-release")}
    study = folder / "study"
    nights = distinct_nights(study / "nights", 4, hours=0.25)
    for release, code in releases.items():
        runs = []
        for n_rows, delay_s in ((FEW, 0), (MANY, 0), (MANY, DELAY_S)):
            shutil.rmtree(study / "job-store", ignore_errors=True)
            job = write_job(study, nights, n_rows, "", cluster_options=f"preload = '{slow_disk.__file__}'")
            runs.append(on_slow_disk(job, code, delay_s))
        (_, few), (quick_s, many), (slow_s, _) = runs
        for role, of_few, of_many in zip(ROLES, few, many, strict=True):
            print(f"{release}, {role}: {(of_many - of_few) / (MANY - FEW):.0f} operations a night")
        print(
            f"{release}, {MANY} short nights: {quick_s:.0f} s, and {slow_s:.0f} s at {DELAY_S} s an operation"
        )
        refresh_s, (counted, _) = on_slow_disk(job, code, DELAY_S)
        print(
            f"{release}, a refresh with nothing new: {counted:,} operations, {refresh_s:.1f} s\n", flush=True
        )


def evict(paths):
    os.sync()
    for path in paths:
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def cold(folder):
    distinct = distinct_nights(folder / "nights", 4)
    nights = []
    for row in range(COLD_NIGHTS):
        edf, hypnogram = distinct[row % len(distinct)]
        nights.append((Path(shutil.copyfile(edf, folder / f"{row}.edf")), hypnogram))
    recordings = [edf for edf, _ in nights]
    evict(recordings)
    start = time.perf_counter()
    n_bytes = sum(len(path.read_bytes()) for path in recordings)
    print(f"Reading them alone: {n_bytes / 1e6 / (time.perf_counter() - start):,.0f} MB/s")
    for state in ("warm", "cold"):
        shutil.rmtree(folder / "job-store", ignore_errors=True)
        evict(recordings if state == "cold" else [])
        cost = timed_run(write_job(folder, nights, COLD_NIGHTS, ""), WORKERS, computed=COLD_NIGHTS)
        print(
            f"{COLD_NIGHTS} nights, {state}: {cost.wall_s:.0f} s, and {cost.cpu_s:.0f} s of CPU", flush=True
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (operations, cold)}
    if len(sys.argv) != 2 or sys.argv[1] not in parts:
        raise SystemExit(__doc__)
    show_machine()
    with tempfile.TemporaryDirectory() as scratch:
        parts[sys.argv[1]](Path(scratch))
