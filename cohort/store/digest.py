"""The changes between two runs in words: a digest of one screen, and the details behind it."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any

from cohort.store.diff import Changes, HeadlineChange, Move, NewProblem, Shift
from cohort.text import counted, rounded, some_of

NOTHING = "No night, setting or main result changed."
_WIDTH = 150
_MOST_LINES = 3
_MOST_IDS = 4


def digest(changes: Changes) -> list[str]:
    """Return what a person should be told, in about forty lines at most."""
    parts = {
        "Settings": _first(changes.settings),
        "Nights": _nights(changes, name_them=True),
        "Who counts": _first([*_moves(changes.entered, "entered"), *_moves(changes.left, "left")], 6),
        "Covariates": _first(list(_covariates(changes))),
        "Headline estimates, with 95% intervals": _headlines(changes.headlines),
        "Conclusions that changed": _verdicts(changes),
        "How far the earlier nights' own values moved": _first([_shift(each) for each in changes.moved]),
        "New failures": _first([_problem(each) for each in changes.failures], 2),
        "New warnings": _first([_problem(each) for each in changes.warnings], 2),
    }
    lines = []
    for title, part in parts.items():
        if part:
            lines += [
                f"{title}:",
                *(f"  {textwrap.shorten(line, _WIDTH, placeholder=' ...')}" for line in part),
            ]
    if not lines:
        return ["No night, setting or headline estimate changed." if changes.tables else NOTHING]
    return lines


def details(changes: Changes, limit: int = 10) -> list[str]:
    """Return, for each watched table, the rows that moved most against their own uncertainty."""
    lines = []
    for table in changes.tables:
        tallies = {"changed": table.changed, "added": table.added, "removed": table.removed}
        summary = ", ".join(f"{count:,} {what}" for what, count in tallies.items() if count)
        lines.append(
            f"{table.table}.{table.column}: {summary}"
            + (f"; the {limit} largest" if table.changed > limit else "")
        )
        lines += [f"  {key}: {_shown(was)} -> {_shown(now)}" for key, was, now in table.largest[:limit]]
    return lines


def without_names(changes: Changes) -> list[str]:
    """Return the lines that a run keeps for its report. They name nobody, since anybody may withdraw."""
    lines = [*changes.settings, *_nights(changes, name_them=False)]
    moved = [each for each in changes.headlines if each.has_moved]
    groups = {
        "Headline estimates, with 95% intervals:": _headlines(moved)[:6],
        "Conclusions that changed:": _verdicts(changes),
        "How far the earlier nights' own values moved:": [_shift(each) for each in changes.moved[:2]],
    }
    for title, group in groups.items():
        if group:
            lines += [title, *(f"  {line}" for line in group)]
    return lines or details(changes, limit=3)


def as_json(before: str, after: str, changes: Changes) -> dict[str, Any]:
    """Return the digest's lines, and all that they shorten, as JSON values."""
    lines = digest(changes)
    return {"from": before, "to": after, "changed": lines != [NOTHING], "lines": lines, **asdict(changes)}


def unchanged(run_id: str, when: datetime) -> dict[str, Any]:
    """Return the digest of a refresh that found a run's results still right."""
    line = f"Nothing changed. The refresh of {when:%Y-%m-%d %H:%M} UTC found run {run_id} up to date."
    return _without_changes(run_id, run_id, line, is_changed=False)


def nothing_to_compare(run_id: str) -> dict[str, Any]:
    """Return the digest of a store that has no earlier run."""
    line = f"Run {run_id} has no run before it, so there is nothing to compare yet."
    return _without_changes(None, run_id, line, is_changed=True)


def _without_changes(before: str | None, after: str, line: str, *, is_changed: bool) -> dict[str, Any]:
    """The keys are those of any other digest, so that a script needs no second case."""
    empty = Changes([], {}, [], [], [], {}, [], [], [], [], [], [])
    return {"from": before, "to": after, "changed": is_changed, "lines": [line], **asdict(empty)}


def nights_in_words(what: str, count: int) -> str:
    """Return "2 nights added" for a key of `Changes.nights`. Only a person's consent is withdrawn."""
    return f"{counted(count, 'night')} {'removed' if what == 'withdrawn' else what}"


def _first(lines: Sequence[str], limit: int = _MOST_LINES) -> list[str]:
    if len(lines) <= limit + 1:
        return list(lines)
    return [*lines[:limit], f"and {len(lines) - limit:,} more, which `cohort diff --json` lists"]


def _nights(changes: Changes, *, name_them: bool) -> list[str]:
    return [
        nights_in_words(what, len(ids)) + (f": {some_of(ids, limit=8)}" if name_them else "")
        for what, ids in changes.nights.items()
        if ids
    ]


def _moves(moves: Sequence[Move], verb: str) -> Iterator[str]:
    """Give a line for each reason, and one only where several analyses gained or lost the same nights."""
    by_cause: dict[tuple[str, str], list[Move]] = {}
    for move in moves:
        by_cause.setdefault((move.analysis, move.reason), []).append(move)
    analyses: dict[tuple[int, str], list[str]] = {}
    for (analysis, reason), own in by_cause.items():
        analyses.setdefault((len(own), _why(reason, own, verb)), []).append(analysis)
    for (count, why), names in analyses.items():
        yield f"{count:,} {verb} {', '.join(names)}; {why}"


def _why(reason: str, moves: Sequence[Move], verb: str) -> str:
    ids = some_of((move.record_id for move in moves), limit=_MOST_IDS)
    if reason in ("added", "removed"):
        return f"{'added to' if reason == 'added' else 'removed from'} the manifest: {ids}"
    detail = f" ({moves[0].detail})" if len(moves) == 1 and moves[0].detail else ""
    return f"{'no longer excluded' if verb == 'entered' else 'excluded'} for {reason}: {ids}{detail}"


def _covariates(changes: Changes) -> Iterator[str]:
    by_column: dict[str, list[str]] = {}
    for change in changes.covariates:
        cell = f"{change.record_id} {_shown(change.before)} -> {_shown(change.after)}"
        by_column.setdefault(change.column, []).append(cell)
    for column, cells in by_column.items():
        yield f"{column} changed in {counted(len(cells), 'night')}: {some_of(cells, limit=3)}"
    for what, names in changes.columns.items():
        if names:
            yield f"{counted(len(names), 'column')} {what}: {some_of(names)}"


def _headlines(headlines: Sequence[HeadlineChange]) -> list[str]:
    """Where one of them moved, show all: that the others did not is news too."""
    main = [each for each in headlines if each.is_main]
    if not any(each.has_moved for each in main):
        return []
    return [
        f"{each.name}: {each.before or 'none'} -> {each.after or 'none'}"
        if each.has_moved
        else f"{each.name}: {each.after or 'none'}, as before"
        for each in main
    ]


def _verdicts(changes: Changes) -> list[str]:
    return _first([f"{each.name}: {each.before} -> {each.after}" for each in changes.verdicts])


def _shift(shift: Shift) -> str:
    text = f"{shift.metric} changed in {shift.moved:,} of {counted(shift.nights, 'night')}"
    if shift.largest is None:
        return f"{text}, which gained or lost a value"
    unit = "points" if shift.unit == "%" else shift.unit
    median, largest = rounded(shift.median or 0, 2), rounded(shift.largest, 2)
    return f"{text}, by a median of {median} and up to {largest} {unit}".strip()


def _problem(problem: NewProblem) -> str:
    if not problem.record_ids:
        return problem.message
    nights = f"{counted(len(problem.record_ids), 'night')} ({some_of(problem.record_ids, limit=3)})"
    return f"{problem.code} in {nights}: {problem.message}"


def _shown(value: object) -> str:
    if value is None:
        return "null"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
