"""What has been measured for each night, and from what: one JSON line a night, the last one counting."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from sys import intern
from typing import Any

from cohort.errors import Notice
from cohort.store.layout import write_atomically
from cohort.store.stamps import Stamp, digest_of

_SEAL = b',"hash":"%s"}\n'


@dataclass(frozen=True, slots=True)
class Outcome:
    """One analysis of one night: its fingerprint, then its partitions or its failure."""

    # Each part that the measurements depend on, by name, so that a plan can say which changed.
    fingerprint: dict[str, str]
    package_version: str
    partitions: dict[str, Stamp] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()
    error: str | None = None
    message: str | None = None
    # The rows of its small tables, packed.
    small_tables: dict[str, str] = field(default_factory=dict)
    # The channels that its partitions name.
    channels: tuple[str, ...] = ()

    @property
    def digest(self) -> str:
        """A short hash of what was measured, and from what. Runs keep it, so it must stay the same."""
        parts: list[object] = [self.fingerprint, [stamp.digest for stamp in self.partitions.values()]]
        if self.small_tables:
            parts.append(self.small_tables)
        return digest_of(json.dumps(parts).encode())[:16]


@dataclass(frozen=True, slots=True)
class Entry:
    """One night. It is also the receipt that a worker returns."""

    record_id: str
    paths: dict[str, str] = field(default_factory=dict)
    overrides: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Stamp] = field(default_factory=dict)
    outcomes: dict[str, Outcome] = field(default_factory=dict)


class Ledger:
    """The entries by record id. Losing a line costs only that night's recomputation."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.entries: dict[str, Entry] = {}
        self._n_lines = 0
        with suppress(FileNotFoundError), path.open("rb") as lines:
            for line in lines:
                self._n_lines += 1
                if line == _sealed(line[: -len(_SEAL % bytes(32))]):
                    entry = _parse(json.loads(line))
                    self.entries[entry.record_id] = entry

    def add(self, entry: Entry) -> None:
        """Keep an entry at once, so that a kill loses no finished night."""
        self.entries[entry.record_id] = entry
        self._n_lines += 1
        with self._path.open("ab") as file:
            file.write(_line(entry))

    def compact(self) -> None:
        """Drop the lines that later ones replace, and any that are damaged."""
        if self._n_lines != len(self.entries):
            self.rewrite()

    def rewrite(self) -> None:
        """Write the entries as they are now."""
        write_atomically(self._path, b"".join(_line(entry) for entry in self.entries.values()))
        self._n_lines = len(self.entries)


def _line(entry: Entry) -> bytes:
    def fields(value: Any) -> dict[str, Any]:
        return {name: getattr(value, name) for name in value.__slots__}

    return _sealed(json.dumps(entry, default=fields, separators=(",", ":")).encode().removesuffix(b"}"))


def _sealed(start: bytes) -> bytes:
    """End a line with its own hash: damage that leaves valid JSON must not pass for a measurement."""
    return start + _SEAL % digest_of(start).encode()


def _parse(line: dict[str, Any]) -> Entry:
    """Return a line's entry. Nights share the texts that they repeat, which are a third of its memory."""
    outcomes = {intern(name): _outcome(fields) for name, fields in line["outcomes"].items()}
    return Entry(line["record_id"], line["paths"], line["overrides"], _stamps(line["inputs"]), outcomes)


def _outcome(fields: dict[str, Any]) -> Outcome:
    # In format 1 a warning is only its text.
    warnings = [("uncoded", each) if isinstance(each, str) else each for each in fields["warnings"]]
    fields["warnings"] = tuple(Notice(*map(intern, each)) for each in warnings)
    fields["fingerprint"] = {intern(part): intern(value) for part, value in fields["fingerprint"].items()}
    fields["package_version"] = intern(fields["package_version"])
    fields["partitions"] = _stamps(fields["partitions"])
    fields["small_tables"] = {intern(name): rows for name, rows in fields.get("small_tables", {}).items()}
    fields["channels"] = tuple(map(intern, fields.get("channels", ())))
    return Outcome(**fields)


def _stamps(listed: dict[str, Any]) -> dict[str, Stamp]:
    return {intern(name): Stamp(*values) for name, values in listed.items()}
