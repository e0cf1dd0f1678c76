"""Large cohorts through the real command, on two workers. Needs Linux.

python -m benchmarks.scale refresh     2,913 whole nights, then four refreshes and a query (3 GB of disk)
python -m benchmarks.scale ceiling     the driver alone on 30,000 whole nights, which the workers have stored
python -m benchmarks.scale check       `cohort check` on 3,000 records
"""

import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks import stored_nights
from benchmarks.cohorts import (
    BOTH_ANALYSES,
    distinct_nights,
    show_machine,
    timed,
    timed_run,
    write_job,
)

DAVIDSON_NIGHTS = 2913
ARCHIVE_NIGHTS = 30_000
WORKERS = 2


def describe(what, n_rows, cost):
    print(
        f"{n_rows:,} {what}: {cost.wall_s:.0f} s, {1000 * cost.wall_s / n_rows:.1f} ms a night. The driver: "
        f"{1000 * cost.driver_cpu_s / n_rows:.1f} ms of CPU a night, {cost.driver_mb:,.0f} MB. "
        f"A worker: {cost.worker_mb:.0f} MB.\n",
        flush=True,
    )


def refresh(folder):
    nights = distinct_nights(folder / "nights", 24)
    job = write_job(folder, nights, DAVIDSON_NIGHTS, BOTH_ANALYSES)
    first = timed_run(job, WORKERS, computed=DAVIDSON_NIGHTS)
    describe("whole nights", DAVIDSON_NIGHTS, first)
    same = timed_run(job, WORKERS, computed=0)
    query = timed("query", folder / "job-store", "SELECT avg(n3_pct), count(*) FROM metrics")
    print(f"A SQL aggregate over `metrics`: {query.wall_s:.2f} s")
    describe_refresh("nothing changed", [same], first)
    n_new = DAVIDSON_NIGHTS // 100
    # One refresh is too short to average out the machine's changes of pace, as the first run does.
    sizes = [DAVIDSON_NIGHTS + n_new * turn for turn in (1, 2, 3)]
    grown = [timed_run(write_job(folder, nights, n, BOTH_ANALYSES), WORKERS, computed=n_new) for n in sizes]
    describe_refresh("1% new nights", grown, first)


def describe_refresh(what, costs, first):
    times = ", ".join(f"{cost.wall_s:.1f}" for cost in costs)
    share = statistics.mean(cost.wall_s for cost in costs) / first.wall_s
    print(f"A refresh with {what}: {times} s, or {share:.1%} of the first run")


def ceiling(folder):
    """The driver is one Python process, so its CPU time bounds a run however many workers there are."""
    nights = distinct_nights(folder / "nights", 24)
    job = write_job(folder, nights, ARCHIVE_NIGHTS, BOTH_ANALYSES, cluster_options=stored_nights.SETTINGS)
    cost = timed_run(job, WORKERS, computed=ARCHIVE_NIGHTS)
    describe("stored whole nights", ARCHIVE_NIGHTS, cost)
    print(f"The driver's ceiling: {ARCHIVE_NIGHTS / cost.driver_cpu_s:.0f} nights a second")


def check(folder):
    cost = timed("check", write_job(folder, distinct_nights(folder / "nights", 8), 3000, ""))
    print(f"`cohort check` on 3,000 records: {cost.wall_s:.0f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (refresh, ceiling, check)}
    if len(sys.argv) != 2 or sys.argv[1] not in parts:
        raise SystemExit(__doc__)
    show_machine()
    with tempfile.TemporaryDirectory() as scratch:
        parts[sys.argv[1]](Path(scratch))
