"""The text, numbers, dates and units of an EDF header, as devices really write them."""

import re
import unicodedata
from datetime import date, time
from fractions import Fraction
from functools import lru_cache

from cohort.text import MONTHS

MICROVOLTS_PER_UNIT = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_THREE_PARTS = re.compile(r"([0-9]{1,2})[.:/,\- ] *([0-9]{1,2})[.:/,\- ] *([0-9]{1,2})")
_FULL_DATE = re.compile(r"startdate +([0-9]{1,2})-([a-z]{3})-([0-9]{4})")
_ANONYMOUS_DATE = date(1985, 1, 1)

# The field has eight bytes, so a spelled-out unit is often cut short.
_VOLTAGE = re.compile(r"(|m|milli|u|μ|mu|mc|micro|mikro|n|nano)(?:v|vo|vol|volts?)")
_UNIT_BY_PREFIX = {"": "V", "m": "mV", "milli": "mV", "n": "nV", "nano": "nV"}
# Only whole: the byte of Greek mu in one code page is Cyrillic "milli" in another.
_RUSSIAN_UNITS = {"мкв": "uV", "мв": "mV"}
_UNIT_ENCODINGS = ("utf-8", "latin-1", "cp437", "cp1251", "cp1253", "shift_jis", "gbk", "euc_kr", "big5")


def decoded(raw: bytes) -> str:
    """Return text that should be UTF-8, and is otherwise most often Windows Latin."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def text(raw: bytes) -> str:
    """Return a field's text without its padding."""
    return decoded(_unpadded(raw)).strip()


@lru_cache(maxsize=1024)
def number(raw: bytes) -> Fraction | None:
    """Return a field's exact value, or None where it holds no number that a float can."""
    written = text(raw).replace(",", ".")
    if not _NUMBER.fullmatch(written) or abs(float(written)) > 1e100:
        return None
    return Fraction(written) if abs(float(written)) > 1e-100 else Fraction(0)


def whole_number(raw: bytes) -> int | None:
    """Return a field's value where it is whole, also if written as `32767.0`."""
    value = number(raw)
    return int(value) if value is not None and value.denominator == 1 else None


def time_of_day(raw: bytes) -> time | None:
    """Return the start time, or None where it is blank or impossible."""
    try:
        hour, minute, second = _three_parts(raw)
        return time(hour, minute, second)
    except ValueError:
        return None


def start_date(short: bytes, recording_field: bytes) -> date | None:
    """Return the start date, or None where it is impossible, anonymised, or given twice differently."""
    brief, full = _short_date(short), _full_date(recording_field)
    if brief and full and brief.strftime("%d%m%y") != full.strftime("%d%m%y"):
        return None
    found = full or brief
    return None if found == _ANONYMOUS_DATE else found


@lru_cache(maxsize=256)
def voltage_unit(written: str) -> str | None:
    """Return `V`, `mV`, `uV` or `nV` for any spelling of one. No EEG is in megavolts, so `MV` is `mV`."""
    # UTF-8 that was read as Latin and saved again puts a letter before the micro sign.
    repaired = written.replace("Âµ", "µ").replace("Î¼", "µ")
    plain = re.sub(r"[ \[\]()]", "", unicodedata.normalize("NFKC", repaired).casefold())
    found = _VOLTAGE.fullmatch(plain)
    return _UNIT_BY_PREFIX.get(found[1], "uV") if found else _RUSSIAN_UNITS.get(plain)


@lru_cache(maxsize=256)
def unit(raw: bytes) -> str:
    """Return a voltage's usual spelling, whatever its encoding, and any other unit as written."""
    content = _unpadded(raw)
    for encoding in _UNIT_ENCODINGS:
        known = voltage_unit(content.decode(encoding, "replace"))
        # A mangled prefix may decode as a space, which must not turn microvolts into volts.
        if known and (known != "V" or content.isascii()):
            return known
    return decoded(content)


def _unpadded(raw: bytes) -> bytes:
    # What follows a NUL is whatever the writer's memory held.
    return raw.lstrip(b"\0 ").partition(b"\0")[0].rstrip()


def _three_parts(raw: bytes) -> list[int]:
    found = _THREE_PARTS.fullmatch(text(raw))
    return [int(part) for part in found.groups()] if found else []


def _short_date(raw: bytes) -> date | None:
    try:
        day, month, year = _three_parts(raw)
        found = date(year + (1900 if year >= 85 else 2000), month, day)
    except ValueError:
        return None
    return None if found == _ANONYMOUS_DATE else found


def _full_date(raw: bytes) -> date | None:
    found = _FULL_DATE.match(text(raw).lower())
    try:
        full = date(int(found[3]), MONTHS.index(found[2]) + 1, int(found[1])) if found else None
    except ValueError:
        return None
    return full if full and 1900 <= full.year < 2200 else None
