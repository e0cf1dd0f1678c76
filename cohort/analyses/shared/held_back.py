"""Steps that share the driver's cores, and publish as if each had waited for the one before."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from cohort.analyses.shared.cohort_view import CohortView
from cohort.store.schema import Rows, Table

T = TypeVar("T")
R = TypeVar("R")

# Steps that run at once add up their memory, and a job may ask for many folds.
_MOST_THREADS = 5


class HeldBack:
    """A thread's view of the cohort. What it publishes and warns of waits for its turn."""

    def __init__(self, cohort: CohortView) -> None:
        self._cohort = cohort
        self.people, self.rng = cohort.people, cohort.rng
        self.waiting: list[Callable[[], None]] = []

    def publish(self, table: Table, rows: Rows) -> None:
        self.waiting.append(partial(self._cohort.publish, table, rows))

    def warn(self, code: str, detail: str, remedy: str = "") -> None:
        self.waiting.append(partial(self._cohort.warn, code, detail, remedy))


def in_threads(
    cohort: CohortView, step: Callable[[HeldBack, T], R], items: Sequence[T], at_once: bool
) -> list[R]:
    """Return the step's result for each item. Unless `at_once`, this thread takes one after another."""
    views = [HeldBack(cohort) for _ in items]
    with ThreadPoolExecutor(_MOST_THREADS) as pool:
        results = list(pool.map(step, views, items) if at_once else map(step, views, items))
    for view in views:
        for call in view.waiting:
            call()
    return results
