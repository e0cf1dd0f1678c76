"""`cohort run`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cohort.cli.printing import AsJson, Overrides, SourcePath, show
from cohort.engine.progress import brief
from cohort.errors import CohortError, RunError

if TYPE_CHECKING:
    from cohort.engine.run import Summary
    from cohort.store.reader import Store


def run(
    context: typer.Context,
    source: SourcePath,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="STORE", help="The folder for the results, in place of the one that the job names."
        ),
    ] = None,
    overrides: Overrides = None,
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="The number of worker processes. By default, as many as cores and memory allow."
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Use the Dask cluster that is already running at this address."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only say what would be computed and why, and change nothing.")
    ] = False,
    allow_missing: Annotated[
        bool,
        typer.Option(
            "--allow-missing",
            help="Publish the results even if nights of the last run can no longer be read.",
        ),
    ] = False,
    retry_failed: Annotated[
        bool,
        typer.Option(
            "--retry-failed",
            help="Try the nights that failed before again, even if nothing about them has changed.",
        ),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Measure the nights, and write the cohort's tables and report.

    When you run the same job again, only the nights that are new or have changed are measured.
    """
    from cohort.engine.clusters.fork_server import head_start
    from cohort.engine.clusters.worker_setup import keep_freed_memory, start_no_blas_threads

    start_no_blas_threads()
    if not dry_run and scheduler is None:
        context.with_resource(head_start())
    from cohort.api.running import job_for, run_job
    from cohort.cli.run_summary import report_of, summary_lines
    from cohort.engine import run as engine

    job = job_for(source, out=out, workers=workers, overrides=overrides or ())
    options = engine.Options(scheduler, allow_missing, retry_failed, may_fork=True)
    if dry_run:
        summary = engine.dry_run(job, options)
        counts = f"Would compute {summary.computed:,}, reuse {summary.reused:,} and fail {summary.failed:,}."
        show(*([json.dumps(summary.as_json())] if as_json else [*summary.plan, counts]))
        return
    if job.cluster.kind in ("serial", "local"):
        keep_freed_memory()
    # A log has room for every step and every warning, and a person's screen does not.
    is_watched = sys.stderr.isatty() and not as_json
    try:
        with brief(is_watched) as screen:
            summary, store = run_job(job, options, with_warnings=not is_watched)
    except RunError as error:
        if as_json:
            nothing = engine.Summary(None, 0, 0, 0, published=False)
            summary = error.summary if isinstance(error, engine.UnpublishedError) else nothing
            show(
                json.dumps(
                    summary.as_json()
                    | {"store": str(job.out), "report": None, "digest": None, "error": str(error)}
                )
            )
        raise
    news = _news(store, summary)
    if as_json:
        report = report_of(store)
        places = {"store": str(store.path), "report": report and str(report)}
        show(json.dumps(summary.as_json() | places | {"digest": news}))
    else:
        show(*summary_lines(summary, store, news, screen.n_lines))
    if summary.failed:
        raise typer.Exit(3)


def _news(store: "Store", summary: "Summary") -> dict[str, Any] | None:
    """Return the digest of this refresh, unless the run before is too damaged to compare with."""
    from cohort.api.changes import latest_news

    try:
        return latest_news(store, summary.changes)[0]
    except CohortError:
        return None
