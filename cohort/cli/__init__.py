"""The `cohort` command. Each command imports what it needs when it runs, so that `--help` is instant."""

import atexit
import gc
import sys
from collections.abc import Callable
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

import cohort
from cohort.cli import (
    check,
    erasing,
    export,
    init,
    plot,
    query,
    run,
    runs,
    scan,
    share,
    simulate,
    stores,
    table_one,
)
from cohort.cli.stopping import stoppable
from cohort.engine.clusters.worker_setup import collect_garbage_seldom, share_allocator_with_arrow
from cohort.engine.progress import say, silence
from cohort.errors import CohortError, UsageError

GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "Try it on simulated data": (simulate.demo, simulate.simulate),
    "Prepare and run a study": (scan.scan, check.check, init.init, run.run),
    "Look at the results": (stores.report, table_one.table1, query.query, plot.plot, export.export),
    "Follow a study that grows": (stores.status, runs.diff, erasing.prune),
    "Publish and share": (runs.tag, runs.verify, share.share, erasing.withdraw),
}


class _GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """List the commands by what the user is doing, each with the whole first line of its help."""
        width = max(map(len, self.commands))
        for title, functions in GROUPS.items():
            rows = [(each.__name__.ljust(width), (each.__doc__ or "").split("\n")[0]) for each in functions]
            with formatter.section(title):
                formatter.write_dl(rows)


app = typer.Typer(
    cls=_GroupedCommands,
    help="Slow wave analyses of thousands of overnight EEG recordings. Try `cohort demo` first.",
    epilog="`cohort COMMAND --help` explains a command. The exit status is 0 on success, 1 if the work could "
    "not be done, 2 for a mistake in the arguments, the job or the manifest, and 3 if the results were "
    "published but some nights failed.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _group in GROUPS.values():
    for _command in _group:
        app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"cohort {cohort.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    return


def main() -> None:
    """Run the command line, and turn a user's mistake into a message and an exit status."""
    collect_garbage_seldom()
    # Python would search once more as it exits.
    atexit.register(gc.freeze)
    share_allocator_with_arrow()
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    try:
        with stoppable():
            try:
                app(prog_name="cohort")
            finally:
                _flush()
    except CohortError as error:
        _fail(str(error), 2 if isinstance(error, UsageError) else 1)
    except MemoryError:
        _fail("This process ran out of memory. Give it more, or run with fewer workers.", 1)
    except OSError as error:
        _fail(f"{error.filename or 'The output'}: {error.strerror or error}.", 1)


def _flush() -> None:
    """Python would flush at exit, and report a closed pipe or a full disk with a traceback."""
    try:
        sys.stdout.flush()
    except OSError as error:
        silence(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise


def _fail(message: str, status: int) -> NoReturn:
    say(f"error: {message}")
    sys.exit(status)
