"""Simulated cohorts of any size for the benchmarks, and timed runs of the real command on them."""

import csv
import json
import os
import platform
import resource
import select
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np
import psutil

import cohort
from cohort.simulate import simulate
from cohort.simulate.faults import heartbeats

NIGHT_HOURS = 8.5
LOOK_EVERY_S = 0.25
# The signals of an SHHS1 file. The simulator writes few of them, and all are hashed, so the rest are added.
SHHS_RATES_HZ = {
    "SaO2": 1, "H.R.": 1, "EEG(sec)": 125, "ECG": 125, "EMG": 125, "EOG(L)": 50, "EOG(R)": 50, "EEG": 125,
    "THOR RES": 10, "ABDO RES": 10, "POSITION": 1, "LIGHT": 1, "NEW AIR": 10, "OX stat": 1,
}  # fmt: skip
ONE_CHANNEL = '[signals]\nchannels = { C4 = ["EEG"] }\n'
BOTH_ANALYSES = f'analyses = ["sws", "slow_waves"]\n{ONE_CHANNEL}'
SWS_ALONE = f'analyses = ["sws"]\n{ONE_CHANNEL}'


def distinct_nights(folder, count, hours=NIGHT_HOURS):
    """Return each night's recording and hypnogram, with all of SHHS1's signals."""
    manifest = simulate(folder, records=count, hours=hours)
    with manifest.open(newline="") as file:
        nights = [(folder / row["edf"], folder / row["hypnogram"]) for row in csv.DictReader(file)]
    for edf, _ in nights:
        _add_other_signals(edf)
    # A file that has only just been written is hashed twice, in case it is still changing.
    time.sleep(2.1)
    return nights


def _add_other_signals(path):
    import edfio

    eeg = {signal.label: signal for signal in edfio.read_edf(path.read_bytes()).signals}
    seconds = len(eeg["EEG"].data) // 125
    rng = np.random.default_rng(0)
    eeg["ECG"] = edfio.EdfSignal(heartbeats(125 * seconds, 125, rng)[0], 125, label="ECG")
    signals = [
        eeg.get(label) or edfio.EdfSignal(rng.normal(0, 1, rate * seconds), rate, label=label)
        for label, rate in SHHS_RATES_HZ.items()
    ]
    edfio.Edf(signals).write(path)


def write_job(folder, nights, n_rows, settings, name="job", cluster_options=""):
    """Write a job whose rows take the nights in turn. Every row is hashed, read and computed on its own."""
    rng = np.random.default_rng(0)
    with (folder / f"{name}.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["record_id", "edf", "hypnogram", "age", "sex", "ahi", "simulated"])
        for row in range(n_rows):
            person = [round(rng.uniform(40, 80), 1), "FM"[rng.integers(2)], round(rng.uniform(0, 15), 1)]
            writer.writerow([f"row-{row:06d}", *nights[row % len(nights)], *person, "yes"])
    job = folder / f"{name}.toml"
    # With none, the job leaves the cluster to cohort, whose local one is always on 127.0.0.1.
    cluster = "" if cluster_options is None else f"[cluster.options]\nhost = '127.0.0.1'\n{cluster_options}"
    job.write_text(f'manifest = "{name}.csv"\nout = "{name}-store"\n{settings}\n{cluster}')
    return job


@dataclass
class Cost:
    """What a command took. CPU time is that of the driver and all its workers."""

    wall_s: float
    cpu_s: float
    driver_cpu_s: float = 0
    driver_mb: float = 0
    worker_mb: float = 0
    output: str = ""

    @property
    def counts(self):
        return json.loads(self.output)


def timed(*arguments, program=("-m", "cohort"), code=None):
    """Run a command to its end, and follow its processes' peak memory. Needs Linux.

    `code` is a folder with the package `cohort` to run, which Python finds first in its working folder.
    """
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    command = [sys.executable, *program, *map(str, arguments)]
    peaks_mb = {}
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = psutil.Popen(command, stdout=output, stderr=errors, cwd=code)
        ended = os.pidfd_open(process.pid)
        # Each look takes 2 ms from the cores that are being timed, and Linux remembers the peaks.
        while not select.select([ended], [], [], LOOK_EVERY_S)[0]:
            with suppress(psutil.Error, OSError, IndexError):
                for each in (process, *process.children(recursive=True)):
                    status = Path(f"/proc/{each.pid}/status").read_text()
                    # The driver's forks, which draw the report, share its memory and count as the driver.
                    pid = process.pid if each.cmdline() == command else each.pid
                    peak_mb = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
                    peaks_mb[pid] = max(peak_mb, peaks_mb.get(pid, 0))
        driver_cpu_s = sum(process.cpu_times()[:2])
        process.wait()
        os.close(ended)
        wall_s, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise SystemExit(f"{command} exited {process.returncode}:\n{errors.read()}")
        cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        driver_mb = peaks_mb.pop(process.pid, 0)
        return Cost(wall_s, cpu_s, driver_cpu_s, driver_mb, max(peaks_mb.values(), default=0), output.read())


def timed_run(job, workers, *, computed, code=None):
    """Time `cohort run`, and check that it really computed that many nights."""
    cost = timed("run", job, *(("--workers", workers) if workers else ()), "--json", code=code)
    if (cost.counts["computed"], cost.counts["failed"]) != (computed, 0) or not cost.counts["report"]:
        raise SystemExit(f"Expected {computed} nights and a report, and got {cost.output}")
    return cost


def show_machine(*packages):
    from threadpoolctl import threadpool_info

    model = next(
        (
            line.split(":")[1].strip()
            for line in Path("/proc/cpuinfo").read_text().splitlines()
            if "model name" in line
        ),
        platform.machine(),
    )
    kernels = {each.get("architecture") for each in threadpool_info()} - {None}
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "dask", *packages))
    print(f"{model}, {os.cpu_count()} cores, BLAS kernels for {', '.join(kernels)}.")
    print(f"Python {platform.python_version()}, cohort {cohort.__version__}, {versions}\n")
