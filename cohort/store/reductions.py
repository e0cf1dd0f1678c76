"""What an analysis's cohort step takes from each night, kept so that a refresh need not decode it again.

Nothing here is a result. A reduction that is missing, damaged or out of date is made again.
"""

import io
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from cohort.errors import RunError
from cohort.store.lock import Lease
from cohort.store.renames import rename
from cohort.store.stamps import digest_of

# Before each reduction lie its key, which is a hash of all that it was made from, a hash of that key and
# the content, and the content's length.
_HEAD = struct.Struct("<32s32sI")
_MOST_BYTES = 2**26
_BUFFER_BYTES = 2**18


@dataclass(frozen=True)
class Reductions:
    """A store's reductions. Each analysis has one file, which holds exactly the nights of its last use."""

    lease: Lease
    # Hashes of the package's code, and of what was measured by record id and analysis.
    code: str
    measured: Mapping[str, Mapping[str, str]]

    def of(
        self,
        analysis: str,
        nights: Mapping[str, Sequence[str]],
        make: Callable[[Sequence[str]], Iterable[bytes]],
    ) -> Iterable[bytes]:
        """Return each night's reduction, and call `make` with the ids of those that are not kept.

        `nights` gives by record id the channels that are hidden from the reduction.
        """
        path, keys = self.lease.layout.reductions / analysis, {}
        for record_id, hidden in nights.items():
            parts = [self.code, record_id, self.measured[record_id][analysis], *hidden]
            keys[record_id] = digest_of(ascii(parts).encode()).encode()
        with _opened(path) as old:
            places = dict(_places(old))
            has_nothing_else = not old.read(1) and places.keys() <= set(keys.values())
        missing = {record_id: key for record_id, key in keys.items() if key not in places}
        if missing or not has_nothing_else:
            temporary = self.lease.workspace / f"{analysis}.reductions"
            # A file with a second name may be part of a backup, which must not grow.
            if places and has_nothing_else and path.stat().st_nlink == 1:
                rename(path, temporary)
            else:
                kept = {key: places[key] for key in keys.values() if key in places}
                places = _append(temporary, kept, _Kept(path, kept))
            places |= _append(temporary, missing.values(), make(list(missing)))
            path.parent.mkdir(exist_ok=True)
            rename(temporary, path)
        return _Kept(path, {key: places[key] for key in keys.values()})


@dataclass(frozen=True)
class _Kept:
    """Reductions that are read from the disk each time, since a large cohort's would fill the memory."""

    path: Path
    # Where each key's entry starts, in the order in which they are wanted.
    places: Mapping[bytes, int]

    def __iter__(self) -> Iterator[bytes]:
        with _opened(self.path) as file:
            for key, place in self.places.items():
                file.seek(place)
                entry = _next_entry(file)
                if entry is None or entry[0] != key:
                    raise RunError(f"{self.path} was changed during the run. Run again to rebuild it.")
                yield entry[1]


def _append(path: Path, keys: Iterable[bytes], contents: Iterable[bytes]) -> dict[bytes, int]:
    """Add entries to a file, and return where each starts."""
    places = {}
    with path.open("ab", _BUFFER_BYTES) as file:
        place = file.tell()
        for key, content in zip(keys, contents, strict=True):
            places[key] = place
            place += file.write(_HEAD.pack(key, _seal(key, content), len(content)) + content)
    return places


def _opened(path: Path) -> IO[bytes]:
    try:
        return path.open("rb", _BUFFER_BYTES)
    except FileNotFoundError:
        return io.BytesIO()


def _places(file: IO[bytes]) -> Iterator[tuple[bytes, int]]:
    """Yield each key and where its entry starts, and stop at the start of the first that is not whole."""
    place = 0
    while entry := _next_entry(file):
        yield entry[0], place
        place += _HEAD.size + len(entry[1])
    file.seek(place)


def _next_entry(file: IO[bytes]) -> tuple[bytes, bytes] | None:
    """Return a key and its content, or None at the end of the file or at damage."""
    if len(head := file.read(_HEAD.size)) < _HEAD.size:
        return None
    key, seal, size = _HEAD.unpack(head)
    content = file.read(min(size, _MOST_BYTES))
    return (key, content) if len(content) == size and seal == _seal(key, content) else None


def _seal(key: bytes, content: bytes) -> bytes:
    return digest_of(key + content).encode()
