"""Wording shared by messages, and escaping that keeps users' text inert."""

import difflib
import math
import re
from collections.abc import Iterable

# In English whatever the locale, which `calendar` and `strptime` follow.
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def did_you_mean(given: str, known: Iterable[str], *, count: int = 1) -> str:
    """Return ' Did you mean "x"?' for the nearest known names, or nothing where none is near."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(given.lower(), by_lower, n=count, cutoff=0.5)
    return " Did you mean " + " or ".join(f'"{by_lower[name]}"' for name in near) + "?" if near else ""


def some_of(names: Iterable[object], *, limit: int = 5) -> str:
    """Return the first few names, and how many more there are."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - limit} more" if len(listed) > limit else ""
    return ", ".join(listed[:limit]) + rest


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """Return a count with its noun: "1 night", "2,913 nights"."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def rounded(value: float, digits: int, sign: str = "") -> str:
    """Return a number to this many significant digits, but a large one in full: "1,234", not "1.2e+03"."""
    text = f"{value:{sign}.{digits}g}"
    return f"{value:{sign},.0f}" if "e+" in text else text


def p_number(p: float) -> str:
    """Return "0.032" or "< 0.001", since no p is zero."""
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def p_value(p: float, name: str = "p") -> str:
    """Return "p = 0.032", "p < 0.001" or, for NaN, "no test"."""
    if math.isnan(p):
        return "no test"
    return f"{name} {p_number(p)}" if p < 0.001 else f"{name} = {p_number(p)}"


def for_terminal(text: str) -> str:
    """Spell out the control characters that could move the cursor or recolour a terminal."""
    return _CONTROLS.sub(lambda found: found.group().encode("unicode_escape").decode(), text)


def for_spreadsheet(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + cell if _is_formula(cell) else cell


def from_spreadsheet(cell: str) -> str:
    """Take away the apostrophe that `for_spreadsheet` puts in."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell) else cell


def _is_formula(cell: str) -> bool:
    # Text that has such an apostrophe of its own gets a second, so that it too is read back as it was.
    cell = cell.lstrip("'")
    return cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))


def how_to_install(extra: str) -> str:
    """Return the remedy for a missing extra, whichever way cohort was installed."""
    return f'Install cohort again with [{extra}] after its name. In a clone, run: pip install ".[{extra}]"'
