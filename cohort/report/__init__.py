"""Figures and HTML from a store. Matplotlib loads only when something is drawn."""

from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from cohort.store.reader import Store

__all__ = ["ForPrint", "render"]


@dataclass(frozen=True)
class ForPrint:
    """What a journal wants of the figures. With any `kinds`, the numbers behind each are saved too."""

    kinds: frozenset[str] = frozenset()
    # Of a figure across the page. None is the usual 183 mm.
    width_mm: float | None = None


def prepare() -> None:
    """Load ahead what `render` needs. If that fails, `render` will say why."""
    with suppress(Exception):
        import_module("matplotlib.backends.backend_svg")
        import_module("cohort.report.page").template()


def render(
    store: Store, folder: Path, for_print: ForPrint | None = None, *, may_fork: bool = False
) -> list[str]:
    """Write `report.html` and `figures/` in the folder, and return a line for each part that failed."""
    from cohort.report.page import write_report

    return write_report(store, folder, for_print or ForPrint(), may_fork)
