"""Putting the report together: one HTML file that needs no network, no server and no script."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2

from cohort.report import ForPrint, methods, opening, overview
from cohort.report.blocks import Block, Plot, Results, Section
from cohort.report.drawers import in_forks
from cohort.report.main_results import main_analysis
from cohort.report.parts import Part, described, make_part
from cohort.store.reader import Store
from cohort.text import for_terminal

# An interval or a test in brackets, which is set in a lighter tone than the finding around it.
_ASIDE = re.compile(r"(\((?:95%|p [<=])[^()]*\))")
# These belong to no analysis, and are shown where the run has anything for them.
STUDY_SECTIONS = ("design", "scenarios")
# A section's name, and a place within that section.
_Place = tuple[str, str]


@dataclass
class Chapter:
    """One analysis's section: first its blocks, and then the parts that were made of them."""

    name: str
    title: str
    blocks: list[Block] = field(default_factory=list)
    who_counts: list[Block] = field(default_factory=list)
    # Why its blocks or its methods stop short.
    fault: str = ""
    # It opens with these two.
    picture: Part | None = None
    lead: str = ""
    parts: list[Part] = field(default_factory=list)
    methods: str = ""
    references: tuple[str, ...] = ()

    def take(self, parts: list[Part], who_counts: list[Part]) -> None:
        """Arrange the parts that were made of `blocks` and of `who_counts`."""
        self.picture = next((part for part in parts if part.image), None)
        self.parts = [part for part in parts if part is not self.picture] + who_counts
        if self.fault:
            self.parts.append(Part(f"The rest of {self.title}, and its methods", fault=self.fault))


def write_report(store: Store, folder: Path, for_print: ForPrint, may_fork: bool) -> list[str]:
    """Write the page and its figures, and return a line for each part that failed."""
    results = Results(store)
    figures = folder / "figures"
    figures.mkdir(parents=True, exist_ok=True)
    main = main_analysis(results.run)
    by_age_and_sex, flow = opening.opening_plot(results), opening.who_counts(results, main)
    chapters = _chapters(results)
    wanted: dict[_Place, Sequence[Block]] = {
        ("summary", "picture"): [by_age_and_sex] if by_age_and_sex else [],
        (main, "flow"): flow,
    }
    for chapter in chapters:
        wanted[chapter.name, "blocks"] = chapter.blocks
        wanted[chapter.name, "who_counts"] = chapter.who_counts
    made = _parts_of(wanted, results, figures, for_print, may_fork)
    first_picture = next(iter(made["summary", "picture"]), None)
    who_counts = made[main, "flow"]
    for chapter in chapters:
        chapter.take(made[chapter.name, "blocks"], made[chapter.name, "who_counts"])
    parts = [first_picture, *who_counts, *(part for each in chapters for part in (each.picture, *each.parts))]
    faults = [
        f'The report could not show "{part.title}": {part.fault}' for part in parts if part and part.fault
    ]
    page = template().render(
        first_picture=first_picture,
        who_counts=who_counts,
        main=main,
        chapters=chapters,
        titles={chapter.name: chapter.title for chapter in chapters},
        references=sorted({reference for chapter in chapters for reference in chapter.references}),
        faults=faults,
        overview=overview.overview(results),
    )
    (folder / "report.html").write_text(page, "utf-8")
    return faults


def _parts_of(
    wanted: Mapping[_Place, Sequence[Block]],
    results: Results,
    figures: Path,
    for_print: ForPrint,
    may_fork: bool,
) -> dict[_Place, list[Part]]:
    """Make every place's parts in one go, so that the forks share all the work."""
    placed = [(place, block) for place, blocks in wanted.items() for block in blocks]
    # Tables are quick, so with them last the forks finish together.
    order = sorted(range(len(placed)), key=lambda at: not isinstance(placed[at][1], Plot))
    tasks = [
        partial(make_part, block, results, section, figures, for_print)
        for (section, _), block in map(placed.__getitem__, order)
    ]
    parts = dict(zip(order, in_forks(tasks) if may_fork else [task() for task in tasks], strict=True))
    made: dict[_Place, list[Part]] = {place: [] for place in wanted}
    for at, (place, _) in enumerate(placed):
        made[place].append(parts[at])
    return made


def _chapters(results: Results) -> list[Chapter]:
    names = [name for name in results.analyses if _has_section(name)]
    if not results.shared:
        # It follows the section on quality, and names single nights.
        names.insert(1, "review")
    chapters = [_chapter(name, results) for name in names]
    for name in STUDY_SECTIONS:
        chapter = _chapter(name, results)
        if chapter.blocks or chapter.methods or chapter.fault:
            chapters.append(chapter)
    return chapters


def _has_section(name: str) -> bool:
    return name.isidentifier() and find_spec(f"cohort.report.sections.{name}") is not None


def _section(name: str) -> Section:
    section: Section = import_module(f"cohort.report.sections.{name}").SECTION
    return section


def methods_of(name: str, results: Results) -> str:
    """Return an analysis's own paragraph of the Methods. A shared copy holds it ready-made."""
    if results.shared:
        return str(results.shared["methods"].get(name, ""))
    return _section(name).methods(results).strip() if _has_section(name) else ""


def _chapter(name: str, results: Results) -> Chapter:
    chapter = Chapter(name, name)
    try:
        section = _section(name)
        chapter.title, chapter.references = section.title, section.references
        for block in section.blocks(results):
            if not results.shared or results.has(*block.tables):
                chapter.blocks.append(block)
        if section.lead and chapter.blocks:
            chapter.lead = section.lead(results)
        if (
            name in results.analyses[1:]
            and name != main_analysis(results.run)
            and not section.states_its_people
        ):
            chapter.who_counts = opening.who_counts(results, name, folded=True)
        chapter.methods = methods_of(name, results)
        if name in results.analyses and not section.states_its_people:
            chapter.methods = f"{chapter.methods} {methods.who_counted(results, name)}".strip()
        chapter.references += tuple(methods.cited_in(chapter.methods))
    except Exception as error:
        chapter.fault = described(error)
    return chapter


@cache
def template() -> jinja2.Template:
    """Return the page's compiled template."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cohort.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["asides"] = _ASIDE.split
    return environment.get_template("report.html")


def _printable(value: Any) -> Any:
    """Spell out control characters, which could reorder the page's text or be impossible to encode."""
    return for_terminal(value) if type(value) is str else value
