"""`cohort diff`, `cohort tag` and `cohort verify`: comparing, naming and repeating a store's runs."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from cohort.cli.printing import AsJson, RunName, StorePath, aligned, opened_store, show
from cohort.errors import UsageError
from cohort.text import counted, some_of


def diff(
    store: StorePath,
    runs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RUN RUN]",
            help="The runs to compare, by tag, number or id. If you name one, it is compared with the "
            "latest, and if you name none, the last refresh is shown. To compare with another "
            "store, give its folder or FOLDER@RUN.",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Say what changed between two runs.

    This covers who counts, the main estimates, and any new failures and warnings.
    """
    from cohort.api.changes import latest_news, news_between, runs_meant
    from cohort.store.digest import details
    from cohort.store.history import latest_results, store_at
    from cohort.store.reader import Store

    if not runs and not as_json and not latest_results(store_at(store)).exists():
        show(f"{store} has no run, so there is nothing to compare yet.")
        return
    news, changes = news_between(*runs_meant(store, runs)) if runs else latest_news(Store(store))
    if as_json:
        show(json.dumps(news))
        return
    _show_news(news)
    if changes and changes.tables:
        show(
            "", "In detail, with the largest changes against their own uncertainty first:", *details(changes)
        )


def _show_news(news: dict[str, Any]) -> None:
    """Print a digest."""
    if news["from"] and (news["from"] != news["to"] or news["headlines"]):
        show(f"From run {news['from']} to run {news['to']}:")
    show(*news["lines"])


def tag(
    store: StorePath,
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[NAME]",
            help="The name to give, such as submitted. If you give none, the runs are listed.",
        ),
    ] = None,
    run: RunName = None,
    delete: Annotated[
        bool, typer.Option("--delete", help="Remove this tag. The run stays until you prune it.")
    ] = False,
) -> None:
    """Give a run a name, so that it is kept and you can come back to it."""
    from cohort.engine.run import disk_faults
    from cohort.store.history import store_at
    from cohort.store.tags import add_tag, delete_tag

    layout = store_at(store)
    if name is None:
        if run or delete:
            raise UsageError("Give the tag's name too, as in `cohort tag STORE submitted`.")
        _show_runs(store)
        return
    with disk_faults(layout):
        if delete:
            show(f'Run {delete_tag(layout, name)} is no longer tagged "{name}", so `prune` may delete it.')
        else:
            show(
                f'Run {add_tag(layout, name, run)} is tagged "{name}". Give --run {name} to query or draw it.'
            )


def _show_runs(store: Path) -> None:
    from cohort.store.history import all_runs, read_run, read_tags, store_at

    layout = store_at(store)
    tags, rows = read_tags(layout), []
    for run_id, folder in all_runs(layout).items():
        run = read_run(folder) or {}
        names = ", ".join(name for name, tagged in tags.items() if tagged == run_id)
        altered = run.get("altered", {}).get("date", "")
        rows.append([run.get("number"), run_id, run.get("counts", {}).get("records"), names, altered])
    show(*aligned(["run", "id", "nights", "tags", "altered"], rows))


def verify(
    store: StorePath,
    run: RunName = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="The number of worker processes to start on this machine.")
    ] = None,
    manifest: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Use this manifest in place of the one that the run kept."),
    ] = None,
    trust: Annotated[
        bool,
        typer.Option("--trust", help="Let the run's job load a lab's own code, or reach other machines."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Compute a run again from its recordings, and name each input or table that differs.

    The exit status is 0 if nothing differs, and 1 otherwise. The store is not changed.
    """
    from cohort.api.verifying import verify as verify_run

    found = verify_run(opened_store(store, run), manifest=manifest, workers=workers, trust=trust)
    if as_json:
        show(json.dumps(asdict(found) | {"reproduced": found.is_reproduced}))
    else:
        for each in found.inputs:
            show(
                f"Input differs: {each['path']} ({each['role']} of {each['record_id']}) {each['difference']}."
            )
        for each in found.tables:
            show(f"Table differs: {each['table']}: {each['difference']}.")
        if found.versions:
            show(f"The software has changed since the run: {', '.join(found.versions)}.")
        if found.not_compared:
            show(
                "Only a tagged run keeps its per-night tables, so these were not compared: "
                f"{some_of(found.not_compared)}."
            )
        inputs, tables = counted(found.n_inputs, "input"), counted(found.n_tables, "table")
        if found.is_reproduced:
            show(f"Run {found.run_id} is reproduced: all {inputs} and all {tables} are the same.")
        else:
            show(
                f"Run {found.run_id} is not reproduced: {len(found.inputs):,} of {inputs} and "
                f"{len(found.tables):,} of {tables} differ."
            )
    if not found.is_reproduced:
        raise typer.Exit(1)
