"""Turning a section's blocks into what the page shows. A block that fails costs only itself."""

import base64
import io
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from cohort.report import ForPrint
from cohort.report.blocks import Block, Empty, Listing, Plot, Results
from cohort.report.cells import MISSING, cell
from cohort.report.figures import contents, style
from cohort.report.methods import staging_note
from cohort.store.run_files import NotKeptError

MAX_ROWS = 200
_SUPPRESSED = "There is nothing to show, or it would describe too few people to be shared."
_MARK_HEIGHT_IN = 0.15
_MM_AN_INCH = 25.4
_PRINT_DPI = 400
_NUMERIC = re.compile(rf"({MISSING}|(< )?−?[\d.,]+(e[−+]\d+)?%?( \(.*\))?)?")


@dataclass
class Part:
    """One block, ready for the template: a picture, a table, or the reason why it is neither."""

    title: str
    caption: str = ""
    tables: tuple[str, ...] = ()
    reason: str = ""
    fault: str = ""
    file_name: str = ""
    image: str = ""
    one_column: bool = False
    size_px: tuple[int, int] = (0, 0)
    headings: list[str] = field(default_factory=list)
    numeric: list[bool] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    rows_left_off: int = 0
    folded: bool = False


def make_part(block: Block, results: Results, section: str, figures: Path, for_print: ForPrint) -> Part:
    """Draw or tabulate one block."""
    part = Part(block.title, block.caption, block.tables, folded=block.folded)
    try:
        if isinstance(block, Plot):
            _draw(part, block, results, figures / f"{section}-{_slug(block.name)}.svg", for_print)
        else:
            _tabulate(part, block, results)
    except (Empty, NotKeptError) as empty:
        # A block's own reason would blame the study for what was only suppressed.
        part.reason = _SUPPRESSED if results.shared else str(empty)
    except Exception as error:
        if results.shared and isinstance(error, LookupError):
            part.reason = _SUPPRESSED
        else:
            part.fault = described(error)
    return part


def described(error: Exception) -> str:
    """Return a fault in one line."""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


def picture(
    draw: Callable[[Figure], None], kind: str, *, simulated: bool, title: str, note: str = ""
) -> bytes:
    """Return a figure's file as svg, pdf or png. `note` goes in its corner."""
    with style.styled():
        return _saved(_drawn(draw, style.WIDTH_IN, simulated, note), kind, title)


def _drawn(draw: Callable[[Figure], None], width_in: float, simulated: bool, note: str) -> Figure:
    note = ". ".join(filter(None, ["Simulated data" if simulated else "", note]))
    figure = style.blank_figure(width_in)
    draw(figure)
    contents.label_panels(figure)
    _lay_out(figure, _MARK_HEIGHT_IN if note else 0)
    if note:
        figure.text(0.995, 1 - 0.03 / figure.get_figheight(), note, **style.CORNER_NOTE)
    return figure


def _saved(figure: Figure, kind: str, title: str, dpi: int | None = None) -> bytes:
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind, {})
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=dpi, metadata={"Title": style.literal(title, 300), **undated})
    return content.getvalue()


def _lay_out(figure: Figure, top_margin_in: float) -> None:
    """Lay out once and for all: left to itself, saving draws the whole figure twice."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():
                # Or Matplotlib would measure all the ticks, several times over, to place an empty label.
                axis.set_label_coords(0.5, 0.5)
    engine = figure.get_layout_engine()
    if isinstance(engine, ConstrainedLayoutEngine):
        engine.set(rect=(0, 0, 1, 1 - top_margin_in / figure.get_figheight()))
        engine.execute(figure)
    figure.set_layout_engine(None)


def _draw(part: Part, plot: Plot, results: Results, path: Path, for_print: ForPrint) -> None:
    title = f"{plot.title} (drawn from {', '.join(plot.tables)})"
    width_in = for_print.width_mm / _MM_AN_INCH if for_print.width_mm else style.WIDTH_IN
    if plot.one_column:
        width_in = (width_in - style.GUTTER_IN) / 2
    with style.styled():
        figure = _drawn(
            lambda figure: plot.draw(figure, results), width_in, results.simulated, staging_note(results)
        )
        svg = _saved(figure, "svg", title)
        for kind in for_print.kinds - {"svg"}:
            path.with_suffix(f".{kind}").write_bytes(_saved(figure, kind, title, _PRINT_DPI))
    path.write_bytes(svg)
    if for_print.kinds:
        path.with_suffix(".csv").write_bytes(contents.numbers_behind(figure))
    part.one_column = plot.one_column
    part.file_name = f"{path.parent.name}/{path.name}"
    # As an image, not inline: nothing in it can run, and its ids cannot clash with another figure's.
    part.image = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    part.size_px = round(width_in * 125), round(figure.get_figheight() * 125)


def _tabulate(part: Part, listing: Listing, results: Results) -> None:
    frame: pd.DataFrame = listing.rows(results)
    if frame.empty:
        raise Empty("There are no rows.")
    part.headings = [str(name) for name in frame.columns]
    part.rows = [[cell(value) for value in row] for row in frame.head(MAX_ROWS).itertuples(index=False)]
    part.numeric = [all(map(_NUMERIC.fullmatch, column)) for column in zip(*part.rows, strict=True)]
    part.rows_left_off = len(frame) - len(part.rows)


def _slug(name: str) -> str:
    return re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:60]
