"""Finding the two runs that a user means, and saying what changed between them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cohort.errors import UsageError
from cohort.store import digest
from cohort.store.diff import Changes, KnownChanges, compare
from cohort.store.history import all_runs, confirmed_at
from cohort.store.reader import Store, at_run, files_of


def latest_news(store: Store, known: KnownChanges | None = None) -> tuple[dict[str, Any], Changes | None]:
    """Return the digest of a store's last refresh, with its changes where it had a run to compare with."""
    layout, latest = files_of(store).layout, store.run["run_id"]
    if when := confirmed_at(layout, latest):
        return digest.unchanged(latest, when), None
    earlier = [run_id for run_id in all_runs(layout) if run_id != latest]
    if not earlier:
        return digest.nothing_to_compare(latest), None
    changes = (known or {}).get((earlier[-1], latest))
    return news_between(at_run(store, earlier[-1]), at_run(store, latest), changes)


def news_between(
    before: Store, after: Store, changes: Changes | None = None
) -> tuple[dict[str, Any], Changes]:
    """Return the digest of the changes from one run to another, and those changes."""
    old, new = files_of(before), files_of(after)
    with old.unchanged(), new.unchanged():
        changes = changes or compare(old.folder, new.folder)
    names = [files.run["run_id"] for files in (old, new)]
    if before.path != after.path:
        names = [f"{name} of {store.path}" for name, store in zip(names, (before, after), strict=True)]
    news = digest.as_json(names[0], names[1], changes)
    for name, files in zip(names, (old, new), strict=True):
        if "altered" in files.run:
            news["lines"].append(
                f"Run {name} was altered: its statistics include nights that were erased since."
            )
    return news, changes


def runs_meant(path: Path, names: Sequence[str]) -> tuple[Store, Store]:
    """Return the earlier and the later run. Each name is a run of the store, or another store."""
    if len(names) > 2:
        raise UsageError("Give two runs, one run to compare with the latest, another store, or nothing.")
    first = _run_meant(path, names[0])
    if len(names) == 2:
        return first, _run_meant(path, names[1])
    # `diff A B` goes from the store A to the store B, and `diff A 1` from run 1 to the latest.
    return (Store(path), first) if _names_a_store(path, names[0]) else (first, Store(path))


def _run_meant(path: Path, name: str) -> Store:
    if not _names_a_store(path, name):
        return Store(path, run=name)
    other, _, run = name.rpartition("@")
    return (
        Store(Path(other), run=run) if other and not Path(name).expanduser().exists() else Store(Path(name))
    )


def _names_a_store(path: Path, name: str) -> bool:
    """A tag or a number of this store wins over a folder of the same name."""
    try:
        Store(path, run=name)
    except UsageError:
        return "/" in name or "@" in name or Path(name).expanduser().is_dir()
    return False
