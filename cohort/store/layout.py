"""Where everything lies in a store, and which folders may be one."""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from uuid import uuid4

import xxhash

from cohort.buckets import BucketPath
from cohort.errors import UsageError
from cohort.store.distrust import refuse_ways_out
from cohort.store.renames import rename
from cohort.text import some_of

FORMAT_VERSION = 2

_PORTABLE = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_LEFT_BY_FILE_MANAGERS = {".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}


def file_name(record_id: str) -> str:
    """Return a night's partition file name: its id where that is portable, else a hint and a hash."""
    if _PORTABLE.fullmatch(record_id) and not _WINDOWS_DEVICE.fullmatch(record_id):
        return f"{record_id}.parquet"
    hint = "-".join(re.findall(r"[A-Za-z0-9]+", record_id))[:40] or "id"
    return f"{hint}~{xxhash.xxh3_128_hexdigest(record_id.encode(errors='surrogatepass'))}.parquet"


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file so that a reader, or a kill, sees all of the old or all of the new."""
    temporary = path.with_name(f".{uuid4().hex}.tmp")
    try:
        temporary.write_bytes(content)
        rename(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Replace a file with a JSON object, laid out for people to read."""
    write_atomically(path, (json.dumps(content, indent=1, default=str) + "\n").encode())


def read_json(path: Path) -> dict[str, Any] | None:
    """Return a JSON object, or None where the file is absent or damaged."""
    with suppress(FileNotFoundError, NotADirectoryError, ValueError, RecursionError):
        content = json.loads(path.read_bytes())
        return content if isinstance(content, dict) else None
    return None


@dataclass(frozen=True)
class Layout:
    """The paths of one store."""

    root: Path

    @cached_property
    def partitions(self) -> Path:
        return self.root / "partitions"

    @cached_property
    def retired(self) -> Path:
        """Partitions that the last run had no use for."""
        return self.root / "retired"

    @property
    def reductions(self) -> Path:
        """What the cohort's steps took from each night. It can always be made again."""
        return self.root / "reductions"

    @property
    def results(self) -> Path:
        return self.root / "results"

    @property
    def incoming(self) -> Path:
        """Whole results, between the renames that publish them."""
        return self.root / ".incoming.tmp"

    @property
    def runs(self) -> Path:
        return self.root / "runs"

    @property
    def logs(self) -> Path:
        """Batch jobs' output."""
        return self.root / "logs"

    @property
    def ledger(self) -> Path:
        return self.root / "ledger.jsonl"

    @property
    def lock(self) -> Path:
        return self.root / "lock.json"

    @property
    def unfinished(self) -> Path:
        """Exists while partitions may be newer than the results."""
        return self.root / "unfinished"

    def partition(self, table: str, record_id: str) -> Path:
        return self.root.joinpath("partitions", table, file_name(record_id))

    def require_store(self) -> None:
        """Refuse a folder that is no store, one that leads outside itself, or one of a later format."""
        # A bucket has no links.
        if not isinstance(self.root, BucketPath) and os.path.lexists(self.root / "store.json"):
            refuse_ways_out(self.root)
        marker = read_json(self.root / "store.json")
        version = (marker or {}).get("format_version")
        if not self.root.exists():
            raise UsageError(f"{self.root} does not exist. Give the folder that `cohort run` wrote to.")
        if not isinstance(version, int) and self.ledger.exists():
            raise UsageError(
                f"{self.root / 'store.json'} is missing or damaged. Restore it, or if this version of cohort "
                f'made the store, write {{"format_version": {FORMAT_VERSION}}} in it.'
            )
        if not isinstance(version, int):
            inner = [found.parent for found in self.root.glob("*/store.json")]
            hint = f"Did you mean {inner[0]}?" if inner else "Give the folder that `cohort run` wrote to."
            raise UsageError(f"{self.root} is not a cohort store: it has no valid store.json. {hint}")
        if version > FORMAT_VERSION:
            raise UsageError(
                f"{self.root} has format version {version}, and this cohort reads up to {FORMAT_VERSION}. "
                "Upgrade cohort, or give another folder."
            )

    def require_store_or_room(self) -> None:
        """Refuse a path where a run would mix its files with others."""
        if isinstance(self.root, BucketPath):
            raise UsageError(
                f"A run cannot write its store to the bucket {self.root}. Give a folder on a disk, and copy "
                "the finished store to the bucket."
            )
        # Listed first: a run that starts at the same moment writes store.json before anything else.
        others = self._foreign_names() if self.root.is_dir() else []
        if (self.root / "store.json").exists():
            self.require_store()
        elif self.root.exists() and not self.root.is_dir():
            raise UsageError(f"{self.root} is a file. Give --out a new folder, an empty one, or a store.")
        elif others:
            raise UsageError(
                f"{self.root} is not a cohort store, and holds other things ({some_of(others, limit=3)}). "
                "Give --out a new folder, an empty one, or a store."
            )

    def create(self) -> None:
        """Make the folder a store, unless it is one."""
        self.require_store_or_room()
        if not (self.root / "store.json").exists():
            self.root.mkdir(parents=True, exist_ok=True)
            # The other run may also clear away the temporary file, having written the same.
            with suppress(FileNotFoundError):
                self.mark_format()

    def mark_format(self) -> None:
        """Say that the store has this release's format, so that an earlier release leaves it alone."""
        marker = {"format_version": FORMAT_VERSION}
        if read_json(self.root / "store.json") != marker:
            write_atomically(self.root / "store.json", json.dumps(marker).encode() + b"\n")

    def _foreign_names(self) -> list[str]:
        names = {path.name for path in self.root.iterdir()} - _LEFT_BY_FILE_MANAGERS
        return sorted(name for name in names if not re.fullmatch(r"\.[0-9a-f]{32}\.tmp", name))
