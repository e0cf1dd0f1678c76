"""`cohort simulate` and `cohort demo`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cohort.cli.printing import show
from cohort.errors import UsageError


def simulate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    records: Annotated[int, typer.Option(metavar="N", help="The number of nights to write.")],
    hours: Annotated[
        float | None,
        typer.Option(
            metavar="H", help="The length of each night in hours.  [default: 8; 0.5 with --channels]"
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="The same seed gives the same files.")] = 0,
    channels: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Write high-density EEG with this many channels, and with travelling waves."
        ),
    ] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Plant this fault in a night of its own, such as slow_noise or late_hypnogram. Repeat the "
            "option for more, or write all for one of each.",
        ),
    ] = None,
) -> None:
    """Write a simulated cohort, with a record of what was planted in it."""
    from cohort.engine.progress import progress
    from cohort.simulate import simulate as simulate_study
    from cohort.simulate.high_density import simulate_high_density

    if fault and channels is not None:
        raise UsageError("--fault applies only to the usual two channels. Leave out --channels or --fault.")
    options: dict[str, Any] = {"records": records, "seed": seed} | ({} if hours is None else {"hours": hours})
    with progress(records, "simulated nights") as advance:
        options["progress"] = lambda done, total: advance(False)
        if channels is None:
            source = simulate_study(folder, faults=fault or (), **options)
        else:
            source = simulate_high_density(folder, channels=channels, **options).with_name("job.toml")
    show(f"Wrote {records:,} simulated nights. Next: cohort run {source}")


def demo(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="The folder for the simulated cohort and its results.")
    ] = Path("cohort-demo"),
) -> None:
    """Simulate a cohort, run it, and print the main result and the report's path."""
    from cohort.api.running import job_for, run_job
    from cohort.cli.run_summary import summary_lines
    from cohort.engine.progress import brief, say_step
    from cohort.engine.run import Options
    from cohort.simulate import demo_cohort

    with brief() as screen:
        say_step(f"Simulating a cohort in {folder}.")
        summary, store = run_job(job_for(demo_cohort(folder)), Options(may_fork=True), with_warnings=False)
    show(f"The data is simulated. What was planted in it: {folder / 'truth.json'}")
    show(*summary_lines(summary, store, None, screen.n_lines + 1))
