"""From a job's `[cluster]` to the arguments of a dask-jobqueue cluster."""

import inspect
import math
import re
import shlex
import sys
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask
from dask.utils import parse_bytes

from cohort.engine.clusters.options import (
    LOOPBACK,
    PRELOAD,
    SET_BY_COHORT,
    dashboard_address,
    refuse_unknown,
    worker_memory_bytes,
)
from cohort.engine.clusters.walltime import as_written_for, lifetime_arguments, walltime_in_force, walltime_s
from cohort.errors import UsageError
from cohort.job import Job
from cohort.text import did_you_mean, how_to_install

_CLASSES = {"slurm": "SLURM", "pbs": "PBS", "sge": "SGE", "lsf": "LSF", "htcondor": "HTCondor"}
# dask-jobqueue pastes paths into the batch script unquoted.
_PLAIN_PATH = re.compile(r"[\w@+=:,./\\-]+")
_LEAST_MEMORY_BYTES = 2**30


def cluster_class(kind: str) -> Any:
    """Return dask-jobqueue's class for a scheduler."""
    try:
        # On import it makes Ctrl-C exit with status 0, and that call fails outside the main thread.
        with patch("signal.signal"):
            import dask_jobqueue
    except ImportError:
        raise UsageError(f'cluster.kind = "{kind}" needs the extra `hpc`. {how_to_install("hpc")}') from None
    return getattr(dask_jobqueue, f"{_CLASSES[kind]}Cluster")


def script_safe(folder: Path, token: str) -> Path:
    """Return the folder, or one in the user's home where its path would not stay a word in a script."""
    for candidate in (folder, Path.home() / ".cache" / "cohort" / token):
        if _PLAIN_PATH.fullmatch(str(candidate)):
            return candidate
    raise UsageError(
        f"A batch script cannot name {folder}. Put the store in a path without spaces or symbols."
    )


def batch_options(job: Job, keys: Path, logs: Path) -> dict[str, Any]:
    """Return the cluster's arguments: the user's, with TLS, one thread a worker, and a lifetime."""
    kind, given = job.cluster.kind, _given_options(job)

    def chosen(name: str, fallback: object = None) -> Any:
        configured = dask.config.get(f"jobqueue.{kind}.{name.replace('_', '-')}", None)
        return given.get(name) or configured or fallback

    cores = chosen("cores", 1)
    processes = given.get("processes", cores)
    if not all(isinstance(count, int) and count > 0 for count in (cores, processes)):
        raise UsageError("cluster.options: `cores` and `processes` must be whole numbers, such as cores = 4.")
    memory = f"{processes * max(_LEAST_MEMORY_BYTES, 3 * worker_memory_bytes(job) // 2) // 2**20}MiB"
    scheduler = dict(chosen("scheduler_options", {}))
    refuse_unknown(scheduler, scheduler)
    options = {
        "job_name": "cohort",
        "python": shlex.quote(sys.executable),
        **{name: value for name, value in given.items() if name != "n_workers"},
        "cores": cores,
        "processes": processes,
        "memory": chosen("memory", memory),
        "log_directory": str(Path(chosen("log_directory", logs)).expanduser().absolute()),
        "worker_extra_args": [
            *_lines(chosen("worker_extra_args", [])),
            *("--preload", PRELOAD, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"),
        ],
        "scheduler_options": {
            **scheduler,
            "dashboard": "dashboard_address" in scheduler,
            "dashboard_address": dashboard_address(scheduler),
        },
        "security": True,
        "shared_temp_directory": chosen("shared_temp_directory", str(keys)),
    }
    if kind == "htcondor":
        return options | {"disk": chosen("disk", "1GB")}
    directives = options["job_extra_directives"] = _lines(
        chosen("job_extra_directives", chosen("job_extra", []))
    )
    requests = [chosen("resource_spec", ""), *directives]
    if walltime := walltime_in_force(kind, chosen("walltime"), requests):
        wall_s = walltime_s(walltime, kind)
        options["walltime"] = as_written_for(kind, wall_s)
        if not any("--lifetime" in argument for argument in options["worker_extra_args"]):
            options["worker_extra_args"] += lifetime_arguments(wall_s)
    if kind == "sge":
        directives += _sge_requests(" ".join(requests), cores, options["memory"])
    if kind == "lsf" and "job_cls" not in given:
        options["job_cls"] = _lsf_job_class()
    return options


def _given_options(job: Job) -> dict[str, Any]:
    """Return the job's options, over those in the section of Dask's configuration that `config_name` names.

    Given the name itself, dask-jobqueue would fail on each key that the section leaves out.
    """
    cluster, given = cluster_class(job.cluster.kind), dict(job.cluster.options)
    known = {
        name
        for each in (cluster, *cluster.job_cls.__mro__)
        for name in inspect.signature(each.__init__).parameters
    }
    refuse_unknown(given, known)
    section_name = given.pop("config_name", job.cluster.kind)
    if section_name == job.cluster.kind:
        return given
    section = dask.config.get(f"jobqueue.{section_name}", None)
    if not isinstance(section, dict):
        hint = did_you_mean(str(section_name), dask.config.get("jobqueue"))
        raise UsageError(
            f'cluster.options.config_name is "{section_name}", but Dask\'s configuration has no such section '
            f"under `jobqueue`.{hint} Add it to ~/.config/dask/jobqueue.yaml, or remove config_name."
        )
    configured = {
        "job_name" if key == "name" else key.replace("-", "_"): value for key, value in section.items()
    }
    known -= SET_BY_COHORT
    return {name: value for name, value in configured.items() if name in known and value is not None} | given


def _lines(given: object) -> list[str]:
    """Take one string as a list of one, where dask-jobqueue would make a line of each letter."""
    return [str(line) for line in given] if isinstance(given, list | tuple) else [str(given)]


def _sge_requests(given: str, cores: int, memory: str | int) -> list[str]:
    """Return the directives that dask-jobqueue leaves out, unless the user has given them."""
    try:
        slot_mb = math.ceil(parse_bytes(memory) / cores / 2**20)
    except ValueError:
        raise UsageError(f'cluster.options.memory is "{memory}". Write a size, such as "4GB".') from None
    requests = []
    if cores > 1 and not re.search(r"(^|\s)-pe\s", given):
        requests.append(f"-pe smp {cores}")
    if not re.search(r"(mem\w*|_rss|_data|virtual_free)=", given):
        # Not h_vmem, which limits the address space. Python's libraries reserve far more than they use.
        requests.append(f"-l mem_free={slot_mb}M")
    if not re.search(r"(^|\s)-S\s", given):
        # By default a queue ignores the script's first line, and runs it with csh.
        requests.append("-S /bin/bash")
    return requests


def _lsf_job_class() -> Any:
    """Return a job class that keeps bsub's reason for a refusal, which dask-jobqueue sends to /dev/null."""

    class LsfJob(cluster_class("lsf").job_cls):  # type: ignore[misc]
        async def _submit_job(self, script: str) -> Any:
            if not self.use_stdin:
                return await super()._submit_job(script)
            with Path(script).open("rb") as lines:
                return await self._call(shlex.split(self.submit_command), stdin=lines)

    return LsfJob
