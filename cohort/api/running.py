"""Running a job."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cohort.buckets import any_path
from cohort.engine import run as engine
from cohort.engine.progress import say
from cohort.errors import UsageError
from cohort.job import Job, job_from, load_job
from cohort.read.tables import Sheet, sheet_of_frame
from cohort.store.kept import KEPT_MANIFEST
from cohort.store.layout import Layout
from cohort.store.reader import Store

if TYPE_CHECKING:
    from distributed import Client


def run(
    source: str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any],
    *,
    out: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
) -> Store:
    """Run a job and return its store. Run again, it reads only the nights that have changed.

    Progress and warnings go to standard error. A night that fails does not raise: it has its cause in the
    table `records`.

    Parameters
    ----------
    source : str, path, pandas.DataFrame or mapping
        A job or a manifest, which gets the default job. A job is a .toml file, or a mapping with the same
        keys, whose `manifest` may be a data frame. A manifest is a file, a data frame, or a mapping of
        columns. Paths in a data frame or a mapping start from the working folder.
    out : str or path, optional
        The store's folder, in place of the job's `out`. A data frame or a mapping that names none
        writes to `cohort-store`.
    client : distributed.Client, optional
        Your own Dask client, in place of the job's `[cluster]`. It is left running.

    Returns
    -------
    Store
        The results.

    Raises
    ------
    CohortError
        If the job or the manifest has a mistake, or nothing could be published.

    Examples
    --------
    `cohort demo` writes this job, and the simulated nights that it names.

    >>> import cohort
    >>> store = cohort.run("cohort-demo/job.toml")
    >>> set(store.table("records")["status"])
    {'ok'}
    """
    store = None if out is None else Path(out).expanduser().resolve()
    if isinstance(source, str | os.PathLike):
        job, rows = load_job(Path(source), store), None
    else:
        job, rows = _job_in_memory(source, store)
    return run_job(job, engine.Options(existing=client, rows=rows))[1]


def _job_in_memory(source: object, out: Path | None) -> tuple[Job, Sheet | None]:
    """Return the job that a mapping or a data frame stands for, and its manifest unless that is a file."""
    if isinstance(source, Mapping) and "record_id" in source:
        try:
            source = pd.DataFrame(dict(source))
        except ValueError:
            raise UsageError(
                "The manifest's columns must be lists of one length, one value a night."
            ) from None
    if isinstance(source, pd.DataFrame):
        source = {"manifest": source}
    if not isinstance(source, Mapping):
        raise UsageError(
            f"source is of type {type(source).__name__}. Give the path of a job or a manifest, a manifest as "
            "a pandas DataFrame, or a job as a mapping."
        )
    manifest, place = source.get("manifest"), Path.cwd() / "cohort"
    if not isinstance(manifest, pd.DataFrame):
        return job_from(_as_parsed(source), place, out, "The job"), None
    job = job_from(_as_parsed({**source, "manifest": KEPT_MANIFEST}), place, out, "The job")
    # The run's own copy is the only file that there will be, so that is what its resolved job names.
    return replace(job, manifest=Layout(job.out).results / KEPT_MANIFEST), sheet_of_frame(manifest)


def _as_parsed(value: Any) -> Any:
    """Return Python's values as those that a job file would give."""
    if isinstance(value, np.ndarray | np.generic | pd.Index | pd.Series):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_parsed(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_parsed(each) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def job_for(
    source: Path, *, out: Path | None = None, workers: int | None = None, overrides: Sequence[str] = ()
) -> Job:
    """Return the job, with the caller's choices in place of the file's."""
    job = load_job(source, None if out is None else any_path(out).expanduser().resolve(), overrides)
    return with_workers(job, workers)


def with_workers(job: Job, workers: int | None) -> Job:
    """Return the job with this many worker processes, where the caller gave a number."""
    if workers is not None:
        if workers < 1:
            raise UsageError(f"--workers is {workers}, and must be at least 1.")
        kind = "local" if job.cluster.kind == "serial" else job.cluster.kind
        job = replace(job, cluster=job.cluster.model_copy(update={"workers": workers, "kind": kind}))
    return job


def run_job(job: Job, options: engine.Options, *, with_warnings: bool = True) -> tuple[engine.Summary, Store]:
    """Run a job, and state its warnings."""
    from cohort.report import prepare
    from cohort.report.warning_groups import warnings_by_cause

    options = replace(options, meanwhile=prepare)
    summary = engine.run(job, options, lambda layout, folder: render_report(layout, folder, options.may_fork))
    store = Store(job.out)
    for _, line in warnings_by_cause(store) if with_warnings else ():
        say(f"warning: {line}")
    return summary, store


def render_report(layout: Layout, folder: Path, may_fork: bool = False) -> None:
    """Draw the report of the results in a folder, into that folder."""
    from cohort.report import render

    for fault in render(Store(layout.root, folder), folder, may_fork=may_fork):
        say(f"warning: {fault}")
