"""A night's files: stamping them on the driver to plan, and making them local on the worker to read."""

import errno
import gzip
import os
import re
import sys
import threading
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

from cohort.buckets import BucketPath, place_for_copy
from cohort.errors import RecordError
from cohort.model import Record
from cohort.read.edf.stored_bytes import overheard
from cohort.read.fetching import with_places
from cohort.read.file_faults import file_faults, file_status
from cohort.read.recordings.companions import mne_format
from cohort.store.stamps import RunningHash, Stamp, hash_file, new_digest, with_change_time

# Some file systems keep times to 2 s, so a file this young could change again and keep its times.
_SETTLED_NS = 2_000_000_000
_CHUNK_BYTES = 2**18
# A recording shrinks to about half. One that would swell past this is left packed, and cannot fill the disk.
_MOST_SWELLING = 30
_MOST_BYTES_AHEAD, _BYTES_A_REQUEST = 2**28, 2**20


@dataclass(frozen=True)
class LocalNight:
    """A manifest row whose files all lie on a disk, with the stamp of each original by its role.

    A file that had no known stamp may get its own only as the block of `local_night` ends.
    """

    record: Record
    stamps: dict[str, Stamp]


def status_of(role: str, path: Path) -> os.stat_result:
    """Return the status that a stamp is made from, or raise the night's failure."""
    status = file_status(role, path)
    with file_faults({role: path}):
        return status if isinstance(path, BucketPath) else with_change_time(path, status)


def stamp_of(role: str, path: Path, known: Stamp | None) -> Stamp:
    """Return a file's stamp, hashing it unless the known stamp still describes it."""
    status = status_of(role, path)
    if known is not None and known.describes(status):
        return known
    is_settled = _is_settled(path, status)
    with file_faults({role: path}):
        return _stamp(status, hash_file(path), is_settled)


@contextmanager
def local_night(
    record: Record, paths: Mapping[str, Path], known: Mapping[str, Stamp], scratch: Path | None
) -> Iterator[LocalNight]:
    """Make these of a night's files readable as plain files, for as long as the block lasts.

    An object is fetched and a gzipped recording is unpacked, each once, into a folder within `scratch`, and
    it is hashed on the way. Any other file is read where it lies, and a new EDF is hashed as its reader goes
    through it. A fault in reaching a file, here or in the block, becomes the night's `RecordError`, and so
    does a file that changes meanwhile.
    """
    with file_faults(paths), ExitStack() as stack:
        copies = _Copies(stack, scratch)
        taken = {role: copies.take(role, path, known.get(role)) for role, path in sorted(paths.items())}
        stamps = {role: stamp for role, stamp in taken.items() if stamp.digest}
        with overheard(copies.hashes):
            yield LocalNight(with_places(record, copies.places), stamps)
        for role in taken.keys() - stamps.keys():
            with file_faults({role: paths[role]}):
                stamps[role] = taken[role]._replace(digest=copies.hashes[paths[role]].finish())
        for role, path in paths.items():
            if path not in copies.places and stamp_of(role, path, stamps[role]).digest != stamps[role].digest:
                raise _changed(path)


def read_ahead(paths: Iterable[Path]) -> None:
    """Ask the system to bring files into its cache, and do not wait. A fault shows when they are read."""
    if sys.platform == "linux":
        on_disk = [path for path in paths if not isinstance(path, BucketPath)]
        threading.Thread(target=_ask_for, args=(on_disk,), daemon=True, name="cohort-read-ahead").start()


def _ask_for(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError), path.open("rb", buffering=0) as file:
            size = min(os.fstat(file.fileno()).st_size, _MOST_BYTES_AHEAD)
            if not _is_cached(file, size // 2):
                # Linux heeds only so much of one request.
                for at in range(0, size, _BYTES_A_REQUEST):
                    os.posix_fadvise(file.fileno(), at, _BYTES_A_REQUEST, os.POSIX_FADV_WILLNEED)


def _is_cached(file: IO[bytes], position: int) -> bool:
    """Return whether a byte can be had without waiting. A file system that cannot tell gives False."""
    with suppress(OSError, AttributeError):
        return os.preadv(file.fileno(), [bytearray(1)], position, os.RWF_NOWAIT) > 0
    return False


class _Copies:
    """One night's copies. Most nights need none, and get no folder."""

    def __init__(self, stack: ExitStack, scratch: Path | None) -> None:
        self._stack, self._scratch = stack, scratch
        self._folder: Path | None = None
        self._stamps: dict[Path, Stamp] = {}
        # Where each file that was copied now lies.
        self.places: dict[Path, Path] = {}
        # The files that are hashed as they are read. Their stamps have no digest yet.
        self.hashes: dict[Path, RunningHash] = {}

    def take(self, role: str, path: Path, known: Stamp | None) -> Stamp:
        """Return a file's stamp, having copied the file if its reader needs that."""
        if path not in self._stamps:
            with file_faults({role: path}):
                self._stamps[path] = self._copy(role, path, is_new=known is None) or stamp_of(
                    role, path, known
                )
        return self._stamps[path]

    def _copy(self, role: str, path: Path, *, is_new: bool) -> Stamp | None:
        is_remote = isinstance(path, BucketPath)
        # A companion, such as `edf.data`, and a gzipped FIF are mne's to read as they are.
        is_edf = re.fullmatch(r"edf(\.\d+)?", role) is not None and not mne_format(path)
        if not is_remote and not is_edf:
            return None
        status = status_of(role, path)
        is_settled = _is_settled(path, status)
        with path.open("rb") as file:
            is_packed = is_edf and file.peek(2).startswith(b"\x1f\x8b")
            if not is_remote and not is_packed:
                if not is_new:
                    return None
                self.hashes[path] = RunningHash(path, status.st_size)
                return _stamp(status, "", is_settled)
            place = self._place_for(role, path)
            unpacked = place.with_name(f"{role}.unpacked")
            with place.open("wb") if is_remote else nullcontext() as copy:
                source = _HashingReader(file, copy)
                is_unpacked = is_packed and _unpack(source, unpacked, _MOST_SWELLING * status.st_size)
                while source.read(_CHUNK_BYTES):
                    pass
        if is_unpacked:
            unpacked.replace(place)
        if is_unpacked or is_remote:
            self.places[path] = place
        stamp = _stamp(status, source.digest.hexdigest(), is_settled)
        if not is_remote and stamp_of(role, path, stamp).digest != stamp.digest:
            raise _changed(path)
        return stamp

    def _place_for(self, role: str, path: Path) -> Path:
        if self._folder is None:
            made = TemporaryDirectory(prefix="cohort-", dir=self._scratch, ignore_cleanup_errors=True)
            self._folder = Path(self._stack.enter_context(made))
        return place_for_copy(path if isinstance(path, BucketPath) else Path(role, path.name), self._folder)


class _HashingReader:
    """Hashes all that is read through it, and may copy it too."""

    def __init__(self, source: IO[bytes], copy: IO[bytes] | None) -> None:
        self._source, self._copy = source, copy
        self.digest = new_digest()

    def read(self, count: int) -> bytes:
        content = self._source.read(count)
        self.digest.update(content)
        if self._copy is not None:
            self._copy.write(content)
        return content


def _unpack(source: Any, target: Path, most_bytes: int) -> bool:
    """Return whether the whole file was unpacked. If not, its reader takes it packed, and judges it."""
    try:
        with gzip.GzipFile(fileobj=source, mode="rb") as content, target.open("wb") as file:
            while file.tell() <= most_bytes:
                if not file.write(content.read(_CHUNK_BYTES)):
                    return True
    except (gzip.BadGzipFile, EOFError, zlib.error):
        pass
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
    target.unlink(missing_ok=True)
    return False


def _is_settled(path: Path, status: os.stat_result) -> bool:
    return isinstance(path, BucketPath) or time.time_ns() - status.st_ctime_ns > _SETTLED_NS


def _stamp(status: os.stat_result, digest: str, is_settled: bool) -> Stamp:
    stamp = Stamp.of(status, digest)
    return stamp if is_settled else stamp._replace(changed_ns=0)


def _changed(path: Path) -> RecordError:
    return RecordError(
        "file_changed",
        f"{path.name} changed while it was read, so nothing was kept. Run again once it is complete.",
    )
