"""cohort beside YASA, Luna and its own first release, on the same simulated nights in one run: `make bench`.

Needs Linux, and a clone with the project's history.
"""

import argparse
import json
import os
import shutil
import statistics
import tempfile
from pathlib import Path

from benchmarks.cohorts import (
    BOTH_ANALYSES,
    distinct_nights,
    show_machine,
    timed,
    timed_run,
    write_job,
)
from cohort.model import STAGE_NAMES, Record
from cohort.read.night import open_night
from cohort.read.settings import SignalSettings
from tests.support.first_release import first_release

DISTINCT = 4
WORKERS = 2
PEERS = {"luna": "Luna", "luna-25hz": "Luna, finding waves at 25 Hz", "yasa": "YASA"}
FEW_NIGHTS = 8
# Each row's release, and its job.
OURS = {
    "cohort, `sws` and `slow_waves` on one channel": ("cohort", BOTH_ANALYSES),
    "cohort, the default job on two channels": ("cohort", ""),
    "cohort 0.1.0, the default job": ("cohort 0.1.0", ""),
}


def peer_cost(peer, nights):
    """Return a peer's mean CPU seconds a night, after a warm-up, and its peak memory."""
    cost = timed(peer, *(edf for edf, _ in nights), program=("-m", "benchmarks.peer_night"))
    return statistics.mean(json.loads(cost.output.splitlines()[-1])), cost.driver_mb


def our_cost(folder, nights, settings, n_rows, code):
    shutil.rmtree(folder / "job-store", ignore_errors=True)
    return timed_run(write_job(folder, nights, n_rows, settings), WORKERS, computed=n_rows, code=code)


def small_run_cost(folder, nights, code):
    """Time the job of someone who gives only a manifest, and so leaves the workers to cohort."""
    shutil.rmtree(folder / "job-store", ignore_errors=True)
    job = write_job(folder, nights, FEW_NIGHTS, "", cluster_options=None)
    return timed_run(job, None, computed=FEW_NIGHTS, code=code)


def one_more_night(few, many, n_more, clock):
    """Return the seconds that one more night adds, from the best small run and the best large one."""
    few_s, many_s = (min(getattr(cost, clock) for cost in costs) for costs in (few, many))
    return (many_s - few_s) / n_more


def main(folder, sizes, rounds):
    nights = distinct_nights(folder / "nights", DISTINCT)
    for edf, hypnogram in nights:
        stages = open_night(Record("night", edf, hypnogram), SignalSettings()).hypnogram.stages
        edf.with_suffix(".eannot").write_text("".join(f"{STAGE_NAMES[stage]}\n" for stage in stages))
    releases = {"cohort": Path.cwd(), "cohort 0.1.0": first_release(folder / "first-release")}
    for code in releases.values():
        # Numba compiles on a first run.
        our_cost(folder, nights, BOTH_ANALYSES, 2, code)

    # Other work on a machine only ever slows a run, so the tools take turns, and each keeps its best round.
    peers = {peer: [] for peer in PEERS}
    ours = {row: ([], []) for row in OURS}
    small = {release: [] for release in releases}
    for _ in range(rounds):
        for peer, costs in peers.items():
            costs.append(peer_cost(peer, nights))
        for row, (release, settings) in OURS.items():
            for n_rows, costs in zip(sizes, ours[row], strict=True):
                costs.append(our_cost(folder, nights, settings, n_rows, releases[release]))
        for release, costs in [*small.items()] * 2:
            costs.append(small_run_cost(folder, nights, releases[release]))

    print("| One night | CPU time | Of that, the driver's | Peak memory |\n| --- | --- | --- | --- |")
    for peer, costs in peers.items():
        seconds, megabytes = min(costs)
        print(f"| {PEERS[peer]} | {1000 * seconds:,.0f} ms | | {megabytes:.0f} MB |")
    for row, (few, many) in ours.items():
        total_s = one_more_night(few, many, sizes[1] - sizes[0], "cpu_s")
        driver_s = one_more_night(few, many, sizes[1] - sizes[0], "driver_cpu_s")
        worker_mb = max(cost.worker_mb for cost in many)
        print(f"| {row} | {1000 * total_s:,.0f} ms | {1000 * driver_s:.1f} ms | {worker_mb:.0f} MB |")
    print()
    for release, costs in small.items():
        print(f"{FEW_NIGHTS} nights and the report, {release}: {min(cost.wall_s for cost in costs):.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, nargs=2, default=(128, 528), metavar=("FEW", "MANY"))
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    show_machine("numba", "yasa", "lunapi")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), given.nights, given.rounds)
