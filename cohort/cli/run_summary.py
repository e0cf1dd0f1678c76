"""What a run leaves in the terminal: who counted, the main result, what needs a look, and the report."""

import shutil
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cohort.engine.run import Summary
from cohort.report.main_results import CAVEAT, VERDICT, first_sentence, main_analysis, main_findings
from cohort.report.warning_groups import most_pressing, warnings_by_cause
from cohort.store.digest import nights_in_words
from cohort.store.reader import Store
from cohort.text import counted, for_terminal, some_of

MOST_LINES = 12
_FEWEST_LINES = 8
_WIDTHS = (60, 120)
_MOST_WARNINGS = 3


def report_of(store: Store) -> Path | None:
    """Return the report's path, where it could be drawn."""
    report = store.path / "results" / "report.html"
    return report if report.exists() else None


def summary_lines(
    summary: Summary, store: Store, news: Mapping[str, Any] | None, n_said: int = 0
) -> list[str]:
    """Return lines that fit the terminal's width, and with the `n_said` before them its twelve lines."""
    columns = shutil.get_terminal_size((100, 24)).columns
    width = min(max(columns, _WIDTHS[0]), _WIDTHS[1])
    report = report_of(store)
    state = "Published run" if summary.published else "Nothing changed since run"
    removed = f", {summary.removed:,} removed" if summary.removed else ""
    ending = [
        f"{state} {summary.run_id}: {summary.computed:,} computed, {summary.reused:,} reused, "
        f"{summary.failed:,} failed{removed}.",
        f"Report: {report}" if report else f"Store: {store.path}",
    ]
    # A path is never cut, so a long one takes more of the lines.
    room = max(MOST_LINES - n_said, _FEWEST_LINES) - sum(
        -(-len(line) // max(columns, width)) for line in ending
    )
    changes = _wrapped(_changes(news), width, 1) if summary.published and news and news["from"] else []
    who, results = _wrapped(_who_counted(store), width, 2), list(_results(store))
    lines = [*who, *_wrapped(results[0], width, 3)]
    look = _needs_a_look(store, width, room - len(lines) - len(changes))
    for further in results[1:]:
        # Half a sentence of estimates would mislead, so these are given whole or not at all.
        whole = _wrapped(further, width, MOST_LINES)
        if len(lines) + len(whole) + len(look) + len(changes) <= room:
            lines += whole
    return [*lines, *look, *changes, *ending]


def _who_counted(store: Store) -> str:
    analysis, flow = main_analysis(store.run), store.table("flow")
    flow = flow[flow["analysis"] == analysis].sort_values("excluded", ascending=False, kind="stable")
    nights = counted(store.run["counts"]["records"], "simulated night" if store.run["simulated"] else "night")
    people = counted(int(flow["remaining"].min()), "person", "people")
    steps = [f"{row.excluded:,} {row.step}" for row in flow.itertuples() if row.excluded]
    left_out = f"Left out: {some_of(steps)}." if steps else "Nobody was left out."
    return f"Counted in {analysis}: {people}, from {nights}. {left_out}"


def _results(store: Store) -> Iterator[str]:
    """Yield the main result, and then what bears it out."""
    findings, analysis = store.table("findings"), main_analysis(store.run)
    main = main_findings(findings)
    if main.empty:
        yield "There are no findings. The warnings say why."
        return
    finding: pd.Series = main.loc[analysis] if analysis in main.index else main.iloc[0]
    own = findings[findings["analysis"] == finding.name]
    caveat = ", from stages that are model-labelled" if (own["code"] == CAVEAT).any() else ""
    sentence, evidence = first_sentence(finding["sentence"])
    # Otherwise it would seem to be about the people of the line above it.
    source = "" if finding.name == analysis else f" of {finding.name}"
    yield f"Main result{source}{caveat}: {sentence}"
    while finding["code"] == VERDICT and evidence:
        sentence, evidence = first_sentence(evidence)
        yield f"  {sentence}"


def _needs_a_look(store: Store, width: int, room: int) -> list[str]:
    n_causes = len(warnings_by_cause(store))
    shown = most_pressing(store)[: min(max(room - 1, 0), _MOST_WARNINGS)]
    if not shown:
        return [f"The report has {counted(n_causes, 'warning')}."] if n_causes else []
    rest = f"{n_causes - len(shown):,} more, and " if n_causes > len(shown) else ""
    lines = [_wrapped(f"- {first_sentence(line)[0]}", width, 1)[0] for line in shown]
    return [f"Needs a look (the report has {rest}the remedies):", *lines]


def _changes(news: Mapping[str, Any]) -> str:
    parts = [nights_in_words(what, len(ids)) for what, ids in news["nights"].items() if ids]
    for key, noun in (("settings", "setting"), ("verdicts", "conclusion")):
        if news[key]:
            parts.insert(0, f"{counted(len(news[key]), noun)} changed")
    return f"Since the run before (see `cohort diff`): {', '.join(parts) or 'no night or setting changed'}."


def _wrapped(text: str, width: int, most: int) -> list[str]:
    return textwrap.wrap(
        for_terminal(text),
        width,
        subsequent_indent="  ",
        max_lines=most,
        placeholder=" ...",
        break_on_hyphens=False,
    )
