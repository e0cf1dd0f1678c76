"""Where one night's CPU time goes: `python -m benchmarks.night`."""

import tempfile
import time
from collections import Counter
from functools import wraps
from pathlib import Path
from pkgutil import resolve_name

from threadpoolctl import threadpool_limits

from benchmarks.cohorts import BOTH_ANALYSES, distinct_nights, show_machine, write_job
from cohort.api.running import job_for
from cohort.engine import run as engine
from cohort.engine.clusters.worker_setup import keep_freed_memory

NIGHTS = 40
STEPS = {
    "Hash the recording": "cohort.store.stamps:RunningHash.take",
    "Read headers and scoring": "cohort.engine.task:open_night",
    "Read and decode one channel": "cohort.read.signals.eeg:Eeg.signal",
    "Two band-passes": "cohort.measure.filters:band_pass",
    "Quality windows": "cohort.measure.quality:assess",
    "Four bands and their skewness": "cohort.measure.quality.evidence:bands_of",
    "Noise, rails and polarity": "cohort.analyses.shared.night_view:gather_evidence",
    "The hypnogram's fit": "cohort.analyses.night.measure:hypnogram_fit",
    "The ECG": "cohort.analyses.shared.night_view:NightView.ecg_leak_uv",
    "Hum, clipping and architecture": "cohort.analyses.night:ANALYSIS.measure",
    "Verdicts": "cohort.analyses.night:ANALYSIS.screen",
    "Envelope": "cohort.analyses.sws.measure:sws_indices",
    "Periodograms": "cohort.measure.indices:_powers",
    "Slow waves, four criteria": "cohort.analyses.slow_waves:ANALYSIS.measure",
    "Encode Parquet": "cohort.store.partitions:encode",
    "Write partitions": "cohort.store.partitions:write",
    "The cohort step": "cohort.engine.results:build",
    "The rest": "cohort.engine.run:run",
}


def clock(step, place, spent, inner):
    """Count a function's own CPU time, without that of the other steps within it."""
    owner, _, name = place.replace(":", ":.").rpartition(".")
    target = resolve_name(owner.replace(":.", ":").rstrip(":"))
    function = getattr(target, name)

    @wraps(function)
    def clocked(*arguments, **options):
        inner.append(0)
        start = time.process_time()
        try:
            return function(*arguments, **options)
        finally:
            elapsed = time.process_time() - start
            spent[step] += elapsed - inner.pop()
            inner[-1] += elapsed

    setattr(target, name, clocked)


def profile(folder, nights):
    """Return each step's CPU seconds for one more night, in a serial run."""
    keep_freed_memory()
    spent, inner, totals = Counter(), [0], []
    for step, place in STEPS.items():
        clock(step, place, spent, inner)
    for number, n_rows in enumerate((NIGHTS, NIGHTS, 3 * NIGHTS)):
        settings = f'{BOTH_ANALYSES}[cluster]\nkind = "serial"'
        job = job_for(write_job(folder, nights, n_rows, settings, f"profile-{number}"))
        spent.clear()
        with threadpool_limits(1):
            engine.run(job, engine.Options(), lambda *_: None)
        totals.append(spent.copy())
    return {step: (totals[2][step] - totals[1][step]) / (2 * NIGHTS) for step in STEPS}


def show(steps):
    print("| Step | CPU ms a night |\n| --- | --- |")
    for step, seconds in (*steps.items(), ("In all", sum(steps.values()))):
        print(f"| {step} | {1000 * seconds:.1f} |")


if __name__ == "__main__":
    show_machine()
    with tempfile.TemporaryDirectory() as scratch:
        show(profile(Path(scratch), distinct_nights(Path(scratch) / "nights", 4)))
